"""The one way in which components share work: stride scheduling (Waldspurger and Weihl, 1995).

Each task has a share. The task that is due first runs one slice, and is then due later by that
slice's work over its share. Work is counted and not timed, so a run repeats exactly.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Generic

from farflung.core.component import Steps, T
from farflung.core.limits import Limit
from farflung.core.search import Search

# Closes a search and returns True, or raises ``Stop``.
Prove = Callable[[Search], Steps[bool]]

# Units of work, some seconds' worth, that a heuristic or a bound gets with no proof beside it.
HEURISTIC_WORK: Limit[float] = 6e9
_IDLE_WORK = 1e6  # charged for a slice that counted none
_LEAST_SHARE = 1 / 6
_STALLED = 3  # the staleness at which a task stops, if no proof is left to wait for
EAGER = 5.0  # the share of a heuristic or a bound beside a proof, while it gains
IN_ROTATION = math.inf  # a share with which tasks take one slice each, whatever it costs


@dataclass(eq=False)
class Task(Generic[T]):
    """``steps`` return None to drop out, or an answer that ends all tasks beside them."""

    steps: Steps[T | None]
    share: float = 1.0  # which the steps may change as they learn
    due: float = 0.0  # the work of a task with a share of 1, before this one's next slice
    # For a heuristic or a bound: the work in which a first gain is expected. Beyond that without
    # one, its share fades.
    patience: float = math.inf
    work: float = 0.0
    work_at_gain: float = 0.0

    @property
    def staleness(self) -> float:
        return self.work / (self.work_at_gain + self.patience)

    @property
    def faded_share(self) -> float:
        if self.staleness <= 1:
            return self.share
        least = _LEAST_SHARE / max(1.0, (self.work - self.work_at_gain) / HEURISTIC_WORK)
        return max(self.share / self.staleness**2, least)


def interleave(
    search: Search, tasks: Iterable[Task[T]], enough: Callable[[], object] = lambda: False
) -> Steps[T | None]:
    """Run tasks until one answers, all have dropped out or stalled, or there is ``enough``."""
    waiting = list(tasks)
    try:
        while waiting := _not_stalled(search, waiting):
            task = min(waiting, key=lambda each: each.due)
            waiting.remove(task)
            try:
                _run_slice(search, task)
                waiting.append(task)
            except StopIteration as end:
                if end.value is not None:
                    return end.value  # type: ignore[no-any-return]
            yield
            if enough():
                break
    finally:
        for task in waiting:
            task.steps.close()
    return None


def _not_stalled(search: Search, tasks: list[Task[T]]) -> list[Task[T]]:
    if any(task.patience == math.inf for task in tasks):
        return tasks
    unsolved = search.best is None
    return [t for t in tasks if (t.staleness < _STALLED or unsolved) and t.work < HEURISTIC_WORK]


def _run_slice(search: Search, task: Task[Any]) -> None:
    """Meanwhile the clock shows the task's own work, so that it never sees that of others."""
    clock, before = search.clock, (search.value, search.bound)
    if task.patience < math.inf:
        clock.check()
    outer, clock.work = clock.work, task.work
    try:
        next(task.steps)
    finally:
        done = clock.work - task.work
        clock.work = outer + done
        task.work += done or (_IDLE_WORK if task.patience < math.inf else 0.0)
    if (search.value, search.bound) != before:
        task.work_at_gain = task.work
    task.due += (done or _IDLE_WORK) / task.faded_share


def drain(steps: Steps[T]) -> T:
    """Run steps to their end, with nothing beside them."""
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return end.value  # type: ignore[no-any-return]


def once(action: Callable[..., T], *arguments: Any) -> Steps[T]:
    """A call that cannot pause, as a single slice."""
    yield from ()
    return action(*arguments)
