"""The distances from demand points to the sites, measured when they are asked for."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from farflung.core import limits
from farflung.core.arrays import Floats, Ints, in_blocks
from farflung.core.charts import Chart, chart_of
from farflung.core.clock import heed_clock
from farflung.core.distances import Distances
from farflung.core.limits import Limit
from farflung.core.memory import require_memory
from farflung.core.neighbours import nearest

# Times as many sites as are to be ranked, beyond which a k-d tree is quicker than blocks.
TREE_DEPTHS: Limit[int] = 10
_WAY_FORWARD = "merge nearby demand points and pass them as demand"


@dataclass(frozen=True, eq=False)
class DemandPoints:
    """The demand that has any weight. Sites go by their positions, and points by their numbers."""

    labels: Sequence[Hashable]
    weights: Floats  # positive
    source: Distances  # with a row for each point, and the sites as its first columns
    rows: Ints  # of the points in the source
    sites: int  # how many there are

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, points: Ints) -> DemandPoints:
        labels = [self.labels[point] for point in points.tolist()]
        return replace(self, labels=labels, weights=self.weights[points], rows=self.rows[points])

    def sample(self, count: int) -> DemandPoints:
        """At most ``count`` points with the same total weight, by systematic sampling."""
        order = np.random.default_rng(0).permutation(len(self))
        share = self.weights.sum() / count
        drawn = self.weights[order].cumsum().searchsorted((np.arange(count) + 0.5) * share)
        points, times = np.unique(order[drawn], return_counts=True)
        return replace(self.take(points), weights=share * times)

    def block(self, sites: Ints, points: Ints | None = None) -> Floats:
        """A new array ``[site, point]``. A small table is kept, and a large one never made."""
        if self.sites * len(self) <= limits.BLOCK_CELLS:
            return self.table[sites] if points is None else self.table[np.ix_(sites, points)]
        return self.source.block(self.rows if points is None else self.rows[points], sites).T

    def require_dense(self, copies: float = 1) -> None:
        what = f"a table of {len(self):,} demand points and {self.sites:,} sites"
        require_memory(8.0 * copies * len(self) * self.sites, what, _WAY_FORWARD)

    @cached_property
    def table(self) -> Floats:
        """All of ``[site, point]``, or ``TooLarge``. Shared, so never write to it."""
        self.require_dense()
        table = np.empty((self.sites, len(self)))
        for part in in_blocks(np.arange(len(self)), self.sites):
            if part[0]:
                heed_clock()
            table[:, part] = self.source.block(self.rows[part], np.arange(self.sites)).T
        return table

    def _chart(self, sites: Ints) -> Chart | None:
        chart = chart_of(self.source) if min(len(sites), len(self)) > limits.TREE_SITES else None
        return chart if chart and chart.distances.weights is None else None

    def nearest(self, sites: Ints) -> Floats:
        """From each point to the nearest of some sites; inf if there are none."""
        if self._chart(sites):
            distances = nearest(self.source, self.rows, sites).distance
            return np.where(np.isin(self.rows, sites), 0.0, distances)
        distances = np.full(len(self), np.inf)
        for number, part in enumerate(in_blocks(sites, len(self))):
            if number:
                heed_clock()
            np.minimum(distances, self.block(part).min(axis=0), out=distances)
        return distances

    def ranked(self, sites: Ints, depth: int) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Some points at a time, with the places and distances of their nearest ``depth`` sites.

        Where a tree finds them, the distances are too short by a little rounding.
        """
        chart = self._chart(sites) if len(sites) > TREE_DEPTHS * depth else None
        tree = chart and chart.tree(sites)
        for points in in_blocks(np.arange(len(self)), 8 * depth if chart else len(sites)):
            heed_clock()
            if chart and tree:
                origins = chart.points[self.rows[points]]
                gaps, places = tree.query(origins, range(1, depth + 1), p=chart.norm)
                yield points, places, np.where(gaps > 0, chart.least(gaps), 0.0)
            else:
                block = np.ascontiguousarray(self.block(sites, points).T)
                places = block.argsort(axis=1)[:, :depth]
                yield points, places, np.take_along_axis(block, places, axis=1)

    def within(self, radius: float, sites: Ints) -> sparse.csr_array:
        """True at ``[point, place in sites]`` where the distance is at most ``radius``."""
        parts, pairs = list[sparse.csr_array](), 0
        for part in self._parts_within(radius, sites):
            if parts:
                heed_clock()
            parts.append(part)
            pairs += part.nnz
            what = f"listing the sites within {radius:g} of {len(self):,} demand points"
            require_memory(40.0 * pairs, what, _WAY_FORWARD)
        return sparse.vstack(parts, format="csr")

    def _parts_within(self, radius: float, sites: Ints) -> Iterator[sparse.csr_array]:
        points = np.arange(len(self))
        if not (chart := self._chart(sites)):
            for part in in_blocks(points, len(sites)):
                yield sparse.csr_array(radius >= self.block(sites, part).T)
            return
        tree, gap = chart.tree(sites), chart.surely_apart(np.nextafter(radius, np.inf))
        sure = chart.surely_close(radius)
        for rows in in_blocks(self.rows, len(sites) // 4):
            found = chart.tree(rows).sparse_distance_matrix(tree, gap, chart.norm, "ndarray")
            inside = found["v"] < sure
            origins, ends = rows[found["i"][~inside]], sites[found["j"][~inside]]
            inside[~inside] = chart.distances.paired(origins, ends) <= radius
            at = found["i"][inside].astype(np.int32), found["j"][inside].astype(np.int32)
            yield sparse.csr_array((inside[inside], at), (len(rows), len(sites)))
