"""A table's column of well-known text, such as ``POINT (10.5 60.5)``."""

import re

import numpy as np

from farflung.core.extras import require_geo
from farflung.errors import InputError
from farflung.read.gis.layer import Layer
from farflung.read.hints import Hint, HintedError
from farflung.read.options import Options
from farflung.read.tables import headers
from farflung.read.tables.cells import MISSING
from farflung.read.tables.table import Table

_PLACE = re.compile(
    r"(SRID=\d+;\s?)?(MULTI)?(POINT|POLYGON)\s?(Z|M|ZM)?\s?\(\s*[-+.\d(]", re.IGNORECASE
)
_SRID = re.compile(r"SRID=(\d+);", re.IGNORECASE)
_SAMPLED_ROWS = 20
_SHAPE_NAME = re.compile(r"[A-Za-z] ?\(")
_MOST_SHAPES = 200  # named in one cell, as GEOS would recurse into them until the stack ends


def read_wkt_lines(text: str) -> Table | None:
    """One shape on each line, whose commas separate no cells. None for any other text."""
    if not re.match(rf"(?i)\s*(\w+\n)?(?:{_PLACE.pattern})[-+.,\de ()]*\) *(\n|\Z)", text):
        return None
    lines = {at: line.strip() for at, line in enumerate(text.split("\n"), 1) if line.strip()}
    first = min(lines)
    name = "wkt" if _PLACE.match(lines[first]) else lines.pop(first)
    return Table([name], [list(lines.values())].__getitem__, list(lines), "line")


def wkt_column(table: Table, options: Options) -> int | None:
    """The column that ``coords`` names, or the one that there is if nothing else gives places."""
    if options.format not in (None, "points") or options.columns:
        return None
    if options.coords is not None:
        named = [str(name).strip().casefold() for name in options.coords]
        columns = [at for at in table.columns if named == [table.names[at].casefold()]]
    elif headers.has_coordinates(table.names) or headers.ends(table.names):
        return None
    else:
        columns = list(table.columns)
    found = [at for at in columns if any(map(_PLACE.match, table.cells(at)[:_SAMPLED_ROWS]))]
    if len(found) > 1:
        hints = (Hint({"coords": [table.names[at]]}) for at in found)
        raise HintedError(f"the columns {table.listed(found)} all hold shapes", *hints)
    return found[0] if found else None


def wkt_layer(table: Table, column: int) -> Layer:
    """The other columns, with the shapes."""
    require_geo("a column of WKT", "shapely", "pyproj")
    import shapely

    cells = table.labels(column)
    codes = sorted({match[1] for match in map(_SRID.match, cells) if match})
    if len(codes) > 1:
        raise InputError(f"its shapes have the SRIDs {', '.join(codes[:9])}; reproject them to one")
    texts = [
        _SRID.sub("", cell) if len(_SHAPE_NAME.findall(cell)) <= _MOST_SHAPES else None
        for cell in cells
    ]
    with np.errstate(all="ignore"):
        shapes = shapely.from_wkt(np.array(texts, dtype=object), on_invalid="ignore")
    for row in np.flatnonzero(shapely.is_missing(shapes)).tolist():
        if cells[row].lower() not in MISSING:
            raise InputError(
                f"{table.where(row, column)} holds {cells[row][:60]!r}, which is not valid WKT; "
                "correct it, or see whether a spreadsheet cut it short"
            )
    rest = table.spliced(column, column + 1, {})
    return Layer(rest, shapes, f"EPSG:{codes[0]}" if codes and codes != ["0"] else None)
