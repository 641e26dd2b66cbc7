"""The base class of every rule, which the constraints and the comparisons of criteria share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from farflung.constraints import Linear
    from farflung.criteria import Limit
    from farflung.problem import Problem


class Constraint(ABC):
    """A rule on the chosen sites. To add a kind, subclass this and write ``rows``."""

    @abstractmethod
    def rows(self, problem: Problem) -> Iterable[Linear | Limit]:
        """What makes up this rule: linear rows, or comparisons of criteria."""

    def __repr__(self) -> str:
        return type(self).__name__
