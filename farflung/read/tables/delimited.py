"""CSV and its relatives, with the separator found from the content."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

from farflung.core.memory import require_memory
from farflung.errors import InputError
from farflung.read.options import Options
from farflung.read.tables.cells import is_number, is_pair
from farflung.read.tables.layout import HEAD_ROWS, Row, named_header, table_of, tidy
from farflung.read.tables.table import Table

_DELIMITERS = "\t;|,"
_BYTES_PER_CELL = 100


def read_delimited(text: str, options: Options) -> Table:
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        delimiter = declared[1]
        text = text[declared.end() :]
    else:
        delimiter = _delimiter(text, options)
    cells = text.count(delimiter) + 3 * text.count("\n")
    require_memory(_BYTES_PER_CELL * cells, f"a table of {cells:,} cells", "use fewer sites")
    rows = tidy(_rows(text, delimiter))
    quoted = not re.search(r'(?m)^[^"\n]', text)
    return table_of(rows, options, delimiter, quoted=quoted)


def read_tntp(text: str, options: Options) -> tuple[Table, Options]:
    """The link table of a Transportation Networks file, and the options that the format fixes."""
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        if not (line := line.strip()).startswith("<"):
            line = line.strip("~; \t")
            rows.append((number, line.split("\t" if "\t" in line else None)))
    table = table_of(tidy(rows), options)
    if (links := re.search(r"<NUMBER OF LINKS>\s*(\d+)", text)) and links[1] != str(len(table)):
        raise InputError(f"it announces {links[1]} links and has {len(table)}; is it cut short?")
    columns = options.columns or ("1", "2", "4")
    directed = options.directed is not False
    return table, replace(
        options, format=options.format or "edges", columns=columns, directed=directed
    )


def _rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    if delimiter == " ":
        text = re.sub(r"(?m)^ +", "", text.replace("\t", " ").replace("\u00a0", " "))
    elif '" ' in text:
        text = re.sub(rf'" +(?={re.escape(delimiter)}|\n|\Z)', '"', text)
    lines = io.StringIO(text).readlines()
    number = 1
    try:
        reader = _reader(lines, delimiter)
        for cells in reader:
            record = lines[number - 1 : reader.line_num]
            if len(record) > 1 and _are_rows(record, cells, delimiter):
                break
            yield number, cells
            number = reader.line_num + 1
    except (csv.Error, ValueError) as error:
        if delimiter != "\t":  # between tabs, many programs quote nothing
            raise InputError(
                f"row {number} cannot be split into cells ({error}); check its quotation marks"
            ) from None
    for at, line in enumerate(lines[number - 1 :], number):
        yield at, _cells_of(line, delimiter)


def _reader(lines: list[str], delimiter: str) -> Any:
    """Strict, because an unclosed quote would otherwise swallow the rows below it."""
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)


def _cells_of(line: str, delimiter: str) -> list[str]:
    """One line by itself. Quotes that do not pair up in it are part of the text."""
    try:
        return list(next(_reader([line], delimiter)))
    except (csv.Error, ValueError):
        return line.split(None if delimiter == " " else delimiter)


def _are_rows(lines: list[str], joined: list[str], delimiter: str) -> bool:
    """Whether the lines of one record are whole rows, which two stray quotes have joined."""
    rows = [_cells_of(line, delimiter) for line in lines if line.strip()]
    swallowed = delimiter == "\t" and any("\t" in cell for cell in joined)
    if len(set(map(len, rows))) > 1 and not swallowed:
        return False
    columns = zip(*rows, strict=False)
    return any(
        sum(is_number(cell.strip()) for cell in cells) > max(1, len(rows) / 2) for cells in columns
    )


def _delimiter(text: str, options: Options) -> str:
    """The separator that splits most rows, shows a known header and leaves most numbers whole."""
    head = "\n".join(islice(filter(str.strip, text[: 2**18].split("\n")), 2 * HEAD_ROWS))
    merits = {}
    for delimiter in filter(head.__contains__, _DELIMITERS):
        rows: list[Row] = []
        with suppress(InputError):  # the head may end inside a quotation
            for row in _rows(head, delimiter):
                rows += tidy([row])
        lower = rows[len(rows) // 2 :]  # below any title
        splits = 2 * sum(len(row.cells) > 1 for row in lower) >= max(1, len(lower))
        if (named := named_header(rows, options) is not None) or splits:
            cells = [cell for row in lower for cell in row.cells[:50] if cell]
            numbers = sum(map(is_number, cells)) / max(1, len(cells))
            pairs = 2 * sum(map(is_pair, cells)) > len(lower)
            merits[delimiter] = splits, pairs, named, numbers
    return max(merits, key=merits.__getitem__, default=" ")
