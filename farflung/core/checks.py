"""Checks on plain arguments."""

import math
from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral, Real

from farflung.errors import InputError


def checked_finite(value: object, name: str, *, at_least: float = -math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    if float(value) < at_least:
        raise InputError(f"{name} must be at least {at_least:g}, not {value}")
    return float(value)


def checked_whole(value: object, name: str, *, at_least: int, at_most: float = 1e300) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if int(value) < at_least:
        raise InputError(f"{name} must be at least {at_least}, not {value}")
    if int(value) > at_most:
        raise InputError(f"{name} must be at most {at_most:,}, not {value}")
    return int(value)


def unknown_name(what: str, given: object, known: Iterable[object]) -> InputError:
    """The error for a name that is not among ``known``: lists few choices, suggests among many."""
    choices = {str(choice): choice for choice in known}
    if len(choices) <= 12:
        hint = "choose from " + ", ".join(map(repr, choices.values())) if choices else "none exist"
    elif close := get_close_matches(str(given), list(choices)[:50_000]):
        hint = "did you mean " + " or ".join(repr(choices[text]) for text in close) + "?"
    else:
        hint = "they begin " + ", ".join(map(repr, list(choices.values())[:8]))
    return InputError(f"unknown {what} {given!r}; {hint}")
