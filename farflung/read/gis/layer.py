"""What every GIS reader gives: a table, a shape for each row, and their CRS."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from farflung.core.checks import unknown_name
from farflung.core.memory import require_memory
from farflung.errors import InputError
from farflung.read.options import Options
from farflung.read.tables.cells import cell_of
from farflung.read.tables.table import Table, distinct

_BYTES_PER_CELL = 100
_BYTES_PER_BYTE = 8


class Layer(NamedTuple):
    table: Table
    shapes: Any = None  # an array of Shapely geometries and None; or None for a plain table
    crs: str | None = None


def chosen_layer(names: Sequence[str], wanted: str | None) -> str:
    if wanted is not None:
        alike = [name for name in names if name.casefold() == wanted.casefold()]
        if wanted not in names and len(alike) != 1:
            raise unknown_name("layer", wanted, names)
        return wanted if wanted in names else alike[0]
    if not names:
        raise InputError("it has no features")
    if len(names) > 1:
        listed = ", ".join(map(repr, names[:20])) + (" and more" if len(names) > 20 else "")
        raise InputError(f"it has the layers {listed}; name one, as in layer={names[0]!r}")
    return names[0]


def refuse_layer(options: Options) -> None:
    if options.layer is not None:
        raise InputError("it has no layers, so the option layer does not apply")


def require_room(cells: float = 0, size: float = 0) -> None:
    """Refuse so many cells, or so many bytes, before they are unpacked."""
    needed = _BYTES_PER_CELL * cells + _BYTES_PER_BYTE * size
    require_memory(needed, "unpacking it", "use fewer sites or columns")


def cells_of(values: Iterable[object]) -> list[str]:
    return [_cell(value) for value in values]


def table_from(
    columns: Mapping[str, list[str]], count: int, options: Options, row_word: str = "feature"
) -> Table:
    cells = list(columns.values())
    rows = range(1, count + 1)
    return Table(distinct(columns), cells.__getitem__, rows, row_word, decimal=options.decimal)


def _cell(value: object) -> str:
    if value is None or value != value:
        return ""
    if isinstance(value, str):
        return unicodedata.normalize("NFC", value).strip()
    return value.hex() if isinstance(value, bytes) else cell_of(value)
