"""``compile``."""

import signal
from concurrent.futures import as_completed

import typer

from farflung.cli.root import command
from farflung.errors import SolverError

_WORKER_BYTES = 2**30


@command("")
def compile() -> None:
    """Compile every search now, on all cores, so that no later solve has to wait for that."""
    import loky

    from farflung.cli.rehearsals import REHEARSALS, rehearse
    from farflung.core.kernels.jit import cache_folder
    from farflung.core.memory import memory_limit
    from farflung.report.bar import progress_bar

    if (folder := cache_folder()) is None:
        raise SolverError("no folder can keep compiled code; set NUMBA_CACHE_DIR to a writable one")
    workers = max(1, min(loky.cpu_count(), len(REHEARSALS), int(memory_limit() / _WORKER_BYTES)))
    ignoring_ctrl_c = {"initializer": signal.signal, "initargs": (signal.SIGINT, signal.SIG_IGN)}
    pool = loky.ProcessPoolExecutor(workers, **ignoring_ctrl_c)
    try:
        modules = {pool.submit(rehearse, module): module for module in REHEARSALS}
        with progress_bar(len(modules)) as show:
            for done, _ in enumerate(as_completed(modules), 1):
                show(done)
        missed = [module for future, module in modules.items() if not future.result()]
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown()
    but = f", but for {', '.join(missed)}, which will compile on first use" if missed else ""
    typer.echo(f"compiled into {folder}{but}")
