"""HiGHS works to absolute tolerances, so it is given every model in units near 1."""

from typing import Any

import numpy as np
from scipy import sparse

from farflung._arrays import Floats
from farflung.models.linear import LinearModel, widened

_OBJECTIVE_SIZE = 1024.0
_LARGEST_ENTRY = 4096.0


def _power_of_two(sizes: Floats) -> Floats:
    """Scaling by these loses no digits."""
    return np.asarray(np.exp2(np.round(np.log2(np.where(sizes > 0, sizes, 1.0)))))


class Scaling:
    """``value = origin + unit * scaled`` for each column. The objective becomes a maximum."""

    def __init__(self, linear: LinearModel) -> None:
        ranged = linear.rescale & np.isfinite(linear.lower) & np.isfinite(linear.upper)
        self.origin = np.where(ranged, linear.lower, 0.0)
        self.unit = _power_of_two(np.where(ranged, linear.upper - self.origin, 1.0))
        # A column with no range is a constant, and must not decide the size of its rows.
        self._moves = np.where(ranged & (linear.lower == linear.upper), 0.0, self.unit)
        self.sign = 1.0 if linear.maximize else -1.0
        self.objective_unit = 1.0

    def columns(self, values: Floats) -> Floats:
        return (values - self.origin) / self.unit

    def unscaled(self, values: Floats) -> Floats:
        return self.origin + self.unit * values

    def objective(self, cost: Floats, offset: float) -> tuple[Floats, float]:
        size = np.abs(cost * self._moves).max(initial=0.0) or abs(offset + cost @ self.origin)
        self.objective_unit = self.sign * float(_power_of_two(np.array(size / _OBJECTIVE_SIZE)))
        constant = offset + float(cost @ self.origin)
        return cost * self._moves / self.objective_unit, constant / self.objective_unit

    def rows(
        self, rows: Any, lower: Floats | float, upper: Floats | float
    ) -> tuple[sparse.csr_array, Floats, Floats, Floats]:
        """The scaled rows and limits, and what each row was divided by."""
        matrix = widened(rows, len(self.unit)).copy()
        shift = matrix @ self.origin
        matrix.data *= self._moves[matrix.indices]
        matrix.eliminate_zeros()
        filled = np.flatnonzero(np.diff(matrix.indptr))
        sizes = np.ones(matrix.shape[0])
        if len(filled):
            most = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[filled])
            least = np.minimum.reduceat(np.abs(matrix.data), matrix.indptr[filled])
            sizes[filled] = np.maximum(np.sqrt(most * least), most / _LARGEST_ENTRY)
        divisor = _power_of_two(sizes)
        matrix.data /= np.repeat(divisor, np.diff(matrix.indptr))
        return matrix, (lower - shift) / divisor, (upper - shift) / divisor, divisor
