"""Sources of conflicts beside the one separation: a least distance for each pair of sites."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from farflung.core import limits
from farflung.core.arrays import Floats, Ints, Mask, in_blocks
from farflung.core.charts import Chart, chart_of
from farflung.core.clock import heed_clock, heeding
from farflung.core.distances import Distances, PointDistances
from farflung.core.kernels.bits import Bits, packed
from farflung.core.metrics import metric_named

ONE_KIND, ONE_KIND_RULE = "one_kind", "one kind at a site"
SAMPLE = 256  # rows whose conflicts are counted, to estimate those of all
_BANDS = 8  # of radii, each up to half of the one before


class Band(NamedTuple):
    """Sites of a like radius, so that a few wide ones do not widen every question to a tree."""

    places: Ints
    tree: Any
    radius: float


@dataclass(frozen=True, eq=False)
class Spacing:
    """Two sites conflict when either distance between them is under what the pair needs.

    That is their entry in ``table``, or without one the sum of their radii. With a table, the
    radii add up to no less than the entry. The distances need not be those of the objective.
    """

    rule: str  # as an explanation names it
    family: str  # of its rows in a model
    distances: Distances
    sites: Ints  # where each candidate stands in ``distances``, ``radius`` and ``group``
    radius: Floats
    group: Ints | None = None
    table: Floats | None = None  # -inf for a pair of groups that is free
    allowed: float = 0.0  # the shortfall that is no conflict
    whole: Spacing | None = None  # that it was taken from, which may know every pair

    @classmethod
    def by_group(
        cls, rule: str, family: str, distances: Distances, group: Ints, table: Floats
    ) -> Spacing:
        radius = table.max(axis=1).clip(min=0)[group] / 2
        return cls(rule, family, distances, np.arange(len(group)), radius, group, table)

    @classmethod
    def uniform(cls, rule: str, family: str, distances: Distances, least: float) -> Spacing:
        group = np.zeros(len(distances), dtype=np.int64)
        return cls.by_group(rule, family, distances, group, np.full((1, 1), least))

    @classmethod
    def one_kind(cls, site: Ints) -> Spacing:
        """Candidates at one site conflict. On a line of the sites' numbers, only they are close."""
        line = PointDistances(site[:, None].astype(float), metric_named("cityblock"))
        return cls.uniform(ONE_KIND_RULE, ONE_KIND, line, 0.5)

    @property
    def places(self) -> Ints:
        """For ``one_kind``, the number of each candidate's site."""
        assert isinstance(self.distances, PointDistances)
        return np.asarray(self.distances.embedded[self.sites, 0], dtype=np.int64)

    def take(self, sites: Ints) -> Spacing:
        return replace(self, sites=self.sites[sites], whole=self.whole or self)

    def _needed(self, first: Ints, second: Ints) -> Floats:
        if self.table is None or self.group is None:
            return self.radius[first] + self.radius[second]
        return self.table[self.group[first], self.group[second]]

    def shortfalls(self, rows: Ints, columns: Ints) -> Floats:
        """By how much each pair is too close. The entry of a site with itself means nothing."""
        first, second = self.sites[rows], self.sites[columns]
        away, back = self.distances.both_ways(first, second)
        shorter = away if away is back else np.minimum(away, back)
        return np.asarray(self._needed(first[:, None], second) - shorter - self.allowed)

    def between(self, rows: Ints, columns: Ints) -> Mask:
        if "_matrix" in vars(whole := self.whole or self):
            return whole._matrix[self.sites[rows]].take(self.sites[columns], axis=1)
        return self.shortfalls(rows, columns) > 0

    @cached_property
    def _matrix(self) -> Mask:
        """By the numbers of ``distances``."""
        every = np.arange(len(self.distances))
        full = replace(self, sites=every)
        return np.vstack(
            [full.shortfalls(part, every) > 0 for part in in_blocks(every, len(every))]
        )

    @cached_property
    def bits(self) -> Bits:
        every = np.arange(len(self.sites))
        if len(self.distances) <= min(limits.DENSE_SITES, 2 * len(every)):
            _ = (self.whole or self)._matrix  # which serves every part of the problem
        graph = np.empty((len(every), (len(every) + 63) // 64), dtype=np.uint64)
        for rows in in_blocks(every, len(every)):
            heed_clock()
            graph[rows] = packed(self.between(rows, every))
        return graph

    def worst_shortfall(self, chosen: Ints) -> float:
        """Among the chosen sites; 0 if they keep the rule. The clock never cuts it short."""
        worst = 0.0
        with heeding(None):
            bands = self.bands(chosen) if self.chart and len(chosen) > limits.TREE_SITES else []
            width = self.estimate(chosen, bands) // len(chosen) if bands else len(chosen)
            for part in in_blocks(chosen, width):
                if bands:
                    short = self.listed(part, chosen, bands).data
                else:
                    short = self.shortfalls(part, chosen)[part[:, None] != chosen]
                worst = max(worst, short.max(initial=0.0))
        return float(worst)

    @cached_property
    def chart(self) -> Chart | None:
        return self.whole.chart if self.whole else chart_of(self.distances)

    def bands(self, sites: Ints) -> list[Band]:
        assert self.chart
        radius = self.radius[self.sites[sites]]
        band = np.searchsorted(radius.max(initial=0) / 2.0 ** np.arange(_BANDS - 1, 0, -1), radius)
        return [
            Band(places, self.chart.tree(self.sites[sites[places]]), radius[places].max())
            for places in (np.flatnonzero(band == number) for number in np.unique(band))
        ]

    def _band_pairs(
        self, rows: Ints, bands: list[Band]
    ) -> Iterator[tuple[Band, Band, float, float]]:
        """With the gap beyond which no two of their sites conflict, and its norm."""
        assert self.chart
        for ours in self.bands(rows):
            for theirs in bands:
                gap = self.chart.surely_apart(ours.radius + theirs.radius)
                yield ours, theirs, gap, self.chart.norm

    def estimate(self, rows: Ints, bands: list[Band]) -> int:
        """About how many pairs ``listed`` would measure."""
        sample = rows[:: 1 + len(rows) // SAMPLE]
        pairs = self._band_pairs(sample, bands)
        count = sum(a.tree.count_neighbors(b.tree, *reach) for a, b, *reach in pairs)
        return int(count) * len(rows) // len(sample)

    def listed(self, rows: Ints, targets: Ints, bands: list[Band]) -> sparse.csr_array:
        """The shortfalls of the conflicts between ``rows`` and the ``targets`` of those bands."""
        assert self.chart
        found = []
        for ours, theirs, *reach in self._band_pairs(rows, bands):
            pairs = ours.tree.sparse_distance_matrix(theirs.tree, *reach, output_type="ndarray")
            i, j = ours.places[pairs["i"]], theirs.places[pairs["j"]]
            ends = self.sites[rows[i]], self.sites[targets[j]]
            short = self._needed(*ends) - self.chart.distances.paired(*ends) - self.allowed
            close = (short > 0) & (ends[0] != ends[1])
            found.append((short[close], i[close], j[close]))
        short, i, j = map(np.concatenate, zip(*found, strict=True))
        return sparse.csr_array((short, (i, j)), (len(rows), len(targets)))
