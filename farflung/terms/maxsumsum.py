"""maxsumsum, or maximum diversity."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from farflung.core.arrays import Floats, Ints, in_blocks
from farflung.core.instance import Instance, Selection
from farflung.terms.spread import TotalSpread

if TYPE_CHECKING:
    from farflung.models.base import Formulations


class MaxSumSum(TotalSpread):
    name = "maxsumsum"
    meaning = "sum of distances, each pair once"
    aliases = ("maxsum", "remote-clique")
    by_least = False
    pair_share = 0.5

    def pair_distances(self, away: Floats, back: Floats) -> Floats:
        return (away + back) / 2

    def value(self, selection: Selection) -> float:
        to_existing = selection.instance.sum_existing[selection.chosen]
        return float(selection.totals.sum() / 2 + to_existing.sum())

    def values_after_adding(self, instance: Instance, chosen: Ints) -> Floats:
        values = instance.sum_existing + self.value(instance.check(chosen))
        for part in in_blocks(np.arange(instance.n), len(chosen)):
            values[part] += self.pair_distances(*instance.distances.both_ways(chosen, part)).sum(0)
        return values

    def as_pair_sum(self, instance: Instance) -> tuple[Floats, float]:
        return instance.sum_existing, 1.0

    @property
    def formulations(self) -> Formulations:
        from farflung.models.maxsumsum import FORMULATIONS

        return FORMULATIONS


MAXSUMSUM = MaxSumSum()
