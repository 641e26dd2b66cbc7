"""The state that every method shares: the clock, the incumbent and the bound."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from farflung._arrays import Floats, Ints
from farflung._instance import Instance
from farflung._kernels.jit import working_time
from farflung.errors import InputError, _finite, _whole
from farflung.result import Progress, StopReason, WarmStart

T = TypeVar("T")
PROOF_TOLERANCE = 1e-6


class Stop(Exception):
    """Ends a search early. What it has found so far stands."""

    def __init__(self, reason: StopReason) -> None:
        self.reason = reason


class Clock:
    def __init__(self, time_limit: float | None = None) -> None:
        unlimited = time_limit is None or time_limit == math.inf
        self.limit = math.inf if unlimited else _finite(time_limit, "time_limit", at_least=0)
        self._began = working_time()
        self.cut_short = False  # whether some share of the time ran out

    @property
    def elapsed(self) -> float:
        return working_time() - self._began

    @property
    def remaining(self) -> float:
        return max(0.0, self.limit - self.elapsed)

    def check(self) -> None:
        if self.elapsed >= self.limit:
            raise Stop(StopReason.TIME_LIMIT)

    @contextmanager
    def share(self, fraction: float) -> Iterator[None]:
        """Give a block a share of the remaining time, and go on quietly when that runs out."""
        limit = self.limit
        self.limit = min(limit, self.elapsed + fraction * self.remaining)
        try:
            yield
        except Stop as stop:
            if stop.reason != StopReason.TIME_LIMIT:
                raise
            self.cut_short = True
        finally:
            self.limit = limit


@dataclass(frozen=True)
class Settings:
    gap: float = 0.0
    seed: int = 0
    threads: int | None = None
    progress: Callable[[Progress], object] | None = None
    log: bool = False
    highs_options: Mapping[str, bool | int | float | str] | None = None

    def __post_init__(self) -> None:
        _finite(self.gap, "gap", at_least=0)
        _whole(self.seed, "seed", at_least=0)
        if self.threads is not None:
            _whole(self.threads, "threads", at_least=1)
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


@contextmanager
def side_by_side(threads: int | None) -> Iterator[Callable[[Sequence[Callable[[], T]]], list[T]]]:
    """Yield a function that runs short tasks at once, the first of them on this thread."""
    with ThreadPoolExecutor(max(1, (threads or 2) - 1), "farflung") as pool:

        def run(tasks: Sequence[Callable[[], T]]) -> list[T]:
            if threads == 1:
                return [task() for task in tasks]
            others = [pool.submit(task) for task in tasks[1:]]
            return [tasks[0](), *(future.result() for future in others)]

        yield run


def off_thread(work: Callable[[], T], checkpoint: Callable[[], None]) -> T:
    """Wait for one long library call while heeding the clock and Ctrl-C."""
    pool = ThreadPoolExecutor(1, "farflung")
    future = pool.submit(work)
    pool.shutdown(wait=False)
    while not wait([future], timeout=0.05).done:
        checkpoint()
    return future.result()
