"""A run of numbers that spaces and line ends separate, as the benchmark formats have."""

import re
from contextlib import suppress

import numpy as np

from farflung.core.arrays import Floats, Ints
from farflung.errors import InputError

_CHUNK = re.compile(r".{1,1000000}\S*", re.DOTALL)  # whole words, few enough to hold as strings


class Stream:
    """Counts that a header claims are checked against what is there before anything is made."""

    def __init__(self, text: str, first_line: int = 1) -> None:
        self._text = text
        self._first_line = first_line
        parts = [np.empty(0)]
        for chunk in _CHUNK.finditer(text):
            parts.append(self._parse(chunk[0].split(), sum(map(len, parts))))
        self._values = np.concatenate(parts)
        self._next = self._last = 0

    @property
    def remaining(self) -> int:
        return len(self._values) - self._next

    def take(self, rows: int, width: int, what: str) -> Floats:
        if rows * width > self.remaining:
            raise InputError(
                f"{what} need {rows * width:,} numbers, and only {self.remaining:,} follow; is the "
                "file cut short, or its header wrong?"
            )
        self._last = self._next
        self._next = self._next + rows * width
        return self._values[self._last : self._next].reshape(rows, width)

    def count(self, what: str, *, at_least: int) -> int:
        if not self.remaining:
            raise InputError(f"{what} is missing")
        value = self.take(1, 1, what)[0, 0]
        if value % 1 or not at_least <= value < 2**53:
            raise self.fault(0, f"{what} must be a whole number from {at_least}, not {value:g}")
        return int(value)

    def indices(self, block: Floats, columns: int, first: int, last: int) -> Ints:
        """The leading ``columns`` of the block just taken, as site numbers."""
        values = block[:, :columns]
        if len(wrong := np.argwhere((values % 1 != 0) | (values < first) | (values > last))):
            row, column = wrong[0]
            raise self.fault(
                row * block.shape[1] + column,
                f"{values[row, column]:g} is not a site number from {first} to {last}; check "
                "this line and the one above",
            )
        return values.astype(np.int64)

    def site_numbers(self, block: Floats, first: int) -> Ints:
        """The first column of the block just taken, which lists each site once."""
        numbers = self.indices(block, 1, first, len(block))[:, 0]
        first_rows = np.unique(numbers, return_index=True)[1]
        for row in np.setdiff1d(np.arange(len(block)), first_rows)[:1]:
            raise self.fault(row * block.shape[1], f"site {numbers[row]} is listed twice")
        return numbers

    def finish(self, what: str) -> None:
        if self.remaining:
            raise self.fault(self._next - self._last, f"more follows {what}; correct the header")

    def fault(self, offset: int, message: str) -> InputError:
        """An error about the number that stands ``offset`` into the block just taken."""
        return InputError(f"line {self._line_of(self._last + offset)}: {message}")

    def _line_of(self, index: int) -> int:
        for line, content in enumerate(self._text.split("\n"), self._first_line):
            if (index := index - len(content.split())) < 0:
                return line
        return self._first_line

    def _parse(self, words: list[str], preceding: int) -> Floats:
        if (values := _finite(words)) is not None:
            return values
        at = next(at for at, word in enumerate(words) if _finite([word]) is None)
        line = self._line_of(preceding + at)
        raise InputError(f"line {line}: {words[at][:40]!r} is not a finite number")


def _finite(words: list[str]) -> Floats | None:
    with suppress(ValueError):
        if np.isfinite(values := np.array(words, dtype=np.float64)).all():
            return values
    return None
