"""Tamir's algorithms for any graph."""

import numpy as np

from farflung.core.arrays import Floats, in_blocks
from farflung.heuristics.bisection import largest_feasible
from farflung.networks.wires import NO_SPOTS, Spots, Wires


def greedy_spots(wires: Wires, p: int, alpha: Floats) -> tuple[Spots, float]:
    """Algorithm 2.3, with node weights: each facility goes where it scores most. Also a bound.

    While fewer than ``p`` are placed, some facility of the optimum is half the optimum away from
    them all, and it keeps its distance from the nodes. So no step scores less than that half.
    """
    spots, scores = NO_SPOTS, list[float]()
    weighted = np.isfinite(alpha).any()
    for _ in range(p):
        cut, facilities, tails = wires.split(spots)
        if weighted:
            edge, offset, score = _clearest(cut, np.append(alpha, np.ones(len(facilities))))
        else:
            edge, offset, score = _farthest(
                cut, cut.nearest(facilities if scores else cut.tail[:1])[0]
            )
        spots = spots.joined(Spots(tails.edge[[edge]], tails.offset[[edge]] + offset))
        spots = Spots(spots.edge, np.minimum(spots.offset, wires.length[spots.edge]))
        scores.append(score)
    return spots, min(2 * scores[-1], scores[0] if weighted else np.inf)


def _farthest(wires: Wires, distance: Floats) -> tuple[int, float, float]:
    """The edge, offset and height of the peak of a distance that is known at the nodes."""
    peaks = (distance[wires.tail] + wires.length + distance[wires.head]) / 2
    edge = int(peaks.argmax())
    return edge, max(0.0, peaks[edge] - distance[wires.tail[edge]]), peaks[edge]


def _clearest(wires: Wires, alpha: Floats) -> tuple[int, float, float]:
    """Weighted 1-maximin: the last point that balls of radius ``z / alpha`` leave uncovered."""

    def uncovered(z: float) -> tuple[Floats, Floats]:
        shadow = wires.shadows(z / alpha)
        return shadow[wires.tail], wires.length - shadow[wires.tail] - shadow[wires.head]

    z = largest_feasible(lambda z: uncovered(z)[1].max() >= 0, 2 * wires.length.sum() * alpha.min())
    begins, widths = uncovered(z)
    edge = int(widths.argmax())
    return edge, begins[edge] + widths[edge] / 2, z


def one_maxisum_spot(wires: Wires, alpha: Floats, *, nodes_only: bool) -> Spots:
    """Weighted 1-maxisum.

    Along an edge, the distance to a node rises until the way over the far end is shorter. The sum
    is concave, and peaks at the weighted median of those turning points.
    """
    nodes = np.flatnonzero(alpha)
    weights = alpha[nodes]
    offsets, values = np.empty((2, len(wires.length)))
    for edges in in_blocks(np.arange(len(wires.length)), 2 * wires.n):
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
        offsets[edges] = best[:, 0]
        values[edges] = np.minimum(from_tail + best, from_head + length - best) @ weights
    edge = values.argmax(axis=0, keepdims=True)
    return Spots(edge, offsets[edge])
