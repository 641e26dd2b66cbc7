"""What is known of a Pareto front: nondominated points, and dual bounds on f1 given f2 >= ε.

Whether a point or an interval is proved follows from these alone, in whatever order they came.
"""

import math
from bisect import bisect_right
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from farflung.core.arrays import Floats, Mask
from farflung.result import Result
from farflung.studies.axes import Choice, GoalValue


@dataclass(frozen=True, eq=False)
class Point:
    """``f1`` is the objective that is maximised, and ``f2`` the one that is constrained."""

    choice: Choice
    f2: GoalValue
    f1: GoalValue
    after: float  # the least f2 that counts as higher
    next_epsilon: float  # the same, or a whole step higher if that is more
    source: Result  # of the solve that led to it


class DualBound:
    """A falling step function of ε: an upper bound on f1 over the selections with f2 >= ε."""

    def __init__(self) -> None:
        self._epsilons = [-math.inf, math.inf]  # rising
        self._values = [math.inf, -math.inf]  # falling

    def at(self, epsilon: float) -> float:
        return self._values[bisect_right(self._epsilons, epsilon) - 1]

    def lower(self, epsilon: float, f1: float) -> None:
        if f1 >= self.at(epsilon):
            return
        first = last = bisect_right(self._epsilons, epsilon)
        while last < len(self._values) and self._values[last] >= f1:
            last += 1
        self._epsilons[first:last] = [epsilon]
        self._values[first:last] = [f1]

    def first_under(self, f1: float) -> float:
        """The least ε at which a value of f1 is proved unattainable."""
        steps = zip(self._epsilons, self._values, strict=True)
        return next(epsilon for epsilon, most in steps if most < f1)


class ParetoFront:
    def __init__(self) -> None:
        self.points: list[Point] = []  # nondominated, by rising f2 and falling f1
        self.dual_bound = DualBound()  # in which a proved optimum counts as its own bound
        self.reported_bound = DualBound()  # as the solves reported them
        self._corners = np.array([[math.inf], [-math.inf]])  # f2 and f1 of each point, with ties

    def add(self, point: Point) -> None:
        """Of two equal points, the newer stays."""
        # Only the points between its place by f2 and its place by f1, and their ties, can change.
        by_f2 = int(np.searchsorted(self._corners[0], point.f2.value))
        by_f1 = int(np.searchsorted(-self._corners[1], -point.f1.value))
        near = slice(max(min(by_f1, by_f2) - 2, 0), min(max(by_f1, by_f2) + 2, len(self.points)))
        ranked = sorted([point, *self.points[near]], key=lambda at: (-at.f2.value, -at.f1.value))
        kept: list[Point] = []
        for each in ranked:
            if not kept or each.f1.value > kept[-1].f1.value + kept[-1].f1.tie:
                while kept and kept[-1].f2.value <= each.f2.value + each.f2.tie:
                    kept.pop()
                kept.append(each)
        self.points = [*self.points[: near.start], *kept[::-1], *self.points[near.stop :]]
        corners = np.array([(sum(at.f2), sum(at.f1)) for at in kept[::-1]]).T
        before, after = self._corners[:, : near.start], self._corners[:, near.stop :]
        self._corners = np.hstack([before, corners, after])

    def dominates(self, f2: Floats, f1: Floats) -> Mask:
        """For each pair of values, whether some point is as good in both."""
        return np.asarray(self._corners[1, np.searchsorted(self._corners[0], f2)] >= f1)

    def neighbours(self, epsilon: float) -> tuple[Point | None, Point | None]:
        """The last point with f2 < ε, and the first with f2 >= ε."""
        short = int(np.searchsorted(self._corners[0], epsilon))
        return self.points[short - 1] if short else None, next(iter(self.points[short:]), None)

    def open_intervals(self) -> list[tuple[Point | None, Point | None]]:
        """The neighbours between which a point may be missing. None is beyond an end."""
        return [
            (left, right)
            for left, right in pairwise([None, *self.points, None])
            if not self.settled(left.next_epsilon if left else -math.inf, right)
        ]

    def settled(self, epsilon: float, point: Point | None) -> bool:
        """Whether f2 >= ε allows no better f1 than a point's; with None, no selection at all."""
        reached = point.f1.value + point.f1.tie if point else -math.inf
        return self.dual_bound.at(epsilon) <= reached

    def f1_optimal(self, point: Point) -> bool:
        """Whether f1 is proved optimal at the point's f2."""
        return self.settled(point.f2.value + point.f2.tie, point)

    def f2_optimal(self, point: Point) -> bool:
        """Whether f2 is proved optimal at the point's f1."""
        return self.dual_bound.at(point.after) < point.f1.value - point.f1.tie
