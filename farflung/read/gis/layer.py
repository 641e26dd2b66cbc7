"""What every GIS reader gives: a table, a shape for each row, and their CRS."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from farflung.core.checks import unknown_name
from farflung.core.memory import require_memory
from farflung.errors import InputError
from farflung.read.hints import Hint, HintedError
from farflung.read.options import Options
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
        hints = (Hint({"layer": name}) for name in names)
        raise HintedError(f"it has the layers {listed}; name one in layer", *hints)
    return names[0]


def require_room(cells: float = 0, size: float = 0) -> None:
    """Refuse so many cells, or so many bytes, before they are unpacked."""
    needed = _BYTES_PER_CELL * cells + _BYTES_PER_BYTE * size
    require_memory(needed, "unpacking it", "use fewer sites or columns")


def read_companion(path: Path) -> bytes | None:
    """The content of a file that belongs to the one being read, or None if there is none."""
    if not path.is_file():
        return None
    try:
        require_room(size=path.stat().st_size)
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path.name}: {error.strerror}") from None


def arrow_values(column: Any) -> Iterable[object]:
    """Single-precision numbers stay NumPy's, which print as they were typed."""
    return list(column.to_numpy(False) if column.type == "float" else column.to_pylist())


def table_from(
    columns: Mapping[str, list[str]], count: int, options: Options, row_word: str = "feature"
) -> Table:
    cells = list(columns.values())
    rows = range(1, count + 1)
    return Table(distinct(columns), cells.__getitem__, rows, row_word, decimal=options.decimal)
