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
from farflung.core.memory import require_memory
from farflung.core.neighbours import nearest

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
        return chart_of(self.source) if min(len(sites), len(self)) > limits.TREE_SITES else None

    def nearest(self, sites: Ints) -> Floats:
        """From each point to the nearest of some sites; inf if there are none."""
        if self._chart(sites):
            distances = nearest(self.source, self.rows, sites).distance
            return np.where(np.isin(self.rows, sites), 0.0, distances)
        distances = np.full(len(self), np.inf)
        for part in in_blocks(sites, len(self)):
            np.minimum(distances, self.block(part).min(axis=0), out=distances)
        return distances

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
        for rows in in_blocks(self.rows, len(sites) // 4):
            found = chart.tree(rows).sparse_distance_matrix(tree, gap, chart.norm, "ndarray")
            found = found[chart.distances.paired(rows[found["i"]], sites[found["j"]]) <= radius]
            at = found["i"].astype(np.int32), found["j"].astype(np.int32)
            yield sparse.csr_array((np.ones(len(found), bool), at), (len(rows), len(sites)))
