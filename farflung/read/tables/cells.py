"""Cells: true numbers, and text that may spell a number as people write it."""

import math
import re
import unicodedata
from decimal import Decimal

import numpy as np

MISSING = frozenset(("", "na", "n/a", "#n/a", "nan", "null", "none", "-"))
NO_DISTANCE = MISSING | {"inf", "infinity", "∞", "–", "—"}

_SPACING = r"[ \u00a0\u202f\u2009'’]"
_MINUS = str.maketrans("\u2212\u2013", "--")


def _pattern(mark: str, grouping: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:(?:[{grouping}]|{_SPACING})\d{{3}})+"
    return re.compile(
        rf"[-+]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?", re.ASCII
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PART = r"(\d{1,3}(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([-+NSEW]?) ?{_PART} ?(?:[°º] ?(?:{_PART} ?['′’] ?(?:{_PART} ?(?:[\"″”]|''))?)?)? ?([NSEW]?)"
)
_SPACED_ANGLE = re.compile(rf"([-+NSEW]?) ?(\d{{1,3}})[ :]+{_PART}(?:[ :]+{_PART})? ?([NSEW]?)")
_DECIMAL = r"[-+]?\d+(?:\.\d+)?"
_HALF = rf"{_DECIMAL}|\d[\d.°º'′’\"″” ]{{0,24}}[NSEW]"
_PAIR = re.compile(rf"[(\[]? ?({_HALF})(?: ?[,;] ?| )({_HALF}) ?[)\]]?", re.ASCII)
_AFTER_ADDRESS = re.compile(r"\((-?\d+\.\d+), ?(-?\d+\.\d+)\)\Z", re.ASCII)


class Number(str):
    """A cell that was saved as a number, so no decimal mark or thousands apply to it.

    It keeps its spelling, for it may be a label.
    """

    __slots__ = ()


_NUMERIC = (Number, int, float, Decimal, np.integer, np.floating)


def cell_of(value: object) -> str:
    """A typed value as a cell: a ``Number``, or trimmed text. None and NaN are blank."""
    if isinstance(value, _NUMERIC) and not isinstance(value, bool):
        return Number(value) if value == value else ""
    text = "" if value is None else value.hex() if isinstance(value, bytes) else str(value)
    if not text.isascii():
        # An escape in JSON can spell half a surrogate pair, which could never be printed or saved.
        text = unicodedata.normalize("NFC", text.encode(errors="replace").decode())
    return text.strip()


def decimal_marks(cell: str) -> list[str]:
    """The decimal marks under which ``cell`` is a number: none, one or both."""
    cell = cell.translate(_MINUS)
    return [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell)]


def is_number(cell: str) -> bool:
    return bool(decimal_marks(cell))


def is_zero_or_blank(cell: str) -> bool:
    """Whether ``cell`` is what the diagonal of a matrix holds: zero, or no distance at all."""
    zero = re.fullmatch(r"[-+]?[0.,]+([eE][-+]?\d+)?", cell)
    return bool(zero) or cell.lower() in NO_DISTANCE


def number(cell: str, mark: str) -> float:
    """The value of ``cell``, or NaN when it is no number with this decimal mark."""
    if isinstance(cell, Number):
        return float(cell)
    if not _PATTERNS[mark].fullmatch(cell := cell.translate(_MINUS)):
        return math.nan
    return float(re.sub(rf"[^-+\deE{mark}]", "", cell).replace(",", "."))


def split_pair(cell: str) -> tuple[str, str] | None:
    """The two coordinates in the likes of ``47°22'N 8°32'E`` or ``1 Main St (60.5, 10.5)``."""
    cell = cell.replace('"', "") if cell.startswith("[") else cell  # a list from JSON
    if not (match := _PAIR.fullmatch(cell.translate(_MINUS)) or _AFTER_ADDRESS.search(cell)):
        return None
    first, second = (half if half[-1].isalpha() else Number(half) for half in match.groups())
    return first, second


def is_pair(cell: str) -> bool:
    """Whether ``cell`` holds two coordinates, and could not be a number or a list of counts."""
    found = split_pair(cell)
    return found is not None and not any(half.lstrip("+-").isdigit() for half in found)


def angle(cell: str, hemispheres: str) -> float:
    """Degrees from the likes of ``6.289° W``, ``47°22'37"N`` or ``47 22 37 N``, or NaN."""
    cell = " ".join(cell.translate(_MINUS).upper().split())
    if not (match := _ANGLE.fullmatch(cell) or _SPACED_ANGLE.fullmatch(cell)):
        return math.nan
    before, *parts, after = match.groups()
    degrees, minutes, seconds = (float((part or "0").replace(",", ".")) for part in parts)
    if (side := before + after) not in ("", "+", "-", *hemispheres) or max(minutes, seconds) > 60:
        return math.nan
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if side in ("-", "S", "W") else 1)
