"""What every term of an objective or a rule must provide. The terms themselves are in terms/."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from farflung.core.arrays import Floats, Ints

if TYPE_CHECKING:
    from farflung.core.instance import Instance, Selection
    from farflung.models.base import Formulations


class Term(ABC):
    """A function of the selection that is not linear in it. More is better.

    A name, a value, a bound and a formulation are enough for auto, mip and heuristic. A term
    that holds data keeps it by position in the ``Sites``, so that it serves every subproblem.
    """

    name: str
    exact = False  # whether its value is one of the given numbers, untouched by rounding
    needs_fixed_count = False  # whether its proofs must take one number of sites at a time

    @abstractmethod
    def value(self, selection: Selection) -> float:
        """Recomputed from the data."""

    @abstractmethod
    def bound(self, instance: Instance) -> float:
        """A quick upper bound for any allowed number of sites. It may ignore the rules."""

    @property
    @abstractmethod
    def formulations(self) -> Formulations:
        """By name: the default first, and last a single MIP that holds for any count."""

    def sharper_bound(self, instance: Instance, chosen: Ints) -> float:
        """One that may take more than linear time, and may start from the selection ``chosen``."""
        return self.bound(instance)

    def finite_bound(self, instance: Instance) -> float:
        """A last resort at any cost, for where the other two are infinite."""
        return self.bound(instance)

    def values_after_adding(self, instance: Instance, chosen: Ints) -> Floats:
        """The value of ``chosen`` with each site added. Entries for its own sites are ignored."""
        grown = (instance.check(np.union1d(chosen, [site])) for site in range(instance.n))
        return np.array([self.value(selection) for selection in grown])

    def summands(self, instance: Instance) -> Floats:
        """A sample of the numbers that it adds up, with the largest, to judge a MIP's precision."""
        return np.array([self.bound(instance)])

    def magnitude(self, selection: Selection) -> float:
        """The size of what was added up for a value, which decides how far rounding moves it."""
        return abs(selection.value_of(self))

    def as_plain(self, instance: Instance, *, to_prove: bool) -> tuple[Term, Instance] | None:
        """One of the four spreads that always equals it, on the same sites with other distances.

        Such a form may suit local search, and yet be the worse one ``to_prove`` anything with.
        """
        return None

    def validate(self, instance: Instance) -> None:  # noqa: B027
        """Refuse an instance that lacks what this term needs."""

    def identity(self) -> str | list[object]:
        """What a saved sweep knows it by. A release must never change this."""
        return [self.name, vars(self)]
