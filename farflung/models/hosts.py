"""Checking the analyst's own model and variables, before Farflung attaches to them."""

import sys
from collections.abc import Hashable, Sequence
from typing import Any

import pyomo.environ as pyo

from farflung.core.checks import unknown_name
from farflung.errors import InputError
from farflung.models.base import index_of
from farflung.models.guard import ATTACHED
from farflung.models.layers import Layer, PyomoLayer
from farflung.models.linear import interval

_PREFIX = "farflung_"


def layer_of(model: Any, x: Any, labels: Sequence[Hashable]) -> Layer:
    """``labels`` are those of the sites that are not yet built."""
    if getattr(model, ATTACHED, False):
        raise InputError("this model is already attached; use the Model that attach returned")
    variables = dict(zip(map(index_of, labels), variables_of(model, x, labels), strict=True))
    if _is_pulp(model):
        from farflung.models.pulp_layer import PulpLayer

        return PulpLayer(model, variables, _PREFIX)
    return PyomoLayer(model, variables, _PREFIX)


def binaries_of(model: Any, x: Any, labels: Sequence[Hashable]) -> list[Any]:
    """As ``variables_of``, and each must be binary."""
    variables = variables_of(model, x, labels)
    for each in variables:
        if _is_pulp(model):
            whole, (lower, upper) = each.isInteger(), interval(each.lowBound, each.upBound)
        else:
            whole, (lower, upper) = each.is_integer(), interval(*each.bounds)
        if not (whole and lower >= 0 and upper <= 1):
            raise InputError(f"x must be binary, and {each.name} is not")
    return variables


def variables_of(model: Any, x: Any, labels: Sequence[Hashable]) -> list[Any]:
    """The model's variable for each label."""
    if not hasattr(x, "items"):
        raise InputError(f"x must map each site's label to a variable, and is a {type(x).__name__}")
    given, known = dict(x.items()), set(labels)
    for label in (label for label in given if label not in known):
        raise unknown_name("site in x (existing sites have no variable):", label, labels)
    for label in (label for label in labels if label not in given):
        raise InputError(
            f"x has no variable for the site {label!r}; give it one, or leave it out of the sites"
        )
    if _is_pulp(model):
        _require_variables(given, lambda each: isinstance(each, sys.modules["pulp"].LpVariable))
    elif not isinstance(model, pyo.Block) or not model.is_constructed():
        kind = type(model).__name__
        raise InputError(f"attach takes a ConcreteModel or an LpProblem, and no {kind}")
    else:
        _require_variables(
            given, lambda each: getattr(each, "ctype", None) is pyo.Var and each.model() is model
        )
    return [given[label] for label in labels]


def _is_pulp(model: Any) -> bool:
    return "pulp" in sys.modules and isinstance(model, sys.modules["pulp"].LpProblem)


def _require_variables(given: dict[Hashable, Any], is_variable: Any) -> None:
    site_of: dict[str, Hashable] = {}
    for label, variable in given.items():
        if not is_variable(variable):
            raise InputError(f"x[{label!r}] is not a variable of this model")
        if (other := site_of.setdefault(variable.name, label)) != label:
            raise InputError(
                f"the sites {other!r} and {label!r} share the variable {variable.name}"
            )
