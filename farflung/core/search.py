"""The state that all components share: the clock, the incumbent and the bound."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from inspect import getattr_static
from typing import Any, NoReturn

import numpy as np

from farflung.core.arrays import Floats, Ints
from farflung.core.checks import checked_finite, checked_whole, unknown_name
from farflung.core.clock import Clock, Stop
from farflung.core.instance import Instance
from farflung.core.route import Route
from farflung.core.status import (
    SOLVERS,
    Progress,
    StopReason,
    WarmStart,
    relative_gap,
    solver_title,
)
from farflung.core.tolerances import PROOF_TOLERANCE, REORDERING, TIE
from farflung.errors import InputError

SolverOptions = Mapping[str, bool | int | float | str]


@dataclass(frozen=True)
class Settings:
    gap: float = 0.0
    seed: int = 0
    threads: int | None = None
    progress: Callable[[Progress], object] | None = None
    log: bool = False
    highs_options: SolverOptions | None = None
    solver: Any = None  # a name in SOLVERS, or a solver object of Pyomo or PuLP
    solver_options: SolverOptions | None = None

    def __post_init__(self) -> None:
        checked_finite(self.gap, "gap", at_least=0)
        checked_whole(self.seed, "seed", at_least=0)
        if self.threads is not None:
            checked_whole(self.threads, "threads", at_least=1, at_most=1024)
        if self.progress is not None and not callable(self.progress):
            raise InputError(f"progress must be a function of one argument, not {self.progress!r}")
        for name in ("highs_options", "solver_options"):
            if not isinstance(options := getattr(self, name), Mapping | None):
                raise InputError(f"{name} must be a dict, not {options!r}")
        if isinstance(self.solver, str | None):
            if self.solver_name not in SOLVERS:
                raise unknown_name("solver", self.solver, SOLVERS)
        elif isinstance(self.solver, type) or not hasattr(self.solver, "available"):
            raise InputError(
                f"solver must be one of {', '.join(SOLVERS)}, or an object such as "
                f"pyo.SolverFactory('cplex') or pulp.CPLEX_PY(), not {self.solver!r}"
            )
        if self.highs_options and self.solver_name != "highs":
            raise InputError(f"highs_options are not for {self.solver_title}; use solver_options")

    @property
    def solver_name(self) -> str:
        if isinstance(self.solver, str | None):
            return "highs" if self.solver is None else self.solver.strip().lower()
        # Pyomo's missing solvers have only a type, and its APPSI ones only a base class.
        name = getattr_static(self.solver, "name", None) or getattr_static(
            self.solver, "type", None
        )
        return name if isinstance(name, str) else type(self.solver).__bases__[-1].__name__

    @property
    def solver_title(self) -> str:
        return solver_title(self.solver_name)

    @property
    def options(self) -> SolverOptions:
        return {**(self.highs_options or {}), **(self.solver_options or {})}

    @property
    def options_argument(self) -> str:
        return "highs_options" if self.highs_options else "solver_options"

    def for_side_run(self, gap: float) -> Settings:
        """For a MIP that proves nothing: the same solver, with no log and no analyst's options."""
        return replace(self, gap=gap, log=False, highs_options=None, solver_options=None)


# Given a selection and maybe a guess, finds the best values of the analyst's variables, or None.
Completer = Callable[["Search", Ints, Floats | None], Floats | None]


