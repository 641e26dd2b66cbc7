"""maxsummin, or p-defense."""

from __future__ import annotations

from typing import TYPE_CHECKING

from farflung.terms.spread import NearestSpread

if TYPE_CHECKING:
    from farflung.models.base import Formulations


class MaxSumMin(NearestSpread):
    name = "maxsummin"
    meaning = "sum of distances to nearest neighbours"
    aliases = ("p-defense", "remote-pseudoforest")
    by_least = False

    @property
    def formulations(self) -> Formulations:
        from farflung.models.maxsummin import FORMULATIONS

        return FORMULATIONS


MAXSUMMIN = MaxSumMin()
