"""The time limit, and stopping a search from anywhere inside it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from farflung.core.checks import checked_finite
from farflung.core.kernels.jit import working_time
from farflung.core.status import StopReason


class Stop(Exception):
    """Ends a search early. What it has found so far stands."""

    def __init__(self, reason: StopReason) -> None:
        self.reason = reason


_running: ContextVar[Clock | None] = ContextVar("running", default=None)
# Asks whether the caller has left. If so, the clocks that were made in this context run out.
abandoned: ContextVar[Callable[[], bool]] = ContextVar("abandoned", default=lambda: False)


class Clock:
    def __init__(self, time_limit: float | None = None) -> None:
        unlimited = time_limit is None or time_limit == math.inf
        self.limit = math.inf if unlimited else checked_finite(time_limit, "time_limit", at_least=0)
        self._began, self._abandoned = working_time(), abandoned.get()
        self.cut_short = False  # whether some share of the time ran out
        self.work = 0.0  # in units of about a nanosecond, as the components count it
        self.mip_allowance = math.inf  # the matrix entries that a MIP solver on trial may yet get

    @property
    def elapsed(self) -> float:
        return working_time() - self._began

    @property
    def remaining(self) -> float:
        return 0.0 if self._abandoned() else max(0.0, self.limit - self.elapsed)

    def count(self, work: float) -> None:
        self.work += work

    def check(self) -> None:
        if not self.remaining:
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


@contextmanager
def heeding(clock: Clock | None) -> Iterator[None]:
    """Make ``clock`` the one that ``heed_clock`` reads. With None, nothing is cut short."""
    token = _running.set(clock)
    try:
        yield
    finally:
        _running.reset(token)


def heed_clock() -> None:
    """Raise ``Stop`` if the running solve's time is up. For code that is not handed a clock."""
    if clock := _running.get():
        clock.check()


def attempt(steps: Callable[[], object], clock: Clock | None = None) -> StopReason | None:
    """Run ``steps``, and return why they were cut short, if they were."""
    try:
        with heeding(clock):
            steps()
    except Stop as stop:
        return stop.reason
    except KeyboardInterrupt:
        return StopReason.INTERRUPTED
    return None
