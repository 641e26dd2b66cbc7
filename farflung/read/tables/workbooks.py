"""A sheet of a workbook as a table: xlsx, xlsb, xls and ods, by python-calamine."""

import io
import re
import warnings
import zipfile
from typing import Any

from farflung.core.checks import unknown_name
from farflung.core.extras import installed
from farflung.core.memory import require_memory
from farflung.errors import InputError
from farflung.read.hints import Hint, HintedError, note
from farflung.read.options import Options
from farflung.read.tables.cells import cell_of
from farflung.read.tables.layout import Row, named_header, table_of, tidy
from farflung.read.tables.table import Table
from farflung.read.text import library_errors

WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_workbook(data: bytes, options: Options) -> Table:
    if not installed("python_calamine", "openpyxl"):
        raise InputError("a workbook needs python-calamine: pip install 'farflung[excel]'")
    with library_errors("it is not a readable workbook", "save it again as xlsx or CSV"):
        sheets = _sheets(data, options.sheet)
    filled = [name for name, rows in sheets.items() if rows]
    if not filled:
        raise InputError("it is empty")
    likely = [name for name in filled if named_header(sheets[name], options) is not None] or filled
    if len(likely) > 1:
        raise HintedError(
            f"it has the sheets {', '.join(map(repr, filled))}; name one in sheet",
            *(Hint({"sheet": name}) for name in likely),
        )
    note(f"sheet {likely[0]!r}")
    return table_of(sheets[likely[0]], options)


def _sheets(data: bytes, wanted: str | None) -> dict[str, list[Row]]:
    from python_calamine import CalamineWorkbook

    styles = b""
    if data.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
            require_memory(8.0 * size, "unpacking it", "use fewer sites")
            styles = archive.read("xl/styles.xml") if "xl/styles.xml" in archive.namelist() else b""
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    if wanted is not None and wanted not in book.sheet_names:
        raise unknown_name("sheet", wanted, book.sheet_names)
    sheets = {}
    for name in book.sheet_names if wanted is None else [wanted]:
        sheet = book.get_sheet_by_name(name)
        height, width = sheet.end or (0, 0)
        require_memory(50.0 * height * width, f"sheet {name!r}", "clear the cells beyond its table")
        rows = [list(map(_cell, row)) for row in sheet.to_python(skip_empty_area=False)]
        if rows and re.search(rb'formatCode="00+"', styles):
            _restore_leading_zeros(data, name, rows)
        sheets[name] = tidy(enumerate(rows, 1))
    return sheets


def _restore_leading_zeros(data: bytes, name: str, rows: list[list[str]]) -> None:
    """A postcode's zeros are in its number format, which only the slower openpyxl reads."""
    from openpyxl import load_workbook

    with warnings.catch_warnings(action="ignore"):  # about styles that it does not know
        sheet = load_workbook(io.BytesIO(data), read_only=True, data_only=True)[name]
        for row, styled in zip(rows, sheet.iter_rows(1, len(rows), 1, len(rows[0])), strict=False):
            for at, cell in enumerate(styled):
                if row[at].isdigit() and cell.data_type == "n" and set(cell.number_format) == {"0"}:
                    row[at] = row[at].zfill(len(cell.number_format))


def _cell(value: Any) -> str:
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)
    return cell_of(value)
