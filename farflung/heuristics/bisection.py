"""Bisection that ends on neighbouring floats, whatever the unit."""

from collections.abc import Callable

import numpy as np


def largest_feasible(feasible: Callable[[float], bool], upper: float) -> float:
    """The largest float up to ``upper`` that passes a test which 0 passes; at most 63 tests.

    Non-negative floats are in the order of their bit patterns, so the search runs on those.
    """
    passes, fails = 0, int(np.float64(upper).view(np.int64)) + 1
    while fails - passes > 1:
        middle = (passes + fails) // 2
        if feasible(float(np.int64(middle).view(np.float64))):
            passes = middle
        else:
            fails = middle
    return float(np.int64(passes).view(np.float64))
