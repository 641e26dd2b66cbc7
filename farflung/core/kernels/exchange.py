"""Maximising a concave quadratic over ``0 <= y <= 1`` with a fixed sum, by pairwise exchanges."""

import numpy as np

from farflung.core.arrays import Floats, Ints
from farflung.core.kernels.jit import step
from farflung.core.kernels.rules import FREE, IN, States
from farflung.core.tolerances import COUNT_MISS


@step
def steepest_pair(
    curvature: Floats, gradient: Floats, y: Floats, free: Ints, count: int
) -> tuple[int, int, float]:
    """The site to raise, the site to lower, and the second derivative's size along that move.

    The partner is the one whose exact step gains most. Both are -1 at an optimum.
    """
    up, steepest = -1, -np.inf
    for at in range(count):
        if y[free[at]] < 1 and gradient[free[at]] > steepest:
            up, steepest = free[at], gradient[free[at]]
    down, most, bend = -1, 0.0, 0.0
    for at in range(count):
        site = free[at]
        slope = steepest - gradient[site]
        if y[site] > 0 and slope > 0:
            second = max(0.0, 2 * curvature[up, site] - curvature[up, up] - curvature[site, site])
            length = min(y[site], 1 - y[up], slope / second)
            gain = length * (slope - second * length / 2)
            if gain > most:
                down, most, bend = site, gain, second
    return (up, down, bend) if down >= 0 else (-1, -1, 0.0)


@step
def shift(curvature: Floats, pull: Floats, y: Floats, site: int, amount: float) -> None:
    """Change ``y[site]``, keeping ``pull = curvature @ y``."""
    if amount:
        y[site] += amount
        row = curvature[site]
        for other in range(len(y)):
            pull[other] += amount * row[other]


@step
def follow_fixings(curvature: Floats, state: States, y: Floats, pull: Floats) -> None:
    """Move ``y`` to 1 or 0 at the sites that are fixed."""
    for site in range(len(state)):
        if state[site] != FREE:
            shift(curvature, pull, y, site, (state[site] == IN) - y[site])


@step
def restore_sum(
    curvature: Floats, pull: Floats, merit: Floats, y: Floats, free: Ints, count: int, total: int
) -> None:
    """Bring the free sites' sum to ``total``, at the sites where ``pull + merit`` suffers least."""
    missing = float(total)
    for at in range(count):
        missing -= y[free[at]]
    while abs(missing) > COUNT_MISS:
        best, steepest = -1, -np.inf
        for at in range(count):
            site = free[at]
            slope = pull[site] + merit[site] if missing > 0 else -pull[site] - merit[site]
            if (y[site] < 1 if missing > 0 else y[site] > 0) and slope > steepest:
                best, steepest = site, slope
        if best < 0:
            return
        amount = min(missing, 1 - y[best]) if missing > 0 else max(missing, -y[best])
        shift(curvature, pull, y, best, amount)
        missing -= amount
