"""Branching for maxsummin: a ball holds a chosen site, or none.

Putting one site out only moves its share of the LP's solution to a near-duplicate, and putting it
in decides far more than the LP cares about. A ball whose edge runs between two clusters of
fractional sites lowers the bound in both children.
"""

import numpy as np

from farflung.core.arrays import Floats, Ints
from farflung.core.kernels.jit import step
from farflung.core.kernels.rules import FREE, OUT, States
from farflung.solvers.maxsummin.level_lp import Support
from farflung.solvers.maxsummin.level_node import SearchData, in_ball, member

_NEARLY_ONE = 0.98


@step
def _nearest_unit(data: SearchData, support: Support, centre: int, nearest: Ints) -> int:
    """List the sites of the support outwards from a centre, until their shares add up to 1."""
    rank = data.levels.rank[centre]
    nearest[0] = centre
    count, last = 1, -1
    held = support.share[centre]
    while held < 1 and count < support.size[0]:
        following = len(rank)
        for site in support.sites[: support.size[0]]:
            if last < rank[site] < following and site != centre:
                nearest[count], following = site, rank[site]
        held += support.share[nearest[count]]
        last = following
        count += 1
    return count


@step
def _best_radius(d: Floats, share: Floats, nearest: Ints, cap: float) -> tuple[float, float]:
    """The best score of a ball around the centre, and its radius.

    The score is how far the LP's shares must move to empty the ball, times how far to fill it.
    """
    held = whole = 0.0
    for site in nearest:
        whole += min(share[site], 1 - held) * min(d[site], cap)
        held += share[site]
    held = inner = best = best_radius = 0.0
    for at in range(len(nearest) - 1):
        held += share[nearest[at]]
        inner += share[nearest[at]] * min(d[nearest[at]], cap)
        if held > _NEARLY_ONE:
            break
        radius = (inner / held + (whole - inner) / (1 - held)) / 2
        radius = min(max(radius, d[nearest[at]]), d[nearest[at + 1]])
        score = (held * radius - inner) * (whole - inner - (1 - held) * radius)
        if score > best:
            best, best_radius = score, radius
    return best, best_radius


@step
def ball_to_branch_on(
    data: SearchData, support: Support, state: States, ball: Floats, pick: Ints, scratch: Ints
) -> tuple[int, int]:
    """A free centre and the end of its ball, or -1. No ball comes twice, as it must shrink."""
    best, most, best_end = -1, 0.0, 0
    for centre in support.sites[: support.size[0]]:
        if state[centre] != FREE:
            continue
        nearest = scratch[: _nearest_unit(data, support, centre, scratch)]
        cap = data.levels.distance[centre, pick[centre]]
        score, radius = _best_radius(data.d[centre], support.share, nearest, cap)
        if score > most:
            neighbour = data.levels.neighbour[centre]
            end = 0
            while end < len(state) - 1 and data.d[centre, neighbour[end]] < radius:
                end += 1
            if not ball[centre] or end < ball[centre]:
                best, most, best_end = centre, score, end
    return best, best_end


@step
def site_to_branch_on(data: SearchData, support: Support, state: States, pick: Ints) -> int:
    """The free site that adds most to the LP's solution without being certain, or -1."""
    best, most = -1, -np.inf
    for site in range(len(state)):
        if state[site] == FREE:
            share = min(support.share[site], 1.0)
            score = share * (1.001 - share) * abs(data.levels.distance[site, pick[site]])
            if score > most:
                best, most = site, score
    return best


@step
def empty_ball(data: SearchData, state: States, centre: int, end: int) -> None:
    for at in range(end + 1):
        site = member(data.levels.neighbour, centre, at)
        if state[site] == FREE:
            state[site] = OUT


@step
def require_ball(data: SearchData, state: States, ball: Floats, centre: int, end: int) -> None:
    """Note the ball, and forget those that hold all of its live sites."""
    for other in range(len(state)):
        implied = ball[other] > 0
        for at in range(end + 1 if implied else 0):
            site = member(data.levels.neighbour, centre, at)
            if state[site] != OUT:
                implied &= in_ball(data.levels.rank, other, int(ball[other]), site)
        if implied:
            ball[other] = 0
    ball[centre] = end
