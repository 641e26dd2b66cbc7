"""What an algorithm on a network has found so far, so that a stop anywhere keeps it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from farflung.core.clock import Clock, Stop, attempt
from farflung.core.status import StopReason
from farflung.heuristics.bisection import largest_feasible
from farflung.networks.wires import NO_SPOTS, Spots


@dataclass
class NetworkSearch:
    """An algorithm fills either ``spots`` or ``nodes``. After a stop they may be too few."""

    clock: Clock
    spots: Spots = NO_SPOTS
    nodes: list[int] = field(default_factory=list)
    bound: float = np.inf

    def tighten(self, bound: float) -> None:
        self.bound = min(self.bound, float(bound))


@dataclass
class Bracket:
    """The largest number that passes some test lies from ``low``, which passes, to ``high``."""

    low: float
    high: float
    stop_reason: StopReason | None = None

    def raise_if_stopped(self) -> None:
        if self.stop_reason:
            raise Stop(self.stop_reason)


def bisect(passes: Callable[[float], bool], ceiling: float, clock: Clock) -> Bracket:
    """Close in from 0 and ``ceiling`` until the ends meet, or until a stop."""
    bracket = Bracket(0.0, ceiling)

    def narrow(number: float) -> bool:
        clock.check()
        if passed := passes(number):
            bracket.low = number
        else:
            bracket.high = number
        return passed

    def close() -> None:
        bracket.high = largest_feasible(narrow, ceiling)

    bracket.stop_reason = attempt(close)
    return bracket
