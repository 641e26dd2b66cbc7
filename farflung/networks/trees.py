"""Tamir's algorithms for trees. Parents come before children, so loops replace recursion."""

import numpy as np

from farflung.core.arrays import Floats, Ints, Mask
from farflung.core.kernels.jit import kernel
from farflung.heuristics.bisection import largest_feasible
from farflung.networks.network import require_room, spread
from farflung.networks.wires import Rooted, Spots, Wires

_SLACK = 1e-10  # a given distance may be missed by this share, so that 0.1 fits thrice into 0.3


def anticover_spots(wires: Wires, separation: float, clearance: Floats) -> Spots:
    """The most spots that are ``separation`` apart and keep each node's ``clearance``."""
    tree = wires.rooted
    first, count = _runs(tree, separation, clearance[tree.node], _SLACK, np.inf)
    require_room(count.sum(), "use a larger separation")
    return _spots(wires, first, count, separation)


def maximin_spots(wires: Wires, p: int, alpha: Floats) -> tuple[Spots, float]:
    """The best placement and its value: the largest ``z`` whose anticover has ``p`` spots."""
    tree = wires.rooted
    alpha = alpha[tree.node]

    def runs(z: float) -> tuple[Floats, Floats]:
        return _runs(tree, z, z / alpha, 0.0, p + 1.0)

    ceiling = 2 * tree.length.sum() * (alpha.min() if p == 1 else 1)
    z = largest_feasible(lambda z: runs(z)[1].sum() >= p, ceiling)
    first, count = runs(z)
    return _spots(wires, first, np.diff(np.minimum(count.cumsum(), p), prepend=0), z), z


def _runs(
    tree: Rooted, separation: float, clearance: Floats, slack: float, most: float
) -> tuple[Floats, Floats]:
    """For the edge above each node: how high its first spot is, and how many it has."""
    first, count = np.zeros((2, len(clearance)))
    shadow = clearance.copy()
    _cast_shadows(tree.parent, tree.length, shadow)
    plays = slack * separation, slack * float(clearance.max()) / 1000
    _pack(tree.parent, tree.length, shadow, float(separation), plays, most, first, count)
    return first, count


def _spots(wires: Wires, first: Floats, count: Floats, separation: float) -> Spots:
    tree = wires.rooted
    upwards = wires.tail[tree.edge] == tree.node
    firsts = Spots(tree.edge, np.where(upwards, first, tree.length - first))
    return spread(firsts, np.where(upwards, 1.0, -1.0) * separation, count)


@kernel
def _cast_shadows(parent: Ints, length: Floats, shadow: Floats) -> None:
    """Phase I: raise each node's clearance to what the other nodes' clearances imply there."""
    for v in range(len(parent) - 1, 0, -1):
        shadow[parent[v]] = max(shadow[parent[v]], shadow[v] - length[v])
    for v in range(1, len(parent)):
        shadow[v] = max(shadow[v], shadow[parent[v]] - length[v])


@kernel
def _pack(
    parent: Ints,
    length: Floats,
    shadow: Floats,
    separation: float,
    plays: tuple[float, float],
    most: float,
    first: Floats,
    count: Floats,
) -> None:
    """Phase II: fill each subtree with the most spots, and then keep them as low as possible.

    Where the top spots of two branches clash, the higher one goes. The next spot of its branch is
    ``separation`` away from it, and so clears all that the other branch's top spot clears.
    """
    play, shadow_play = plays
    depth = np.full(len(parent), np.inf)  # of the top spot below each node
    holder = np.zeros(len(parent), dtype=np.int64)  # the node whose edge has that spot
    for v in range(len(parent) - 1, 0, -1):
        above = parent[v]
        lowest, highest = separation - depth[v], length[v] - shadow[above]
        top, top_holder = depth[v] + length[v], holder[v]
        if shadow[v] <= highest + shadow_play and lowest <= highest + play:
            first[v] = max(lowest, shadow[v])
            count[v] = min(most, 1 + np.floor(max(highest - first[v] + play, 0.0) / separation))
            top, top_holder = length[v] - first[v] - (count[v] - 1) * separation, v
        higher = top < depth[above]
        clash = top + depth[above] < separation - play
        if clash:
            count[top_holder if higher else holder[above]] -= 1
        if higher != clash:
            depth[above], holder[above] = top, top_holder


def maxisum_nodes(tree: Rooted, p: int, alpha: Floats, *, distinct: bool) -> Ints:
    """The best nodes for ``p`` facilities, in O(np) time and O(n + p) memory.

    An edge with ``k`` facilities below it contributes a concave function of ``k``. Subtrees nest,
    so adding facilities one by one, each where it gains most, is optimal.
    """
    below = alpha[tree.node]
    _sum_upwards(tree.parent, below)
    slope = below[0] - 2 * below + 2 * (p - 1)
    gain, free = np.zeros(len(below)), np.ones(len(below), dtype=bool)
    chosen = np.empty(p, dtype=np.int64)
    for facility in range(p):
        chosen[facility] = _add_facility(tree.parent, tree.length, slope, free, gain)
        free[chosen[facility]] = not distinct
    return tree.node[np.sort(chosen)]


@kernel
def _add_facility(parent: Ints, length: Floats, slope: Floats, free: Mask, gain: Floats) -> int:
    """``slope`` is what one more facility below an edge gains for each unit of its length."""
    best, most = 0, 0.0 if free[0] else -np.inf
    for v in range(1, len(parent)):
        gain[v] = gain[parent[v]] + length[v] * slope[v]
        if gain[v] > most and free[v]:
            best, most = v, gain[v]
    v = best
    while v:
        slope[v] -= 4
        v = parent[v]
    return best


def sum_over_edges(tree: Rooted, facilities: Ints, alpha: Floats, beta: float) -> float:
    """The maxisum value: each edge's length, times the weight of the pairs that it parts."""
    k = np.bincount(facilities, minlength=len(alpha))[tree.node].astype(float)
    below, p = alpha[tree.node], len(facilities)
    _sum_upwards(tree.parent, k)
    _sum_upwards(tree.parent, below)
    return float(tree.length @ ((2 * beta * k + below) * (p - k) + (below[0] - below) * k))


@kernel
def _sum_upwards(parent: Ints, values: Floats) -> None:
    for v in range(len(parent) - 1, 0, -1):
        values[parent[v]] += values[v]
