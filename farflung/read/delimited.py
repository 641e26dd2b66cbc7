"""CSV and its relatives, with the separator found from the content."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

from farflung.core.memory import require_memory
from farflung.errors import InputError
from farflung.read.cells import is_number
from farflung.read.layout import HEAD_ROWS, Row, named_header, table_of, tidy
from farflung.read.options import Options
from farflung.read.table import Table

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
    return table_of(tidy(_rows(text, delimiter)), options, delimiter)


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
    number = 1
    try:
        # Strict, because an unclosed quote would otherwise swallow the rows below it.
        reader = csv.reader(
            io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True
        )
        for cells in reader:
            yield number, cells
            number = reader.line_num + 1
    except (csv.Error, ValueError) as error:
        raise InputError(
            f"row {number} cannot be split into cells ({error}); check its quotation marks"
        ) from None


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
            merits[delimiter] = splits, named, sum(map(is_number, cells)) / max(1, len(cells))
    return max(merits, key=merits.__getitem__, default=" ")
