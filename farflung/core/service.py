"""A term in which each demand point takes the best that any chosen site offers it."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from farflung.core.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Service:
    """``Σ weights[j] · max(base[j], merit[i, j] over the chosen i)``; more is better.

    Covering has merits of 0 and 1, and travel has the negatives of distances. Sites go by their
    position in the ``Sites``, so one service holds for every subproblem.
    """

    merit: Floats
    base: Floats  # from the existing sites; -inf without any
    weights: Floats  # positive
    demand: Sequence[Hashable]  # labels

    @cached_property
    def covering(self) -> bool:
        """Whether a demand point is either served or not."""
        return bool(np.isin(self.merit, (0, 1)).all() and np.isin(self.base, (-np.inf, 0, 1)).all())

    def served(self, positions: Ints) -> Floats:
        """The merit that each demand point gets from some sites."""
        return np.asarray(np.maximum(self.base, self.merit[positions].max(axis=0)))

    def least(self, positions: Ints) -> Floats:
        """The merit that each demand point is sure of, whichever of these sites are chosen."""
        return np.asarray(np.maximum(self.base, self.merit[positions].min(axis=0)))

    def value(self, positions: Ints) -> float:
        return float(self.weights @ self.served(positions))
