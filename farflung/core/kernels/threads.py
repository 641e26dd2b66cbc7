"""Work on other threads that still heeds the clock and Ctrl-C."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import TypeVar

from farflung.core.clock import heed_clock

T = TypeVar("T")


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


def off_thread(work: Callable[[], T]) -> T:
    """Wait for one long library call while heeding the clock and Ctrl-C."""
    pool = ThreadPoolExecutor(1, "farflung")
    future = pool.submit(work)
    pool.shutdown(wait=False)
    while not wait([future], timeout=0.05).done:
        heed_clock()
    return future.result()
