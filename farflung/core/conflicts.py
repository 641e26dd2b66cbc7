"""The pairs of sites that are too close, found without the n × n matrix."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from farflung.core import limits
from farflung.core.arrays import Ints, Mask, in_blocks
from farflung.core.charts import Chart, chart_of
from farflung.core.distances import Distances
from farflung.core.kernels.bits import Bits, packed
from farflung.core.kernels.gaps import DOUBTFUL, kinds_of_pairs
from farflung.core.kernels.sparse import Graph

_SAMPLE = 256  # rows whose conflicts are counted, to estimate those of all
_PAIR_CELLS = 4  # a pair from a tree costs about as much as this many distances in a block
_MOST_ROWS = 20_000  # in one question to a tree, which cannot be interrupted


class Targets(NamedTuple):
    sites: Ints
    tree: Any  # None where they are to be measured by blocks


class Conflicts:
    """Two sites conflict when either distance between them is under ``separation``.

    A tree only settles the pairs whose gap leaves no doubt. The others are measured, so these are
    exactly the pairs that ``Instance.check`` refuses.
    """

    def __init__(self, distances: Distances, separation: float) -> None:
        self.distances = distances
        self.separation = separation
        self.chart = chart_of(distances) if len(distances) > limits.TREE_SITES else None
        self.close_gap = self.chart.surely_close(separation) if self.chart else 0.0
        self._apart_gap = self.chart.surely_apart(separation) if self.chart else np.inf

    def targets(self, sites: Ints) -> Targets:
        return Targets(sites, self.chart.tree(sites) if self.chart and len(sites) else None)

    def by_place(self, sites: Ints) -> Ints:
        """The sites in an order that keeps neighbours together, and so in the CPU's cache."""
        tree = self.targets(sites).tree
        return sites if tree is None else np.asarray(sites[tree.indices])

    def graph(
        self, sites: Ints, checkpoint: Callable[[], None], most: float = np.inf
    ) -> Graph | None:
        """Vertex k is ``sites[k]``. None if the degrees add up to more than about ``most``."""
        checkpoint()
        targets = self.targets(sites)
        checkpoint()
        if most < len(sites) ** 2 and self._estimate(sites, targets) > most:
            return None
        degrees, ends = [np.zeros(1, np.int64)], [np.empty(0, np.int32)]
        count = 0
        for block in self._blocks(sites, targets):
            checkpoint()
            if (count := count + block.nnz) > 1.25 * most:
                return None
            block.sort_indices()
            degrees.append(np.diff(block.indptr))
            ends.append(block.indices.astype(np.int32, copy=False))
        return Graph(np.concatenate(degrees).cumsum(), np.concatenate(ends))

    def bits(self, checkpoint: Callable[[], None]) -> Bits:
        """For each site, itself and its conflicts. It takes a chart."""
        chart = self.chart
        assert chart is not None
        n, axes = len(self.distances), np.ascontiguousarray(chart.points.T, dtype=float)
        graph = np.empty((n, (n + 63) // 64), dtype=np.uint64)
        for rows in in_blocks(np.arange(n), n):
            checkpoint()
            kinds = kinds_of_pairs(axes, rows, chart.norm, self.close_gap, self._apart_gap)
            places, ends = np.divmod(np.flatnonzero(kinds.ravel() == DOUBTFUL), n)
            kinds[places, ends] = chart.distances.paired(rows[places], ends) < self.separation
            kinds[np.arange(len(rows)), rows] = True
            graph[rows] = packed(kinds.view(bool))
        return graph

    def struck(
        self, sites: Ints, targets: Targets, checkpoint: Callable[[], None]
    ) -> Iterator[Ints]:
        """The places in ``targets`` of those that conflict with ``sites``, once for each."""
        for block in self._blocks(sites, targets):
            checkpoint()
            yield block.indices

    def clear_of(self, sites: Ints, others: Ints, checkpoint: Callable[[], None]) -> Mask:
        """Which of ``others`` conflict with none of ``sites``."""
        clear = np.ones(len(others), dtype=bool)
        for places in self.struck(sites, self.targets(others), checkpoint) if len(sites) else ():
            clear[places] = False
        return clear

    def _estimate(self, rows: Ints, targets: Targets) -> float:
        """About how many pairs a tree would list. Without one, nothing is known."""
        if not self.chart or targets.tree is None:
            return 0.0
        sample = rows[:: 1 + len(rows) // _SAMPLE]
        tree = self.chart.tree(sample)
        pairs = tree.count_neighbors(targets.tree, self._apart_gap, self.chart.norm)
        return float(pairs * len(rows) / len(sample))

    def _blocks(self, rows: Ints, targets: Targets) -> Iterator[sparse.csr_array]:
        """The conflicts of some rows at a time, in order."""
        if self.chart and targets.tree is not None:
            for part in in_blocks(rows, 1, _MOST_ROWS):
                large = _PAIR_CELLS * len(part) * len(targets.sites) > 4 * limits.BLOCK_CELLS
                degree = self._estimate(part, targets) / len(part) if large else 0
                for few in in_blocks(part, int(_PAIR_CELLS * degree)):
                    yield self._from_tree(self.chart, few, targets)
            return
        for part in in_blocks(rows, len(targets.sites)):
            close = np.minimum(*self.distances.both_ways(part, targets.sites)) < self.separation
            yield sparse.csr_array(close & (part[:, None] != targets.sites))

    def _from_tree(self, chart: Chart, rows: Ints, targets: Targets) -> sparse.csr_array:
        pairs = chart.tree(rows).sparse_distance_matrix(
            targets.tree, self._apart_gap, chart.norm, output_type="ndarray"
        )
        origins, ends = rows[pairs["i"]], targets.sites[pairs["j"]]
        close = origins != ends
        doubtful = np.flatnonzero(close & (pairs["v"] >= self.close_gap))
        lengths = chart.distances.paired(origins[doubtful], ends[doubtful])
        close[doubtful] = lengths < self.separation
        places = pairs["i"][close].astype(np.int32), pairs["j"][close].astype(np.int32)
        return sparse.csr_array((close[close], places), (len(rows), len(targets.sites)))
