"""The shape of term in which each demand point takes the best that any chosen site offers it."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from farflung.core.arrays import Floats, Ints, in_blocks
from farflung.core.instance import Instance, Selection
from farflung.core.term import Term


@dataclass(frozen=True, eq=False)
class Service(Term):
    """``Σ weights[j] · max(base[j], merit[i, j] over the chosen i)``."""

    merit: Floats  # [position of a site, demand point]
    base: Floats  # from the existing sites; -inf without any
    weights: Floats  # positive
    demand: Sequence[Hashable]  # labels

    def served(self, positions: Ints) -> Floats:
        """The merit that each demand point gets from some sites."""
        return np.asarray(np.maximum(self.base, self.merit[positions].max(axis=0, initial=-np.inf)))

    def least(self, positions: Ints) -> Floats:
        """The merit that each demand point is sure of, whichever of these sites are chosen."""
        return np.asarray(np.maximum(self.base, self.merit[positions].min(axis=0)))

    def value(self, selection: Selection) -> float:
        return float(self.weights @ self.served(selection.positions))

    def bound(self, instance: Instance) -> float:
        return float(self.weights @ self.served(instance.positions))

    def values_after_adding(self, instance: Instance, chosen: Ints) -> Floats:
        served = self.served(instance.positions[chosen])
        parts = in_blocks(instance.positions, len(served))
        return np.concatenate([np.maximum(served, self.merit[at]) @ self.weights for at in parts])

    def summands(self, instance: Instance) -> Floats:
        merits = self.served(instance.positions), self.least(instance.positions)
        return np.concatenate([self.weights * merit for merit in merits])

    def identity(self) -> str | list[object]:
        return ["service", self.merit, self.base, self.weights]
