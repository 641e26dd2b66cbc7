"""Where a table lies among rows of cells: its titles, margins and header, whatever it means."""

import re
from collections.abc import Iterable, Sequence
from itertools import compress, zip_longest
from typing import NamedTuple

from farflung.core.memory import require_memory
from farflung.errors import InputError
from farflung.read.hints import Hint, HintedError, note, warn
from farflung.read.options import Options
from farflung.read.tables.cells import (
    MISSING,
    NO_DISTANCE,
    Number,
    is_number,
    is_pair,
    is_zero_or_blank,
)
from farflung.read.tables.headers import is_identifier, is_known
from farflung.read.tables.table import Table, distinct

HEAD_ROWS = 60  # how far down a header is looked for


class Row(NamedTuple):
    number: int
    cells: list[str]


def tidy(rows: Iterable[tuple[int, Sequence[str]]]) -> list[Row]:
    """Trim cells, and drop blank rows, trailing blanks and comment lines."""
    kept = []
    for number, raw in rows:
        cells = [cell if isinstance(cell, Number) else cell.strip() for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells and not (cells[0].startswith("#") and len(cells) == 1):
            kept.append(Row(number, cells))
    return kept


def named_header(rows: Sequence[Row], options: Options) -> int | None:
    """The row above the data whose names are recognised."""
    found = None
    for at, (_, cells) in enumerate(rows[:HEAD_ROWS]):
        numeric = list(map(is_number, cells))
        if found is not None and any(numeric) and len(cells) > 2:
            break
        below = [is_number(cell) for row in rows[at + 1 : at + 2] for cell in row.cells]
        like_data = any(numeric) and numeric == below and not options.header  # as is "i,j,7"
        if not like_data and is_known(cells, options.coords or options.columns or ()):
            if found is None or found == at - 1 or len(cells) > len(rows[found].cells):
                found = at  # a title may hold such names too, so look on
        elif sum(numeric) > 1 and cells[0]:  # years above a header leave the first cell blank
            break
    return found


def table_of(
    rows: list[Row], options: Options, delimiter: str | None = None, *, quoted: bool = False
) -> Table:
    """``quoted`` says that every row begins with a quoted cell."""
    if not rows:
        raise InputError("it is empty")
    width = max(len(row.cells) for row in rows)
    require_memory(16.0 * width * len(rows), f"a table {width:,} columns wide", "remove columns")
    if margin := min(next(at for at, cell in enumerate(row.cells) if cell) for row in rows):
        rows = [Row(number, cells[margin:]) for number, cells in rows]
    first, has_header = _first_row(rows, options)
    header = rows[first].cells if has_header else []
    body = rows[first + has_header :]
    if not body:
        raise InputError("it has a header and no data")
    titles = rows[:first]
    if first:
        note(f"the table starts at row {rows[first].number}")
    if delimiter != " " and is_known(header):  # between spaces, no cell is blank
        if _continues_header(header, body):
            header = _filled_from(header, body[0].cells)
            note(f"row {body.pop(0).number} is part of the header")
        while titles and _is_upper_heading(header, titles[-1].cells, body[0].cells):
            header = _filled_from(header, titles.pop().cells)
    if skipped := [row.number for row in titles if _looks_like(row.cells, body[0].cells)]:
        doubt = f"row {skipped[0]} looks like data, but is skipped as a title"
        warn(f"{doubt}; move it below the header, or remove it")
    if header and header == [row.cells[0] for row in body[: len(header) + 1]]:
        header = ["", *header]  # R leaves out the corner of a matrix
    elif header and _has_row_names(header, body, quoted):
        header = ["", *header]
    _require_even(header, body)
    columns = list(zip_longest(*(row.cells for row in body), fillvalue=""))
    columns += [("",) * len(body)] * (len(header) - len(columns))
    if not header and _is_lower_triangle(body):
        columns.append(("",) * len(body))  # for the diagonal
    titled = list(zip_longest(header, columns, fillvalue=""))
    if header:
        titled = [(name, cells) for name, cells in titled if name or any(cells)]
    names = [
        " ".join(name.split()) or (f"column {at}" if header else str(at))
        for at, (name, _) in enumerate(titled, 1)
    ]
    return Table(
        distinct(names),
        [cells for _, cells in titled].__getitem__,
        [row.number for row in body],
        has_header=has_header,
        delimiter=delimiter,
        decimal=options.decimal,
    )


def _first_row(rows: list[Row], options: Options) -> tuple[int, bool]:
    """Where the table starts, and whether it does so with a header."""
    if options.header is not False and (at := named_header(rows, options)) is not None:
        return at, True
    first = next((at for at, row in enumerate(rows) if _holds_data(row.cells)), None)
    if first is None:
        raise InputError("it holds no numbers; it needs coordinates or distances")
    if options.header is False:
        return first, False
    cells = rows[first].cells
    below = rows[first + 1 :]
    if (
        cells == [str(len(below))]
        and len(below) > 1
        and (len(below[0].cells) > 1 or _is_lower_triangle(below))
    ):
        return first + 1, False  # a count of the rows
    for at in range(max(0, first - 2), first):  # a lower triangle's first row has only its label
        labels = {row.cells[0] for row in rows[at + 1 :]}
        if len(labels.intersection(rows[at].cells[1:])) > max(1, len(labels) / 2):
            return at, True  # it repeats the first column, so it heads a matrix
    if first and _is_lower_triangle(rows[first - 1 :]):
        return first - 1, False
    if options.header is None and len(below) > 1 and _heads_a_matrix(rows[first], below):
        return first, True
    if first:
        above = rows[first - 1].cells
        widest = max(len(row.cells) for row in rows[first : first + HEAD_ROWS])
        if len(above) >= max(widest - 1, min(widest, 2)):
            return first - 1, True
    if options.header:
        return first, True
    # This is how pandas names columns. Among whole numbers it is far likelier to be data.
    counting = len(cells) > 1 and cells == [str(at) for at in range(len(cells))]
    fractions = any("." in cell for row in below[:HEAD_ROWS] for cell in row.cells)
    if counting and fractions and len(cells) != len(below) + 1:
        raise _header_or_data(rows[first].number)
    return first, False


def _holds_data(cells: list[str]) -> bool:
    only_gaps = len(cells) > 1 and all(cell.lower() in MISSING for cell in cells[1:])
    return only_gaps or any(is_number(cell) or is_pair(cell) for cell in cells)


def _looks_like(cells: list[str], data: list[str]) -> bool:
    """Whether a row has a number or a gap wherever a row of ``data`` has a number."""
    above = [cell for cell, below in zip(cells, data, strict=False) if is_number(below)]
    fits = all(is_number(cell) or cell.lower() in MISSING for cell in above)
    return len(cells) == len(data) and fits and any(above)


def _continues_header(header: list[str], body: list[Row]) -> bool:
    """Whether the first row holds only units, or only the names below a merged heading."""
    cells = body[0].cells
    if len(body) < 2 or cells[0] or not body[1].cells[0]:
        return False
    numeric = "".join(compress(cells, map(is_number, body[1].cells)))
    units = bool(numeric) and not _holds_data(cells) and not re.search(r"\d", numeric)
    return units or (len(cells) > len(header) and not any(cells[: len(header) - 1]))


def _is_upper_heading(header: list[str], above: list[str], data: list[str]) -> bool:
    """Whether the header leaves columns unnamed, and the row above it is more than a title."""
    unnamed = "" in header or len(header) < len(data)
    is_heading = sum(map(bool, above)) > 1 and len(above) <= len(data)
    return unnamed and is_heading and not (above[0] and _looks_like(above, data))


def _filled_from(header: list[str], other: list[str]) -> list[str]:
    return [name or spare for name, spare in zip_longest(header, other, fillvalue="")]


def _is_lower_triangle(rows: list[Row]) -> bool:
    """Whether each row has a label, and then a distance to each of the rows above it."""
    if len(rows) < 3 or any(len(row.cells) != at for at, row in enumerate(rows, 1)):
        return False
    ends = {row.cells[-1] for row in rows[1:]}
    ones = all(re.fullmatch(r"1([.,]0*)?", end) for end in ends)
    return not (ones or all(map(is_zero_or_blank, ends))) and not is_number(rows[0].cells[0])


def _has_row_names(header: list[str], body: list[Row], quoted: bool) -> bool:
    """R's ``write.table`` starts each row with a name, quoted or counted, that has no heading."""
    longer = sum(len(row.cells) == len(header) + 1 for row in body)
    if 2 * longer <= len(body):
        return False
    names = [row.cells[0] for row in body]
    counted = names == [str(at + 1) for at in range(len(body))] and not is_identifier(header[0])
    return len(set(names)) == len(body) and (quoted or counted)


def _heads_a_matrix(top: Row, below: list[Row]) -> bool:
    """Whether ``top`` holds the labels of a matrix, although some are numbers."""
    cells = top.cells
    if len(set(labels := cells[-len(below) :])) != len(below):
        return False
    if len(cells) == len(below):
        return len(cells) > 2 and all(map(is_zero_or_blank, _diagonal(below, 0)))
    if len(corner_cells := cells[: -len(below)]) > 1 and not any(map(is_number, corner_cells)):
        sides = zip(*(row.cells[: len(corner_cells)] for row in below), strict=False)
        # After a site's name, a gap is the diagonal of a row of data, and heads no labels.
        headed = [not cells[0] or name.lower() not in NO_DISTANCE for name in corner_cells]
        return any(set(side) == set(labels) for side in compress(sides, headed))
    corner_only = len(cells) == len(below) + 1 > 3 and not is_number(cells[0])
    counting = labels in [[str(at + base) for at in range(len(labels))] for base in (0, 1)]
    if corner_only and counting and all(map(is_zero_or_blank, _diagonal(below, 1))):
        return True
    if len(cells) != len(below) + 1 or set(labels) != {row.cells[0] for row in below}:
        return False
    # The first row of a bare symmetric matrix also repeats the first column. The corner tells.
    if is_number(corner := cells[0]):
        return False
    like_data = set(_diagonal(below, 1)) == {corner} or not all(map(str.isdigit, labels))
    if like_data and all(map(is_number, labels)) and not counting:
        raise _header_or_data(top.number)
    return True


def _diagonal(rows: list[Row], first_column: int) -> list[str]:
    return ["".join(row.cells[at : at + 1]) for at, row in enumerate(rows, first_column)]


def _header_or_data(row: int) -> InputError:
    hints = Hint({"header": True}), Hint({"header": False})
    return HintedError(f"row {row} may be a header or data", *hints)


def _require_even(header: list[str], body: list[Row]) -> None:
    """A row longer than the header may have shifted, which would misplace its coordinates."""
    for number, cells in body if header else ():
        if len(cells) > len(header):
            raise InputError(
                f"row {number} has {len(cells)} cells and the header has {len(header)}; put "
                "quotes around cells that hold the separator, or name every column"
            )
