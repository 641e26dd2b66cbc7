"""The maximin, or anti-center, objective: the least distance from the demand to a chosen site."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from farflung.core.arrays import Floats, Ints
from farflung.core.distances import PointDistances
from farflung.core.goal import Goal
from farflung.core.instance import Instance, Selection
from farflung.core.neighbours import nearest
from farflung.terms.bottleneck import Bottleneck
from farflung.terms.demand_points import DemandPoints

if TYPE_CHECKING:
    from farflung.models.base import Formulations


@dataclass(frozen=True, eq=False)
class Maximin(Bottleneck):
    points: DemandPoints
    name = "clearance"

    @cached_property
    def by_site(self) -> Floats:
        """The value of each site alone, by position."""
        points = self.points
        if isinstance(points.source, PointDistances):
            return nearest(points.source, np.arange(points.sites), points.rows).distance
        return np.asarray(points.table.min(axis=1))

    def value(self, selection: Selection) -> float:
        return float(self.by_site[selection.positions].min(initial=np.inf))

    def bound(self, instance: Instance) -> float:
        """The least of the ``p`` largest."""
        return float(np.sort(self.by_site[instance.positions])[-instance.p :].min(initial=np.inf))

    def values_after_adding(self, instance: Instance, chosen: Ints) -> Floats:
        return np.minimum(self.by_site[instance.positions], self.value(instance.check(chosen)))

    def at_least(self, instance: Instance, threshold: float, points: Ints) -> Instance:
        too_near = Goal(sites=np.where(self.by_site[instance.positions] < threshold, -1.0, 0.0))
        return replace(instance, rows=instance.rows.requiring(too_near, 0.0, ""))

    @property
    def formulations(self) -> Formulations:
        from farflung.models.bottlenecks import MAXIMIN

        return MAXIMIN

    def identity(self) -> str | list[object]:
        return [self.name, self.by_site]
