"""The ε-constraint method for a Pareto front: maximise f1 subject to f2 >= ε.

Setting ε just above the last point finds the next one, and proves the interval between them empty,
in one solve. A weakly dominated point is dropped when the next solve shows it. Under a time limit,
pareto_search.py goes first, and its selections stand wherever the proofs do not get to.
"""

import math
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
from farflung.studies import pareto_search
from farflung.studies.axes import Axis, Choice, continuous_part, goal_value
from farflung.studies.pareto import ParetoFront, Point
from farflung.studies.series import PROVED, Series
from farflung.studies.subject import Subject

_END_SHARE, _INNER_SHARE = 0.4, 0.25  # of the time that is left, for a first attempt
_LOCAL_SEARCH_SHARE, _EXPLORING_SHARE = 0.5, 0.05  # of it, before all proofs and after each
_TIES_TO_SECOND_STAGE = 3  # ties in f1 in a row, before f2 is maximised at that f1


class EpsilonConstraint:
    """``goal`` is f1 and ``axis`` is f2. ``step`` is the least gain in f2 between two points."""

    def __init__(
        self, subject: Subject, series: Series, axis: Axis, goal: Goal, step: float
    ) -> None:
        self.front = ParetoFront()
        self._subject = subject
        self._series = series
        self.axis = axis
        self.goal = goal
        self._step = step
        second = subject.against is not None
        # A step could skip the efficient end of a tie in f1, and with the analyst's variables
        # each solve could gain next to nothing in f2.
        self._lexicographic = second and (step > 0 or axis.goal.own is not None)
        self._tried: set[float] = set()
        self._local: pareto_search.ParetoSearch | None = None
        self._ties: dict[float, int] = {}  # by f2: the ties in a row that led there
        self._unfinished: list[Callable[[float], object]] = []
        self._has_extreme = False

    def solve(self) -> None:
        series, subject = self._series, self._subject
        as_published = subject.method_name not in ("auto", "native", "mip", "heuristic", "tabu")
        if series.clock.limit == math.inf or as_published or not pareto_search.COMPONENT.accepts():
            self._prove()
            return
        self._local = pareto_search.ParetoSearch(subject, series, self.axis, self.goal, self._point)
        try:
            with series.clock.share(_LOCAL_SEARCH_SHARE):
                self._local.fill()
            self._prove()
        finally:
            self._fill_from_archive(self._local.archive)

    def _prove(self) -> None:
        """The two extreme points, the intervals between them, and then the solves cut short."""
        self._solve_at(-math.inf, _END_SHARE)
        self._fill()
        while self._unfinished:
            again, self._unfinished = self._unfinished, []
            for done, task in enumerate(again):
                task(1 / (len(again) - done))
            self._fill()

    def _fill(self) -> None:
        if self.front.points and not self._has_extreme:
            self._has_extreme = True
            self._find_extreme(_END_SHARE)
        while left := next(filter(self._is_untried, self._left_ends()), None):
            self._step_past(left)

    def _left_ends(self) -> list[Point]:
        return [left for left, _ in self.front.open_intervals() if left]

    def _is_untried(self, left: Point) -> bool:
        return left.next_epsilon not in self._tried

    def _fill_from_archive(self, archive: ParetoFront) -> None:
        """Where the proofs did not get to, take the best selections that are known."""
        for point in archive.points:
            left, right = self.front.neighbours(point.f2.value)
            beyond_step = not left or point.f2.value >= left.next_epsilon
            known = self.front.dominates(np.array(point.f2.value), np.array(point.f1.value))
            is_open = not self.front.settled(left.next_epsilon if left else -math.inf, right)
            if is_open and not known and (beyond_step or point is archive.points[-1]):
                self.front.add(point)

    def _step_past(self, left: Point) -> None:
        if (point := self._solve_at(left.next_epsilon, _INNER_SHARE)) is None:
            return
        f2 = point.f2.value
        if f2 <= left.f2.value + left.f2.tie:
            self._series.fall_short(StopReason.NUMERICAL)
            self._tried.add(point.next_epsilon)
            return
        self._require_steps(left, point)
        if point.f1.value >= left.f1.value - left.f1.tie:
            self._ties[f2] = self._ties.get(left.f2.value, 0) + 1
            if self._ties[f2] >= _TIES_TO_SECOND_STAGE and not self._step:
                self._second_stage(point, _INNER_SHARE)

    def _require_steps(self, left: Point, point: Point) -> None:
        """Neighbours that differ only in continuous variables have a whole line between them."""
        instance, own = self.axis.instance, self.axis.instance.rows.own
        ours, theirs = left.choice.own_values, point.choice.own_values
        if self._step or not own or ours is None or theirs is None:
            return
        same = np.array_equal(left.choice.chosen, point.choice.chosen)
        same = same and np.array_equal(ours[own.integer], theirs[own.integer])
        sliding = all(len(continuous_part(g, instance)) for g in (self.goal, self.axis.goal))
        if same and sliding and self.front.f2_optimal(left):
            raise InputError(
                "the objective and against trade off along continuous variables, so the frontier "
                "has endless points; give step, the least gain in against that is worth a point"
            )

    def _solve_at(self, epsilon: float, share: float) -> Point | None:
        """Maximise f1 subject to f2 >= ε."""
        front, axis = self.front, self.axis
        self._tried.add(epsilon)
        left, right = front.neighbours(epsilon)
        if front.settled(epsilon, right):
            return None
        instance = axis.at_least(epsilon) if epsilon > -math.inf else axis.instance
        search = self._series.search(self._subject, replace(instance, goal=self.goal), share)
        search.limit(front.reported_bound.at(epsilon))
        best = None
        if self._local:
            best = self._local.archive.neighbours(epsilon)[1]
            self._local.watch(search)
        for known in filter(None, (right, best)):
            self._series.run(partial(search.offer, *known.choice))
        result = self._series.finish(self._subject, search, self._start(best or left or right))
        point = self._keep(search, result)
        if right and point is None and search.closed:
            self._series.fall_short(StopReason.NUMERICAL)  # it lost a selection that is known
            return None
        proved = result.status in PROVED
        front.reported_bound.lower(epsilon, search.bound)
        front.dual_bound.lower(epsilon, search.value if proved else search.bound)
        if result.stop_reason == StopReason.TIME_LIMIT:
            self._unfinished.append(partial(self._solve_at, epsilon))
        if self._local:
            with self._series.clock.share(_EXPLORING_SHARE):
                self._local.explore()
        if point and proved and self._lexicographic:
            return self._second_stage(point, share)
        return point

    def _find_extreme(self, share: float) -> None:
        front, last = self.front, self.front.points[-1]
        if self._subject.statement.widest_first and self._subject.against is None:
            front.dual_bound.lower(last.after, -math.inf)
            return
        point, beyond, cut_short = self._maximise_f2(self.axis.instance, last, share)
        front.dual_bound.lower(beyond, -math.inf)
        if cut_short:
            self._unfinished.append(self._find_extreme)
        self._solve_at(point.f2.value, share)

    def _second_stage(self, point: Point, share: float) -> Point:
        """The lexicographic second stage: maximise f2 at the point's f1."""
        if self.front.f2_optimal(point):
            return point
        instance, (f1, tie) = self.axis.instance, point.f1
        rows = instance.rows.requiring(self.goal, f1 - tie / 10, "")
        found, beyond, cut_short = self._maximise_f2(replace(instance, rows=rows), point, share)
        under = min(f1 - tie, found.f1.value - found.f1.tie)
        self.front.dual_bound.lower(beyond, math.nextafter(under, -math.inf))
        if cut_short and self._lexicographic:
            self._unfinished.append(partial(self._second_stage, found))
        return found

    def _maximise_f2(
        self, instance: Instance, known: Point, share: float
    ) -> tuple[Point, float, bool]:
        """The point with the best f2 found, an infeasible ε, and whether more time might help."""
        axis, series, start = self.axis, self._series, self._start(known)
        if self._subject.against is None:
            search = series.widest(self._subject, instance, share, start)
        else:
            search = series.search(self._subject, replace(instance, goal=axis.goal), share)
            series.finish(self._subject, search, start)
        point = known
        if search.value > known.f2.value:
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
        positions = self.axis.instance.positions
        return Start("given", positions[point.choice.chosen]) if point else Start()

    def _keep(self, search: Search, source: Result) -> Point | None:
        if search.best is None:
            return None
        self.front.add(point := self._point(Choice(search.best, search.own_values), source))
        return point

    def _point(self, choice: Choice, source: Result) -> Point:
        f2 = self.axis.value(choice)
        f1 = goal_value(self.goal, self.axis.instance, choice)
        after = self.axis.next_above(f2)
        return Point(choice, f2, f1, after, max(after, f2.value + self._step), source)
