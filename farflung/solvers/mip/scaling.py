"""Solvers work to absolute tolerances, so they are given every model in units near 1."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from farflung.core.arrays import Floats, Mask
from farflung.core.tolerances import HIGHS_DIGITS, HIGHS_ZERO, REORDERING, SPECK
from farflung.models.linear import LinearModel, widened

_OBJECTIVE_SIZE = 1024.0
_COST_RANGE = 2.0**30  # how far above that the largest cost may be put, for the smallest's sake
_LARGEST_ENTRY = 4096.0
_SMALL, _PASSES = 0.01, 6


def _power_of_two(sizes: Floats) -> Floats:
    """Scaling by these loses no digits."""
    return np.asarray(np.exp2(np.round(np.log2(np.where(sizes > 0, sizes, 1.0)))))


def _magnitudes(linear: LinearModel, columns: Mask) -> Floats:
    """How large each column can be. For ``columns``, the rows count as well as the bounds."""
    lower, upper = linear.lower.copy(), linear.upper.copy()
    rows = np.flatnonzero(abs(linear.matrix) @ columns)
    sides = sparse.vstack([linear.matrix[rows], -linear.matrix[rows]], format="coo")
    sides.eliminate_zeros()
    limit = np.concatenate([linear.row_upper[rows], -linear.row_lower[rows]])
    row, column, rising = sides.row, sides.col, sides.data > 0
    wanted = np.flatnonzero(columns[column])
    for _ in range(_PASSES):
        least = sides.data * np.where(rising, lower[column], upper[column])
        endless = np.isinf(least)
        least[endless] = 0
        at = wanted[np.bincount(row, endless)[row[wanted]] == endless[wanted]]
        bound = (limit[row[at]] - np.bincount(row, least)[row[at]] + least[at]) / sides.data[at]
        before = np.concatenate([lower, upper])
        np.minimum.at(upper, column[at[rising[at]]], bound[rising[at]])
        np.maximum.at(lower, column[at[~rising[at]]], bound[~rising[at]])
        if np.array_equal(before, np.concatenate([lower, upper])):
            break
    return np.asarray(np.maximum(np.abs(lower), np.abs(upper)))


def without_tiny_terms(scaled: LinearModel) -> LinearModel:
    """Relax each row on bounded columns by the terms that are too small for HiGHS to pivot on.

    It would otherwise call the row infeasible where only those terms can meet it.
    """
    entries, count = scaled.matrix.tocoo(), len(scaled.row_lower)
    row, column, largest = entries.row, entries.col, np.zeros(count)
    sizes = np.abs(entries.data) * np.maximum(np.abs(scaled.lower), np.abs(scaled.upper))[column]
    np.maximum.at(largest, row, np.abs(entries.data) * (sizes > 0))
    largest[row[np.isinf(sizes)]] = 0
    tiny = (sizes > 0) & (sizes < SPECK * largest[row])
    if not tiny.any():
        return scaled
    ends = entries.data[tiny] * np.array([scaled.lower, scaled.upper])[:, column[tiny]]
    least, most = (np.bincount(row[tiny], end, count) for end in np.sort(ends, axis=0))
    matrix = sparse.csr_array((entries.data[~tiny], (row[~tiny], column[~tiny])), entries.shape)
    lower, upper = scaled.row_lower - most, scaled.row_upper - least
    return replace(scaled, matrix=matrix, row_lower=lower, row_upper=upper)


class Scaling:
    """``value = origin + unit * scaled`` for each column. The objective gets one sense."""

    def __init__(self, linear: LinearModel, *, maximize: bool = True) -> None:
        ranged = linear.rescale & np.isfinite(linear.lower) & np.isfinite(linear.upper)
        self.origin = np.where(ranged, linear.lower, 0.0)
        # A range that is only rounding must not be blown up into a unit.
        spans = np.maximum(linear.upper - self.origin, HIGHS_ZERO * np.abs(self.origin))
        sizes = np.where(ranged, spans, 1.0)
        # An analyst's variable that is always tiny would vanish in the tolerances. A large one is
        # left alone, as its range may be only a big M.
        if (others := ~ranged & ~linear.integer).any():
            magnitudes = _magnitudes(linear, others)
            # One that is forced to 0 has no size, and must not dwarf the tiny ones in its rows.
            magnitudes[magnitudes == 0] = magnitudes[others & (magnitudes > 0)].min(initial=1.0)
            sizes = np.where(others & (magnitudes < _SMALL), magnitudes, sizes)
        self.unit = _power_of_two(sizes)
        # A column with no range is a constant, and must not decide the size of its rows.
        self.moves = np.where(ranged & (linear.lower == linear.upper), 0.0, self.unit)
        self.sign = 1.0 if linear.maximize == maximize else -1.0
        self.objective_unit = 1.0

    def columns(self, values: Floats) -> Floats:
        return (values - self.origin) / self.unit

    def unscaled(self, values: Floats) -> Floats:
        return self.origin + self.unit * values

    def objective(self, cost: Floats, offset: float) -> tuple[Floats, float]:
        sizes = np.abs(cost * self.moves)
        size = sizes.max(initial=0.0) or abs(offset + cost @ self.origin)
        if len(sizes := sizes[sizes > 0]) and sizes.min() < HIGHS_DIGITS * size:
            # Costs fall into classes when some are penalties. The lower class must not vanish.
            ascending = np.sort(sizes)
            jumps = np.flatnonzero(ascending[:-1] < HIGHS_DIGITS * ascending[1:])
            size = max(ascending[jumps[0]], size / _COST_RANGE) if len(jumps) else size
        self.objective_unit = self.sign * float(_power_of_two(np.array(size / _OBJECTIVE_SIZE)))
        constant = offset + float(cost @ self.origin)
        return cost * self.moves / self.objective_unit, constant / self.objective_unit

    def rows(
        self, rows: Any, lower: Floats | float, upper: Floats | float
    ) -> tuple[sparse.csr_array, Floats, Floats, Floats]:
        """The scaled rows and limits, and what each row was divided by."""
        matrix = widened(rows, len(self.unit)).copy()
        shift = matrix @ self.origin
        matrix.data *= self.moves[matrix.indices]
        matrix.eliminate_zeros()
        filled = np.flatnonzero(np.diff(matrix.indptr))
        sizes = np.ones(matrix.shape[0])
        if len(filled):
            most = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[filled])
            least = np.minimum.reduceat(np.abs(matrix.data), matrix.indptr[filled])
            sizes[filled] = np.maximum(np.sqrt(most * least), most / _LARGEST_ENTRY)
        divisor = _power_of_two(sizes)
        matrix.data /= np.repeat(divisor, np.diff(matrix.indptr))
        # What is left of a limit after the shift may be only rounding, which scaling would magnify.
        play = REORDERING * np.abs(shift)
        return matrix, (lower - shift - play) / divisor, (upper - shift + play) / divisor, divisor
