"""What is known of a frontier: points that were reached, under ceilings that were proved.

Every verdict on a frontier is read from these two alone, whatever order they were found in.
"""

import math
from bisect import bisect_right
from dataclasses import dataclass
from itertools import pairwise

from farflung.result import Result
from farflung.studies.outcome import Choice, Worth


@dataclass(frozen=True, eq=False)
class Point:
    """``place`` is on the side that is stepped along, and ``height`` on the side that is solved."""

    choice: Choice
    place: Worth
    height: Worth
    after: float  # the least place that counts as higher
    onward: float  # the least place at which another point is wanted
    source: Result  # of the solve that led to it


class Ceiling:
    """For each level, the most that any selection at that place or beyond can reach."""

    def __init__(self) -> None:
        self._levels = [-math.inf, math.inf]  # rising
        self._heights = [math.inf, -math.inf]  # falling

    def at(self, level: float) -> float:
        return self._heights[bisect_right(self._levels, level) - 1]

    def lower(self, level: float, height: float) -> None:
        if height >= self.at(level):
            return
        first = last = bisect_right(self._levels, level)
        while last < len(self._heights) and self._heights[last] >= height:
            last += 1
        self._levels[first:last] = [level]
        self._heights[first:last] = [height]

    def first_under(self, height: float) -> float:
        """The least level from which a height is out of reach."""
        steps = zip(self._levels, self._heights, strict=True)
        return next(level for level, most in steps if most < height)


class Staircase:
    def __init__(self) -> None:
        self.points: list[Point] = []  # undominated, by rising place and falling height
        self.ceiling = Ceiling()  # in which a proved optimum counts as its own bound
        self.bounds = Ceiling()  # as the solves reported them

    def add(self, point: Point) -> None:
        """Of two equal points, the newer stays."""
        ranked = sorted([point, *self.points], key=lambda at: (-at.place.value, -at.height.value))
        kept: list[Point] = []
        for each in ranked:
            if not kept or each.height.value > kept[-1].height.value + kept[-1].height.tie:
                while kept and kept[-1].place.value <= each.place.value + each.place.tie:
                    kept.pop()
                kept.append(each)
        self.points = kept[::-1]

    def neighbours(self, level: float) -> tuple[Point | None, Point | None]:
        """The last point short of a level, and the first that reaches it."""
        short = [point for point in self.points if point.place.value + point.place.tie < level]
        return (short[-1] if short else None), next(iter(self.points[len(short) :]), None)

    def stretches(self) -> list[tuple[Point | None, Point | None]]:
        """The neighbours between which a point may be missing. None is beyond an end."""
        return [
            (left, right)
            for left, right in pairwise([None, *self.points, None])
            if not self.settled(left.onward if left else -math.inf, right)
        ]

    def settled(self, level: float, point: Point | None) -> bool:
        """Whether nothing from a level on is higher than a point; with None, whether nothing is."""
        reached = point.height.value + point.height.tie if point else -math.inf
        return self.ceiling.at(level) <= reached

    def highest(self, point: Point) -> bool:
        """Whether nothing that goes as far is higher."""
        return self.settled(point.place.value + point.place.tie, point)

    def farthest(self, point: Point) -> bool:
        """Whether nothing that is as high goes farther."""
        return self.ceiling.at(point.after) < point.height.value - point.height.tie
