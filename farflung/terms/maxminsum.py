"""maxminsum, or remote-star."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from farflung.core.arrays import Floats, Ints, in_blocks
from farflung.core.instance import Instance, Selection
from farflung.terms.spread import TotalSpread

if TYPE_CHECKING:
    from farflung.models.base import Formulations


class MaxMinSum(TotalSpread):
    name = "maxminsum"
    meaning = "least sum of distances from one site"
    aliases = ("remote-star",)
    by_least = True

    def value(self, selection: Selection) -> float:
        return float(np.min(selection.totals + selection.instance.sum_existing[selection.chosen]))

    def values_after_adding(self, instance: Instance, chosen: Ints) -> Floats:
        totals = instance.check(chosen).totals + instance.sum_existing[chosen]
        values = np.empty(instance.n)
        for part in in_blocks(np.arange(instance.n), len(chosen)):
            away, back = instance.distances.both_ways(chosen, part)
            own = back.sum(axis=0) + instance.sum_existing[part]
            values[part] = np.vstack([totals[:, None] + away, own]).min(axis=0)
        return values

    def as_pair_sum(self, instance: Instance) -> tuple[Floats, float]:
        """The mean of the totals, which bounds their least."""
        return instance.sum_existing / 2, 2 / instance.p

    @property
    def formulations(self) -> Formulations:
        from farflung.models.maxminsum import FORMULATIONS

        return FORMULATIONS


MAXMINSUM = MaxMinSum()
