"""Sorting all pairs of points by their gap, many times faster than measuring them."""

import numpy as np
from numpy.typing import NDArray

from farflung.core.arrays import Floats, Ints
from farflung.core.kernels.jit import kernel

APART, CLOSE, DOUBTFUL = range(3)


@kernel
def kinds_of_pairs(
    axes: Floats, rows: Ints, norm: float, close: float, apart: float
) -> NDArray[np.uint8]:
    """From some points to all, whether the gap is under ``close``, over ``apart``, or neither.

    ``axes`` has a row for each coordinate, and ``norm`` is 1, 2 or infinity.
    """
    n = axes.shape[1]
    if norm == 2:
        close, apart = close**2, apart**2
    kinds = np.empty((len(rows), n), dtype=np.uint8)
    gaps = np.empty(n)
    for at in range(len(rows)):
        for other in range(n):
            gaps[other] = 0.0
        for axis in range(len(axes)):
            line, here = axes[axis], axes[axis, rows[at]]
            for other in range(n):
                span = abs(line[other] - here)
                if norm == np.inf:
                    gaps[other] = max(gaps[other], span)
                else:
                    gaps[other] += span * span if norm == 2 else span
        kind = kinds[at]
        for other in range(n):
            kind[other] = (gaps[other] <= apart) * (DOUBTFUL - (gaps[other] < close))
    return kinds
