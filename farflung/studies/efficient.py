"""A Pareto front in the analyst's terms: which objective is constrained, and each result."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from farflung.core.goal import Goal
from farflung.core.status import Status, StopReason, ending, relative_gap
from farflung.heuristics.starts import Start
from farflung.problem import Problem
from farflung.result import Result
from farflung.solvers.pipeline import with_selection
from farflung.studies.axes import Axis, Choice, Clearance, Separation, goal_value
from farflung.studies.epsilon_constraint import EpsilonConstraint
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


def _difficulty(goal: Goal) -> tuple[bool, int, int]:
    """How hard a goal is as a row. The easier objective gets the ε-constraint."""
    spreads = sum(not isinstance(term, Service) for term in goal.terms)
    return goal.only is not MAXMINMIN, spreads, len(goal.terms)


class Frontier:
    """Call ``solve`` inside ``Series.run``. The rest may be read even if that was stopped."""

    def __init__(self, subject: Subject, series: Series, step: float) -> None:
        self._subject = subject
        self._series = series
        self._step = step
        self._instance = subject.statement.instance
        against = subject.against
        # Whether the objective is the constrained f2, and ``against`` the maximised f1.
        self._swapped = bool(
            against and not step and _difficulty(self._instance.goal) < _difficulty(against)
        )
        self._method = self._new_method()
        self._rules_proved = False
        self._tie_broken: dict[Point, tuple[Choice, bool]] = {}  # after the later objectives

    def _new_method(self) -> EpsilonConstraint:
        instance, against, step = self._instance, self._subject.against, self._step
        new = partial(EpsilonConstraint, self._subject, self._series)
        if against is None:
            return new(Separation(instance), instance.goal, step)
        f1, f2 = (against, instance.goal) if self._swapped else (instance.goal, against)
        if f2.only is MAXMINMIN:
            return new(Clearance(instance), f1, step / f2.terms[MAXMINMIN])
        return new(Axis(f2, instance), f1, step)

    def solve(self) -> None:
        self._instance = self._series.instance_of(self._subject, _FIRST_STAGE_SHARE)
        self._rules_proved = self._series.stop_reason == StopReason.PROVED
        self._method = self._new_method()
        if not self._subject.statement.then:
            self._method.solve()
            return
        with self._series.clock.share(0.8):
            self._method.solve()
        points = self._method.front.points
        for done, point in enumerate(points):
            self._break_ties(point, 1 / (len(points) - done))

    def _break_ties(self, point: Point, share: float) -> None:
        """Maximise the later objectives lexicographically, among the selections at a point."""
        goal, *then = self._subject.statement.then
        instance = self._method.axis.at_least(point.f2.value)
        rows = instance.rows.requiring(self._method.goal, point.f1.value, "")
        search = self._series.search(self._subject, replace(instance, goal=goal, rows=rows), share)
        start = Start("given", instance.positions[point.choice.chosen])
        result = self._series.finish(self._subject, search, start, tuple(then))
        if search.best is not None:
            choice = Choice(search.best, search.own_values)
            self._tie_broken[point] = choice, result.status == Status.OPTIMAL

    @property
    def stop_reason(self) -> StopReason:
        front = self._method.front
        closed = self._rules_proved and not front.open_intervals()
        if closed and all(map(self._proved, front.points)):
            return StopReason.PROVED
        if self._series.stop_reason != StopReason.PROVED:
            return self._series.stop_reason
        return StopReason.TIME_LIMIT if self._series.clock.cut_short else StopReason.NUMERICAL

    def entries(self) -> list[Entry]:
        """By rising second value."""
        points, reason = self._method.front.points, self.stop_reason
        return [self._entry(point, reason) for point in (points[::-1] if self._swapped else points)]

    def unproved(self) -> tuple[tuple[float, float], ...]:
        """The second values of the neighbours between which points may be missing."""
        if not self._rules_proved:
            return ((-math.inf, math.inf),)
        found = []
        for pair in self._method.front.open_intervals():
            low, high = pair[::-1] if self._swapped else pair
            ends = self._second(low) if low else -math.inf, self._second(high) if high else math.inf
            found.append(ends)
        return tuple(sorted(found))

    def _proved(self, point: Point) -> bool:
        front = self._method.front
        if self._subject.statement.then and not self._tie_broken.get(point, (None, False))[1]:
            return False
        f2_optimal = self._subject.against is None or front.f2_optimal(point)
        return self._rules_proved and front.f1_optimal(point) and f2_optimal

    def _choice(self, point: Point) -> Choice:
        return self._tie_broken[point][0] if point in self._tie_broken else point.choice

    def _second(self, point: Point) -> float:
        if (against := self._subject.against) is None:
            return self._method.axis.value(self._choice(point)).value
        return goal_value(against, self._instance, self._choice(point)).value

    def _bound(self, point: Point) -> float:
        """A dual bound on the objective, where the second value is at least the point's."""
        front, goal = self._method.front, self._instance.goal
        if not self._swapped:
            return front.reported_bound.at(point.f2.value + point.f2.tie)
        if front.f2_optimal(point):
            return -math.inf
        epsilon = front.dual_bound.first_under(point.f1.value - point.f1.tie)
        return goal.with_term_at(MAXMINMIN, epsilon).constant if goal.only is MAXMINMIN else epsilon

    def _entry(self, point: Point, reason: StopReason) -> Entry:
        statement, instance = self._subject.statement, self._instance
        choice, proved, sign = self._choice(point), self._proved(point), instance.goal.sign
        second = self._second(point)
        value = goal_value(instance.goal, instance, choice).value
        bound = max(value, self._bound(point))
        result = point.source
        if self._swapped:  # the solve's history is that of ``against``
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
        if self._subject.against is not None or self._method.front.settled(-math.inf, point):
            return problem
        return varied(problem, min_separation=second)

    def _separation_in(self, problem: Problem) -> float | None:
        if problem.min_separation != self._subject.statement.problem.min_separation:
            return float(problem.min_separation or 0.0)
        return problem._reported_separation(self._instance)
