"""The shape of term that is a least value, and at a threshold becomes rows or conflicts."""

from abc import abstractmethod
from collections.abc import Iterable

import numpy as np

from farflung.core.arrays import Ints
from farflung.core.instance import NO_SITES, Instance, Selection
from farflung.core.term import Term


class Bottleneck(Term):
    """The interval search needs no more than ``at_least``. The rest is for row generation."""

    exact = True

    @abstractmethod
    def at_least(self, instance: Instance, threshold: float, points: Ints) -> Instance:
        """With the rule that the term reach a threshold: at ``points``, if it generates rows."""

    def relaxation(self, instance: Instance) -> Instance | None:
        """A far easier problem whose optimum is no lower than the term's, if there is one."""
        return None

    def missed(self, selection: Selection, threshold: float) -> Ints:
        """Some points whose rows a selection breaks; at least one, if it breaks any."""
        return NO_SITES

    def value_below(self, instance: Instance, threshold: float) -> float:
        """No selection has a value between this and the threshold."""
        return float(np.nextafter(threshold, -np.inf))

    def bisects(self, low: float, high: float) -> bool:
        """Whether, as the only objective, it should be asked at the middle of this interval."""
        return False


def bottlenecks_in(terms: Iterable[Term]) -> list[Bottleneck]:
    return [term for term in terms if isinstance(term, Bottleneck)]
