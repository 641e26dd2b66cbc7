"""What an algorithm on a network has found so far, so that a stop anywhere keeps it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from farflung.core.clock import Clock, attempt
from farflung.core.status import StopReason
from farflung.heuristics.bisection import largest_feasible
from farflung.networks.array_graph import NO_POINTS, Points


@dataclass
class NetworkSearch:
    """An algorithm fills either ``points`` or ``nodes``. After a stop they may be too few."""

    clock: Clock
    points: Points = NO_POINTS
    nodes: list[int] = field(default_factory=list)
    bound: float = np.inf
    stopped: StopReason | None = None

    def tighten(self, bound: float) -> None:
        self.bound = min(self.bound, float(bound))

    def run(self, algorithm: Callable[[], None]) -> None:
        """Reading the graph may have used up the time, so look at the clock first."""
        self.stopped = attempt(self.clock.check) or attempt(algorithm) or self.stopped

    def bisect(self, passes: Callable[[float], bool], upper: float) -> tuple[float, float]:
        """Bracket the largest number up to ``upper`` that passes a test. The lower end passes.

        The ends meet unless it is stopped. The caller then keeps what it can, and returns.
        """
        low, high = 0.0, upper

        def narrow(number: float) -> bool:
            nonlocal low, high
            self.clock.check()
            if passed := passes(number):
                low = number
            else:
                high = number
            return passed

        self.stopped = attempt(lambda: largest_feasible(narrow, upper))
        return low, high if self.stopped else low
