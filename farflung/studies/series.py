"""Several solves on one clock, which Ctrl-C ends together."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from farflung.core.clock import Clock, Stop, attempt
from farflung.core.instance import Instance
from farflung.core.search import Search, Settings
from farflung.core.status import Status, StopReason
from farflung.heuristics.starts import Start
from farflung.problem import Problem
from farflung.result import Result
from farflung.solvers.methods import auto_method
from farflung.solvers.pipeline import widest_separation
from farflung.solvers.solve import solve

PROVED = (Status.OPTIMAL, Status.INFEASIBLE)


class Series:
    """``stop_reason`` stays ``PROVED`` for as long as every step is."""

    def __init__(self, time_limit: float | None, seed: int, threads: int | None) -> None:
        self.clock, self.settings = Clock(time_limit), Settings(seed=seed, threads=threads)
        self.stop_reason = StopReason.PROVED

    def run(self, steps: Callable[[], None]) -> None:
        if reason := attempt(steps, self.clock):
            self.fall_short(reason)

    def fall_short(self, reason: StopReason) -> None:
        if self.stop_reason == StopReason.PROVED or reason == StopReason.INTERRUPTED:
            self.stop_reason = reason

    def check(self) -> None:
        if self.stop_reason == StopReason.INTERRUPTED:
            raise Stop(StopReason.INTERRUPTED)
        self.clock.check()

    def solve(self, problem: Problem, share: float = 1.0, **options: Any) -> Result:
        """Solve within a share of the time that is left."""
        self.check()
        result = solve(
            problem,
            time_limit=share * self.clock.remaining,
            seed=self.settings.seed,
            threads=self.settings.threads,
            **options,
        )
        if result.status not in PROVED:
            self.fall_short(result.stop_reason)
        return result

    def instance_of(self, problem: Problem) -> Instance:
        """The problem in arrays, with ``min_separation="max"`` as a number."""
        instance = problem._instance
        if problem.min_separation != "max" or problem.p == 1:
            return instance
        search = Search(instance, self.clock, self.settings)
        first, reason = widest_separation(search, auto_method(), Start())
        if reason:
            self.fall_short(reason)
        return replace(instance, separation=-math.inf if first.best is None else first.value)
