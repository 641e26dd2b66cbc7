"""Threshold graphs. Edges keep their lengths, so that one listing serves many thresholds."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from farflung.core import limits
from farflung.core.arrays import Floats, Ints, Mask, in_blocks
from farflung.core.clock import Clock
from farflung.core.distances import Distances, PointDistances
from farflung.core.kernels.bits import Bits
from farflung.core.kernels.rules import compile_rules
from farflung.graphs.conflicts import ConflictGraph
from farflung.graphs.dense import undominated
from farflung.graphs.sparse import Graph, induced, size_of
from farflung.graphs.sparse_reduction import reduced

# Units of work for each pair: to find it with a tree, to look at it in a block, to filter it, and
# to test dominance along it.
_LISTING, _SCANNING, _FILTERING, _DOMINANCE = 200, 15, 8, 60


class ThresholdGraph(NamedTuple):
    """Vertex k is ``sites[k]``. Every pair whose length is under ``top`` is an edge."""

    sites: Ints
    graph: Graph
    lengths: Floats  # of each edge
    top: float

    def at(self, spacing: float, clock: Clock) -> Graph:
        """The pairs that are closer than ``spacing``, which is at most ``top``."""
        clock.count(_FILTERING * size_of(self.graph))
        close = np.flatnonzero(self.lengths < spacing)
        return Graph(np.searchsorted(close, self.graph.starts), self.graph.ends[close])

    def within(self, keep: Mask) -> "ThresholdGraph":
        starts, ends = self.graph
        edges = np.flatnonzero(np.repeat(keep, np.diff(starts)) & keep[ends])
        numbers = (keep.cumsum() - 1).astype(np.int32)
        graph = Graph(np.searchsorted(edges, starts[np.append(keep, True)]), numbers[ends[edges]])
        return ThresholdGraph(self.sites[keep], graph, self.lengths[edges], self.top)


def _origins(graph: Graph) -> Ints:
    """The vertex that each edge leaves."""
    return np.repeat(np.arange(len(graph.starts) - 1), np.diff(graph.starts))


def threshold_graph(
    distances: Distances,
    sites: Ints,
    top: float,
    most: float,
    clock: Clock,
    measure: Callable[[Ints, Ints], Floats] | None = None,
) -> ThresholdGraph | None:
    """None if the pairs are more than about ``most``. ``measure`` may give them other lengths."""
    conflicts = ConflictGraph(distances, top)
    sites = conflicts.by_place(sites)
    graph = conflicts.lists(sites, most)
    if conflicts.chart:
        clock.count(_LISTING * (3 * len(sites) + (len(graph.ends) if graph else 0)))
    else:
        clock.count(_SCANNING * len(sites) ** 2)
    if graph is None:
        return None
    origins = _origins(graph)
    lengths = np.empty(len(origins))
    if isinstance(distances, PointDistances) and distances.metric.grows_with_spans:
        measure = measure or distances.paired
        for edges in in_blocks(np.arange(len(origins)), distances.embedded.shape[1]):
            clock.check()
            lengths[edges] = measure(sites[origins[edges]], sites[graph.ends[edges]])
    else:
        assert measure is None
        for rows in in_blocks(np.arange(len(sites)), len(sites)):
            clock.check()
            block = np.minimum(*distances.both_ways(sites[rows], sites))
            span = slice(graph.starts[rows[0]], graph.starts[rows[-1] + 1])
            lengths[span] = block[origins[span] - rows[0], graph.ends[span]]
    return ThresholdGraph(sites, graph, lengths, top)


def undominated_vertices(
    graph: Graph, rules: tuple[sparse.csr_array, Floats], alive: Ints, clock: Clock
) -> Ints:
    """Those of the ascending ``alive`` that dominance leaves: they hold a largest allowed set."""
    n = len(graph.starts) - 1
    clock.count(_DOMINANCE * size_of(graph))
    if 0 < n <= limits.BITSET_SITES:
        clock.count(n * n)
        return undominated(_as_bits(graph), compile_rules(*rules), alive)
    if len(rules[1]) or not len(alive):
        return alive
    return alive[np.union1d(*reduced(induced(graph, alive), np.ones(len(alive))))]


def _as_bits(graph: Graph) -> Bits:
    """Each row holds a vertex and its neighbours."""
    every = np.arange(len(graph.starts) - 1)
    bits = np.zeros((len(every), (len(every) + 63) // 64), dtype=np.uint64)
    for rows, columns in (every, every), (_origins(graph), graph.ends):
        flags = np.uint64(1) << (columns & 63).astype(np.uint64)
        np.add.at(bits.ravel(), rows * bits.shape[1] + (columns >> 6), flags)
    return bits
