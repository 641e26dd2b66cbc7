"""Compiling on a second core, which takes a second process."""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from numba.core import event

from farflung.core.kernels.jit import cache_folder, counted_as_compiling


class _Assistant(event.Listener):  # type: ignore[misc]
    """Starts a second process at the first sign that the cache is cold."""

    def __init__(self, task: Callable[[], None]) -> None:
        self.script = f"import {task.__module__} as module; module.{task.__name__}()"
        self.process: subprocess.Popen[bytes] | None = None

    def on_start(self, _: Any) -> None:
        # Inside a host program, such as a GIS, sys.executable may be that program.
        is_python = Path(sys.executable or "").name.lower().startswith("python")
        if self.process or not (is_python and cache_folder() and (os.cpu_count() or 1) > 1):
            return
        with suppress(OSError):
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-c", self.script],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )

    def on_end(self, _: Any) -> None:
        pass


@contextmanager
def compiling_beside(task: Callable[[], None]) -> Iterator[None]:
    """If the block has to compile, let another process put ``task``'s kernels into the cache.

    Numba compiles on one core only. Should that process fail, they compile on first use as ever.
    """
    assistant = _Assistant(task)
    try:
        with event.install_listener("numba:compile", assistant):
            yield
        if assistant.process:
            with counted_as_compiling(), suppress(subprocess.TimeoutExpired):
                assistant.process.wait(timeout=60)
    finally:
        if assistant.process:
            assistant.process.kill()
            assistant.process.wait()
