"""The sites that the local search works on: all of them, or a sample around its selection."""

from functools import cached_property
from typing import Any

import numpy as np

from farflung.core import limits
from farflung.core.arrays import Ints
from farflung.core.charts import chart_of
from farflung.core.component import Component, Role
from farflung.core.instance import NO_SITES
from farflung.core.limits import Limit
from farflung.graphs.threshold import ThresholdGraph, threshold_graph, undominated_vertices
from farflung.solvers.maxminmin.disc_packing import pushed_apart
from farflung.solvers.maxminmin.residual import Residual

# Conflicts in a sample for its local search, and for each site where no sample is needed.
SAMPLED_CONFLICTS: Limit[int] = 1_000_000
UNSAMPLED_DEGREE: Limit[int] = 100
# Points for each one chosen from which a sample is too coarse, and the chosen are pushed apart.
DISC_SITES_PER_CHOICE: Limit[int] = 200
_HEADROOM = 1.08  # of a listing over the spacing that it is made for
_NEIGHBOURS = 3.3  # chosen sites within the spacing of a typical site, when they are packed
_FEWEST_PER_CHOICE = 6  # sites in a sample
_FIRST_SCALE, _GROWTH = 0.12, 1.25  # share of the conflicts in the first sample, and in each next
_WHOLE = 2.5  # samples' conflicts up to which all sites serve, as they need listing only once
_NEAREST_DRAW = 0.02  # share of the spacing
_DRAW_WORK, _TREE_WORK = 3000, 400  # for each site

DISC_PACKING = Component("disc packing", Role.PRIMAL)


class Pools:
    def __init__(self, residual: Residual) -> None:
        self._residual = residual
        self._chart = chart_of(residual.instance.distances)
        self._whole: ThresholdGraph | None = None
        self._listable = self._chart is not None or residual.instance.n <= limits.BITSET_SITES
        self._last = NO_SITES
        self._scale = _FIRST_SCALE

    def draw(self, chosen: Ints, threshold: float) -> ThresholdGraph:
        """``chosen``, and other sites that are undominated at ``threshold``."""
        residual = self._residual
        spacing = residual.spacing(threshold)
        pairs = self._listed(spacing) or self._sampled(chosen, spacing)
        alive = np.flatnonzero(residual.instance.near_existing[pairs.sites] >= threshold)
        graph = pairs.at(spacing, residual.clock)
        keep = np.isin(pairs.sites, chosen)
        keep[undominated_vertices(graph, residual.rules(pairs.sites), alive, residual.clock)] = True
        self._last = pairs.sites[keep]
        self._scale = min(1.0, _GROWTH * self._scale)
        return pairs.within(keep)

    def pushed_apart(self, chosen: Ints, threshold: float) -> Ints | None:
        """None unless the points are dense, and no row tells a site from the one beside it."""
        instance = self._residual.instance
        dense = instance.n >= DISC_SITES_PER_CHOICE * instance.p
        suits = dense and len(chosen) > 1 and not len(instance.rows)
        if self._chart is None or not (suits and DISC_PACKING.accepts()):
            return None
        allowed = instance.near_existing >= threshold
        return pushed_apart(self._chart, self._tree, chosen, allowed, self._residual.clock)

    def _listed(self, spacing: float) -> ThresholdGraph | None:
        instance = self._residual.instance
        if self._listable and (self._whole is None or self._whole.top < spacing):
            scale = self._scale if self._chart else 1.0  # only a tree makes a refusal cheap
            most = max(_WHOLE * scale * SAMPLED_CONFLICTS, UNSAMPLED_DEGREE * instance.n)
            most = min(most, limits.LISTED_CONFLICTS / _WHOLE)
            self._whole = self._pairs(np.arange(instance.n), spacing, most)
            self._listable = self._whole is not None or (
                scale < 1 and instance.n <= limits.BITSET_SITES
            )
        return self._whole

    def _sampled(self, chosen: Ints, spacing: float) -> ThresholdGraph:
        """Half are new, and the rest were undominated in the last sample."""
        p = self._residual.instance.p
        size = int((self._scale * SAMPLED_CONFLICTS * p / _NEIGHBOURS) ** 0.5)
        size = max(size, _FEWEST_PER_CHOICE * p)
        while True:
            old = self._residual.rng.permutation(self._last)[: size // 2]
            new = self._around(chosen, spacing, size - len(old))
            most = limits.LISTED_CONFLICTS if size else np.inf
            if pairs := self._pairs(np.unique(np.concatenate([chosen, old, new])), spacing, most):
                return pairs
            size //= 2

    def _pairs(self, sites: Ints, spacing: float, most: float) -> ThresholdGraph | None:
        distances, clock = self._residual.instance.distances, self._residual.clock
        return threshold_graph(distances, sites, _HEADROOM * spacing, most, clock)

    def _around(self, chosen: Ints, spacing: float, count: int) -> Ints:
        """The sites nearest to random spots at every scale around the chosen ones.

        So a clump gets no more than its area's share, and a coast gets that of the sea beside it.
        """
        rng = self._residual.rng
        anywhere = rng.integers(self._residual.instance.n, size=count)
        if self._chart is None or not len(chosen):
            return anywhere
        points = self._chart.points
        extent = float((self._tree.maxes - self._tree.mins).sum())
        reach = min(self._chart.surely_apart(spacing), extent)
        scales = reach * _NEAREST_DRAW ** (rng.random((count, 1)) ** 2)
        offsets = scales * rng.normal(size=(count, points.shape[1])) / points.shape[1] ** 0.5
        spots = points[rng.choice(chosen, count)] + offsets
        self._residual.clock.count(_DRAW_WORK * count)
        return np.append(self._tree.query(spots, eps=0.1)[1], anywhere[: count // 10])

    @cached_property
    def _tree(self) -> Any:
        assert self._chart is not None
        self._residual.clock.count(_TREE_WORK * self._residual.instance.n)
        return self._chart.tree(np.arange(self._residual.instance.n))
