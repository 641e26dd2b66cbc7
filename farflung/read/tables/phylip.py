"""PHYLIP's distance matrices: the count, and then each site's name and distances."""

import re
from collections.abc import Iterable
from itertools import product

from farflung.read.options import Options
from farflung.read.tables.cells import is_zero_or_blank
from farflung.read.tables.table import Table, distinct

# Many programs end a name at a blank. PHYLIP's own have ten characters, which may be any.
_NAMES = (re.compile(r"\s*\S+(\s+[^-+.\d\s]\S*)*"), re.compile(r".{1,10}"))


def read_phylip(text: str, options: Options) -> Table | None:
    """The square table, or None if the text fits neither a square nor a triangle."""
    if options.format not in (None, "matrix") or not re.match(r"\s*[0-9]{1,9}\s*\n", text):
        return None
    first, *lines = filter(str.strip, text.split("\n"))
    if not 2 <= (count := int(first)) <= len(lines):
        return None
    sites = range(count)
    layouts = [[sites] * count]
    for diagonal in (0, 1):
        layouts += [[sites[: at + diagonal] for at in sites]]
        layouts += [[sites[at + 1 - diagonal :] for at in sites]]
    for name, layout in product(_NAMES, layouts):
        if len(rows := _rows(lines, name, layout)) == count:
            columns = [list(rows), *zip(*rows.values(), strict=True)]
            names = distinct(["", *rows])
            return Table(names, columns.__getitem__, range(1, count + 1), decimal=options.decimal)
    return None


def _rows(lines: Iterable[str], name: re.Pattern[str], layout: list[range]) -> dict[str, list[str]]:
    """Each site's row, whose ``layout`` says which columns it lists. Empty if that does not fit."""
    rows = {}
    lines = iter(lines)
    for at, listed in enumerate(layout):
        if not (named := name.match(line := next(lines, ""))):
            return {}
        cells = line[named.end() :].split()
        while len(cells) < len(listed) and (line := next(lines, "")):  # a long row is wrapped
            cells += line.split()
        row = [""] * listed.start + cells + [""] * (len(layout) - listed.stop)
        if len(cells) != len(listed) or not is_zero_or_blank(row[at]):
            return {}
        rows[" ".join(named[0].split())] = row
    return {} if next(lines, None) else rows
