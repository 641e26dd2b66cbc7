"""A mixed-integer model as one sparse matrix: where both layers meet HiGHS."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from farflung.core.arrays import Floats, Ints, Mask
from farflung.core.rows import Rows
from farflung.core.tolerances import ROUNDING, ROW_MISS, ROW_MISS_SHARE, WHOLE_WITHIN
from farflung.errors import InputError

Key = tuple[str, Hashable]  # a family and an index in it, which is None for a scalar
Expression = tuple[list[int], Sequence[float], float]  # columns, coefficients and a constant

ALSO: Key = ("against=", None)  # carries an expression through a reading; no row has such a name


def name_of(key: Key) -> str:
    family, index = key
    if index is None:
        return family
    return f"{family}[{', '.join(map(repr, index if isinstance(index, tuple) else [index]))}]"


@dataclass(frozen=True, eq=False)
class LinearModel:
    """Optimise ``cost @ v + offset`` subject to ``row_lower <= matrix @ v <= row_upper``."""

    matrix: sparse.csr_array
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Mask
    cost: Floats
    rescale: Mask  # continuous columns whose bounds give their magnitude, such as distances
    offset: float = 0.0
    maximize: bool = True

    @classmethod
    def of_columns(
        cls, lower: Floats, upper: Floats, *, integer: Mask | bool, rescale: bool = False
    ) -> LinearModel:
        width, none = len(lower), np.empty(0)
        flags = np.full(width, integer), np.full(width, rescale)
        empty = sparse.csr_array((0, width))
        return cls(empty, none, none, lower, upper, flags[0], np.zeros(width), flags[1])

    @property
    def width(self) -> int:
        return len(self.lower)

    def with_rows(self, rows: Any, lower: Floats | float, upper: Floats | float) -> LinearModel:
        """Add rows on the leading columns."""
        added = widened(rows, self.width)
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, added], format="csr"),
            row_lower=np.concatenate([self.row_lower, np.full(added.shape[0], lower)]),
            row_upper=np.concatenate([self.row_upper, np.full(added.shape[0], upper)]),
        )

    def joined(self, other: LinearModel, shared: int = 0) -> LinearModel:
        """Add another model whose first ``shared`` columns are the first of this one."""
        width = self.width + other.width - shared
        columns: dict[str, Any] = {
            name: np.concatenate([getattr(self, name), getattr(other, name)[shared:]])
            for name in ("lower", "upper", "integer", "cost", "rescale")
        }
        columns["cost"][:shared] += other.cost[:shared]
        both = replace(self, matrix=widened(self.matrix, width), **columns)
        both = replace(both, offset=self.offset + other.offset)
        source = other.matrix
        moved = np.where(source.indices < shared, 0, self.width - shared) + source.indices
        rows = sparse.csr_array((source.data, moved, source.indptr), (source.shape[0], width))
        return both.with_rows(rows, other.row_lower, other.row_upper)

    def only_rows(self, rows: Ints) -> LinearModel:
        lower, upper = self.row_lower[rows], self.row_upper[rows]
        return replace(self, matrix=self.matrix[rows], row_lower=lower, row_upper=upper)

    def fixing(self, columns: Ints, values: Floats | float) -> LinearModel:
        """Narrow the bounds of ``columns`` to ``values``; a clash makes the model infeasible."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns] = np.maximum(lower[columns], values)
        upper[columns] = np.minimum(upper[columns], values)
        return replace(self, lower=lower, upper=upper)

    def admits(self, values: Floats, *, whole_rows_only: bool = False) -> bool:
        """Whether ``values`` obey the rows and bounds: exactly where all variables are integers."""
        activity, entries = self.matrix @ values, abs(self.matrix)
        size = entries @ np.abs(values)
        loose = np.inf if whole_rows_only else ROW_MISS * size.clip(max=1) + ROW_MISS_SHARE * size
        slack = np.where(entries @ ~self.integer > 0, loose, ROUNDING * size)
        bound_slack = ROW_MISS * np.abs(values).clip(max=1)
        rows = (activity >= self.row_lower - slack) & (activity <= self.row_upper + slack)
        columns = (values >= self.lower - bound_slack) & (values <= self.upper + bound_slack)
        return bool(rows.all() and columns.all())


def widened(rows: Any, width: int) -> sparse.csr_array:
    """Dense or sparse rows as a sparse matrix, padded with zero columns."""
    rows = sparse.csr_array(rows, dtype=float)
    return sparse.csr_array((rows.data, rows.indices, rows.indptr), (rows.shape[0], width))


