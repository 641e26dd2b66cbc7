"""Tamir's algorithms for any graph."""

from typing import NamedTuple

import numpy as np

from farflung.core.arrays import Floats, Ints, in_blocks
from farflung.networks.array_graph import ArrayGraph, Points
from farflung.networks.search import NetworkSearch

GREEDY_FACTOR = 2.0


class BestPoint(NamedTuple):
    """The best point found for one more facility."""

    edge: int
    offset: float
    bound: float  # on the score of any point


def greedy_maximin(search: NetworkSearch, graph: ArrayGraph, p: int, alpha: Floats) -> None:
    """Algorithm 2.3, with node weights: each facility goes where it scores most.

    While fewer than ``p`` are placed, some facility of the optimum is half the optimum away from
    them all, and it keeps its distance from the nodes. So no step scores less than that half.
    """
    weighted = np.isfinite(alpha).any()
    for placed in range(p):
        search.clock.check()
        cut, facilities, tails = graph.subdivide(search.points)
        if weighted:
            best = _single_maximin(cut, np.append(alpha, np.ones(placed)), search)
        else:
            # The first is farthest from some node, so no two points are over twice as far apart.
            best = _farthest(cut, facilities if placed else cut.tail[:1])
        is_alone = weighted and not placed
        search.tighten(best.bound * (1 if is_alone else GREEDY_FACTOR))
        edge = tails.edge[[best.edge]]
        offset = np.minimum(tails.offset[best.edge] + best.offset, graph.length[edge])
        search.points = search.points.joined(Points(edge, offset))
        if search.stopped:
            return


def _farthest(graph: ArrayGraph, sources: Ints) -> BestPoint:
    """The point that is farthest from its nearest source."""
    distance, _ = graph.nearest(sources)
    peaks = graph.peaks(distance)
    edge = int(peaks.argmax())
    offset = max(0.0, peaks[edge] - distance[graph.tail[edge]])
    return BestPoint(edge, offset, peaks[edge])


def _single_maximin(graph: ArrayGraph, alpha: Floats, search: NetworkSearch) -> BestPoint:
    """Weighted 1-maximin: the last point that balls of radius ``z / alpha`` leave uncovered."""

    def widths(residual: Floats) -> Floats:
        return np.asarray(graph.length - residual[graph.tail] - residual[graph.head])

    upper = 2 * graph.length.sum() * alpha.min()
    low, high = search.bisect(lambda z: widths(graph.residual_radii(z / alpha)).max() >= 0, upper)
    residual = graph.residual_radii(low / alpha)
    uncovered = widths(residual)
    edge = int(uncovered.argmax())
    return BestPoint(edge, residual[graph.tail[edge]] + uncovered[edge] / 2, high)


def single_maxisum(
    search: NetworkSearch, graph: ArrayGraph, alpha: Floats, *, nodes_only: bool
) -> None:
    """Weighted 1-maxisum, edge by edge."""
    # No point is farther from a node than by the way over node 0.
    distance = graph.distances(np.array([0]))[0]
    bounds = alpha @ distance + alpha.sum() * graph.peaks(distance)
    search.tighten(bounds.max())
    best = -np.inf
    for edges in in_blocks(np.arange(len(graph.length)), 2 * graph.n):
        search.clock.check()
        offsets, values = _best_along(graph, edges, alpha, nodes_only=nodes_only)
        top = values.argmax(axis=0, keepdims=True)
        if values.max() > best:
            best = values.max()
            search.points = Points(edges[top], offsets[top])
        search.tighten(bounds[edges[-1] + 1 :].max(initial=best))


def _best_along(
    graph: ArrayGraph, edges: Ints, alpha: Floats, *, nodes_only: bool
) -> tuple[Floats, Floats]:
    """The best offset on each of ``edges``, and its value.

    Along an edge, the distance to a node rises until the way over the far end is shorter. The sum
    is concave, and peaks at the weighted median of those turning points.
    """
    nodes = np.flatnonzero(alpha)
    weights = alpha[nodes]
    ends, row = np.unique([graph.tail[edges], graph.head[edges]], return_inverse=True)
    from_tail, from_head = graph.distances(ends)[:, nodes][row.reshape(2, -1)]
    length = graph.length[edges, None]
    if nodes_only:
        best = length * (from_head @ weights > from_tail @ weights)[:, None]
    else:
        turns = np.clip((length + from_head - from_tail) / 2, 0, length)
        order = np.argsort(turns, axis=1)
        median = (weights[order].cumsum(axis=1) >= weights.sum() / 2).argmax(axis=1)
        each = np.arange(len(edges))
        best = turns[each, order[each, median], None]
    return best[:, 0], np.minimum(from_tail + best, from_head + length - best) @ weights
