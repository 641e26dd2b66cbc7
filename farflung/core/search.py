"""The state that every method shares: the clock, the incumbent and the bound."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from farflung.core.arrays import Floats, Ints
from farflung.core.checks import checked_finite, checked_whole
from farflung.core.clock import Clock, Stop
from farflung.core.instance import Instance
from farflung.core.status import Progress, StopReason, WarmStart
from farflung.core.tolerances import PROOF_TOLERANCE, REORDERING, TIE
from farflung.errors import InputError


@dataclass(frozen=True)
class Settings:
    gap: float = 0.0
    seed: int = 0
    threads: int | None = None
    progress: Callable[[Progress], object] | None = None
    log: bool = False
    highs_options: Mapping[str, bool | int | float | str] | None = None

    def __post_init__(self) -> None:
        checked_finite(self.gap, "gap", at_least=0)
        checked_whole(self.seed, "seed", at_least=0)
        if self.threads is not None:
            checked_whole(self.threads, "threads", at_least=1, at_most=1024)
        if self.progress is not None and not callable(self.progress):
            raise InputError(f"progress must be a function of one argument, not {self.progress!r}")
        if self.highs_options is not None and not isinstance(self.highs_options, Mapping):
            raise InputError(f"highs_options must be a dict, not {self.highs_options!r}")


# Given a selection and maybe a guess, finds the best values of the analyst's variables, or None.
Completer = Callable[["Search", Ints, Floats | None], Floats | None]


class _Enough(Exception):
    """Leaves a proof at one of its pauses. The incumbent and the bound stand."""


@dataclass(eq=False)
class Search:
    """One maximisation. Methods offer selections and bounds; only checked selections are kept."""

    instance: Instance
    clock: Clock
    settings: Settings
    complete: Completer | None = None
    any_will_do: bool = False  # stop at the first feasible selection
    origin: Search | None = None  # the search that this one serves
    relays: bool = False  # whether its selections go to that one too

    def __post_init__(self) -> None:
        self.best: Ints | None = None
        self.own_values: Floats | None = None  # of the analyst's variables, for that selection
        self.refused: Ints | None = None  # the last selection that those variables ruled out
        self.value = -math.inf
        self.cutoff = -math.inf  # whatever cannot exceed this need not be searched
        self.bound = math.inf
        self.method = ""
        self.guarantee: float | None = None
        self.start: WarmStart | None = None
        self.interlude: Callable[[], None] | None = None  # what runs while the proof pauses
        self._enough: Callable[[], bool] | None = None
        self.history: list[Progress] = []
        self.rng = np.random.default_rng(self.settings.seed)
        # What one solve learns about a term, for all of its searches.
        self.memory: dict[Hashable, Any] = self.origin.memory if self.origin else {}

    def aside(self, instance: Instance, *, any_will_do: bool = False, gap: float = 0.0) -> Search:
        """A silent search of another instance on the same clock."""
        quiet = replace(self.settings, gap=gap, progress=None)
        return Search(instance, self.clock, quiet, self.complete, any_will_do, self)

    def branch(self, instance: Instance) -> Search:
        """A search of some of the selections, valued no lower, that need only beat this cutoff."""
        branch = self.aside(instance)
        branch.relays, branch.cutoff = True, self.cutoff
        return branch

    def scout(self, row: int) -> Search:
        """A search that brings this one every selection that may obey a row on terms."""
        rows = self.instance.rows
        goal, floor = rows.as_goal(row)
        others = rows.where(np.arange(len(rows)) != row)
        instance = replace(self.instance, goal=goal, rows=others)
        scout = Scout(
            instance, self.clock, self.aside(instance).settings, self.complete, origin=self
        )
        scout.cutoff = floor
        return scout

    def note_method(self, name: str) -> str:
        """Say what the whole solve now runs on. Returns what it ran on before."""
        if self.origin:
            return self.origin.note_method(name)
        before, self.method = self.method, name
        return before

    def pause(self) -> None:
        """Let other methods take their turns. The cutoff may rise, and the search may close."""
        if self.interlude:
            with self.clock.interlude():
                self.interlude()
        elif self.relays and self.origin:
            self.origin.pause()
            self.cutoff = max(self.cutoff, self.origin.cutoff)
        if self._enough and self._enough():
            raise _Enough

    def run_until(self, prove: Callable[[Search], None], enough: Callable[[], bool]) -> bool:
        """Run a proof to its end, or to a pause at which it has had enough. True if it ended."""
        self._enough = enough
        try:
            prove(self)
        except _Enough:
            return False
        finally:
            self._enough = None
        return True

    def give_up(self) -> NoReturn:
        """Stop where the numbers leave too few digits for a proof."""
        raise Stop(StopReason.NUMERICAL)

    @property
    def tie(self) -> float:
        """How far above the incumbent's value another still ties. Sums of many get more room."""
        goal = self.instance.goal
        if self.best is None or (
            goal.pure and goal.terms == {"maxminmin": 1} and not goal.constant
        ):
            return 0.0
        share = min(PROOF_TOLERANCE / 10, TIE + REORDERING * len(self.best) ** 2)
        # Taking the constant off again must not round a cutoff back below the value.
        return share * abs(self.value) + REORDERING * abs(goal.constant)

    @property
    def closed(self) -> bool:
        if self.relays and self.origin and self.origin.closed:
            return True
        return self.bound <= self.cutoff or (self.any_will_do and self.best is not None)

    @property
    def within_tolerance(self) -> bool:
        allowed = PROOF_TOLERANCE * abs(self.value) + 2 * self.tie
        return self.best is not None and self.bound - self.value <= allowed

    @property
    def proved(self) -> bool:
        """Whether the incumbent is optimal as promised, or the problem infeasible."""
        return self.closed or self.within_tolerance

    @property
    def finished(self) -> bool:
        """The separation alone is searched to the last bit, as Kuby's first stage needs."""
        goal = self.instance.goal
        return self.closed if goal.pure and goal.spread == "maxminmin" else self.proved

    def offer(self, chosen: Ints, own_values: Floats | None = None) -> bool:
        """Keep a selection if it is better and obeys every rule."""
        instance, chosen = self.instance, np.unique(chosen)
        if not instance.p <= len(chosen) <= instance.most:
            return False
        if self.best is not None and np.array_equal(chosen, self.best):
            return False
        verdict, own_cost = instance.check(chosen, report=False), instance.goal.own
        if verdict.broken or (own_cost is None and verdict.value <= self.value):
            return False
        value = verdict.value
        if instance.rows.own:
            assert self.complete is not None
            if (own_values := self.complete(self, chosen, own_values)) is None:
                self.refused = chosen
                return False
            value += 0.0 if own_cost is None else float(own_cost @ own_values)
        if value <= self.value:
            return False
        self.best, self.value, self.own_values = chosen, value, own_values
        self.cutoff = max(self.cutoff, value + max(self.settings.gap * abs(value), self.tie))
        self.bound = max(self.bound, value)
        self._report()
        if self.relays and self.origin:
            self.origin.offer(chosen, own_values)
            self.cutoff = max(self.cutoff, self.origin.cutoff)
        return True

    def exchange(self, chosen: Ints, own_values: Floats | None) -> None:
        """Make a checked selection that is at least tied with the incumbent the incumbent."""
        cost, value = self.instance.goal.own, self.instance.check(chosen).value
        value += 0.0 if cost is None or own_values is None else float(cost @ own_values)
        self.best, self.value, self.own_values = chosen, value, own_values
        self.bound = max(self.bound, value)

    def limit(self, bound: float) -> None:
        """Note that no selection other than the incumbent exceeds ``bound``."""
        if self.best is not None and bound <= self.value + self.tie:
            bound = self.value
        if bound < self.bound:
            self.bound = float(bound)
            self._report()

    def tighten(self, bound: float = -math.inf) -> None:
        """Note a bound on what is left after dropping all that cannot exceed the cutoff."""
        self.limit(max(bound, self.cutoff))

    def snapshot(self) -> Progress:
        sign, known = self.instance.goal.sign, math.isfinite(self.bound)
        gap = None
        if self.best is not None and known and (self.value or self.bound == self.value):
            gap = (self.bound - self.value) / (abs(self.value) or 1)
        value = None if self.best is None else sign * self.value
        return Progress(self.clock.elapsed, value, sign * self.bound if known else None, gap)

    def _report(self) -> None:
        now = self.snapshot()
        # A bound that creeps would flood the history, so its steps thin out as the run goes on.
        last = self.history[-1] if self.history else now
        creeping = last is not now and last.bound is not None and now.value == last.value
        leap = now.gap is not None and last.gap is not None and now.gap < 0.9 * last.gap
        if creeping and not (leap or self.closed) and now.seconds < last.seconds * 1.02 + 0.05:
            return
        self.history.append(now)
        if self.settings.progress:
            self.settings.progress(now)


class Scout(Search):
    """Keeps no incumbent, so its cutoff stays where it was put."""

    def offer(self, chosen: Ints, own_values: Floats | None = None) -> bool:
        assert self.origin is not None
        return self.origin.offer(chosen, own_values)

    @property
    def closed(self) -> bool:
        assert self.origin is not None
        return self.bound <= self.cutoff or self.origin.closed
