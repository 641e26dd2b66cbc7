"""A frontier in the analyst's terms: which side is stepped along, and a result for each point."""

import math
from dataclasses import replace
from typing import NamedTuple

from farflung.core.goal import Goal
from farflung.core.instance import Instance
from farflung.core.status import Status, StopReason, ending, relative_gap
from farflung.heuristics.starts import Start
from farflung.problem import Problem
from farflung.result import Result
from farflung.solvers.pipeline import with_selection
from farflung.studies.axes import Axis, Separation, axis_of, is_clearance
from farflung.studies.epsilon_constraint import Tracer
from farflung.studies.outcome import Choice, worth
from farflung.studies.pareto import Point
from farflung.studies.series import Series
from farflung.studies.subject import Subject, varied
from farflung.terms.maxminmin import MAXMINMIN
from farflung.terms.service import Service

_FIRST_STAGE_SHARE = 0.4  # of the time, for min_separation="max"


class Entry(NamedTuple):
    second: float  # the separation, or the value of ``against``
    value: float  # of the objective, as it is maximised
    result: Result


def _burden(goal: Goal) -> tuple[bool, int, int]:
    """How hard a goal is as a row. The easier side of a frontier is the one to step along."""
    spreads = sum(not isinstance(term, Service) for term in goal.terms)
    return not is_clearance(goal), spreads, len(goal.terms)


class Frontier:
    """Call ``trace`` under the series. All else may be read wherever that was stopped."""

    def __init__(self, subject: Subject, series: Series, step: float) -> None:
        self._subject = subject
        self._series = series
        self._step = step
        self._instance = subject.statement.instance
        against = subject.against
        # Whether the objective is stepped along, and ``against`` solved for.
        self._turned = bool(
            against and not step and _burden(self._instance.goal) < _burden(against)
        )
        self._tracer = self._new_tracer()
        self._rules_proved = False
        self._ordered: dict[Point, tuple[Choice, bool]] = {}  # after the later objectives

    def _new_tracer(self) -> Tracer:
        instance, against, step = self._instance, self._subject.against, self._step
        axis: Axis = Separation(instance)
        goal = instance.goal
        if against is not None:
            along, goal = (goal, against) if self._turned else (against, goal)
            axis = axis_of(along, instance)
            step /= along.terms[MAXMINMIN] if is_clearance(along) else 1
        self._axis = axis
        self._solved = goal
        return Tracer(self._subject, self._series, axis, goal, step)

    def trace(self) -> None:
        self._instance = self._series.instance_of(self._subject, _FIRST_STAGE_SHARE)
        self._rules_proved = self._series.stop_reason == StopReason.PROVED
        self._tracer = self._new_tracer()
        if not self._subject.statement.then:
            self._tracer.trace()
            return
        with self._series.clock.share(0.8):
            self._tracer.trace()
        points = self._tracer.stairs.points
        for done, point in enumerate(points):
            self._order(point, 1 / (len(points) - done))

    def _order(self, point: Point, share: float) -> None:
        """Let the later objectives choose among the selections at a point."""
        goal, *then = self._subject.statement.then
        instance: Instance = self._axis.from_level(point.place.value)
        rows = instance.rows.requiring(self._solved, point.height.value, "")
        search = self._series.search(self._subject, replace(instance, goal=goal, rows=rows), share)
        start = Start("given", instance.positions[point.choice.chosen])
        result = self._series.finish(self._subject, search, start, tuple(then))
        if search.best is not None:
            choice = Choice(search.best, search.own_values)
            self._ordered[point] = choice, result.status == Status.OPTIMAL

    @property
    def stop_reason(self) -> StopReason:
        stairs = self._tracer.stairs
        if self._rules_proved and not stairs.stretches() and all(map(self._proved, stairs.points)):
            return StopReason.PROVED
        if self._series.stop_reason != StopReason.PROVED:
            return self._series.stop_reason
        return StopReason.TIME_LIMIT if self._series.clock.cut_short else StopReason.NUMERICAL

    def entries(self) -> list[Entry]:
        """By rising second value."""
        points, reason = self._tracer.stairs.points, self.stop_reason
        return [self._entry(point, reason) for point in (points[::-1] if self._turned else points)]

    def unproved(self) -> tuple[tuple[float, float], ...]:
        """The second values of the neighbours between which points may be missing."""
        if not self._rules_proved:
            return ((-math.inf, math.inf),)
        found = []
        for pair in self._tracer.stairs.stretches():
            low, high = pair[::-1] if self._turned else pair
            ends = self._second(low) if low else -math.inf, self._second(high) if high else math.inf
            found.append(ends)
        return tuple(sorted(found))

    def _proved(self, point: Point) -> bool:
        stairs = self._tracer.stairs
        if self._subject.statement.then and not self._ordered.get(point, (None, False))[1]:
            return False
        farthest = self._subject.against is None or stairs.farthest(point)
        return self._rules_proved and stairs.highest(point) and farthest

    def _choice(self, point: Point) -> Choice:
        return self._ordered[point][0] if point in self._ordered else point.choice

    def _second(self, point: Point) -> float:
        if (against := self._subject.against) is None:
            return self._axis.place(self._choice(point)).value
        return worth(against, self._instance, self._choice(point)).value

    def _bound(self, point: Point) -> float:
        """On the objective, where the second value is at least the point's."""
        stairs, goal = self._tracer.stairs, self._instance.goal
        if not self._turned:
            return stairs.bounds.at(point.place.value + point.place.tie)
        if stairs.farthest(point):
            return -math.inf
        level = stairs.ceiling.first_under(point.height.value - point.height.tie)
        return goal.with_term_at(MAXMINMIN, level).constant if is_clearance(goal) else level

    def _entry(self, point: Point, reason: StopReason) -> Entry:
        statement, instance = self._subject.statement, self._instance
        choice, proved, sign = self._choice(point), self._proved(point), instance.goal.sign
        second = self._second(point)
        value = worth(instance.goal, instance, choice).value
        bound = max(value, self._bound(point))
        result = point.source
        if self._turned:  # its course is that of the other side
            result = replace(result, start=None, history=(), route=(), guarantee=None)
        result = with_selection(result, statement, instance.check(choice.chosen))
        problem = self._problem_at(point, second)
        end = ending(value, value if proved else math.inf, reason)
        result = replace(
            result,
            problem=problem,
            status=end["status"],
            stop_reason=end["stop_reason"],
            bound=sign * bound if bound < math.inf else None,
            gap=relative_gap(value, bound),
            model_objective=sign * value if statement.remodelled else None,
            min_separation=self._separation_in(problem),
        )
        return Entry(second, value, result)

    def _problem_at(self, point: Point, second: float) -> Problem:
        """The problem that a point answers, as far as a ``Problem`` can say it."""
        problem, criterion = self._subject.statement.problem, self._subject.criterion
        if criterion is not None:
            return varied(problem, constraints=(*problem.constraints, criterion >= second))
        if self._subject.against is not None or self._tracer.stairs.settled(-math.inf, point):
            return problem
        return varied(problem, min_separation=second)

    def _separation_in(self, problem: Problem) -> float | None:
        if problem.min_separation != self._subject.statement.problem.min_separation:
            return float(problem.min_separation or 0.0)
        return problem._reported_separation(self._instance)
