"""The sites that the local search works on: all of them, or a sample around its selection."""

from functools import cached_property
from typing import Any

import numpy as np

from farflung.core import limits
from farflung.core.arrays import Ints
from farflung.core.charts import chart_of
from farflung.core.instance import NO_SITES
from farflung.solvers.spacing.field import Field
from farflung.solvers.spacing.ladder import Ladder, essential, ladder_of
from farflung.solvers.spacing.nudging import nudged

_HEADROOM = 1.08  # of a listing over the spacing that it is made for
_NEIGHBOURS = 3.3  # chosen sites within the spacing of a typical site, when they are packed
_FEWEST_PER_CHOICE = 6  # sites in a sample
_FIRST_SCALE, _GROWTH = 0.12, 1.25  # share of the conflicts in the first sample, and in each next
_WHOLE = 2.5  # samples' conflicts up to which all sites serve, as they need listing only once
_NEAREST_DRAW = 0.02  # share of the spacing
_DRAW_WORK, _TREE_WORK = 3000, 400  # for each site


class Pools:
    def __init__(self, field: Field) -> None:
        self._field = field
        self._chart = chart_of(field.instance.distances)
        self._whole: Ladder | None = None
        self._listable = self._chart is not None or field.instance.n <= limits.BITSET_SITES
        self._last = NO_SITES
        self._scale = _FIRST_SCALE

    def draw(self, chosen: Ints, threshold: float) -> Ladder:
        """``chosen``, and other sites that are undominated at ``threshold``."""
        field = self._field
        spacing = field.spacing(threshold)
        ladder = self._listed(spacing) or self._sampled(chosen, spacing)
        alive = np.flatnonzero(field.instance.near_existing[ladder.sites] >= threshold)
        graph = ladder.at(spacing, field.clock)
        keep = np.isin(ladder.sites, chosen)
        keep[essential(graph, field.rules(ladder.sites), alive, field.clock)] = True
        self._last = ladder.sites[keep]
        self._scale = min(1.0, _GROWTH * self._scale)
        return ladder.within(keep)

    def nudged(self, chosen: Ints, threshold: float) -> Ints | None:
        """None unless the points are dense, and no row tells a site from the one beside it."""
        instance = self._field.instance
        dense = instance.n >= limits.NUDGED_SITES_PER_CHOICE * instance.p
        if self._chart is None or not dense or len(instance.rows) or len(chosen) < 2:
            return None
        allowed = instance.near_existing >= threshold
        return nudged(self._chart, self._tree, chosen, allowed, self._field.clock)

    def _listed(self, spacing: float) -> Ladder | None:
        instance = self._field.instance
        if self._listable and (self._whole is None or self._whole.top < spacing):
            scale = self._scale if self._chart else 1.0  # only a tree makes a refusal cheap
            most = max(
                _WHOLE * scale * limits.SAMPLED_CONFLICTS, limits.UNSAMPLED_DEGREE * instance.n
            )
            most = min(most, limits.LISTED_CONFLICTS / _WHOLE)
            self._whole = self._ladder(np.arange(instance.n), spacing, most)
            self._listable = self._whole is not None or (
                scale < 1 and instance.n <= limits.BITSET_SITES
            )
        return self._whole

    def _sampled(self, chosen: Ints, spacing: float) -> Ladder:
        """Half are new, and the rest have stood the test of dominance before."""
        p = self._field.instance.p
        size = int((self._scale * limits.SAMPLED_CONFLICTS * p / _NEIGHBOURS) ** 0.5)
        size = max(size, _FEWEST_PER_CHOICE * p)
        while True:
            old = self._field.rng.permutation(self._last)[: size // 2]
            new = self._around(chosen, spacing, size - len(old))
            most = limits.LISTED_CONFLICTS if size else np.inf
            if ladder := self._ladder(np.unique(np.concatenate([chosen, old, new])), spacing, most):
                return ladder
            size //= 2

    def _ladder(self, sites: Ints, spacing: float, most: float) -> Ladder | None:
        field = self._field
        return ladder_of(field.instance.distances, sites, _HEADROOM * spacing, most, field.clock)

    def _around(self, chosen: Ints, spacing: float, count: int) -> Ints:
        """The sites nearest to random spots at every scale around the chosen ones.

        So a clump gets no more than its area's share, and a coast gets that of the sea beside it.
        """
        rng = self._field.rng
        anywhere = rng.integers(self._field.instance.n, size=count)
        if self._chart is None or not len(chosen):
            return anywhere
        points = self._chart.points
        extent = float((self._tree.maxes - self._tree.mins).sum())
        reach = min(self._chart.surely_apart(spacing), extent)
        scales = reach * _NEAREST_DRAW ** (rng.random((count, 1)) ** 2)
        offsets = scales * rng.normal(size=(count, points.shape[1])) / points.shape[1] ** 0.5
        spots = points[rng.choice(chosen, count)] + offsets
        self._field.clock.count(_DRAW_WORK * count)
        return np.append(self._tree.query(spots, eps=0.1)[1], anywhere[: count // 10])

    @cached_property
    def _tree(self) -> Any:
        assert self._chart is not None
        self._field.clock.count(_TREE_WORK * self._field.instance.n)
        return self._chart.tree(np.arange(self._field.instance.n))
