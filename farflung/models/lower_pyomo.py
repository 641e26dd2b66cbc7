"""A Pyomo model, as it stands, as one sparse matrix."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.component import ActiveComponent
from pyomo.repn import generate_standard_repn

from farflung.core.clock import heed_clock
from farflung.core.tolerances import WHOLE_WITHIN
from farflung.errors import InputError
from farflung.models.guard import DECOMPOSED, Guard, foreign_term
from farflung.models.linear import ALSO, Expression, Key, Lowered, RowCollector, interval, name_of

_UNDERSTOOD = {pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix}
_UNEVALUABLE = (ArithmeticError, TypeError, ValueError)  # such as a Param with no value


def lower_pyomo(
    m: pyo.ConcreteModel,
    leading: Sequence[Any] = (),
    *,
    also: Any = None,
    part: tuple[Any, Any] | None = None,
) -> Lowered:
    """Lower ``m``. The ``leading`` variables are the first columns, even where they are fixed.

    ``also`` adds a last row, ``also >= 0``. ``part`` is a block and an expression, to lower instead
    of all rows and the objective.
    """
    block = m if part is None else part[0]
    if m.parent_block() is not None:
        raise InputError(
            f"this model is the block {m.name!r} of a larger one, whose rows and objective it "
            "cannot honour; put them into it, or add dispersion to your own with farflung.attach"
        )
    _refuse_other_components(block)
    variables = list(leading)
    if any(variable.parent_component() is None for variable in variables):
        raise InputError("a variable of the formulation was deleted; build again and use fix(0)")
    column_of = {id(variable): column for column, variable in enumerate(variables)}

    def terms(expression: Any, kind: str, key: Key) -> Expression:
        try:
            form = generate_standard_repn(expression, quadratic=False)
        except _UNEVALUABLE as error:
            raise _unevaluable(f"{kind} {name_of(key)}", error) from None
        if not form.is_linear():
            raise InputError(
                f"{kind} {name_of(key)} is not linear; rewrite it with linear rows and variables "
                "of your own"
            )
        for variable in form.linear_vars:
            if id(variable) not in column_of:
                if variable.parent_component() is None or variable.model() is not m:
                    raise InputError(
                        f"{kind} {name_of(key)} uses {variable.name}, which was deleted or belongs "
                        "to another model; use this model's variables"
                    )
                if hasattr(variable.parent_component(), DECOMPOSED):
                    raise foreign_term(variable.name)
                column_of[id(variable)] = len(variables)
                variables.append(variable)
        return [column_of[id(v)] for v in form.linear_vars], form.linear_coefs, form.constant

    rows = RowCollector()
    objectives = [] if part else list(m.component_data_objects(pyo.Objective, active=True))
    if len(objectives) > 1:
        names = " and ".join(objective.name for objective in objectives)
        raise InputError(f"the objectives {names} are both active; deactivate all but one")
    with _with_clean_fixings(m, leading), unlogged():
        for family in block.component_objects(pyo.Constraint, active=True):
            name = family.name
            for index, row in family.items():
                heed_clock()
                if row.active:
                    body = terms(row.body, "constraint", (name, index))
                    try:
                        lower, upper = interval(row.lb, row.ub)
                    except _UNEVALUABLE as error:
                        raise _unevaluable(f"constraint {name_of((name, index))}", error) from None
                    rows.add((name, index), body, lower, upper)
        goal = [terms(each.expr, "objective", (each.name, None)) for each in objectives]
        goal += [terms(part[1], "the term", (block.name, None))] if part else []
        if also is not None:
            rows.add(ALSO, terms(also, "the expression", ALSO), 0, np.inf)

    with unlogged():
        domains = [(*_bounds(variable), variable.is_integer()) for variable in variables]
    maximize = not any(each.is_minimizing() for each in objectives)
    objective = goal[0] if goal else None
    return rows.lowered(variables, _keys(variables), domains, objective, maximize=maximize)


def _unevaluable(what: str, error: Exception) -> InputError:
    return InputError(f"{what} cannot be evaluated: {' '.join(str(error).split())}")


@contextmanager
def unlogged() -> Iterator[None]:
    """Pyomo prints each error that passes through it, even a time limit, on stdout."""

    def is_unraised(record: logging.LogRecord) -> bool:
        return record.levelno < logging.ERROR

    logger = logging.getLogger("pyomo.core")
    logger.addFilter(is_unraised)
    try:
        yield
    finally:
        logger.removeFilter(is_unraised)


def _keys(variables: list[Any]) -> list[Key]:
    families = {id(variable.parent_component()): variable for variable in variables}
    names = {family: member.parent_component().name for family, member in families.items()}
    return [(names[id(variable.parent_component())], variable.index()) for variable in variables]


def _refuse_other_components(m: pyo.ConcreteModel) -> None:
    for component in m.component_objects(active=True):
        understood = component.ctype in _UNDERSTOOD or isinstance(component, Guard)
        if isinstance(component, ActiveComponent) and not understood:
            raise InputError(
                f"{component.name} is a {component.ctype.__name__}, and only linear constraints "
                "can be solved; transform it into linear rows first"
            )


@contextmanager
def _with_clean_fixings(m: pyo.ConcreteModel, leading: Sequence[Any]) -> Iterator[None]:
    """Pyomo folds fixed variables into the constants, but the ``leading`` ones must stay columns.

    Any other integer that was fixed at a solver's 0.9999999 is meant as 1.
    """
    with ExitStack() as undo:
        for variable in leading:
            if variable.fixed:
                undo.callback(setattr, variable, "fixed", True)
                variable.fixed = False
        for variable in m.component_data_objects(pyo.Var):
            value = variable.value if variable.fixed and variable.is_integer() else None
            if value is not None and 0 < abs(value - np.round(value)) <= WHOLE_WITHIN:
                undo.callback(variable.set_value, value, skip_validation=True)
                variable.set_value(round(value), skip_validation=True)
        yield


def _bounds(variable: Any) -> tuple[float, float]:
    if variable.fixed:
        if variable.value is None:
            raise InputError(f"{variable.name} is fixed without a value; use fix(0) or fix(1)")
        return float(variable.value), float(variable.value)
    if not (variable.is_continuous() or variable.is_integer()):
        raise InputError(f"the domain of {variable.name} must be an interval of reals or integers")
    try:
        lower, upper = interval(*variable.bounds)
    except _UNEVALUABLE as error:
        raise _unevaluable(f"a bound of {variable.name}", error) from None
    return float(lower), float(upper)
