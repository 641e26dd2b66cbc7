"""Maximising a concave quadratic over ``0 <= y <= 1`` with a fixed sum, by pairwise exchanges."""

import numpy as np

from farflung.core.arrays import Floats, Ints
from farflung.core.kernels.jit import step
from farflung.core.kernels.rules import FREE, IN, States
from farflung.core.tolerances import COUNT_MISS


@step
def bend_between(curvature: Floats, up: int, down: int) -> float:
    """The size of the second derivative along an exchange."""
    return float(max(0.0, 2 * curvature[up, down] - curvature[up, up] - curvature[down, down]))


@step
def steepest_site(gradient: Floats, y: Floats, free: Ints) -> int:
    """The site to raise, or -1."""
    up, steepest = -1, -np.inf
    for site in free:
        if y[site] < 1 and gradient[site] > steepest:
            up, steepest = site, gradient[site]
    return up


@step
def best_partner(
    curvature: Floats, added_bends: Floats, gradient: Floats, y: Floats, free: Ints, up: int
) -> int:
    """The site to lower: the one whose exact step gains most, or -1 at an optimum."""
    down, most = -1, 0.0
    if up < 0:
        return down
    for site in free:
        slope = gradient[up] - gradient[site]
        if y[site] > 0 and slope > 0:
            bend = max(0.0, bend_between(curvature, up, site) + added_bends[site])
            length = min(y[site], 1 - y[up], slope / bend)
            gain = length * (slope - bend * length / 2)
            if gain > most:
                down, most = site, gain
    return down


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
