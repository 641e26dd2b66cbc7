"""A sheet of an xlsx workbook as a table."""

import io
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, time
from typing import Any

from farflung.core.checks import unknown_name
from farflung.core.memory import require_memory
from farflung.errors import InputError
from farflung.read.options import Options
from farflung.read.tables.cells import cell_of
from farflung.read.tables.layout import Row, named_header, table_of, tidy
from farflung.read.tables.table import Table

_MAX_ROWS = 2**20  # Excel's own limit


def read_workbook(data: bytes, options: Options) -> Table:
    sheets = _sheets(data, options.sheet)
    filled = [name for name, rows in sheets.items() if rows]
    if len(filled) > 1:
        known = [name for name in filled if named_header(sheets[name], options) is not None]
        if len(known) != 1:
            raise InputError(
                f"it has the sheets {', '.join(map(repr, filled))}; name one, as in "
                f"sheet={(known or filled)[0]!r}"
            )
        filled = known
    if not filled:
        raise InputError("it is empty")
    table = table_of(sheets[filled[0]], options)
    return replace(table, notes=(f"sheet {filled[0]!r}", *table.notes))


def _sheets(data: bytes, wanted: str | None) -> dict[str, list[Row]]:
    try:
        from openpyxl import load_workbook
    except ImportError:
        raise InputError("xlsx needs openpyxl: pip install 'farflung[excel]'") from None
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
        require_memory(8.0 * size, "unpacking it", "use fewer sites")
        with warnings.catch_warnings(action="ignore"):  # about styles, which are not read
            book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            if wanted is not None and wanted not in sheets:
                raise unknown_name("sheet", wanted, sheets)
            names = sheets if wanted is None else [wanted]
            return {name: tidy(_rows(sheets[name])) for name in names}
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise
        raise InputError(
            f"it is not a readable xlsx workbook ({error}); save it again as xlsx or CSV"
        ) from None


def _rows(sheet: Any) -> Iterator[tuple[int, list[str]]]:
    sheet.reset_dimensions()  # the size that a sheet declares is often wrong
    for number, cells in enumerate(sheet.iter_rows(), 1):
        if number > _MAX_ROWS:
            raise InputError(f"sheet {sheet.title!r} has more rows than xlsx allows")
        yield number, [_cell(cell) for cell in cells]


def _cell(cell: Any) -> str:
    value = cell.value
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)
    if isinstance(value, int) and set(style := cell.number_format) == {"0"}:
        return str(value).zfill(len(style))  # a postcode, shown with its leading zeros
    if isinstance(value, datetime) and value.time() == time():
        value = value.date()
    if isinstance(value, str):
        return unicodedata.normalize("NFC", value)
    return "" if value is None else cell_of(value)
