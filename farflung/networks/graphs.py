"""Tamir's algorithms for any graph."""

from typing import NamedTuple

import numpy as np

from farflung.core.arrays import Floats, Ints, in_blocks
from farflung.core.clock import Clock
from farflung.networks.search import Bracket, NetworkSearch, bisect
from farflung.networks.wires import Spots, Wires

GREEDY_FACTOR = 2.0


class Peak(NamedTuple):
    """The best point found for one more facility."""

    edge: int
    offset: float
    score: Bracket  # from its own to the most that any point can have


def greedy_maximin(search: NetworkSearch, wires: Wires, p: int, alpha: Floats) -> None:
    """Algorithm 2.3, with node weights: each facility goes where it scores most.

    While fewer than ``p`` are placed, some facility of the optimum is half the optimum away from
    them all, and it keeps its distance from the nodes. So no step scores less than that half.
    """
    weighted = np.isfinite(alpha).any()
    for placed in range(p):
        search.clock.check()
        cut, facilities, tails = wires.split(search.spots)
        if weighted:
            peak = _clearest(cut, np.append(alpha, np.ones(placed)), search.clock)
        else:
            # The first is farthest from some node, so no two points are over twice as far apart.
            peak = _farthest(cut, facilities if placed else cut.tail[:1])
        is_alone = weighted and not placed
        search.tighten(peak.score.high * (1 if is_alone else GREEDY_FACTOR))
        edge = tails.edge[[peak.edge]]
        offset = np.minimum(tails.offset[peak.edge] + peak.offset, wires.length[edge])
        search.spots = search.spots.joined(Spots(edge, offset))
        peak.score.raise_if_stopped()


def _farthest(wires: Wires, sources: Ints) -> Peak:
    """The point that is farthest from its nearest source."""
    distance, _ = wires.nearest(sources)
    peaks = wires.peaks(distance)
    edge = int(peaks.argmax())
    offset = max(0.0, peaks[edge] - distance[wires.tail[edge]])
    return Peak(edge, offset, Bracket(peaks[edge], peaks[edge]))


def _clearest(wires: Wires, alpha: Floats, clock: Clock) -> Peak:
    """Weighted 1-maximin: the last point that balls of radius ``z / alpha`` leave uncovered."""

    def widths(shadow: Floats) -> Floats:
        return np.asarray(wires.length - shadow[wires.tail] - shadow[wires.head])

    ceiling = 2 * wires.length.sum() * alpha.min()
    score = bisect(lambda z: widths(wires.shadows(z / alpha)).max() >= 0, ceiling, clock)
    shadow = wires.shadows(score.low / alpha)
    uncovered = widths(shadow)
    edge = int(uncovered.argmax())
    return Peak(edge, shadow[wires.tail[edge]] + uncovered[edge] / 2, score)


def single_maxisum(search: NetworkSearch, wires: Wires, alpha: Floats, *, nodes_only: bool) -> None:
    """Weighted 1-maxisum, edge by edge."""
    # No point is farther from a node than by the way over node 0.
    distance = wires.distances(np.array([0]))[0]
    ceilings = alpha @ distance + alpha.sum() * wires.peaks(distance)
    search.tighten(ceilings.max())
    best = -np.inf
    for edges in in_blocks(np.arange(len(wires.length)), 2 * wires.n):
        search.clock.check()
        offsets, values = _best_along(wires, edges, alpha, nodes_only=nodes_only)
        top = values.argmax(axis=0, keepdims=True)
        if values.max() > best:
            best = values.max()
            search.spots = Spots(edges[top], offsets[top])
        search.tighten(ceilings[edges[-1] + 1 :].max(initial=best))


def _best_along(
    wires: Wires, edges: Ints, alpha: Floats, *, nodes_only: bool
) -> tuple[Floats, Floats]:
    """The best offset on each of ``edges``, and its value.

    Along an edge, the distance to a node rises until the way over the far end is shorter. The sum
    is concave, and peaks at the weighted median of those turning points.
    """
    nodes = np.flatnonzero(alpha)
    weights = alpha[nodes]
    ends, row = np.unique([wires.tail[edges], wires.head[edges]], return_inverse=True)
    from_tail, from_head = wires.distances(ends)[:, nodes][row.reshape(2, -1)]
    length = wires.length[edges, None]
    if nodes_only:
        best = length * (from_head @ weights > from_tail @ weights)[:, None]
    else:
        turns = np.clip((length + from_head - from_tail) / 2, 0, length)
        order = np.argsort(turns, axis=1)
        median = (weights[order].cumsum(axis=1) >= weights.sum() / 2).argmax(axis=1)
        each = np.arange(len(edges))
        best = turns[each, order[each, median], None]
    return best[:, 0], np.minimum(from_tail + best, from_head + length - best) @ weights
