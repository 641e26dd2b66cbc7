"""Running scenarios on an executor, so that the death of a worker costs one of them at most."""

import os
import signal
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from farflung.core.memory import require_memory
from farflung.core.status import StopReason
from farflung.errors import InputError, SolverError
from farflung.studies.scenario import Record, Scenario, failure, run_scenario
from farflung.studies.series import Series

T = TypeVar("T")
Deliver = Callable[[str, Record], None]

_IN_FLIGHT = 512  # each holds a copy of its sites
_WORKER_BYTES = 1e8  # the least that its libraries take
_RESTART_SECONDS = 30  # for Dask to replace its last worker


class Part:
    """Some of a study's solves, for a worker. Time in a queue counts against the limit."""

    def __init__(self, solves: Callable[[Series], object], series: Series) -> None:
        self._solves, self._settings = solves, series.settings
        self._deadline = time.time() + series.clock.remaining
        self.options = {"solver": series.settings.solver}

    def _record(self) -> Record:
        given, record = self._settings, Record()
        left = max(0.0, self._deadline - time.time())
        series = Series(left, given.seed, given.threads or 1, given.solver, given.solver_options)
        series.run(lambda: record.update(answer=self._solves(series)))
        return record | {"stop_reason": series.stop_reason}


Job = Scenario | Part


def checked_executor(executor: Any) -> Executor | None:
    pool = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor
    if pool is None or isinstance(pool, Executor):
        return pool
    raise InputError(f"executor must be a concurrent.futures one or a Dask client, not {pool!r}")


def run_parts(
    series: Series,
    pool: Executor | None,
    parts: Sequence[Callable[[Series], T]],
    take: Callable[[int, T], None],
) -> None:
    """Hand ``take`` the number and the answer of each part, from the pool if there is one."""

    def deliver(key: str, record: Record) -> None:
        if "error" in record:
            raise SolverError(f"a worker failed: {record['error']}")
        if record["stop_reason"] != StopReason.PROVED:
            series.fall_short(record["stop_reason"])
        if "answer" in record:
            take(int(key), record["answer"])

    series.check()
    if pool:
        run_on(pool, {str(at): Part(part, series) for at, part in enumerate(parts)}, deliver)
    for at, part in enumerate(() if pool else parts):
        take(at, part(series))


def run_locally(scenarios: Mapping[str, Job], workers: int | None, deliver: Deliver) -> None:
    """Give each worker a pool of its own, as one death breaks a whole pool.

    Loky starts fresh interpreters without importing the main module again, which is safe with
    threads, in a notebook, and in a script with no ``__main__`` guard.
    """
    import loky

    pools, finished = [], False
    if workers and (count := min(workers, len(scenarios))) > loky.cpu_count():
        require_memory(count * _WORKER_BYTES, f"starting {count:,} workers", "use fewer")

    def new_pool() -> Executor:
        ignoring_ctrl_c = {
            "initializer": signal.signal,
            "initargs": (signal.SIGINT, signal.SIG_IGN),
        }
        pools.append(loky.ProcessPoolExecutor(1, **ignoring_ctrl_c))
        pool: Executor = pools[-1]
        pool.submit(_end_with, os.getpid())
        return pool

    def died(key: str) -> Executor:
        deliver(key, failure(RuntimeError("the worker died; it may have run out of memory")))
        return new_pool()

    try:
        lanes = [new_pool() for _ in range(min(workers or loky.cpu_count(), len(scenarios)))]
        _run(scenarios, lanes, deliver, died, run_scenario, cancel=False)  # the shutdown does that
        finished = True
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=not finished)


def _end_with(parent: int) -> None:
    """Make this worker exit, busy or not, once its parent is gone."""
    import psutil

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _run_on_dask(key: str, pickled: bytes) -> Record:
    """Dask cannot stop a task's thread. It only marks the task, so the solve's clock asks."""
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    return run_scenario(key, pickled, lambda: task.state == "cancelled")


