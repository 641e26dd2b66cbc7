"""The p-center objective, negated so that more is better. At a threshold it is a set cover."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from farflung.core import limits
from farflung.core.arrays import Floats, Ints, in_blocks, largest
from farflung.core.clock import heed_clock
from farflung.core.distances import PointDistances
from farflung.core.instance import Instance, Selection
from farflung.terms.bottleneck import Bottleneck
from farflung.terms.demand_points import DemandPoints

if TYPE_CHECKING:
    from farflung.models.base import Formulations

_LOOKED_AT = 50  # of the longest trips, to judge an addition
_CLOSE = 0.05  # the gap from which the next question is the last, if the incumbent is optimal


@dataclass(frozen=True, eq=False)
class Center(Bottleneck):
    """A trip is a point's weight times its distance to a site."""

    points: DemandPoints
    existing: Ints  # positions
    name = "worst_trip"

    @cached_property
    def _to_existing(self) -> Floats:
        return self.points.weights * self.points.nearest(self.existing)

    def shortest_trips(self, positions: Ints) -> Floats:
        """From each point to these sites or the existing ones."""
        return np.minimum(self.points.weights * self.points.nearest(positions), self._to_existing)

    def trips(self, positions: Ints, points: Ints) -> Floats:
        """``[site, point]``, where nobody passes an existing site to get there."""
        direct = self.points.weights[points] * self.points.block(positions, points)
        return np.minimum(direct, self._to_existing[points])

    def value(self, selection: Selection) -> float:
        return -float(self.shortest_trips(selection.positions).max())

    def bound(self, instance: Instance) -> float:
        """With every site open, for as many points as fit a block."""
        points = next(in_blocks(np.arange(len(self.points)), instance.n))
        return -float(self.trips(instance.positions, points).min(axis=0, initial=np.inf).max())

    def values_after_adding(self, instance: Instance, chosen: Ints) -> Floats:
        """Only the longest trips are looked at, so a value may be overstated."""
        now = self.shortest_trips(instance.positions[chosen])
        points = largest(now, _LOOKED_AT)
        return np.asarray(-np.minimum(self.trips(instance.positions, points), now[points]).max(1))

    def at_least(self, instance: Instance, threshold: float, points: Ints) -> Instance:
        blocks = [sparse.csr_array((0, instance.n))]
        for part in in_blocks(points[self._to_existing[points] > -threshold], instance.n):
            heed_clock()
            blocks.append(sparse.csr_array(-threshold >= self.trips(instance.positions, part).T))
        return replace(instance, rows=instance.rows.covering(sparse.vstack(blocks, format="csr")))

    def missed(self, selection: Selection, threshold: float) -> Ints:
        """The farthest from each chosen site (Contardo, Iori and Kramer, 2019)."""
        now = self.shortest_trips(positions := selection.positions)
        points = next(in_blocks(largest(now, len(now)), len(positions)))
        points = points[now[points] > -threshold]
        server = self.points.block(positions, points).argmin(axis=0)
        return np.asarray(points[np.unique(server, return_index=True)[1]])

    def value_below(self, instance: Instance, threshold: float) -> float:
        if instance.n * len(self.points) > limits.BLOCK_CELLS:
            return super().value_below(instance, threshold)
        trips = self.trips(instance.positions, np.arange(len(self.points)))
        return -float(trips.min(where=trips > -threshold, initial=np.inf))

    def bisects(self, low: float, high: float) -> bool:
        """Far beyond the optimum a few rows refute a threshold, which soon gives a useful bound."""
        return high - low > _CLOSE * abs(low)

    @property
    def formulations(self) -> Formulations:
        from farflung.models.bottlenecks import CENTER

        return CENTER

    def identity(self) -> str | list[object]:
        source = self.points.source
        numbers = source.embedded if isinstance(source, PointDistances) else source.table.matrix
        return [self.name, numbers, self.points.rows, self.points.weights, self.existing]
