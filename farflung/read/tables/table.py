"""Named columns of typed cells, whatever they were saved as, and the numbers in them."""

import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from farflung.core.arrays import Floats, Ints, Mask
from farflung.core.checks import unknown_name
from farflung.errors import InputError
from farflung.read.hints import Hint, HintedError
from farflung.read.tables import headers
from farflung.read.tables.cells import (
    MISSING,
    NO_DISTANCE,
    Number,
    angle,
    decimal_marks,
    is_number,
    number,
)

_CODE = re.compile(r"0\d|\+\d+$|-?\d{16,}$")  # postcodes and keys, which a number would mangle


@dataclass(frozen=True)
class Table:
    """Without a header, the columns are named 1, 2, and so on."""

    names: list[str]
    cells: Callable[[int], Sequence[str]]
    rows: Sequence[object]  # what the user calls each row
    row_word: str = "row"
    has_header: bool = True
    delimiter: str | None = None
    decimal: str | None = None
    index: str | None = None  # the column that the file itself marks as naming the rows

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def columns(self) -> range:
        return range(len(self.names))

    def where(self, row: int, column: int | None = None) -> str:
        place = f"{self.row_word} {self.rows[row]}"
        return place if column is None else f"{place}, column {self.names[column]!r}"

    def listed(self, columns: Iterable[int]) -> str:
        names = [self.names[column] for column in columns]
        return ", ".join(map(repr, names[:20])) + (" and more" if len(names) > 20 else "")

    def find(self, name: Hashable, option: str) -> int:
        """The column called ``name``, in any case or spacing, or else the one of that number."""
        text = str(name).strip()
        if text in self.names:
            return self.names.index(text)
        alike = [at for at in self.columns if headers.key(self.names[at]) == headers.key(text)]
        if len(alike) == 1:
            return alike[0]
        if text in (numbers := [str(at + 1) for at in self.columns]):
            return numbers.index(text)
        raise unknown_name(f"column in {option}:", name, self.names)

    def labels(self, column: int) -> list[str]:
        """The cells with every run of spaces or line ends as one plain space."""
        return [" ".join(cell.split()) for cell in self.cells(column)]

    def only(self, rows: Ints) -> "Table":
        @cache
        def cells(column: int) -> list[str]:
            whole = self.cells(column)
            return [whole[row] for row in rows.tolist()]

        return replace(self, cells=cells, rows=[self.rows[row] for row in rows.tolist()])

    def spliced(self, start: int, stop: int, new: Mapping[str, Sequence[str]]) -> "Table":
        """The table with ``new`` columns in place of those from ``start`` to before ``stop``."""
        names = [*self.names[:start], *new, *self.names[stop:]]
        old = [*self.columns[:start], *[0] * len(new), *self.columns[stop:]]
        return replace(
            self, names=names, cells=lambda at: new.get(names[at]) or self.cells(old[at])
        )

    def extended(self, new: Mapping[str, Sequence[str]], prefix: str = "geometry.") -> "Table":
        """The table with further columns, whose names get a prefix if any is in use."""
        while set(map(str.casefold, self.names)).intersection(new):
            new = {prefix + name: cells for name, cells in new.items()}
        return self.spliced(len(self.names), len(self.names), new)

    def missing(self, column: int) -> Mask:
        return np.array([cell.lower() in MISSING for cell in self.cells(column)])

    def mostly_numbers(self, column: int) -> bool:
        sample = [cell for cell in self.cells(column)[:200] if cell.lower() not in MISSING]
        return 2 * sum(map(is_number, sample)) > len(sample)

    def values(self, column: int) -> Floats:
        """The column's numbers, with NaN where a cell holds none."""
        cells = self.cells(column)
        mark = self._mark(column)
        if mark == "." and "_" not in "".join(cells):
            with suppress(ValueError):
                return np.array(cells, dtype=np.float64)
        return np.array([number(cell, mark) for cell in cells])

    def numbers(self, column: int) -> Floats:
        return self.complete(self.values(column), column)

    def distances(self, column: int, ignored_row: int | None = None) -> Floats:
        """The column's numbers, with NaN where a cell is blank, ``NA`` or infinite."""
        values = self.values(column)
        cells = self.cells(column)
        gaps = np.flatnonzero(~np.isfinite(values)).tolist()
        allowed = [row for row in gaps if row == ignored_row or cells[row].lower() in NO_DISTANCE]
        values[allowed] = 0
        self.complete(values, column)[gaps] = np.nan
        return values

    def degrees(self, column: int, hemispheres: str) -> Floats:
        values = self.values(column)
        cells = self.cells(column)
        # No angle has thousands, so whichever mark it holds is a decimal mark.
        for row in np.flatnonzero(~(np.abs(values) < 1000)).tolist():
            if not np.isnan(written := angle(cells[row], hemispheres)):
                values[row] = written
        return self.complete(values, column)

    def complete(self, values: Floats, column: int) -> Floats:
        """``values``, if all are finite. The error names the first cell that is not."""
        if len(wrong := np.flatnonzero(~np.isfinite(values))):
            cell = self.cells(column)[wrong[0]]
            fault = f"holds {cell[:60]!r}, which is not a finite number" if cell else "is empty"
            if len(decimal_marks(cell)) == 1 and np.isnan(values[wrong[0]]):
                fault += f" with the decimal mark {self._mark(column)!r}"
            others = f" ({len(wrong) - 1:,} more are like it)" if len(wrong) > 1 else ""
            raise InputError(
                f"{self.where(wrong[0], column)} {fault}{others}; correct it or remove the "
                f"{self.row_word}"
            )
        return values

    def typed(self, column: int) -> Any:
        """The column as numbers if it holds nothing else, or else as text. Blanks are missing."""
        cells = self.cells(column)
        if self.mostly_numbers(column) and not any(map(_CODE.match, cells)):
            values = self.values(column)
            gaps = np.flatnonzero(~np.isfinite(values)).tolist()
            if all(cells[row].lower() in MISSING for row in gaps):
                whole = not len(gaps) and np.abs(values).max() < 2**53 and not (values % 1).any()
                return values.astype(np.int64) if whole else values
        return [str(cell) or None for cell in cells]

    def _mark(self, column: int) -> str:
        """The decimal mark. ``1,234`` alone leaves it open, so the rest of the table is asked."""
        if mark := self.decimal or self._evident_mark(column):
            return mark
        if (marked := next(self._marked(column), None)) is None:
            return "."
        row, cell = marked
        written = "." if "." in cell else ","
        if written == "." and self.delimiter not in (";", "\t"):
            return "."
        if len(self._evident_marks) == 1:
            return next(iter(self._evident_marks))
        if written == ("," if self.delimiter == ";" else "."):
            return written
        fault = f"holds {cell!r}, where {written!r} may mark decimals or thousands"
        hints = Hint({"decimal": "."}), Hint({"decimal": ","})
        raise HintedError(f"{self.where(row, column)} {fault}; name the decimal mark", *hints)

    def _marked(self, column: int) -> Iterator[tuple[int, str]]:
        """The rows and cells where text spells a number with a point or a comma."""
        for row, cell in enumerate(self.cells(column)):
            if ("." in cell or "," in cell) and not isinstance(cell, Number) and is_number(cell):
                yield row, cell

    def _evident_mark(self, column: int) -> str | None:
        for _, cell in self._marked(column):
            if len(possible := decimal_marks(cell)) == 1:
                return possible[0]
            if column in self._angles:
                return "." if "." in cell else ","
        return None

    @cached_property
    def _angles(self) -> set[int]:
        named = headers.named(self.names, headers.LATITUDE + headers.LONGITUDE)
        return set(named).union(*headers.degrees(self.names))

    @cached_property
    def _evident_marks(self) -> set[str]:
        numeric = filter(self.mostly_numbers, self.columns)
        return {mark for column in numeric if (mark := self._evident_mark(column))}


def distinct(names: Iterable[str]) -> list[str]:
    """Number the repeats among ``names``, without taking a name that is in use."""
    result = list(names)
    taken = set(result)
    repeats = dict[str, int]()
    for at, name in enumerate(result):
        if name in repeats:
            while result[at] in taken:
                repeats[name] += 1
                result[at] = f"{name} #{repeats[name]}"
            taken.add(result[at])
        else:
            repeats[name] = 1
    return result
