"""A result as a file, of the kind that its suffix names."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Callable, Iterable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from farflung.core.checks import unknown_name
from farflung.core.extras import require_geo
from farflung.errors import InputError
from farflung.report.atomic import PathLike, refuse_overwrite, replacing
from farflung.report.chosen import free_name
from farflung.report.document import as_geojson, as_json, labelled_columns, plain
from farflung.report.figures import picture
from farflung.report.geo_frame import as_geopackage, require_geometry
from farflung.report.layout import degrees_of
from farflung.report.maps import draw_map
from farflung.report.summary import as_html, facts, headline, printable

if TYPE_CHECKING:
    from farflung.result import Result
    from farflung.sites import Sites

PICTURES = (".png", ".svg", ".pdf")
_TABLE_SUFFIXES = (".csv", ".json", *PICTURES)
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_SIGNED_NUMBER = re.compile(r"[-+][.,]?\d+([.,]\d+)*([eE][-+]?\d+)?", re.ASCII)


def write_result(result: Result, path: PathLike) -> None:
    content = _RENDERERS[checked_suffix(path, result.problem.sites)](result)
    with replacing(path) as draft:
        draft.write_bytes(content)
        if Path(path).suffix.lower() == ".gpkg":
            # SQLite would apply the logs of the file that this one replaces, and so corrupt it.
            for log in ("-wal", "-shm", "-journal"):
                Path(f"{Path(path).expanduser().resolve()}{log}").unlink(missing_ok=True)


def checked_suffix(path: PathLike, sites: Sites) -> str:
    """Refuse a path to which no result on these sites could go."""
    suffix = known_suffix(path, sites._source.paths, _RENDERERS)
    if suffix == ".geojson" and degrees_of(sites) is None:
        raise InputError(f"{path}: GeoJSON needs latitude and longitude; write .csv or .json")
    if suffix == ".gpkg":
        require_geometry(sites, f"{path}: a GeoPackage")
        require_geo(f"{path}: a GeoPackage", "geopandas", "pyogrio")
    if suffix == ".xlsx" and not find_spec("openpyxl"):
        raise InputError(f"{path}: xlsx needs openpyxl: pip install 'farflung[excel]'")
    return suffix


def known_suffix(path: PathLike, inputs: list[Path], known: Iterable[str] = _TABLE_SUFFIXES) -> str:
    """Refuse a path that is among ``inputs``, or of a kind that cannot be written."""
    refuse_overwrite(path, inputs)
    if (suffix := Path(path).suffix.lower()) not in known:
        raise unknown_name(f"suffix of {path}:", suffix, known)
    if suffix in PICTURES and not find_spec("matplotlib"):
        raise InputError(f"{path}: plots need matplotlib: pip install 'farflung[plot]'")
    return suffix


def write_table(
    path: PathLike,
    rows: Iterable[Iterable[Any]],
    to_json: Callable[[], str],
    plot: Callable[[Any], object],
) -> None:
    """Save a study or a network's result, to a path that ``known_suffix`` has passed."""
    if (suffix := Path(path).suffix.lower()) in PICTURES:
        content = picture(plot, suffix)
    else:
        content = _csv(rows) if suffix == ".csv" else f"{to_json()}\n".encode()
    with replacing(path) as draft:
        draft.write_bytes(content)


def _rows(result: Result) -> list[list[Any]]:
    sites = result.problem.sites
    columns = labelled_columns(result)
    _, measure = sites._source.describe(sites.metric, sites.unit)
    columns[free_name("distance_metric", columns)] = [measure] * len(result.selected)
    if sites._source.path and sites._columns is not None:
        for name in (set(sites._columns) & set(columns)) - set(sites._source.columns):
            columns[name] = _whole(columns[name])
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    return [[plain(str(c) if isinstance(c, list | tuple | dict) else c) for c in r] for r in rows]


def _whole(cells: list[Any]) -> list[Any]:
    """One blank makes floats of a file's years or counts, and this turns them back."""
    filled = [cell for cell in cells if cell is not None]
    whole = all(isinstance(x, float) and x.is_integer() and abs(x) < 2**53 for x in filled)
    return [None if cell is None else int(cell) for cell in cells] if whole else cells


def _csv(rows: Iterable[Iterable[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(map(_escape_formula, row) for row in rows)
    return text.getvalue().encode("utf-8-sig", "replace")  # without the mark Excel garbles accents


def _escape_formula(cell: Any) -> Any:
    """A leading apostrophe stops a spreadsheet from running text as a formula."""
    risky = isinstance(cell, str) and cell.lstrip(" ").startswith(FORMULA_STARTS)
    return f"'{cell}" if risky and not _SIGNED_NUMBER.fullmatch(cell) else cell


def _xlsx(result: Result) -> bytes:
    from openpyxl import Workbook

    book = Workbook()
    content = io.BytesIO()
    book.remove(book.active)
    summary = [("result", headline(result)), *facts(result)]
    for title, rows in (("sites", _rows(result)), ("summary", summary)):
        sheet = book.create_sheet(title)
        for row, cells in enumerate(rows, 1):
            for column, value in enumerate(cells, 1):
                if isinstance(value, str):
                    sheet.cell(row, column, printable(value)).data_type = "s"  # never a formula
                else:
                    sheet.cell(row, column, value)
    book.save(content)
    return content.getvalue()


def _page(result: Result) -> bytes:
    head = '<!doctype html>\n<meta charset="utf-8">\n<title>Farflung</title>\n'
    style = "<style>body {font-family: sans-serif} td, th {padding: .2em .6em}</style>\n"
    return f"{head}{style}{as_html(result)}\n".encode(errors="replace")


def _map(suffix: str, result: Result) -> bytes:
    return picture(partial(draw_map, result), suffix)


_RENDERERS: dict[str, Callable[[Result], bytes]] = {
    ".csv": lambda result: _csv(_rows(result)),
    ".json": lambda result: f"{as_json(result)}\n".encode(),
    ".geojson": lambda result: f"{as_geojson(result)}\n".encode(),
    ".gpkg": as_geopackage,
    ".xlsx": _xlsx,
    ".html": _page,
    **{suffix: partial(_map, suffix) for suffix in PICTURES},
}
