"""The p-median sum, negated so that more is better, and the obnoxious p-median sum."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from farflung.core.arrays import Floats, Ints
from farflung.core.instance import NO_SITES
from farflung.core.limits import Limit
from farflung.core.tolerances import TRIANGLE
from farflung.terms import service
from farflung.terms.service import Offers, Service

if TYPE_CHECKING:
    from farflung.models.base import Formulations

# Distances from sites to demand points, about a second's worth, that bound remoteness.
MEASURED_CELLS: Limit[int] = 50_000_000
_SHARES_LISTED = 5  # of n / p sites each; so many seldom lack a chosen one


class Median(Service):
    """Merits are the negatives of distances."""

    name = "travel"

    def merit_at(self, distances: Floats) -> Floats:
        return -distances

    def offers(self, positions: Ints, settled: Ints = NO_SITES) -> Offers:
        """Where not all fit, a point lists its nearest sites and counts the others as that near."""
        floor, parts = self.served(settled), []
        depth = min(len(positions), service.LISTED_OFFERS // len(floor) + 2)
        for points, places, distances in self.points.ranked(positions, depth):
            floor[points] = np.maximum(floor[points], -distances[:, -1])
            useful = -distances > floor[points, None]
            starts = np.append(0, useful.sum(axis=1).cumsum()).astype(np.int32)
            entries = -distances[useful], places[useful].astype(np.int32), starts
            parts.append(sparse.csr_array(entries, (len(points), len(positions))))
        return Offers(floor, sparse.vstack(parts, format="csr"))

    def _list_length(self, n: int, p: int) -> float:
        return n if self.obnoxious else min(n, _SHARES_LISTED * n / max(p, 1))

    @property
    def formulations(self) -> Formulations:
        from farflung.models.services import MEDIAN, OBNOXIOUS_MEDIAN

        return OBNOXIOUS_MEDIAN if self.obnoxious else MEDIAN


class ObnoxiousMedian(Median):
    name = "remoteness"
    obnoxious = True

    @cached_property
    def _alone(self) -> Floats:
        """With a large table, measure from a few sites and use the triangle inequality."""
        points, sites = self.points, np.arange(self.points.sites)
        metric, stride = points.source.known_metric, len(points) * len(sites) // MEASURED_CELLS
        if stride < 2 or not (metric and metric.triangle and not metric.rounding):
            return self._after_adding(sites, self.base)
        few, bounds = sites[::stride], np.full(len(sites), np.inf)
        for site, value in zip(few, self._after_adding(few, self.base), strict=True):
            detour = points.weights.sum() * points.source.block(np.array([site]), sites)[0]
            np.minimum(bounds, (value + detour) * (1 + TRIANGLE), out=bounds)
        return bounds
