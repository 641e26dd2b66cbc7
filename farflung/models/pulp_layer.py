"""Any lowered model as a real PuLP problem with the same names, and back again."""

from collections import Counter
from contextlib import suppress
from typing import Any, Self

import numpy as np
import pulp

from farflung.core.arrays import Floats
from farflung.errors import InputError
from farflung.models.base import Site
from farflung.models.guard import ATTACHED, DECOMPOSED, foreign_term, guard_pulp
from farflung.models.layers import Binaries, Declaration, declared_alone
from farflung.models.linear import ALSO, Expression, Key, Lowered, RowCollector, interval
from farflung.models.names import plain_names

Names = tuple[list[str], list[Any]]  # of the columns and of the rows


def _expression(variables: list[Any], columns: Any, values: Any) -> Any:
    terms = [
        (variables[j], value) for j, value in zip(columns.tolist(), values.tolist(), strict=True)
    ]
    return getattr(pulp.LpAffineExpression, "from_list", pulp.LpAffineExpression)(terms)  # 4.x, 3.3


def _bound(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


class PulpLayer:
    """A PuLP problem, with what is needed to recognise the declared rows and variables later."""

    name = "pulp"

    def __init__(self, problem: Any, x: dict[Site, Any], prefix: str = "") -> None:
        self.model, self.variables = problem, list(x.values())
        self._sites, self._prefix = list(x), prefix
        self._column_keys: list[Key] = [(variable.name, None) for variable in self.variables]
        self._row_keys: dict[str, Key] = {}
        self._parts: set[str] = set()
        self._advice = ""

    @classmethod
    def of(
        cls,
        source: Lowered,
        name: str,
        sites: list[Site],
        declared: int,
        names: Names | None = None,
    ) -> Self:
        """A new problem, of whose columns the first ``declared`` are Farflung's."""
        linear = source.linear
        layer = cls(
            pulp.LpProblem(name, pulp.LpMaximize if linear.maximize else pulp.LpMinimize), {}
        )
        variables = layer._add(source, [], names)
        used = np.flatnonzero(linear.cost)
        layer.model.setObjective(_expression(variables, used, linear.cost[used]) + linear.offset)
        layer._sites, layer.variables = sites, variables[:declared]
        layer._column_keys = source.column_keys[:declared]
        return layer

    def _add(self, source: Lowered, shared: list[Any], names: Names | None = None) -> list[Any]:
        """Add the rows, and the columns after the ``shared`` ones. Returns all of its columns."""
        source = source.one_sided()
        linear, matrix, variables = source.linear, source.linear.matrix, list(shared)
        column_names, row_names = names or (
            plain_names(source.column_keys[len(shared) :]),
            plain_names(source.row_keys),
        )
        for column, name in enumerate(column_names, len(shared)):
            lower, upper = _bound(linear.lower[column]), _bound(linear.upper[column])
            kind = "Integer" if linear.integer[column] else "Continuous"
            variables.append(variable := self.model.add_variable(name, lower, upper, kind))
            with suppress(AttributeError):  # PuLP 4 takes no marks, and refuses strangers itself
                variable._farflung_problem = self.model
        for row, (name, key) in enumerate(zip(row_names, source.row_keys, strict=True)):
            entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
            body = _expression(variables, matrix.indices[entries], matrix.data[entries])
            lower, upper = float(linear.row_lower[row]), float(linear.row_upper[row])
            if lower == upper:
                self.model.addConstraint(body == lower, name)
            else:
                self.model.addConstraint(body >= lower if upper == np.inf else body <= upper, name)
            if name:
                self._row_keys[name] = key
        return variables

    def declare(self, name: str, declaration: Declaration, x: Binaries = None) -> Lowered:
        x, name = x or self.variables[: len(self._sites)], self._prefix + name
        taken = [each.name or "" for each in (*self.model.variables(), *self.model.constraints())]
        taken += getattr(self.model, DECOMPOSED, ())
        while name in self._parts or any(each.startswith(f"{name}_") for each in taken):
            name += "2"
        lowered = declared_alone(self._sites, name, declaration)
        self._parts.add(name)
        self.variables += self._add(lowered, x)[len(x) :]
        self._column_keys = self._column_keys + lowered.column_keys[len(x) :]
        return lowered

    def expression(self, coefficients: Floats, constant: float, x: Binaries = None) -> Any:
        used = np.flatnonzero(coefficients)
        variables = [*(x or ()), *self.variables[len(x or ()) :]]
        return _expression(variables, used, coefficients[used]) + constant

    def guard(self, advice: str, variables: list[Any]) -> None:
        self._advice = advice
        guard_pulp(self.model, advice)
        names = getattr(self.model, DECOMPOSED, frozenset()) | {each.name for each in variables}
        setattr(self.model, DECOMPOSED, names)

    def load(self, variables: list[Any], values: list[float | None]) -> None:
        for variable, value in zip(variables, values, strict=True):
            variable.varValue = value

    def copy(self) -> Self:
        """PuLP's own copies share their variables, so this one is built anew."""
        now = self.lower()
        rows = [row.name for row in self.model.constraints()]
        if hasattr(self.model, "has_sos"):  # PuLP 4 keeps such names for rows that had none
            rows = [None if name.startswith("_") else name for name in rows]
        names = [each.name for each in now.variables], rows
        twin = self.of(now, self.model.name, self._sites, len(self.variables), names)
        twin._prefix, twin._parts = self._prefix, set(self._parts)
        setattr(twin.model, ATTACHED, bool(self._prefix))
        if self._advice:
            twin.guard(self._advice, [])
            setattr(twin.model, DECOMPOSED, getattr(self.model, DECOMPOSED))
        return twin

    def lower(self, also: Any = None) -> Lowered:
        problem = self.model
        if problem.has_sos() if hasattr(problem, "has_sos") else problem.sos1 or problem.sos2:
            raise InputError("special ordered sets cannot be solved; write them as linear rows")
        listed = problem.variables()
        if also is not None:
            also = also + pulp.lpSum([])
            known = {variable.name for variable in listed}
            listed = [*listed, *(each for each, _ in also.items() if each.name not in known)]
        ours = {variable.name for variable in self.variables}
        strangers = [*listed, *(each for each, _ in ([] if also is None else also.items()))]
        for variable in strangers:
            decomposed = variable.name in getattr(problem, DECOMPOSED, ())
            elsewhere = getattr(variable, "_farflung_problem", problem) is not problem
            if elsewhere or (decomposed and variable.name not in ours):
                raise foreign_term(variable.name)
        for group in (self.variables, listed):
            for name, count in Counter(variable.name for variable in group).most_common(1):
                if count > 1:
                    raise InputError(f"{count} variables are named {name!r}; rename all but one")
        by_name = {variable.name: variable for variable in (*self.variables, *listed)}
        variables = list(by_name.values())
        column_of = {name: column for column, name in enumerate(by_name)}

        def terms(expression: Any) -> Expression:
            items = list(expression.items())
            columns = [column_of[variable.name] for variable, _ in items]
            return columns, [value for _, value in items], expression.constant

        rows = RowCollector()
        for number, row in enumerate(problem.constraints()):
            key: Key = self._row_keys.get(row.name, (row.name or f"row_{number + 1}", None))
            lower = -np.inf if row.sense == pulp.LpConstraintLE else 0
            upper = np.inf if row.sense == pulp.LpConstraintGE else 0
            rows.add(key, terms(row), lower, upper)
        if also is not None:
            rows.add(ALSO, terms(also), 0, np.inf)
        domains = [(*interval(v.lowBound, v.upBound), v.isInteger()) for v in variables]
        keys = [*self._column_keys, *((v.name, None) for v in variables[len(self.variables) :])]
        goal = ([], [], 0.0) if problem.objective is None else terms(problem.objective)
        rows.add(("", None), goal, 0, np.inf)
        maximize = problem.sense == pulp.LpMaximize
        return rows.block(len(keys)).lowered(variables, keys, domains, maximize=maximize)
