"""Picking the largest few of many numbers."""

import numpy as np

from farflung.core.arrays import Floats, Ints
from farflung.core.kernels.jit import step


@step
def top_first(values: Floats, items: Ints, count: int, k: int) -> tuple[float, float, float]:
    """Reorder ``items[:count]`` so that the ``k`` with the largest ``values[item]`` come first.

    Returns their sum, the least among them, and the largest of the others. An order left by an
    earlier call with similar values makes this quick.
    """
    least, weakest = np.inf, 0
    for at in range(k):
        if values[items[at]] < least:
            least, weakest = values[items[at]], at
    runner_up = -np.inf
    for at in range(k, count):
        value = values[items[at]]
        if k and value > least:
            items[at], items[weakest] = items[weakest], items[at]
            value, least = least, value
            for other in range(k):
                if values[items[other]] < least:
                    least, weakest = values[items[other]], other
        runner_up = max(runner_up, value)
    total = 0.0
    for at in range(k):
        total += values[items[at]]
    return total, least, runner_up
