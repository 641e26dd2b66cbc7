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

_PREFIX = "farflung_"


def layer_of(model: Any, x: Any, labels: Sequence[Hashable]) -> Layer:
    """``labels`` are those of the sites that are not yet built."""
    if getattr(model, ATTACHED, False):
        raise InputError("this model is already attached; use the Model that attach returned")
    if not hasattr(x, "items"):
        raise InputError(f"x must map each site's label to a variable, and is a {type(x).__name__}")
    given, known = dict(x.items()), set(labels)
    for label in (label for label in given if label not in known):
        raise unknown_name("site in x (existing sites have no variable):", label, labels)
    for label in (label for label in labels if label not in given):
        raise InputError(
            f"x has no variable for the site {label!r}; give it one, or leave it out of the sites"
        )
    variables = {index_of(label): given[label] for label in labels}
    pulp = sys.modules.get("pulp")
    if pulp and isinstance(model, pulp.LpProblem):
        from farflung.models.pulp_layer import PulpLayer

        _require_variables(given, lambda each: isinstance(each, pulp.LpVariable))
        return PulpLayer(model, variables, _PREFIX)
    if not isinstance(model, pyo.Block) or not model.is_constructed():
        kind = type(model).__name__
        raise InputError(f"attach takes a ConcreteModel or an LpProblem, and no {kind}")
    _require_variables(
        given, lambda each: getattr(each, "ctype", None) is pyo.Var and each.model() is model
    )
    return PyomoLayer(model, variables, _PREFIX)


def _require_variables(given: dict[Hashable, Any], is_variable: Any) -> None:
    site_of: dict[str, Hashable] = {}
    for label, variable in given.items():
        if not is_variable(variable):
            raise InputError(f"x[{label!r}] is not a variable of this model")
        if (other := site_of.setdefault(variable.name, label)) != label:
            raise InputError(
                f"the sites {other!r} and {label!r} share the variable {variable.name}"
            )
