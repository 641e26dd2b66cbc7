"""What a reading tells its user: notes, warnings and errors, and the options that they suggest.

Such an option is a hint. It is tried on the input first, and shown only if it works.
"""

from collections.abc import Callable, Iterable, Mapping
from contextvars import ContextVar, copy_context
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple, TypeVar

from farflung.errors import InputError, warned
from farflung.read.options import Options

Found = TypeVar("Found")

# Every trial reads the input again.
_MOST_TRIED = 8
_MOST_SHOWN = 3


class Hint(NamedTuple):
    options: Mapping[str, Any]
    remark: str = ""  # when it is right, or what it does

    def __str__(self) -> str:
        settings = " and ".join(
            "missing=NUMBER" if name == "missing" else f"{name}={value!r}"  # only the user knows it
            for name, value in self.options.items()
        )
        return f"{settings} {self.remark}".rstrip()


class HintedError(InputError):
    """An error that some options may settle, the likeliest first. The message needs none."""

    def __init__(self, message: str, *hints: Hint) -> None:
        super().__init__(message)
        self.hints = hints[:_MOST_TRIED]


class _Reading(NamedTuple):
    read: Callable[[Options], object]
    options: Options
    notes: list[str]


# None while a hint is tried, which leaves no notes and gives no warnings.
_reading = ContextVar[_Reading | None]("reading", default=None)


def with_notes(read: Callable[[Options], Found], options: Options) -> tuple[Found, tuple[str, ...]]:
    """``read(options)`` and its notes. If it fails, the error names the hints that succeed."""
    reading = _Reading(read, options, [])
    token = _reading.set(reading)
    try:
        return read(options), tuple(dict.fromkeys(reading.notes))
    except HintedError as error:
        message, hints = str(error), error.hints
    finally:
        _reading.reset(token)
    raise InputError(_with_advice(message, hints, reading))


def note(*texts: str) -> None:
    """Record what the current reading assumed or changed."""
    if reading := _reading.get():
        reading.notes.extend(texts)


def warn(text: str, *hints: Hint) -> None:
    """A note that is a ``ReadWarning`` too. The hints are for other readings of the input."""
    if reading := _reading.get():
        note(warned(_with_advice(text, hints, reading)))


def _with_advice(message: str, hints: Iterable[Hint], reading: _Reading) -> str:
    silent = copy_context()
    silent.run(_reading.set, None)
    trials = (silent.run(_tried, hint, reading.read, reading.options) for hint in hints)
    working = ", or ".join(map(str, islice(filter(None, trials), _MOST_SHOWN)))
    return f"{message}; try {working}" if working else message


def _tried(hint: Hint, read: Callable[[Options], object], options: Options) -> Hint | None:
    """The hint, with any further options that it turns out to need, or None if it fails."""
    try:
        read(replace(options, **hint.options))
    except HintedError as error:
        longer = (
            Hint({**hint.options, **more.options}, f"{hint.remark}, {more.remark}".strip(", "))
            for more in error.hints
            if len(hint.options) < 3 and not hint.options.keys() & more.options
        )
        return next(filter(None, (_tried(each, read, options) for each in longer)), None)
    except InputError:
        return None
    return hint
