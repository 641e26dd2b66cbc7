"""Options that an error suggests. Each is tried on the input first, and shown only if it works."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple, TypeVar

from farflung.errors import InputError
from farflung.read.options import Options

Found = TypeVar("Found")

# Every trial reads the input again.
_MOST_TRIED = 8
_MOST_SHOWN = 3


class Hint(NamedTuple):
    options: Mapping[str, Any]
    remark: str = ""  # when it is right, or what it does

    def __str__(self) -> str:
        settings = " and ".join(f"{name}={value!r}" for name, value in self.options.items())
        return f"{settings} {self.remark}".rstrip()


class HintedError(InputError):
    """An error that some options may settle, the likeliest first. The message needs none."""

    def __init__(self, message: str, *hints: Hint) -> None:
        super().__init__(message)
        self.hints = hints[:_MOST_TRIED]


def with_tried_hints(read: Callable[[Options], Found], options: Options) -> Found:
    """``read(options)``. If that fails, the error names the hints with which it succeeds."""
    try:
        return read(options)
    except HintedError as error:
        message, hints = str(error), error.hints
    with warnings.catch_warnings(action="ignore"):
        trials = (_tried(hint, read, options) for hint in hints)
        working = ", or ".join(map(str, islice(filter(None, trials), _MOST_SHOWN)))
    raise InputError(f"{message}; try {working}" if working else message)


def _tried(hint: Hint, read: Callable[[Options], object], options: Options) -> Hint | None:
    """The hint, with any further options that it turns out to need, or None if it fails."""
    try:
        read(replace(options, **hint.options))
    except HintedError as error:
        longer = (
            Hint({**hint.options, **more.options}, f"{hint.remark} {more.remark}".strip())
            for more in error.hints
            if len(hint.options) < 3 and not hint.options.keys() & more.options
        )
        return next(filter(None, (_tried(each, read, options) for each in longer)), None)
    except InputError:
        return None
    return hint
