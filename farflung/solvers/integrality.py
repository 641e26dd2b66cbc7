"""Objective integrality: the values of a total whose terms are all multiples of one unit."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from farflung.core.arrays import Floats
from farflung.core.tolerances import FINEST_UNIT, LAST_PLACE, WHOLE_GAIN, WHOLE_SUMS


class Integrality(NamedTuple):
    """Every total lies within ``error`` of a multiple of ``unit``, which is 0 if none is known."""

    unit: float = 0.0
    error: float = 0.0

    @classmethod
    def of(cls, terms: Floats) -> Integrality:
        """Euclid's algorithm guesses the unit. The error is measured, so a poor guess is safe."""
        sizes = np.abs(terms[terms != 0])
        if not len(sizes):
            return cls(1.0)
        largest, unit = float(sizes.max()), float(sizes.min())
        while unit > FINEST_UNIT * largest:
            misses = np.abs(sizes - unit * np.round(sizes / unit))
            if not (real := misses > FINEST_UNIT * largest / 10).any():
                unit = largest / round(largest / unit)
                error = float(np.abs(sizes - unit * np.round(sizes / unit)).sum())
                if error or unit % 0.25 or sizes.sum() > WHOLE_SUMS:  # or else sums are exact
                    error += LAST_PLACE * float(sizes.sum())
                coarse = error < (1 - WHOLE_GAIN) * unit and sizes.sum() < WHOLE_SUMS * unit
                return cls(unit, error) if coarse else cls()
            unit = float(misses[real].min())
        return cls()

    def beyond(self, value: float) -> float:
        """A number that every total above ``value`` reaches."""
        above = math.nextafter(value, math.inf)
        if not abs(value) < WHOLE_SUMS * self.unit:
            return above
        steps = math.floor((value - self.error) / self.unit)
        steps -= steps * self.unit + self.error > value  # the division rounded up
        return max(above, (steps + WHOLE_GAIN) * self.unit - self.error)

    def at_most(self, bounds: Floats | float) -> Floats:
        """Each bound on a total, or on the difference of two, rounded down to what is possible."""
        if not self.unit:
            return np.asarray(bounds)
        steps = np.floor((bounds + self.error) / self.unit + 1 - WHOLE_GAIN)
        rounded = np.minimum(bounds, steps * self.unit + self.error)
        return np.where(np.abs(bounds) < WHOLE_SUMS * self.unit, rounded, bounds)
