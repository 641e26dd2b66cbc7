"""The solves that trace a frontier: the best height among the selections that reach a level.

Stepping just past an answer finds the next point and closes the stretch before it, in one solve.
An answer that merely ties is dropped when the next one shows it. A level in the middle of a
stretch costs a solve more, so only wide stretches are split, and only under a time limit.
"""

import math
from bisect import bisect_right, insort
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from farflung.core.goal import Goal
from farflung.core.instance import Instance
from farflung.core.search import Search
from farflung.core.status import StopReason
from farflung.errors import InputError
from farflung.heuristics.starts import Start
from farflung.result import Result
from farflung.studies.axes import Axis
from farflung.studies.outcome import Choice, continuous_part, worth
from farflung.studies.pareto import Point, Staircase
from farflung.studies.series import PROVED, Series
from farflung.studies.subject import Subject

_END_SHARE, _INNER_SHARE = 0.4, 0.25  # of the time that is left, for a first attempt
_STRIDES_TO_SPLIT = 8  # the width of a stretch that is split, in steps like the last one
_FIRST_PARTS = 4  # into which the range is split before any step is known
_TIES_TO_LEAP = 3  # in a row, before the far end of a plateau is solved for


class Tracer:
    """``goal`` gives the heights. ``step`` is the least rise along ``axis`` that is wanted."""

    def __init__(
        self, subject: Subject, series: Series, axis: Axis, goal: Goal, step: float
    ) -> None:
        self.stairs = Staircase()
        self._subject = subject
        self._series = series
        self._axis = axis
        self._goal = goal
        self._step = step
        second = subject.against is not None
        self._splits = series.clock.limit < math.inf and (second or not step)
        # A step would pass over a tie, and the analyst's variables would creep along one.
        self._always_leaps = second and (step > 0 or axis.goal.own is not None)
        self._tried: list[float] = []
        self._stride: dict[float, float] = {}  # by place: the step that led there
        self._ties: dict[float, int] = {}  # by place: the ties in a row that led there
        self._unfinished: list[Callable[[float], object]] = []
        self._has_far_end = False

    def trace(self) -> None:
        """The two ends, the stretches between them, and then whatever ran out of its share."""
        self._visit(-math.inf, _END_SHARE)
        self._fill()
        while self._unfinished:
            again, self._unfinished = self._unfinished, []
            for done, task in enumerate(again):
                task(1 / (len(again) - done))
            self._fill()

    def _fill(self) -> None:
        if self.stairs.points and not self._has_far_end:
            self._has_far_end = True
            self._find_far_end(_END_SHARE)
        while untried := self._untried():
            left, width = max(untried, key=lambda each: each[1]) if self._splits else untried[0]
            span = self.stairs.points[-1].place.value - self.stairs.points[0].place.value
            stride = self._stride.get(left.place.value, span / _FIRST_PARTS / _STRIDES_TO_SPLIT)
            least = left.onward - left.place.value
            if self._splits and width > _STRIDES_TO_SPLIT * max(stride, least):
                self._split(left, width, stride)
            else:
                self._step_past(left)

    def _untried(self) -> list[tuple[Point, float]]:
        """The points that an untried stretch follows, each with the width of that stretch."""
        found = []
        for left, right in self.stairs.stretches():
            if left is None:
                continue
            at = bisect_right(self._tried, left.onward)
            if self._tried[at - 1] < left.onward:
                end = min([right.place.value, *self._tried[at : at + 1]]) if right else left.onward
                found.append((left, end - left.onward))
        return found

    def _split(self, left: Point, width: float, stride: float) -> None:
        point = self._visit(left.onward + width / 2, _INNER_SHARE)
        if point and point.place.value < left.onward + width:
            self._stride[point.place.value] = stride
        else:
            self._stride[left.place.value] = math.inf  # there are fewer points here than it seemed

    def _step_past(self, left: Point) -> None:
        if (point := self._visit(left.onward, _INNER_SHARE)) is None:
            return
        place = point.place.value
        if place <= left.place.value + left.place.tie:
            self._series.fall_short(StopReason.NUMERICAL)
            insort(self._tried, point.onward)
            return
        self._require_steps(left, point)
        self._stride.setdefault(place, place - left.place.value)
        if point.height.value >= left.height.value - left.height.tie:
            self._ties[place] = self._ties.get(left.place.value, 0) + 1
            if self._ties[place] >= _TIES_TO_LEAP and not self._step:
                self._leap(point, _INNER_SHARE)

    def _require_steps(self, left: Point, point: Point) -> None:
        """Neighbours that differ only in continuous variables have a whole line between them."""
        instance, own = self._axis.instance, self._axis.instance.rows.own
        ours, theirs = left.choice.own_values, point.choice.own_values
        if self._step or not own or ours is None or theirs is None:
            return
        same = np.array_equal(left.choice.chosen, point.choice.chosen)
        same = same and np.array_equal(ours[own.integer], theirs[own.integer])
        sliding = all(len(continuous_part(g, instance)) for g in (self._goal, self._axis.goal))
        if same and sliding and self.stairs.farthest(left):
            raise InputError(
                "the objective and against trade off along continuous variables, so the frontier "
                "has endless points; give step, the least gain in against that is worth a point"
            )

    def _visit(self, level: float, share: float) -> Point | None:
        """Find the greatest height from a level on."""
        stairs, axis = self.stairs, self._axis
        insort(self._tried, level)
        left, right = stairs.neighbours(level)
        if stairs.settled(level, right):
            return None
        instance = axis.from_level(level) if level > -math.inf else axis.instance
        search = self._series.search(self._subject, replace(instance, goal=self._goal), share)
        search.limit(stairs.bounds.at(level))
        if right:
            self._series.run(lambda: _offer(search, right.choice))
        result = self._series.finish(self._subject, search, self._start(left or right))
        point = self._keep(search, result)
        if right and point is None and search.closed:
            self._series.fall_short(StopReason.NUMERICAL)  # it lost a selection that is known
            return None
        proved = result.status in PROVED
        stairs.bounds.lower(level, search.bound)
        stairs.ceiling.lower(level, search.value if proved else search.bound)
        if result.stop_reason == StopReason.TIME_LIMIT:
            self._unfinished.append(partial(self._visit, level))
        if point and proved and self._always_leaps:
            return self._leap(point, share)
        return point

    def _find_far_end(self, share: float) -> None:
        stairs, last = self.stairs, self.stairs.points[-1]
        if self._subject.statement.widest_first and self._subject.against is None:
            stairs.ceiling.lower(last.after, -math.inf)
            return
        point, beyond, cut_short = self._go_far(self._axis.instance, last, share)
        stairs.ceiling.lower(beyond, -math.inf)
        if cut_short:
            self._unfinished.append(self._find_far_end)
        self._visit(point.place.value, share)

    def _leap(self, point: Point, share: float) -> Point:
        """Go as far as the point's height allows."""
        if self.stairs.farthest(point):
            return point
        instance, (height, tie) = self._axis.instance, point.height
        rows = instance.rows.requiring(self._goal, height - tie / 10, "")
        found, beyond, cut_short = self._go_far(replace(instance, rows=rows), point, share)
        under = min(height - tie, found.height.value - found.height.tie)
        self.stairs.ceiling.lower(beyond, math.nextafter(under, -math.inf))
        if cut_short and self._always_leaps:
            self._unfinished.append(partial(self._leap, found))
        return found

    def _go_far(self, instance: Instance, known: Point, share: float) -> tuple[Point, float, bool]:
        """The farthest point found, a level out of reach, and whether more time might help."""
        axis, series, start = self._axis, self._series, self._start(known)
        if self._subject.against is None:
            search = series.widest(self._subject, instance, share, start)
        else:
            search = series.search(self._subject, replace(instance, goal=axis.goal), share)
            series.finish(self._subject, search, start)
        point = known
        if search.value > known.place.value:
            source = replace(known.source, start=None, history=(), route=(), guarantee=None)
            point = self._keep(search, source) or known
        if search.best is None and search.closed:
            series.fall_short(StopReason.NUMERICAL)  # it lost a selection that is known
            return point, math.inf, False
        if search.closed:
            return point, point.after, False
        cut_short = search.clock.cut_short or not search.clock.remaining
        return point, max(point.after, math.nextafter(search.bound, math.inf)), cut_short

    def _start(self, point: Point | None) -> Start:
        positions = self._axis.instance.positions
        return Start("given", positions[point.choice.chosen]) if point else Start()

    def _keep(self, search: Search, source: Result) -> Point | None:
        if search.best is None:
            return None
        choice = Choice(search.best, search.own_values)
        place = self._axis.place(choice)
        height = worth(self._goal, self._axis.instance, choice)
        after = self._axis.after(place)
        point = Point(choice, place, height, after, max(after, place.value + self._step), source)
        self.stairs.add(point)
        return point


def _offer(search: Search, choice: Choice) -> None:
    search.offer(*choice)
