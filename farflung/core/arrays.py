"""Array types, and work in blocks."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from farflung.core import limits

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
_MOST_UNITS = 1e280  # which leaves room for sums and multipliers


def in_blocks(rows: Ints, width: int, cells: int | None = None) -> Iterator[Ints]:
    """Split ``rows`` so that each part times ``width`` distances takes milliseconds."""
    step = max(1, (cells or limits.BLOCK_CELLS) // max(width, 1))
    for first in range(0, len(rows), step):
        yield rows[first : first + step]


def indicator(chosen: Ints, n: int) -> Floats:
    x = np.zeros(n)
    x[chosen] = 1
    return x


def largest(values: Floats, count: int) -> Ints:
    """Positions of the ``count`` largest values, largest first."""
    top = np.argpartition(-values, count)[:count] if count < len(values) else np.arange(len(values))
    return top[np.argsort(-values[top], kind="stable")]


def dwarfs(values: Floats, unit: float) -> bool:
    """Whether they may overflow when counted in ``unit``. As -inf, they would prove anything."""
    return float(np.abs(values).max(where=np.isfinite(values), initial=0)) / _MOST_UNITS > unit
