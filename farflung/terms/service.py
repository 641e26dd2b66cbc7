"""The shape of term in which each demand point takes what its nearest facility gives."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np
from scipy import sparse

from farflung.core import limits
from farflung.core.arrays import Floats, Ints, in_blocks
from farflung.core.clock import heed_clock, heeding
from farflung.core.distances import PointDistances
from farflung.core.instance import NO_SITES, Instance, Selection
from farflung.core.limits import Limit
from farflung.core.memory import TooLarge
from farflung.core.term import Term
from farflung.terms.demand_points import DemandPoints

# Pairs of a demand point and a site that are listed for one term, at 24 bytes each.
LISTED_OFFERS: Limit[int] = 10_000_000


class Offers(NamedTuple):
    floor: Floats  # for each point, a merit that no site outside its list exceeds
    merit: sparse.csr_array  # [point, site] above the floor, each row from the best down


@dataclass(frozen=True, eq=False)
class Service(Term):
    """``Σ weights[j] · merit(the distance from j to its nearest chosen or existing site)``.

    A merit never rises with distance. The weights of an obnoxious service are negative, so its
    value never rises as sites are added. Nothing is measured until a solve asks.
    """

    points: DemandPoints
    existing: Ints  # positions
    obnoxious: ClassVar[bool] = False

    @abstractmethod
    def merit_at(self, distances: Floats) -> Floats: ...

    @abstractmethod
    def offers(self, positions: Ints, settled: Ints = NO_SITES) -> Offers:
        """From the sites at ``positions``, where those at ``settled`` serve the demand already."""

    @abstractmethod
    def _list_length(self, n: int, p: int) -> float:
        """How many of ``n`` sites a point must list, for a heuristic that chooses ``p``."""

    def sketch(self, n: int, p: int) -> Self:
        """Itself, or where its offers would be too many, the same on a sample of the demand."""
        size = len(self.points)
        if size * self.points.sites <= LISTED_OFFERS:
            return self
        fitting = int(LISTED_OFFERS / max(self._list_length(n, p), 1))
        if size <= fitting + 1:
            return self
        return replace(self, points=self.points.sample(fitting // 3 + 1))  # a third is quicker

    @cached_property
    def weights(self) -> Floats:
        return -self.points.weights if self.obnoxious else self.points.weights

    @cached_property
    def base(self) -> Floats:
        """The merit from the existing sites; -inf without any."""
        return self._from_nearest(self.existing)

    @property
    def merit(self) -> Floats:
        """All of ``[position of a site, demand point]``, or ``TooLarge``."""
        self.points.require_dense(copies=4)
        return self.merit_at(self.points.table)

    def merits(self, positions: Ints) -> Floats:
        """``[site, point]``: what each point gets from one site and the existing ones."""
        return np.asarray(np.maximum(self.base, self.merit_at(self.points.block(positions))))

    def _from_nearest(self, positions: Ints) -> Floats:
        if not len(positions):
            return np.full(len(self.points), -np.inf)
        return self.merit_at(self.points.nearest(positions))

    def served(self, positions: Ints) -> Floats:
        """The merit that each demand point gets from some sites."""
        return np.asarray(np.maximum(self.base, self._from_nearest(positions)))

    def least(self, positions: Ints) -> Floats:
        """The merit that each demand point is sure of, whichever of these sites are chosen."""
        least = np.full(len(self.points), np.inf)
        for part in in_blocks(positions, len(least)):
            np.minimum(least, self.merits(part).min(axis=0), out=least)
        return least

    def value(self, selection: Selection) -> float:
        return float(self.weights @ self.served(selection.positions))

    def bound(self, instance: Instance) -> float:
        points = self.points
        large = points.sites * len(points) > limits.BLOCK_CELLS
        if not (large and isinstance(points.source, PointDistances)):
            with heeding(None):
                return self.sharper_bound(instance, NO_SITES)
        ideal = points.source.longest() if self.obnoxious else 0.0
        return float(self.weights.sum() * self.merit_at(np.array([ideal]))[0])

    def sharper_bound(self, instance: Instance, chosen: Ints) -> float:
        if not self.obnoxious:
            return float(self.weights @ self.served(instance.positions))
        # No selection is worth more than its worst site alone.
        rising = np.sort(self._alone[instance.positions])
        return float(rising[-max(instance.p, 1) :].min(initial=np.inf))

    @cached_property
    def _alone(self) -> Floats:
        """At least the value of each site by itself."""
        return self._after_adding(np.arange(self.points.sites), self.base)

    def _after_adding(self, positions: Ints, served: Floats) -> Floats:
        values = [np.empty(0)]
        for number, part in enumerate(in_blocks(positions, len(served))):
            if number:
                heed_clock()
            values.append(np.maximum(served, self.merits(part)) @ self.weights)
        return np.concatenate(values)

    def values_after_adding(self, instance: Instance, chosen: Ints) -> Floats:
        return self._after_adding(instance.positions, self.served(instance.positions[chosen]))

    def summands(self, instance: Instance) -> Floats:
        merits = self.served(instance.positions), self.least(instance.positions)
        return np.concatenate([self.weights * merit for merit in merits])

    def identity(self) -> str | list[object]:
        try:
            return ["service", self.merit, self.base, self.weights]
        except TooLarge:
            source, others = self.points.source, [getattr(self, f.name) for f in fields(self)[1:]]
            numbers = getattr(
                source, "embedded" if isinstance(source, PointDistances) else "matrix"
            )
            return [self.name, numbers, self.points.rows, self.weights, *others]
