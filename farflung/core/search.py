"""The state that every method shares: the clock, the incumbent and the bound."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from farflung.core.arrays import Floats, Ints
from farflung.core.checks import checked_finite, checked_whole
from farflung.core.clock import Clock
from farflung.core.instance import Instance
from farflung.core.status import Progress, WarmStart
from farflung.core.tolerances import PROOF_TOLERANCE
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
            checked_whole(self.threads, "threads", at_least=1)
        if self.progress is not None and not callable(self.progress):
            raise InputError(f"progress must be a function of one argument, not {self.progress!r}")
        if self.highs_options is not None and not isinstance(self.highs_options, Mapping):
            raise InputError(f"highs_options must be a dict, not {self.highs_options!r}")


# Given a selection and maybe a guess, finds values for the analyst's own variables, or None.
Completer = Callable[["Search", Ints, Floats | None], Floats | None]


@dataclass(eq=False)
class Search:
    """One maximisation. Methods offer selections and bounds; only checked selections are kept."""

    instance: Instance
    clock: Clock
    settings: Settings
    complete: Completer | None = None
    any_will_do: bool = False  # stop at the first feasible selection

    def __post_init__(self) -> None:
        self.best: Ints | None = None
        self.own_values: Floats | None = None
        self.refused: Ints | None = None  # the last selection that those variables ruled out
        self.value = -math.inf
        self.cutoff = -math.inf  # whatever cannot exceed this need not be searched
        self.bound = math.inf
        self.sense = 0  # 1 or -1 once an edited objective is maximised or minimised instead
        self.method = ""
        self.guarantee: float | None = None
        self.start: WarmStart | None = None
        self.history: list[Progress] = []
        self.rng = np.random.default_rng(self.settings.seed)

    def aside(self, instance: Instance, *, any_will_do: bool = False) -> Search:
        """A silent, exact search of another instance on the same clock."""
        quiet = replace(self.settings, gap=0.0, progress=None)
        return Search(instance, self.clock, quiet, self.complete, any_will_do)

    @cached_property
    def _tie(self) -> float:
        """Relative differences below this are ties. Sums of many terms get more room."""
        exact = self.instance.objective == "maxminmin" and not self.sense
        return 0.0 if exact else min(PROOF_TOLERANCE / 10, 1e-11 + 1e-14 * self.instance.p**2)

    @property
    def closed(self) -> bool:
        return self.bound <= self.cutoff or (self.any_will_do and self.best is not None)

    @property
    def proved(self) -> bool:
        """Whether the incumbent is optimal as promised, or the problem infeasible."""
        near = self.best is not None and self.bound - self.value <= PROOF_TOLERANCE * abs(
            self.value
        )
        return self.closed or near

    def incumbent_in(self, part: Instance) -> Ints:
        """The incumbent's sites that ``part`` holds, in its own numbering."""
        assert self.best is not None
        return part.locate(self.instance.positions[self.best])

    def offer(self, part: Instance, chosen: Ints, own_values: Floats | None = None) -> bool:
        """Keep a selection of ``part`` if it is better and obeys every rule."""
        chosen = self.instance.locate(part.positions[chosen])
        if len(chosen) != self.instance.p or (
            self.best is not None and np.array_equal(chosen, self.best)
        ):
            return False
        verdict = self.instance.check(chosen)
        if verdict.broken or (value := verdict.scores[self.instance.objective]) <= self.value:
            return False
        if self.instance.rows.own:
            assert self.complete is not None
            if (own_values := self.complete(self, chosen, own_values)) is None:
                self.refused = chosen
                return False
        self.record(chosen, value, own_values)
        return True

    def record(self, chosen: Ints, value: float, own_values: Floats | None) -> None:
        self.best, self.value, self.own_values = chosen, value, own_values
        self.cutoff = max(self.cutoff, value + max(self.settings.gap, self._tie) * abs(value))
        self.bound = max(self.bound, value)
        self._report()

    def tighten(self, bound: float) -> None:
        """Note that no selection other than the incumbent exceeds ``bound``."""
        if self.best is not None and bound <= self.value + self._tie * abs(self.value):
            bound = self.value
        if bound < self.bound:
            self.bound = float(bound)
            self._report()

    def tighten_beyond_cutoff(self, bound: float = -math.inf) -> None:
        """Note a bound on what is left after dropping all that cannot exceed the cutoff."""
        self.tighten(max(bound, self.cutoff))

    def snapshot(self) -> Progress:
        sign, known = self.sense or 1, math.isfinite(self.bound)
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
        if creeping and not self.closed and now.seconds < last.seconds * 1.02 + 0.05:
            return
        self.history.append(now)
        if self.settings.progress:
            self.settings.progress(now)
