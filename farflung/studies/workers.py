"""Running scenarios on an executor, so that the death of a worker costs one of them at most."""

import signal
import warnings
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait

from farflung.studies.scenario import Record, Scenario, failure, run_scenario

Deliver = Callable[[str, Record], None]

_IN_FLIGHT = 512  # each holds a copy of its sites
_IDLE_SECONDS = 60  # so that workers do not outlive a parent that was killed


def run_locally(scenarios: Mapping[str, Scenario], workers: int | None, deliver: Deliver) -> None:
    """Give each worker a pool of its own, as one death breaks a whole pool.

    Loky starts fresh interpreters without importing the main module again, which is safe with
    threads, in a notebook, and in a script with no ``__main__`` guard.
    """
    import loky

    pools, finished = [], False

    def new_pool() -> Executor:
        deaf = {"initializer": signal.signal, "initargs": (signal.SIGINT, signal.SIG_IGN)}
        pools.append(loky.ProcessPoolExecutor(1, timeout=_IDLE_SECONDS, **deaf))
        pool: Executor = pools[-1]
        return pool

    def died(key: str) -> Executor:
        deliver(key, failure(RuntimeError("the worker died; it may have run out of memory")))
        return new_pool()

    try:
        lanes = [new_pool() for _ in range(min(workers or loky.cpu_count(), len(scenarios)))]
        _run(scenarios, lanes, deliver, died, cancel=False)  # the shutdown does that
        finished = True
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=not finished)


def run_on(executor: Executor, scenarios: Mapping[str, Scenario], deliver: Deliver) -> None:
    """Neither a broken pool nor Dask knows which scenario killed a worker, so each gets a trial.

    Dask's suspects run again one at a time. A broken pool is of no more use, so its own run here.
    """
    dropped: dict[str, Scenario] = {}
    suspects: dict[str, Scenario] = {}

    def broke(key: str) -> Executor:
        dropped[key] = scenarios[key]
        return executor

    def unless_suspect(key: str, record: Record) -> None:
        if record.get("error", "").startswith("KilledWorker"):
            suspects[key] = scenarios[key]
        else:
            deliver(key, record)

    _run(scenarios, [executor] * _IN_FLIGHT, unless_suspect, broke, cancel=True)
    _run(suspects, [executor], deliver, broke, cancel=True)
    if dropped:
        text = f"the executor broke; running its {len(dropped)} unfinished scenarios locally"
        warnings.warn(text, RuntimeWarning, stacklevel=3)
        run_locally(dropped, None, deliver)


def _run(
    scenarios: Mapping[str, Scenario],
    idle: list[Executor],
    deliver: Deliver,
    replace_broken: Callable[[str], Executor],
    *,
    cancel: bool,
) -> None:
    """Keep one scenario on each entry of ``idle`` until all are delivered."""
    import cloudpickle  # unlike pickle, it carries lambdas and a notebook's functions

    waiting = deque(scenarios)
    running: dict[Future[Record], tuple[str, Executor]] = {}

    def start(key: str, lane: Executor) -> None:
        try:
            future = lane.submit(run_scenario, key, cloudpickle.dumps(scenarios[key]))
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
            for future in wait(running, timeout=0.2, return_when=FIRST_COMPLETED).done:
                finish(future)
    finally:
        for future in list(running):
            if future.done() and not future.cancelled() and not future.exception():
                finish(future)
            elif cancel:
                future.cancel()
