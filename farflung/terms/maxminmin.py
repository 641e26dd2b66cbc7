"""maxminmin, or p-dispersion."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from farflung.core.arrays import Floats, Ints
from farflung.core.instance import Instance
from farflung.terms.bottleneck import Bottleneck
from farflung.terms.spread import NearestSpread

if TYPE_CHECKING:
    from farflung.models.base import Formulations


class MaxMinMin(NearestSpread, Bottleneck):
    name = "maxminmin"
    meaning = "least distance to a nearest neighbour"
    aliases = ("p-dispersion", "maxmin", "remote-edge")
    by_least = True
    needs_fixed_count = False  # it only falls as sites are added, so a bound for p holds for more

    def pair_distances(self, away: Floats, back: Floats) -> Floats:
        return np.asarray(np.minimum(away, back))

    def at_least(self, instance: Instance, threshold: float, points: Ints) -> Instance:
        return instance.keeping_apart(threshold, from_existing=True)

    @property
    def formulations(self) -> Formulations:
        from farflung.models.maxminmin import FORMULATIONS

        return FORMULATIONS


MAXMINMIN = MaxMinMin()
