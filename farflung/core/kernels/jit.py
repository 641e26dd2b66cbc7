"""How kernels are compiled and cached, and how long compiling has taken."""

import hashlib
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


@cache
def cache_folder() -> str | None:
    """A writable folder for compiled code, if there is one.

    Numba notices a change to a kernel's own file but not to the kernels that it calls. Those live
    in this package, so the folder is named for this package's contents.
    """
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in (numba.config.CACHE_DIR or home, Path(__file__).parent / "__pycache__"):
        folder = Path(root, "farflung", hashlib.sha256(sources).hexdigest()[:12])
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return None


def kernel(function: Function) -> Function:
    """Compile ``function`` on first use, without the GIL, and keep the result on disk."""
    folder, users_folder = cache_folder(), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder or users_folder
    try:
        options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
        return cast(Function, numba.njit(cache=folder is not None, **options)(function))
    finally:
        numba.config.CACHE_DIR = users_folder


def step(function: Function) -> Function:
    """Compile a part of a kernel. It may not allocate, and Python must never call it.

    That spares it all reference counting and a wrapper that is slow to compile.
    """
    options = {"error_model": "numpy", "no_cfunc_wrapper": True, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(_nrt=False, **options)(function))


class _CompileTimer(event.Listener):  # type: ignore[misc]
    """Numba compiles under one global lock, so these calls never overlap."""

    def __init__(self) -> None:
        self.finished = 0.0
        self.began = 0.0
        self.depth = 0

    def on_start(self, started: Any) -> None:
        if self.depth or started.data["dispatcher"].py_func.__module__.startswith("farflung"):
            if not self.depth:
                if not self.finished:
                    print("farflung: compiling the solver; this happens once", file=sys.stderr)
                self.began = time.perf_counter()
            self.depth += 1

    def on_end(self, _: Any) -> None:
        if self.depth == 1:
            self.finished += time.perf_counter() - self.began
        self.depth = max(0, self.depth - 1)


_timer = _CompileTimer()
event.register("numba:compile", _timer)


def working_time() -> float:
    """Seconds on a clock that stands still while kernels compile."""
    return (_timer.began if _timer.depth else time.perf_counter()) - _timer.finished


@contextmanager
def counted_as_compiling() -> Iterator[None]:
    began = time.perf_counter()
    yield
    _timer.finished += time.perf_counter() - began
