"""The process around a command: one-line errors, the exit status, and leaving promptly."""

import gc
import io
import os
import re
import sys
import threading
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import NoReturn

import typer

from farflung.errors import InputError, SolverError

NO_SOLUTION = 1
BAD_INPUT = 2
INTERRUPTED = 130

_SETTING = re.compile(
    r"\b(format|metric|coords|label|weights|columns|directed|header|decimal|encoding|sheet|layer"
    r"|skip_missing|missing|method|formulation|min_separation)=(True|False|\[[^\]]*\]|'[^']*'|\d+|NUMBER)"
)


def run(app: typer.Typer) -> NoReturn:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a console may lack a label's letters
    # Collecting garbage while libraries load, and again at exit, takes a quarter of a short run.
    gc.set_threshold(200_000)
    status = status_of(app, sys.argv[1:])
    gc.freeze()
    # A cancelled HiGHS run may go on for a while, and Python would wait for its thread.
    hurry = any(not t.daemon for t in threading.enumerate() if t is not threading.main_thread())
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            hurry = True  # or Python would try again, and print a traceback
    if hurry:
        os._exit(status)
    sys.exit(status)


def status_of(app: typer.Typer, arguments: Sequence[str]) -> int:
    """Run one command line."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _warn(message)
            return int(app(list(arguments), prog_name="farflung", standalone_mode=False) or 0)
    except InputError as error:
        complain(_SETTING.sub(_as_option, str(error)))
        return BAD_INPUT
    except SolverError as error:
        complain(str(error))
        return NO_SOLUTION
    except MemoryError:
        complain("out of memory; use --method heuristic, or fewer candidates")
        return NO_SOLUTION
    except (KeyboardInterrupt, typer.Abort):
        return INTERRUPTED
    except Exception as error:
        # Typer's usage errors have had several base classes, all with this method.
        if not hasattr(error, "format_message"):
            raise
        complain(f"{error.format_message()} (see --help)")
        return BAD_INPUT


def complain(message: str) -> None:
    with suppress(OSError):
        print("farflung:", re.sub(r"[\x00-\x1f]+", " ", message), file=sys.stderr)


def _warn(message: object) -> None:
    complain(f"warning: {_SETTING.sub(_as_option, str(message))}")


def _as_option(setting: re.Match[str]) -> str:
    """The library names a fix as ``coords=['x', 'y']``; here that is ``--coords x,y``."""
    name = setting[1].replace("_", "-")
    value = setting[2]
    if value in ("True", "False"):
        return f"--{name}" if value == "True" else f"--no-{name}"
    bare = value.strip("[]").replace("', '" if "'" in value else ", ", ",").strip("'")
    return f"--{name} {bare}" if re.fullmatch(r"[\w,.-]+", bare) else f"--{name} '{bare}'"
