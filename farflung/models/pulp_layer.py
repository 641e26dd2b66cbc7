"""Any lowered model as a real PuLP problem with the same names, and back again."""

from collections import Counter
from typing import Any

import numpy as np
import pulp

from farflung.errors import InputError
from farflung.models.linear import Key, Lowered, RowCollector, checked_columns, with_objective
from farflung.models.names import plain_names


def _expression(variables: list[Any], columns: Any, values: Any) -> Any:
    terms = [
        (variables[j], value) for j, value in zip(columns.tolist(), values.tolist(), strict=True)
    ]
    return getattr(pulp.LpAffineExpression, "from_list", pulp.LpAffineExpression)(terms)  # 4.x, 3.3


def _bound(value: float) -> float | None:
    return value if np.isfinite(value) else None


class PulpTwin:
    """A PuLP problem, with what is needed to recognise its original rows and variables later."""

    def __init__(self, source: Lowered, name: str) -> None:
        linear, matrix = source.linear, source.linear.matrix
        sense = pulp.LpMaximize if linear.maximize else pulp.LpMinimize
        self.problem = problem = pulp.LpProblem(name, sense)
        self._column_keys = source.column_keys
        bounds = zip(linear.lower.tolist(), linear.upper.tolist(), linear.integer, strict=True)
        self.variables = [
            problem.add_variable(
                name, _bound(lower), _bound(upper), "Integer" if whole else "Continuous"
            )
            for name, (lower, upper, whole) in zip(
                plain_names(source.column_keys), bounds, strict=True
            )
        ]
        used = np.flatnonzero(linear.cost)
        problem.setObjective(_expression(self.variables, used, linear.cost[used]) + linear.offset)
        # PuLP has no ranged rows, so each finite side of one becomes a row.
        sides = [
            (row, key, sense)
            for row, key in enumerate(source.row_keys)
            for sense in _senses(linear.row_lower[row], linear.row_upper[row])
        ]
        names = plain_names(key for _, key, _ in sides)
        self._row_keys = {name: key for name, (_, key, _) in zip(names, sides, strict=True)}
        for name, (row, _, sense) in zip(names, sides, strict=True):
            entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
            body = _expression(self.variables, matrix.indices[entries], matrix.data[entries])
            lower, upper = float(linear.row_lower[row]), float(linear.row_upper[row])
            relation = body >= lower if sense > 0 else body <= upper if sense < 0 else body == lower
            problem.addConstraint(relation, name)

    def lower(self) -> Lowered:
        """The problem as it stands, with the original variables first."""
        problem = self.problem
        if problem.has_sos() if hasattr(problem, "has_sos") else problem.sos1 or problem.sos2:
            raise InputError("special ordered sets cannot be solved; write them as linear rows")
        listed = problem.variables()
        for group in (self.variables, listed):
            for name, count in Counter(variable.name for variable in group).most_common(1):
                if count > 1:
                    raise InputError(f"{count} variables are named {name!r}; rename all but one")
        by_name = {variable.name: variable for variable in (*self.variables, *listed)}
        variables = list(by_name.values())
        column_of = {name: column for column, name in enumerate(by_name)}

        def terms(expression: Any) -> tuple[list[int], list[float]]:
            items = list(expression.items())
            return [column_of[variable.name] for variable, _ in items], [
                value for _, value in items
            ]

        rows = RowCollector()
        for number, row in enumerate(problem.constraints()):
            key: Key = self._row_keys.get(row.name, (row.name or f"row_{number + 1}", None))
            lower = -np.inf if row.sense == pulp.LpConstraintLE else -row.constant
            upper = np.inf if row.sense == pulp.LpConstraintGE else -row.constant
            rows.add(key, *terms(row), lower, upper)
        lowers = np.array([-np.inf if v.lowBound is None else v.lowBound for v in variables], float)
        uppers = np.array([np.inf if v.upBound is None else v.upBound for v in variables], float)
        integer = np.array([variable.cat != pulp.LpContinuous for variable in variables])
        keys = [*self._column_keys, *((v.name, None) for v in variables[len(self.variables) :])]
        linear = rows.added_to(checked_columns(keys, lowers, uppers, integer))
        if (goal := problem.objective) is not None:
            maximize = problem.sense == pulp.LpMaximize
            linear = with_objective(linear, keys, *terms(goal), goal.constant, maximize=maximize)
        return Lowered(linear, rows.keys, keys, variables)


def _senses(lower: float, upper: float) -> list[int]:
    return [0] if lower == upper else [1] * bool(lower > -np.inf) + [-1] * bool(upper < np.inf)
