"""Rounding a bound down, where all weights are multiples of one number."""

import numpy as np

from farflung.core.arrays import Floats
from farflung.core.tolerances import WHOLE_GAIN, WHOLE_SUMS


def grain_of(weights: Floats) -> float:
    """A positive number of which every weight is a multiple, or 0."""
    sizes = np.abs(weights)
    if len(sizes) and not np.ptp(sizes):
        return float(sizes[0])
    if len(sizes) and sizes.sum() < WHOLE_SUMS and not (sizes % 1).any():
        return float(np.gcd.reduce(sizes.astype(np.int64)))
    return 0.0


def rounded_down(gains: Floats, grain: float) -> Floats:
    """Weights add up to a whole number of grains, so the rest of a bound is out of reach."""
    return np.asarray(grain * np.floor(gains / grain + (1 - WHOLE_GAIN))) if grain else gains
