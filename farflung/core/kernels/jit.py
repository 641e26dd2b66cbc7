"""How kernels are compiled and cached, and how long compiling has taken."""

import _thread
import gc
import hashlib
import os
import sys
import tempfile
import threading
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import cache, partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any, TypeVar, cast, get_type_hints

import numba
import numpy as np
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.serialize import dumps
from numba.extending import is_jitted, register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_LONGEST_WAIT = 180  # seconds for another process's compiling; it may have been suspended
_TITLES = {
    "tabu": "tabu search",
    "heuristics": "the heuristics",
    "graphs": "the graph reductions",
    "packing": "set packing",
    "solvers": "the enumeration",
    "kernels": "the clique cuts",
    "services": "the searches on demand points",
}
_announced: set[str] = set()


@cache
def cache_folder() -> str | None:
    """A writable folder for compiled code, if there is one."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in (numba.config.CACHE_DIR or home, Path(__file__).parent / "__pycache__"):
        folder = Path(root, "farflung")
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return None


def fingerprint(function: Callable[..., Any]) -> str:
    """A digest of all that is compiled into a kernel, as Numba watches only the kernel's file."""
    parts = [_OPTIONS, *(list(_ingredients(each, set())) for each in (function, step, layout))]
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _ingredients(thing: Any, seen: set[Any]) -> Iterator[object]:
    """The code, constants and named tuples' fields that ``thing`` is made of, however deep."""
    thing = getattr(thing, "__wrapped__", thing)
    if isinstance(thing, int | float | str | tuple | np.generic | np.ndarray):
        yield thing.tolist() if isinstance(thing, np.ndarray) else thing
    elif (isinstance(thing, FunctionType) or hasattr(thing, "_fields")) and thing not in seen:
        seen.add(thing)
        for hint in get_type_hints(thing).values():
            yield from _ingredients(hint, seen)
        if isinstance(thing, FunctionType):
            yield thing.__defaults__
            yield from _ingredients_of_code(thing.__code__, thing.__globals__, seen)
        else:
            yield thing._fields


def _ingredients_of_code(code: CodeType, scope: dict[str, Any], seen: set[Any]) -> Iterator[object]:
    yield code.co_code, code.co_names, code.co_varnames
    for constant in code.co_consts:
        nested = isinstance(constant, CodeType)
        yield from _ingredients_of_code(constant, scope, seen) if nested else [constant]
    used = [scope[name] for name in code.co_names if name in scope]
    for thing in used:  # grows by what is read through a module, as in tolerances.TIE
        if isinstance(thing, ModuleType) and thing.__name__.startswith("farflung."):
            used += [vars(thing)[name] for name in code.co_names if name in vars(thing)]
        yield from _ingredients(thing, seen)


def kernel(function: Function) -> Function:
    """Compile ``function`` on first use, without the GIL, and keep the result on disk.

    Whatever it uses must be defined above it, or its fingerprint would miss that.
    """
    made = numba.njit(nogil=True, **_OPTIONS)(function)
    if (folder := cache_folder()) and is_jitted(made):
        users_folder = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = own = os.path.join(folder, fingerprint(function))
        try:
            with suppress(RuntimeError):  # Numba found no folder that it can write to
                if (kept := _Cache(function)).cache_path.startswith(own):  # others may be stale
                    made._cache = kept
                    made.compile = partial(
                        _compile_in_turn, made.compile, function, Path(kept.cache_path)
                    )
        finally:
            numba.config.CACHE_DIR = users_folder
    return cast(Function, made)


