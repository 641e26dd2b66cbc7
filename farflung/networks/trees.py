"""Tamir's algorithms for trees. Parents come before children, so loops replace recursion."""

from typing import NamedTuple

import numpy as np

from farflung.core.arrays import Floats, Ints, Mask
from farflung.core.kernels.jit import kernel
from farflung.core.tolerances import CLEARANCE_SLACK, SEPARATION_SLACK
from farflung.networks.array_graph import ArrayGraph, Points, Rooted
from farflung.networks.network import require_room, spread
from farflung.networks.search import NetworkSearch


class Runs(NamedTuple):
    """The evenly spaced points on the edge above each node."""

    first: Floats  # the height of the lowest
    size: Floats


class Slack(NamedTuple):
    """The lengths by which the two rules may be missed."""

    separation: float
    clearance: float


def anticover_points(graph: ArrayGraph, separation: float, clearance: Floats) -> Points:
    """The most points that are ``separation`` apart and keep each node's ``clearance``."""
    tree = graph.rooted
    slack = Slack(SEPARATION_SLACK * float(separation), CLEARANCE_SLACK * float(clearance.max()))
    runs = _runs(tree, separation, clearance[tree.node], slack, np.inf)
    require_room(runs.size.sum(), "use a larger separation")
    return _points(graph, runs, separation)


def tree_maximin(search: NetworkSearch, graph: ArrayGraph, p: int, alpha: Floats) -> None:
    """The optimum is the largest ``z`` whose anticover has ``p`` points."""
    tree = graph.rooted
    alpha = alpha[tree.node]

    def runs_at(z: float) -> Runs:
        return _runs(tree, z, z / alpha, Slack(0.0, 0.0), p + 1.0)

    upper = 2 * tree.length.sum() * (alpha.min() if p == 1 else 1)
    low, high = search.bisect(lambda z: runs_at(z).size.sum() >= p, upper)
    search.tighten(high)
    if low:
        runs = runs_at(low)
        only_p = np.diff(np.minimum(runs.size.cumsum(), p), prepend=0)
        search.points = _points(graph, Runs(runs.first, only_p), low)


def _runs(tree: Rooted, separation: float, clearance: Floats, slack: Slack, most: float) -> Runs:
    residual = clearance.copy()
    _propagate_clearances(tree.parent, tree.length, residual)
    runs = Runs(first=np.zeros(len(residual)), size=np.zeros(len(residual)))
    _pack(tree, residual, float(separation), slack, most, runs)
    return runs


def _points(graph: ArrayGraph, runs: Runs, separation: float) -> Points:
    tree = graph.rooted
    upwards = graph.tail[tree.edge] == tree.node
    firsts = Points(tree.edge, np.where(upwards, runs.first, tree.length - runs.first))
    return spread(firsts, np.where(upwards, 1.0, -1.0) * separation, runs.size)


@kernel
def _propagate_clearances(parent: Ints, length: Floats, residual: Floats) -> None:
    """Phase I: raise each node's clearance to what the other nodes' clearances imply there."""
    for v in range(len(parent) - 1, 0, -1):
        residual[parent[v]] = max(residual[parent[v]], residual[v] - length[v])
    for v in range(1, len(parent)):
        residual[v] = max(residual[v], residual[parent[v]] - length[v])


@kernel
def _pack(
    tree: Rooted, residual: Floats, separation: float, slack: Slack, most: float, runs: Runs
) -> None:
    """Phase II: fill each subtree with the most points, and then keep them as low as possible.

    Where the top points of two branches clash, the higher one goes. The next point of its branch is
    ``separation`` away from it, and so clears all that the other branch's top point clears.
    """
    depth = np.full(len(residual), np.inf)  # of the top point below each node
    holder = np.zeros(len(residual), dtype=np.int64)  # the node whose edge has that point
    for v in range(len(residual) - 1, 0, -1):
        above = tree.parent[v]
        lowest = separation - depth[v]
        highest = tree.length[v] - residual[above]
        top = depth[v] + tree.length[v]
        top_holder = holder[v]
        if residual[v] <= highest + slack.clearance and lowest <= highest + slack.separation:
            runs.first[v] = max(lowest, residual[v])
            room = max(highest - runs.first[v] + slack.separation, 0.0)
            runs.size[v] = min(most, 1 + np.floor(room / separation))
            top = tree.length[v] - runs.first[v] - (runs.size[v] - 1) * separation
            top_holder = v
        higher = top < depth[above]
        clash = top + depth[above] < separation - slack.separation
        if clash:
            runs.size[top_holder if higher else holder[above]] -= 1
        if higher != clash:
            depth[above] = top
            holder[above] = top_holder


class MarginalGains(NamedTuple):
    """What one more facility adds, by node."""

    slope: Floats  # if it stands below the node's edge: for each unit of that edge's length
    gain: Floats  # if it stands at the node, beyond what it adds at the root
    free: Mask  # whether it may stand there


def tree_maxisum(
    search: NetworkSearch, graph: ArrayGraph, p: int, alpha: Floats, *, distinct: bool
) -> None:
    """The best nodes for ``p`` facilities, in O(np) time and O(n + p) memory.

    An edge with ``k`` facilities below it contributes a concave function of ``k``. Subtrees nest,
    so adding facilities one by one, each where it gains most, is optimal, and no later gain exceeds
    an earlier one.
    """
    tree = graph.rooted
    below = alpha[tree.node]
    _sum_upwards(tree.parent, below)
    gains = MarginalGains(
        slope=below[0] - 2 * below + 2 * (p - 1),
        gain=np.zeros(graph.n),
        free=np.ones(graph.n, dtype=bool),
    )
    total = p * float(tree.length @ below)  # with all at the root
    for left in range(p, 0, -1):
        search.clock.check()
        best = _add_facility(tree, gains)
        gains.free[best] = not distinct
        search.tighten(total + left * gains.gain[best])
        total += gains.gain[best]
        search.nodes.append(tree.node[best])


@kernel
def _add_facility(tree: Rooted, gains: MarginalGains) -> int:
    slope, gain, free = gains
    best = 0
    most = 0.0 if free[0] else -np.inf
    for v in range(1, len(gain)):
        gain[v] = gain[tree.parent[v]] + tree.length[v] * slope[v]
        if gain[v] > most and free[v]:
            best = v
            most = gain[v]
    v = best
    while v:
        slope[v] -= 4
        v = tree.parent[v]
    return best


def sum_over_edges(tree: Rooted, facilities: Ints, alpha: Floats, beta: float) -> float:
    """The maxisum value: each edge's length, times the weight of the pairs that it parts."""
    k = np.bincount(facilities, minlength=len(alpha))[tree.node].astype(float)
    below = alpha[tree.node]
    p = len(facilities)
    _sum_upwards(tree.parent, k)
    _sum_upwards(tree.parent, below)
    return float(tree.length @ ((2 * beta * k + below) * (p - k) + (below[0] - below) * k))


@kernel
def _sum_upwards(parent: Ints, values: Floats) -> None:
    for v in range(len(parent) - 1, 0, -1):
        values[parent[v]] += values[v]
