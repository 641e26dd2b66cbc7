"""The pairs of sites that may not both be chosen, in each form that a component needs."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from farflung.core import limits
from farflung.core.arrays import Floats, Ints, Mask, in_blocks
from farflung.core.charts import Chart, chart_of
from farflung.core.clock import heed_clock
from farflung.core.distances import Distances
from farflung.core.instance import Selection
from farflung.core.kernels.bits import Bits, flags_of, packed
from farflung.core.tolerances import ROUNDING
from farflung.graphs.dense import covering_cliques
from farflung.graphs.gaps import DOUBTFUL, kinds_of_pairs
from farflung.graphs.spacings import SAMPLE, Band, Spacing
from farflung.graphs.sparse import Graph

_PAIR_CELLS = 4  # a pair from a tree costs about as much as this many distances in a block
_MOST_ROWS = 20_000  # in one question to a tree, which cannot be interrupted


class Targets(NamedTuple):
    sites: Ints
    tree: Any  # None where they are to be measured by blocks
    bands: tuple[list[Band], ...] = ()  # with a tree, for each spacing


@dataclass(frozen=True, eq=False)
class ConflictGraph:
    """Two sites conflict when a distance between them is under ``separation``, or by a spacing.

    Only this class turns those rules into pairs. A bound may read ``separation`` as a distance that
    every allowed pair keeps, but a pair that keeps it need not be allowed.

    A k-d tree settles only the pairs whose gap leaves no doubt and the others are measured, so
    every form holds exactly the same pairs.
    """

    distances: Distances
    separation: float = -np.inf
    spacings: tuple[Spacing, ...] = ()

    def __bool__(self) -> bool:
        return self.separates or bool(self.spacings)

    @property
    def separates(self) -> bool:
        return bool(self.separation > -np.inf)

    @property
    def rule(self) -> str:
        """The separation, as an explanation names it."""
        return f"min_separation={self.separation:g}" if self.separates else ""

    def broken_by(self, selection: Selection) -> list[str]:
        return [rule for rule, _ in self.shortfalls(selection)]

    def shortfalls(self, selection: Selection) -> list[tuple[str, float]]:
        """Each rule that a selection breaks, with the most by which a pair is too close."""
        found = [(each.rule, each.worst_shortfall(selection.chosen)) for each in self.spacings]
        if self.separates:
            found.insert(0, (self.rule, self.separation - selection.separation))
        return [(rule, short) for rule, short in found if short > 0]

    def with_spacings(self, spacings: Iterable[Spacing]) -> ConflictGraph:
        return replace(self, spacings=tuple(spacings))

    def measured_by(self, distances: Distances) -> ConflictGraph:
        """The same conflicts, where thresholds are to be on other distances."""
        own = Spacing.uniform(self.rule, "min_separation", self.distances, self.separation)
        return ConflictGraph(distances, spacings=(own,) * self.separates + self.spacings)

    def at_least(self, distance: float) -> ConflictGraph:
        """The threshold graph: pairs under ``distance`` conflict as well."""
        return replace(self, separation=distance) if distance > self.separation else self

    def take(self, sites: Ints) -> ConflictGraph:
        spacings = tuple(each.take(sites) for each in self.spacings)
        return ConflictGraph(self.distances.take(sites), self.separation, spacings)

    @cached_property
    def chart(self) -> Chart | None:
        return chart_of(self.distances) if len(self.distances) > limits.TREE_SITES else None

    @cached_property
    def close_gap(self) -> float:
        return self.chart.surely_close(self.separation) if self.chart else 0.0

    @cached_property
    def _apart_gap(self) -> float:
        return self.chart.surely_apart(self.separation) if self.chart else np.inf

    @property
    def spares_matrix(self) -> bool:
        """Whether ``bits`` come straight from the points, as the matrix would be large.

        With weights, the gap between two points settles too few pairs for that to be quick.
        """
        many = limits.DENSE_SITES < len(self.distances) <= limits.BITSET_SITES
        return many and self.chart is not None and self.chart.distances.weights is None

    def between(self, rows: Ints, columns: Ints | None = None) -> Mask:
        """A block of the adjacency matrix. The entry of a site with itself means nothing."""
        targets = np.arange(len(self.distances)) if columns is None else columns
        close = np.zeros((len(rows), len(targets)), dtype=bool)
        if self.separates:
            close = np.minimum(*self.distances.both_ways(rows, columns)) < self.separation
        for each in self.spacings:
            close |= each.between(rows, targets)
        return close

    @cached_property
    def marked(self) -> tuple[Floats, float]:
        """For local search, each pair's shorter distance and the limit under which it conflicts.

        A pair that breaks a spacing is put under the limit.
        """
        shorter = self.distances.table.shorter
        if not self.spacings:
            return shorter, self.separation
        every, least = np.arange(len(shorter)), float(shorter.min())
        close = flags_of(reduce(np.bitwise_or, (each.bits for each in self.spacings)), every)
        close[every, every] = 0
        below = least - ROUNDING * (float(shorter.max()) - least or 1.0)
        return np.where(close[:, : len(every)], below, shorter), max(self.separation, least)

    def bits(self) -> Bits:
        """For each site, the set of itself and its conflicts. Without a rule there are no rows."""
        n = len(self.distances) if self else 0
        chart = self.chart if self.separates and self.spares_matrix else None
        if chart:
            axes = np.ascontiguousarray(chart.points.T, dtype=float)
        elif n:
            self.distances.require_dense(copies=1.2 if self.separates else 0.1)
        graph = np.empty((n, (n + 63) // 64), dtype=np.uint64)
        for rows in in_blocks(np.arange(n), n):
            if chart:
                heed_clock()
                kinds = kinds_of_pairs(
                    axes, rows, *map(float, (chart.norm, self.close_gap, self._apart_gap))
                )
                places, ends = np.divmod(np.flatnonzero(kinds.ravel() == DOUBTFUL), n)
                kinds[places, ends] = chart.distances.paired(rows[places], ends) < self.separation
                close = kinds.view(bool)
            elif self.separates:
                close = self.distances.table.shorter[rows[0] : rows[-1] + 1] < self.separation
            else:
                close = np.zeros((len(rows), n), dtype=bool)
            close[np.arange(len(rows)), rows] = True
            graph[rows] = packed(close)
        for each in self.spacings:
            graph |= each.bits
        return graph

    def cliques(self) -> sparse.csr_array:
        """A row for each of some cliques that together hold every conflict."""
        if not self:
            return sparse.csr_array((0, len(self.distances)))
        return covering_cliques(self.bits())

    def targets(self, sites: Ints) -> Targets:
        if not (self.chart and len(sites) and all(each.chart for each in self.spacings)):
            return Targets(sites, None)
        bands = tuple(each.bands(sites) for each in self.spacings)
        return Targets(sites, self.chart.tree(sites), bands)

    def by_place(self, sites: Ints) -> Ints:
        """The sites in an order that keeps neighbours together, and so in the CPU's cache."""
        return sites[self.chart.tree(sites).indices] if self.chart and len(sites) else sites

    def lists(self, sites: Ints, most: float = np.inf) -> Graph | None:
        """Adjacency lists, with ``sites[k]`` as vertex k. None for over about ``most`` entries."""
        heed_clock()
        targets = self.targets(sites)
        heed_clock()
        if most < len(sites) ** 2 and self._estimate(sites, targets) > most:
            return None
        degrees, ends = [np.zeros(1, np.int64)], [np.empty(0, np.int32)]
        count = 0
        for block in self._blocks(sites, targets):
            heed_clock()
            if (count := count + block.nnz) > 1.25 * most:
                return None
            block.sort_indices()
            degrees.append(np.diff(block.indptr))
            ends.append(block.indices.astype(np.int32, copy=False))
        return Graph(np.concatenate(degrees).cumsum(), np.concatenate(ends))

    def neighbours_in(self, sites: Ints, targets: Targets) -> Iterator[Ints]:
        """The places in ``targets`` of those that conflict with ``sites``, once for each."""
        for block in self._blocks(sites, targets):
            heed_clock()
            yield block.indices

    def clear_of(self, sites: Ints, others: Ints) -> Mask:
        """Which of ``others`` conflict with none of ``sites``."""
        clear = np.ones(len(others), dtype=bool)
        for places in self.neighbours_in(sites, self.targets(others)) if len(sites) else ():
            clear[places] = False
        return clear

    def _estimate(self, rows: Ints, targets: Targets) -> float:
        """About how many pairs a tree would list. Without one, nothing is known."""
        if not self.chart or targets.tree is None:
            return 0.0
        sample = rows[:: 1 + len(rows) // SAMPLE]
        tree = self.chart.tree(sample)
        pairs = tree.count_neighbors(targets.tree, self._apart_gap, self.chart.norm)
        spaced = (each.estimate(rows, bands) for each, bands in self._with_bands(targets))
        return float(pairs * len(rows) / len(sample) + sum(spaced))

    def _with_bands(self, targets: Targets) -> Iterator[tuple[Spacing, list[Band]]]:
        return zip(self.spacings, targets.bands, strict=True)

    def _blocks(self, rows: Ints, targets: Targets) -> Iterator[sparse.csr_array]:
        """The conflicts of some rows at a time, in order."""
        if self.chart and targets.tree is not None:
            for part in in_blocks(rows, 1, _MOST_ROWS):
                large = _PAIR_CELLS * len(part) * len(targets.sites) > 4 * limits.BLOCK_CELLS
                degree = self._estimate(part, targets) / len(part) if large else 0
                for few in in_blocks(part, int(_PAIR_CELLS * degree)):
                    block = self._from_tree(self.chart, few, targets)
                    for each, bands in self._with_bands(targets):
                        block += each.listed(few, targets.sites, bands).astype(bool)
                    yield block
            return
        for part in in_blocks(rows, len(targets.sites)):
            close = self.between(part, targets.sites) & (part[:, None] != targets.sites)
            yield sparse.csr_array(close)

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
