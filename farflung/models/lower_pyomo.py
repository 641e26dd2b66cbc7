"""A Pyomo model, as it stands, as one sparse matrix."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from operator import attrgetter, methodcaller
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.component import ActiveComponent

from farflung.core.arrays import Floats
from farflung.core.tolerances import WHOLE_WITHIN
from farflung.errors import InputError
from farflung.models.guard import DECOMPOSED, Guard, foreign_term
from farflung.models.linear import ALSO, Key, Lowered, RowBlock, interval, name_of
from farflung.models.pyomo_rows import UNEVALUABLE, PyomoRows, unevaluable

_UNDERSTOOD = {pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix}
_PLAIN_BOUNDS = {type(None), int, float}
_fixed, _family = attrgetter("fixed"), methodcaller("parent_component")


def lower_pyomo(
    m: pyo.ConcreteModel,
    leading: Sequence[Any] = (),
    *,
    also: Any = None,
    part: tuple[Any, Any] | None = None,
    reader: PyomoRows | None = None,
    sites: int = 0,
) -> Lowered:
    """Lower ``m``. The ``leading`` variables are the first columns, even where they are fixed.

    ``also`` adds a last row, ``also >= 0``. ``part`` is a block and an expression, to lower instead
    of all rows and the objective. A ``reader`` that has seen the model spares its unchanged rows.
    The objective may multiply two of the first ``sites`` variables.
    """
    block, reader = m if part is None else part[0], reader or PyomoRows()
    if m.parent_block() is not None:
        raise InputError(
            f"this model is the block {m.name!r} of a larger one, whose rows and objective it "
            "cannot honour; put them into it, or add dispersion to your own with farflung.attach"
        )
    _refuse_other_components(block)
    if type(None) in set(map(type, map(_family, leading))):
        raise InputError("a variable of the formulation was deleted; build again and use fix(0)")
    objectives = [] if part else list(m.component_data_objects(pyo.Objective, active=True))
    if len(objectives) > 1:
        names = " and ".join(objective.name for objective in objectives)
        raise InputError(f"the objectives {names} are both active; deactivate all but one")
    with in_bulk():
        first = np.fromiter(map(reader.column, leading), np.int64, len(leading))
        with _with_clean_fixings(m, leading):
            families = block.component_objects(pyo.Constraint, active=True)
            blocks = [rows for family in families for rows in reader.of_family(family)]
            if also is not None:
                blocks.append(reader.of_expression(also, "the expression", ALSO))
            if objectives:
                last, products = reader.of_objective(objectives[0], leading[:sites])
            else:
                last = reader.of_expression(part[1] if part else 0, "the term", ("", None))
                products = None
            rows = RowBlock.stacked([*blocks, last], len(reader.variables))
            rows, others = _without_fixed(rows, reader.variables, first)
        _refuse_strangers(m, rows, reader.variables, others)
        variables = [*leading, *(reader.variables[column] for column in others)]
        rows = rows._replace(matrix=rows.matrix[:, np.concatenate([first, others])])
        maximize = not any(each.is_minimizing() for each in objectives)
        lowered = rows.lowered(variables, _keys(variables), _domains(variables), maximize=maximize)
        return lowered._replace(products=products)


@contextmanager
def in_bulk() -> Iterator[None]:
    """For making or reading many Pyomo objects, among which looking for garbage is slow.

    Nor does Pyomo then print each error that passes through it, even a time limit, on stdout.
    """

    def is_unraised(record: logging.LogRecord) -> bool:
        return record.levelno < logging.ERROR

    logger = logging.getLogger("pyomo.core")
    logger.addFilter(is_unraised)
    try:
        with PauseGC():
            yield
    finally:
        logger.removeFilter(is_unraised)


def _without_fixed(rows: RowBlock, variables: list[Any], leading: Any) -> tuple[RowBlock, Any]:
    """The rows with any other fixed variable as a constant, and the other columns in use."""
    in_use = np.bincount(rows.matrix.indices, minlength=len(variables)) > 0
    in_use[leading] = False
    values = np.zeros(len(variables))
    for column in np.flatnonzero(in_use).tolist():
        if variables[column].fixed:
            values[column], in_use[column] = _bounds(variables[column])[0], False
    if values.any():
        constants = rows.matrix @ values
        rows = rows._replace(lower=rows.lower - constants, upper=rows.upper - constants)
    return rows, np.flatnonzero(in_use)


def _refuse_strangers(m: Any, rows: RowBlock, variables: list[Any], columns: Any) -> None:
    for column in {id(_family(variables[column])): column for column in columns}.values():
        variable = variables[column]
        if _family(variable) is None or variable.model() is not m:
            row = rows.matrix[:, [column]].nonzero()[0][0]
            kind = "objective" if row == len(rows.keys) - 1 else "constraint"
            raise InputError(
                f"{'the expression' if rows.keys[row] == ALSO else kind} {name_of(rows.keys[row])} "
                f"uses {variable.name}, which was deleted or belongs to another model; use this "
                "model's variables"
            )
        if hasattr(_family(variable), DECOMPOSED):
            raise foreign_term(variable.name)


def _keys(variables: list[Any]) -> list[Key]:
    families = list(map(_family, variables))
    names = {
        key: each.name for key, each in dict(zip(map(id, families), families, strict=True)).items()
    }
    indices = map(attrgetter("_index"), variables)
    return list(zip(map(names.__getitem__, map(id, families)), indices, strict=True))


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
        for variable in filter(_fixed, leading):
            undo.callback(setattr, variable, "fixed", True)
            variable.fixed = False
        for family in m.component_objects(pyo.Var):
            for variable in filter(_fixed, family._data.values()):
                value = variable.value if variable.is_integer() else None
                if value is not None and 0 < abs(value - np.round(value)) <= WHOLE_WITHIN:
                    undo.callback(variable.set_value, value, skip_validation=True)
                    variable.set_value(round(value), skip_validation=True)
        yield


def _domains(variables: list[Any]) -> Floats:
    """Each one's bounds, and whether it is integer. Those declared alike are asked only once."""
    number_of: dict[object, int] = {}
    numbers, domains = list[int](), list[tuple[float, float, bool]]()
    for variable in variables:
        lower, upper = variable._lb, variable._ub
        plain = type(lower) in _PLAIN_BOUNDS and type(upper) in _PLAIN_BOUNDS and not variable.fixed
        key = (id(variable.domain), lower, upper) if plain else id(variable)
        if key not in number_of:
            number_of[key] = len(domains)
            domains.append((*_bounds(variable), variable.is_integer()))
        numbers.append(number_of[key])
    return np.array(domains, dtype=float).reshape(-1, 3)[numbers]


def _bounds(variable: Any) -> tuple[float, float]:
    if variable.fixed:
        if variable.value is None:
            raise InputError(f"{variable.name} is fixed without a value; use fix(0) or fix(1)")
        return float(variable.value), float(variable.value)
    if not (variable.is_continuous() or variable.is_integer()):
        raise InputError(f"the domain of {variable.name} must be an interval of reals or integers")
    try:
        lower, upper = interval(*variable.bounds)
    except UNEVALUABLE as error:
        raise unevaluable(f"a bound of {variable.name}", error) from None
    return float(lower), float(upper)
