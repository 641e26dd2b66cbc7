"""The weight of the demand within reach: maximal covering (Church and ReVelle), and minimum."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from farflung.core import limits
from farflung.core.arrays import Floats, Ints, indicator
from farflung.core.instance import NO_SITES
from farflung.terms.service import Offers, Service

if TYPE_CHECKING:
    from farflung.models.base import Formulations

_SAMPLE = 64  # demand points whose sites are counted, to estimate those of all


@dataclass(frozen=True, eq=False)
class Covering(Service):
    """Merits are 0 or 1."""

    radius: float
    name = "covered"

    def merit_at(self, distances: Floats) -> Floats:
        return (distances <= self.radius).astype(float)

    @cached_property
    def pairs(self) -> sparse.csr_array:
        """True at ``[demand point, position of a site]`` within reach."""
        return self.points.within(self.radius, np.arange(self.points.sites))

    def offers(self, positions: Ints, settled: Ints = NO_SITES) -> Offers:
        floor = self.served(settled).clip(min=0)
        reach = self.pairs[:, positions].astype(float)
        reach.data[np.repeat(floor > 0, np.diff(reach.indptr))] = 0
        reach.eliminate_zeros()
        return Offers(floor, reach)

    @cached_property
    def _mean_reach(self) -> float:
        some = self.points.sample(_SAMPLE)
        return float(some.within(self.radius, np.arange(some.sites)).nnz / len(some))

    def _list_length(self, n: int, p: int) -> float:
        return self._mean_reach

    def _from_nearest(self, positions: Ints) -> Floats:
        if len(positions) > limits.TREE_SITES and "pairs" in vars(self):
            return np.asarray(self.pairs @ indicator(positions, self.points.sites)).clip(max=1)
        return super()._from_nearest(positions)

    def least(self, positions: Ints) -> Floats:
        in_reach = self.pairs @ indicator(positions, self.points.sites)
        return np.asarray(np.maximum(self.base, in_reach == len(positions)))

    def _after_adding(self, positions: Ints, served: Floats) -> Floats:
        if self.sketch(len(positions), 1) is not self:
            return super()._after_adding(positions, served)
        gains = (self.weights * (served < 1)) @ self.pairs
        return np.asarray(self.weights @ served.clip(min=0) + gains[positions])

    @property
    def formulations(self) -> Formulations:
        from farflung.models.services import COVERING, EXPOSURE

        return EXPOSURE if self.obnoxious else COVERING


class Exposure(Covering):
    name = "exposed"
    obnoxious = True
