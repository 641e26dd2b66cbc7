"""Several solves on one clock, which Ctrl-C ends together."""

import math
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Any

from farflung.core.clock import Clock, Stop, attempt
from farflung.core.goal import Goal
from farflung.core.instance import Instance
from farflung.core.search import Search, Settings, SolverOptions
from farflung.core.status import Status, StopReason, ending
from farflung.heuristics.starts import Start
from farflung.heuristics.tabu.search import BRIEF
from farflung.result import Result
from farflung.solvers.feasibility import any_selection
from farflung.solvers.method import Method
from farflung.solvers.mip.options import check_solver
from farflung.solvers.pipeline import Statement, maximise, run, widest_separation
from farflung.solvers.scheduler import drain
from farflung.studies.axes import TIES_IN_A_STEP, Axis, Choice, goal_value
from farflung.studies.subject import Subject

PROVED = (Status.OPTIMAL, Status.INFEASIBLE)


class Series:
    """``stop_reason`` stays ``PROVED`` for as long as every step is."""

    def __init__(
        self,
        time_limit: float | None,
        seed: int,
        threads: int | None,
        solver: Any = None,
        options: SolverOptions | None = None,
    ) -> None:
        self.clock = Clock(time_limit)
        self.settings = Settings(seed=seed, threads=threads, solver=solver, solver_options=options)
        if solver is not None or options:
            check_solver(self.settings)
        self._memory: dict[Hashable, Any] = {}
        self.stop_reason = StopReason.PROVED

    def run(self, steps: Callable[[], object]) -> None:
        if reason := attempt(steps, self.clock):
            self.fall_short(reason)

    def fall_short(self, reason: StopReason) -> None:
        if self.stop_reason == StopReason.PROVED or reason == StopReason.INTERRUPTED:
            self.stop_reason = reason

    def check(self) -> None:
        if self.stop_reason == StopReason.INTERRUPTED:
            raise Stop(StopReason.INTERRUPTED)
        self.clock.check()

    def search(self, subject: Subject, instance: Instance, share: float = 1.0) -> Search:
        """A new search with a share of the time that is left."""
        self.check()
        return self._new_search(subject, instance, share)

    def _new_search(self, subject: Subject, instance: Instance, share: float) -> Search:
        clock = Clock(share * self.clock.remaining)
        search = Search(instance, clock, self.settings, subject.complete)
        search.memory = self._memory
        return search

    def finish(
        self, subject: Subject, search: Search, start: Start, then: tuple[Goal, ...] = ()
    ) -> Result:
        """Solve a variant of the subject. A given start is good, so tabu search is brief."""
        stated = subject.statement
        remodelled = stated.remodelled or search.instance.goal is not stated.instance.goal
        statement = Statement(stated.problem, search.instance, False, remodelled, then)
        method, begun = subject.planned(statement, search, start)
        if method.exact and start.positions is not None:
            method = replace(method, effort=BRIEF)
        method = replace(method, explains=False)  # an infeasible variant needs no explanation
        return self._run(statement, search, method, begun)

    def optimum(
        self, subject: Subject, share: float = 1.0, start: Start | None = None
    ) -> tuple[Search, Result]:
        """Solve the subject as it is stated. With a ``start``, infeasibility is not explained."""
        self.check()
        return self.first_optimum(subject, share, start)

    def first_optimum(
        self, subject: Subject, share: float = 1.0, start: Start | None = None
    ) -> tuple[Search, Result]:
        """As ``optimum``, with a result even if there is no time at all."""
        statement = subject.statement
        search = self._new_search(subject, statement.instance, share)
        method, begun = subject.planned(statement, search, start or Start())
        return search, self._run(statement, search, replace(method, explains=not start), begun)

    def close(self, subject: Subject, search: Search, *, cold: bool = False) -> None:
        """Beat a search's cutoff, or prove that nothing does. ``cold`` skips the warm start."""
        method, _ = subject.planned(subject.on(search.instance).statement, search, Start())
        start = Start()
        if search.best is not None:
            start = Start("given", search.instance.positions[search.best])
            method = replace(method, effort=BRIEF)
        method = replace(method, sharpens=not cold, close_gap=partial(_close_gap, method=method))
        reason = attempt(
            lambda: maximise(search, method, Start("none") if cold else start), search.clock
        )
        if reason == StopReason.INTERRUPTED or not search.closed:
            late = search.clock.cut_short or not search.clock.remaining
            self.fall_short(reason or (StopReason.TIME_LIMIT if late else StopReason.NUMERICAL))

    def is_feasible(self, subject: Subject) -> bool:
        search = self.search(subject, subject.statement.instance)
        method, _ = subject.planned(subject.statement, search, Start())
        first = any_selection(search, search.instance, method.aside.prove, guess=True)
        if not first.closed:
            search.give_up()
        return first.best is not None

    def widest(self, subject: Subject, instance: Instance, share: float, start: Start) -> Search:
        """Kuby's first stage."""
        search = self.search(subject, instance, share)
        method, _ = subject.planned(replace(subject.statement, instance=instance), search, Start())
        first, reason = widest_separation(search, method, start)
        if reason:
            self.fall_short(reason)
        return first

    def instance_of(self, subject: Subject, share: float = 1.0) -> Instance:
        """The subject in arrays, with ``min_separation="max"`` as a number."""
        instance = subject.statement.instance
        if not subject.statement.widest_first or instance.most == 1:
            return instance
        first = self.widest(subject, instance, share, Start())
        return instance.separated_by(first.value)

    def _run(self, statement: Statement, search: Search, method: Method, start: Start) -> Result:
        """Studies tell values apart down to ties, so ``optimal`` must leave no gap at all."""
        stopped: list[StopReason] = []

        def close_gap(stage: Search) -> None:
            if reason := attempt(lambda: _close_gap(stage, method), stage.clock):
                stopped.append(reason)
                raise Stop(reason)

        result = run(statement, search, replace(method, close_gap=close_gap), start)
        if result.status == Status.OPTIMAL and (stopped or not search.closed):
            stopped.append(
                StopReason.NUMERICAL if search.clock.remaining else StopReason.TIME_LIMIT
            )
            end = ending(search.value, math.inf, stopped[0])
            result = replace(result, status=end["status"], stop_reason=end["stop_reason"])
        if result.status not in PROVED:
            self.fall_short(result.stop_reason)
        return result


def _close_gap(search: Search, method: Method) -> None:
    """From a value that is optimal within the tolerance, require a better one until infeasible."""
    instance, goal = search.instance, search.instance.goal
    while search.best is not None and search.proved and not search.closed:
        value, tie = goal_value(goal, instance, Choice(search.best, search.own_values))
        level = value + max(Axis(goal, instance).granularity / 2, TIES_IN_A_STEP * tie, search.tie)
        level = max(level, math.nextafter(value, math.inf))
        better = search.aside(replace(instance, rows=instance.rows.requiring(goal, level, "")))
        better.cutoff = search.cutoff
        if level <= search.bound:
            if not method.exact:
                raise Stop(StopReason.FINISHED)
            better.limit(search.bound)
            drain(method.prove(better))
        if better.best is None:
            search.tighten()
        elif not search.offer(better.best, better.own_values):
            search.give_up()