@dataclass(eq=False)
class Search:
    """One maximisation. Components offer selections and bounds, and each selection is checked."""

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
        self._cutoff = -math.inf
        self.bound = math.inf
        self.elsewhere = math.inf  # for a branch: a bound on its origin's other selections
        self.relaxed: Instance | None = None  # without own variables; it overstates each selection
        self.guarantee: float | None = None
        self.start: WarmStart | None = None
        self.anytime = False  # whether its bound should fall steadily, as it may be cut short
        self.history: list[Progress] = []
        self.rng = np.random.default_rng(self.settings.seed)
        # What one solve learns about a term, for all of its searches.
        self.memory: dict[Hashable, Any] = self.origin.memory if self.origin else {}
        self.route: Route = self.origin.route if self.origin else Route()

    @property
    def cutoff(self) -> float:
        """Whatever cannot exceed this need not be searched."""
        return (
            max(self._cutoff, self.origin.cutoff) if self.relays and self.origin else self._cutoff
        )

    @cutoff.setter
    def cutoff(self, value: float) -> None:
        self._cutoff = value

    def aside(self, instance: Instance, *, any_will_do: bool = False, gap: float = 0.0) -> Search:
        """A silent search of another instance on the same clock."""
        quiet = replace(self.settings, gap=gap, progress=None)
        return Search(instance, self.clock, quiet, self.complete, any_will_do, self)

    def branch(self, instance: Instance) -> Search:
        """A search of some of the selections, valued no lower, that need only beat this cutoff."""
        branch = self.aside(instance)
        branch.relays = True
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

    def give_up(self) -> NoReturn:
        """Stop where the numbers leave too few digits for a proof."""
        raise Stop(StopReason.NUMERICAL)

    @property
    def tie(self) -> float:
        """How far above the incumbent's value another still ties. Sums of many get more room."""
        goal = self.instance.goal
        as_given = goal.only and goal.only.exact and goal.terms[goal.only] == 1
        if self.best is None or (as_given and not goal.constant):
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
        """An exact term alone is searched to the last bit, as Kuby's first stage needs."""
        only = self.instance.goal.only
        return self.closed if only and only.exact else self.proved

    def offer(self, chosen: Ints, own_values: Floats | None = None) -> bool:
        """Keep a selection if it is better and obeys every rule."""
        instance, chosen = self.instance, np.unique(chosen)
        if not instance.p <= len(chosen) <= instance.most:
            return False
        if self.best is not None and np.array_equal(chosen, self.best):
            return False
        selection, own_cost = instance.check(chosen), instance.goal.own
        if selection.broken or (own_cost is None and selection.value <= self.value):
            return False
        value = selection.value
        if instance.rows.own:
            assert self.complete is not None
            if (own_values := self.complete(self, chosen, own_values)) is None:
                self.refused = chosen
                return False
            value += 0.0 if own_cost is None else float(own_cost @ own_values)
        if value <= self.value:
            return False
        self.best, self.value, self.own_values = chosen, value, own_values
        self._cutoff = max(self._cutoff, value + max(self.settings.gap * abs(value), self.tie))
        self.bound = max(self.bound, value)
        self._report()
        if self.relays and self.origin:
            self.origin.offer(chosen, own_values)
        return True

    def exchange(self, chosen: Ints, own_values: Floats | None) -> None:
        """Make a checked selection that is at least tied with the incumbent the incumbent."""
        cost, value = self.instance.goal.own, self.instance.check(chosen).value
        value += 0.0 if cost is None or own_values is None else float(cost @ own_values)
        if self.proved:  # a tie that is lower by rounding must not reopen the gap
            self.bound -= max(0.0, self.value - value)
        self.best, self.value, self.own_values = chosen, value, own_values
        self.bound = max(self.bound, value)

    def limit(self, bound: float) -> None:
        """Note that no selection other than the incumbent exceeds ``bound``."""
        if self.best is not None and bound <= self.value + self.tie:
            bound = self.value
        if bound < self.bound:
            self.bound = float(bound)
            self._report()
            if self.origin and self.elsewhere < math.inf:
                self.origin.tighten(max(self.bound, self.elsewhere))

    def tighten(self, bound: float = -math.inf) -> None:
        """Lower the bound to the larger of ``bound`` and the cutoff.

        With no argument, this declares that nothing beats the cutoff, and so ends the proof.
        """
        self.limit(max(bound, self.cutoff))

    def snapshot(self) -> Progress:
        sign, known = self.instance.goal.sign, math.isfinite(self.bound)
        value = None if self.best is None else sign * self.value
        bound = sign * self.bound if known else None
        return Progress(self.clock.elapsed, value, bound, relative_gap(value, bound))

    def _report(self) -> None:
        now = self.snapshot()
        if not self.origin:
            self.route.note_gain(now)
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