class _Cache(FunctionCache):  # type: ignore[misc]
    """Numba's cache, except that a file which cannot be read or written only costs a compilation.

    Damaged machine code may load and then crash, so each file ends in a checksum, which pickle
    ignores. A file that ends in pickle's own full stop is an earlier release's, and has none.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file._dump = lambda thing: _with_checksum(dumps(thing))

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            for file in Path(self.cache_path).glob("*.nbc"):
                if (data := file.read_bytes())[-1:] != b"." and data != _with_checksum(data[:-8]):
                    raise ValueError(f"{file} is damaged")
            return super().load_overload(signature, context)
        except Exception:  # unpickling may raise anything
            for file in Path(self.cache_path).glob("*.nb[ic]"):
                with suppress(OSError):
                    file.unlink()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):  # it reads the index first
            super().save_overload(signature, compiled)


def _with_checksum(data: bytes) -> bytes:
    return b"%b%08x" % (data, zlib.crc32(data))


def _compile_in_turn(
    load_or_compile: Callable[[Any], Any], function: Any, folder: Path, signature: Any
) -> Any:
    """Of the processes that find a kernel missing, one compiles it and the others wait for that."""
    with global_compiler_lock, ExitStack() as held:
        _timer.start()  # loading stops the clock too, or a process's first solve would look slow
        held.callback(_timer.stop)
        with suppress(OSError):  # without a lock, each compiles for itself
            began = time.monotonic()
            while not (any(folder.glob("*.nbc")) or _claim(folder, held)):
                if time.monotonic() - began >= _LONGEST_WAIT:
                    break
                _announce(function)
                time.sleep(0.05)
        return load_or_compile(signature)


def _claim(folder: Path, held: ExitStack) -> bool:
    """Lock the folder until ``held`` closes or this process ends, unless another one has it."""
    if sys.platform == "win32":
        return True
    import fcntl

    with ExitStack() as opened:
        file = opened.enter_context(open(folder / "lock", "wb"))
        try:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        held.push(opened.pop_all())
        return True


class _LinkedOnly(JITCodeLibrary):  # type: ignore[misc]
    """A step's code, which becomes machine code only inside the kernels that use it.

    Numba would optimise and emit each step with all that it calls, and again in each caller.
    """

    codegen = SimpleNamespace(set_env=lambda *_: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _StepCompiler(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        state = self.state
        state.library = _LinkedOnly(state.targetctx.codegen(), state.func_id.func_qualname)
        return super().define_pipelines()


def step(function: Function) -> Function:
    """Compile a part of a kernel. It may not allocate, and Python must never call it.

    That spares it all reference counting and a wrapper that is slow to compile.
    """
    bare = {"_nrt": False, "no_cpython_wrapper": True, "pipeline_class": _StepCompiler}
    return cast(Function, numba.njit(**bare, **_OPTIONS)(function))


def layout(function: Function) -> Function:
    """Mark a function that returns named arrays to a kernel or to Python, but never to a step.

    Numba must not inline it: it would then drop writes to the views as dead code.
    """
    return cast(Function, register_jitable(function))


def kernels_in(module: ModuleType) -> list[Any]:
    compiled = filter(is_jitted, vars(module).values())
    own = (each for each in compiled if each.__module__ == module.__name__)
    return [each for each in own if each.targetoptions.get("nogil")]


def _announce(function: Callable[..., Any]) -> None:
    """Kernels go by the name of their folder."""
    folder = function.__module__.rpartition(".")[0].rpartition(".")[2]
    if (title := _TITLES.get(folder, f"the search for {folder}")) not in _announced:
        ahead = "" if _announced else "; `farflung compile` compiles everything ahead"
        print(f"farflung: compiling {title}, which happens once{ahead}", file=sys.stderr)
        _announced.add(title)


class _CompileTimer(event.Listener):  # type: ignore[misc]
    """Numba compiles under one global lock, so these calls never overlap."""

    def __init__(self) -> None:
        self.finished = 0.0
        self.began = 0.0
        self.depth = 0

    def on_start(self, started: Any) -> None:
        function = started.data["dispatcher"].py_func
        if self.depth or function.__module__.startswith("farflung"):
            if started.data["dispatcher"].targetoptions.get("nogil"):
                _announce(function)
            self.start()

    def on_end(self, _: Any) -> None:
        self.stop()

    def start(self) -> None:
        if not self.depth:
            self.began = time.perf_counter()
            self.usual_hook, sys.unraisablehook = sys.unraisablehook, self.on_swallowed
            self.collects = gc.isenabled()
            gc.disable()  # Numba makes millions of objects that live until it is done
        self.depth += 1

    def stop(self) -> None:
        if self.depth == 1:
            self.finished += time.perf_counter() - self.began
            sys.unraisablehook = self.usual_hook
            if self.collects:
                gc.enable()
        self.depth = max(0, self.depth - 1)

    def on_swallowed(self, swallowed: Any) -> None:
        """Ctrl-C often lands in a callback from LLVM, which cannot raise. Then press it again."""
        if swallowed.exc_type is KeyboardInterrupt:
            threading.Timer(0.01, _thread.interrupt_main).start()
        else:
            self.usual_hook(swallowed)


_timer = _CompileTimer()
event.register("numba:compile", _timer)


def working_time() -> float:
    """Seconds on a clock that stands still while kernels compile or load."""
    return (_timer.began if _timer.depth else time.perf_counter()) - _timer.finished