class NoWorkerLeft(RuntimeError):
    pass


def _watching_workers(client: Any) -> Callable[[], None]:
    """A check for a cluster that lost its workers. One that had none yet may be in a job queue."""
    last_seen, had_any = time.monotonic(), False

    def check() -> None:
        nonlocal last_seen, had_any
        with suppress(Exception):  # a scheduler that is gone has no workers either
            if client.nthreads():
                last_seen, had_any = time.monotonic(), True
                return
        if time.monotonic() - last_seen > _RESTART_SECONDS:
            if had_any:
                raise NoWorkerLeft(f"the Dask cluster had no worker for {_RESTART_SECONDS} s")
            text = "the sweep is waiting for the Dask cluster's first worker"
            warnings.warn(text, RuntimeWarning, stacklevel=2)
            last_seen = float("inf")

    check()
    return check


def run_on(executor: Executor, scenarios: Mapping[str, Job], deliver: Deliver) -> None:
    """Neither a broken pool nor Dask knows which scenario killed a worker, so each is retried.

    Dask's suspects run again one at a time. A broken pool is of no more use, so its own run here.
    """
    dropped: dict[str, Job] = {}
    suspects: dict[str, Job] = {}
    left, over = dict(scenarios), threading.Event()
    run = partial(_run, task=run_scenario, cancel=True)
    if isinstance(executor, ThreadPoolExecutor):
        run = partial(run, task=partial(run_scenario, unwanted=over.is_set))
    elif hasattr(client := getattr(executor, "_client", None), "nthreads"):
        run = partial(run, task=_run_on_dask, check=_watching_workers(client))

    def settle(key: str, record: Record) -> None:
        del left[key]
        deliver(key, record)

    def broke(key: str) -> Executor:
        dropped[key] = left.pop(key)
        return executor

    def unless_suspect(key: str, record: Record) -> None:
        if record.get("error", "").startswith("KilledWorker"):
            suspects[key] = scenarios[key]
        else:
            settle(key, record)

    try:
        run(scenarios, [executor] * _IN_FLIGHT, unless_suspect, broke)
        run(suspects, [executor], settle, broke)
    except NoWorkerLeft as error:
        for key in left:
            deliver(key, failure(error))
    finally:
        over.set()
    if dropped:
        text = f"the executor broke; running its {len(dropped)} unfinished scenarios locally"
        warnings.warn(text, RuntimeWarning, stacklevel=3)
        run_locally(dropped, None, deliver)


def _run(
    scenarios: Mapping[str, Job],
    idle: list[Executor],
    deliver: Deliver,
    replace_broken: Callable[[str], Executor],
    task: Callable[[str, bytes], Record],
    *,
    cancel: bool,
    check: Callable[[], None] = lambda: None,
) -> None:
    """Keep one scenario on each entry of ``idle`` until all are delivered."""
    import cloudpickle  # unlike pickle, it carries lambdas and a notebook's functions

    waiting = deque(scenarios)
    running: dict[Future[Record], tuple[str, Executor]] = {}

    def start(key: str, lane: Executor) -> None:
        try:
            future = lane.submit(task, key, cloudpickle.dumps(scenarios[key]))
        except Exception as error:
            future = Future()
            future.set_exception(error)
        running[future] = key, lane

    def finish(future: Future[Record]) -> None:
        key, lane = running.pop(future)
        error = RuntimeError("it was cancelled") if future.cancelled() else future.exception()
        if isinstance(error, BrokenExecutor):
            lane = replace_broken(key)
        else:
            deliver(key, failure(error) if error else future.result())
        idle.append(lane)

    try:
        while waiting or running:
            while waiting and idle:
                start(waiting.popleft(), idle.pop())
            if not (done := wait(running, timeout=0.2, return_when=FIRST_COMPLETED).done):
                check()
            for future in done:
                finish(future)
    finally:
        for future in list(running):
            if future.done() and not future.cancelled() and not future.exception():
                finish(future)
            elif cancel:
                future.cancel()
