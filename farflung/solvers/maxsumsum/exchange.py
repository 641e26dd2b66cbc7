"""Maximising a concave quadratic over ``0 <= y <= 1`` with a fixed sum, by pairwise exchanges."""

import numpy as np

from farflung.core.arrays import Floats, Ints
from farflung.core.kernels.jit import step
from farflung.core.kernels.rules import FREE, IN, States
from farflung.core.tolerances import COUNT_MISS


@step
def curvature_between(hessian: Floats, up: int, down: int) -> float:
    """The size of the second derivative along an exchange."""
    return float(max(0.0, 2 * hessian[up, down] - hessian[up, up] - hessian[down, down]))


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
    hessian: Floats, added_curvatures: Floats, gradient: Floats, y: Floats, free: Ints, up: int
) -> int:
    """The site to lower: the one whose exact step gains most, or -1 at an optimum."""
    down, most = -1, 0.0
    if up < 0:
        return down
    for site in free:
        slope = gradient[up] - gradient[site]
        if y[site] > 0 and slope > 0:
            curvature = max(0.0, curvature_between(hessian, up, site) + added_curvatures[site])
            length = min(y[site], 1 - y[up], slope / curvature)
            gain = length * (slope - curvature * length / 2)
            if gain > most:
                down, most = site, gain
    return down


@step
def add_multiple(target: Floats, factor: float, row: Floats) -> None:
    for site in range(len(target)):
        target[site] += factor * row[site]


@step
def shift(hessian: Floats, product: Floats, y: Floats, site: int, amount: float) -> None:
    """Change ``y[site]``, keeping ``product = hessian @ y``."""
    if amount:
        y[site] += amount
        add_multiple(product, amount, hessian[site])


@step
def follow_fixings(hessian: Floats, state: States, y: Floats, product: Floats) -> None:
    """Move ``y`` to 1 or 0 at the sites that are fixed."""
    for site in range(len(state)):
        if state[site] != FREE:
            shift(hessian, product, y, site, (state[site] == IN) - y[site])


@step
def restore_sum(
    hessian: Floats, product: Floats, linear: Floats, y: Floats, free: Ints, total: int
) -> None:
    """Bring the free sites' sum to ``total``, greedily by the gradient ``product + linear``."""
    missing = float(total)
    for site in free:
        missing -= y[site]
    while abs(missing) > COUNT_MISS:
        best, steepest = -1, -np.inf
        for site in free:
            slope = product[site] + linear[site] if missing > 0 else -product[site] - linear[site]
            if (y[site] < 1 if missing > 0 else y[site] > 0) and slope > steepest:
                best, steepest = site, slope
        if best < 0:
            return
        amount = min(missing, 1 - y[best]) if missing > 0 else max(missing, -y[best])
        shift(hessian, product, y, best, amount)
        missing -= amount