class Lowered(NamedTuple):
    """A Pyomo or PuLP model as a matrix, with the names and variables behind it."""

    linear: LinearModel
    row_keys: list[Key]
    column_keys: list[Key]
    variables: list[Any]
    products: sparse.coo_array | None = None  # what the objective adds for pairs of x

    def columns_of(self, family: str) -> Ints:
        return np.flatnonzero([key[0] == family for key in self.column_keys])

    def rows_named(self, keys: list[Key]) -> Ints:
        """The row of each key, or -1. As a rule they stand together, which is quick to see."""
        with suppress(ValueError, IndexError):
            first = self.row_keys.index(keys[0])
            if self.row_keys[first : first + len(keys)] == keys:
                return np.arange(first, first + len(keys))
        row_of = {key: row for row, key in enumerate(self.row_keys)} if keys else {}
        return np.array([row_of.get(key, -1) for key in keys], dtype=np.int64)

    def without_family(self, family: str) -> Lowered:
        rows = np.flatnonzero([key[0] != family for key in self.row_keys])
        keys = [self.row_keys[row] for row in rows.tolist()]
        return self._replace(linear=self.linear.only_rows(rows), row_keys=keys)

    def one_sided(self) -> Lowered:
        """A row for each finite side: PuLP and LP files have no ranges, and MPS rounds them."""
        lower, upper = self.linear.row_lower, self.linear.row_upper
        is_equation = lower == upper
        sides = np.column_stack([np.isfinite(lower), np.isfinite(upper) & ~is_equation])
        rows, side = np.nonzero(sides)
        is_upper = side == 1
        linear = replace(
            self.linear.only_rows(rows),
            row_lower=np.where(is_upper, -np.inf, lower[rows]),
            row_upper=np.where(is_upper | is_equation[rows], upper[rows], np.inf),
        )
        return self._replace(linear=linear, row_keys=[self.row_keys[row] for row in rows.tolist()])

    def with_rows(self, rows: Rows) -> Lowered:
        linear = self.linear.with_rows(rows.matrix, rows.lower, rows.upper)
        return self._replace(linear=linear, row_keys=[*self.row_keys, *rows.keys])


def interval(lower: float | None, upper: float | None) -> tuple[float, float]:
    return -np.inf if lower is None else lower, np.inf if upper is None else upper


class RowBlock(NamedTuple):
    """Some rows of a model that is being lowered."""

    keys: list[Key]
    matrix: sparse.csr_array
    lower: Floats
    upper: Floats

    @classmethod
    def stacked(cls, blocks: Sequence[RowBlock], width: int) -> RowBlock:
        keys, matrices, lower, upper = zip(*blocks, strict=True)
        matrix = sparse.vstack([widened(each, width) for each in matrices], format="csr")
        return cls(list(chain(*keys)), matrix, np.concatenate(lower), np.concatenate(upper))

    def lowered(
        self, variables: list[Any], keys: list[Key], domains: Any, *, maximize: bool
    ) -> Lowered:
        """The checked model whose objective is the last row, written as ``objective >= 0``.

        ``domains`` has each variable's bounds, and whether it is integer.
        """
        lower, upper, kind = np.array(domains, dtype=float).reshape(-1, 3).T.copy()
        for column in np.flatnonzero(np.isnan(lower) | np.isnan(upper)):
            raise InputError(f"a bound of {name_of(keys[column])} is not a number")
        integer = kind > 0
        for bounds in (lower, upper):
            nearly = integer & np.isclose(bounds, bounds.round(), rtol=0, atol=WHOLE_WITHIN)
            bounds[nearly] = bounds[nearly].round()
        matrix, limits = self.matrix[:-1], (self.lower[:-1], self.upper[:-1])
        matrix.sort_indices()
        infinite = np.flatnonzero(~np.isfinite(matrix.data))
        wrong = np.searchsorted(matrix.indptr, infinite, "right") - 1
        for row in [*wrong, *np.flatnonzero(np.isnan(limits).any(axis=0))]:
            raise InputError(
                f"constraint {name_of(self.keys[row])} has a number that is not finite"
            )
        cost, constant = self.matrix[[-1]].toarray()[0], 0.0 - float(self.lower[-1])
        for column in np.flatnonzero(~np.isfinite(cost)):
            raise InputError(f"the objective has {cost[column]} for {name_of(keys[column])}")
        if not np.isfinite(constant):
            raise InputError(f"the objective has {constant} as its constant")
        model = LinearModel.of_columns(lower, upper, integer=integer).with_rows(matrix, *limits)
        model = replace(model, cost=cost, offset=constant, maximize=maximize)
        return Lowered(model, self.keys[:-1], keys, variables)


class RowCollector:
    def __init__(self) -> None:
        self._keys: list[Key] = []
        self._starts, self._columns = [0], list[int]()
        self._values, self._lower, self._upper = list[float](), list[float](), list[float]()

    def add(self, key: Key, body: Expression, lower: float, upper: float) -> None:
        columns, values, constant = body
        self._keys.append(key)
        self._columns.extend(columns)
        self._values.extend(values)
        self._starts.append(len(self._columns))
        self._lower.append(lower - constant)
        self._upper.append(upper - constant)

    def block(self, width: int) -> RowBlock:
        parts = np.array(self._values, float), np.array(self._columns, np.int64), self._starts
        matrix = sparse.csr_array(parts, (len(self._keys), width))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        lower, upper = np.array(self._lower, float), np.array(self._upper, float)
        return RowBlock(self._keys, matrix, lower, upper)
