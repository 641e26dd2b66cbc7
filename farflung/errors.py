"""What Farflung raises and warns, and the checks on plain arguments."""

import math
from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral, Real


class InputError(ValueError):
    """Bad input. The message names the file, row, column, label or argument, and the mend."""


class SolverError(RuntimeError):
    """HiGHS is missing, or failed for a reason other than a limit."""


class FallbackWarning(UserWarning):
    """``method="auto"`` could not use HiGHS and went on with the native search."""


def _finite(value: object, name: str, *, at_least: float = -math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    if float(value) < at_least:
        raise InputError(f"{name} must be at least {at_least:g}, not {value}")
    return float(value)


def _whole(value: object, name: str, *, at_least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if int(value) < at_least:
        raise InputError(f"{name} must be at least {at_least}, not {value}")
    return int(value)


def _unknown(what: str, given: object, known: Iterable[object]) -> InputError:
    """The error for a name that is not among ``known``: lists few choices, suggests among many."""
    choices = {str(choice): choice for choice in known}
    if len(choices) <= 12:
        hint = "choose from " + ", ".join(map(repr, choices.values())) if choices else "none exist"
    elif close := get_close_matches(str(given), list(choices)[:50_000]):
        hint = "did you mean " + " or ".join(repr(choices[text]) for text in close) + "?"
    else:
        hint = "they begin " + ", ".join(map(repr, list(choices.values())[:8]))
    return InputError(f"unknown {what} {given!r}; {hint}")
