"""Parquet and GeoParquet, by PyArrow."""

import io
import json
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from farflung.core.extras import require_geo
from farflung.core.projection import require_self_contained
from farflung.errors import InputError
from farflung.read.gis.layer import Layer, arrow_values, require_room, table_from
from farflung.read.options import Options
from farflung.read.tables.cells import Number, cell_of
from farflung.read.tables.headers import has_coordinates
from farflung.read.tables.table import Table
from farflung.read.text import library_errors

PARQUET_MARK = b"PAR1"

_BATCH_BYTES = 2**28  # the most that is unpacked between two looks at the size
_BATCH_ROWS = 8192
_SHALLOW_BYTES = 2000  # of WKB, which takes 9 for each level of nesting
_UNNAMED_INDEX = "__index_level_0__"


def read_parquet(data: bytes, options: Options) -> Layer:
    require_geo("Parquet", "pyarrow")
    import pyarrow.parquet

    with library_errors("it is not readable Parquet"):
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        columns = _columns(file)
        if not (count := len(next(iter(columns.values()), []))):
            raise InputError("it has no rows")
        if (geo := (file.metadata.metadata or {}).get(b"geo")) is None:
            return Layer(_table(columns, count, file, options))
        about = json.loads(geo)
        primary = about["columns"][about["primary_column"]]
        require_geo("GeoParquet", "geopandas", "pyogrio")
        if not file.schema_arrow.field(about["primary_column"]).type.num_fields:
            _require_shallow(columns[about["primary_column"]])
        shapes, crs = _shapes(data, about)
        if "covering" in primary:  # the shapes' boxes, for searching
            columns.pop(primary["covering"]["bbox"]["xmin"][0], None)
        columns = {name: cells for name, cells in columns.items() if name not in about["columns"]}
        return Layer(_table(columns, count, file, options), shapes, crs)


def _columns(file: Any) -> dict[str, list[str]]:
    """A value that is stored once may fill every row, so the size is watched while it unpacks."""
    rows = file.metadata.num_rows
    longest_row = _checked_size(file.metadata)
    names = file.schema_arrow.names
    if len(set(names)) < len(names):
        raise InputError("two of its columns have the same name; rename one")
    columns: dict[str, list[str]] = {name: [] for name in names}
    size = 0
    done = 0
    for batch in file.iter_batches(max(16, min(_BATCH_BYTES // longest_row, _BATCH_ROWS))):
        for name, values in zip(names, batch.columns, strict=True):
            cells = list(map(cell_of, arrow_values(values)))
            columns[name] += cells
            size += sum(map(len, cells))
        done += batch.num_rows
        require_room(cells=rows * len(names), size=size * max(1, rows / max(1, done)))
    return columns


def _table(columns: dict[str, list[str]], count: int, file: Any, options: Options) -> Table:
    """The index of a pandas frame names the rows, unless it only counts them from 0."""
    index, *_ = (file.schema_arrow.pandas_metadata or {}).get("index_columns") or [None]
    if isinstance(index, dict):  # a range, which is not stored as a column
        numbers = range(index["start"], index["stop"], index["step"])[:count]
        index = index["name"] or _UNNAMED_INDEX
        columns = (
            {index: list(map(cell_of, numbers))} | columns if len(numbers) == count else columns
        )
    if cells := columns.pop(_UNNAMED_INDEX, None):
        index = "index" if isinstance(cells[0], Number) else "label"
        of_sites = has_coordinates([*columns]) or b"geo" in file.metadata.metadata
        if index == "label" or (of_sites and cells != list(map(str, range(count)))):
            columns = {index: cells} | columns
    return replace(table_from(columns, count, options, "row"), index=index)


def _checked_size(metadata: Any) -> int:
    """Refuse what the footer admits to, and give the bytes of the largest group of rows."""
    groups = [metadata.row_group(at) for at in range(metadata.num_row_groups)]
    chunks = [[group.column(at) for at in range(group.num_columns)] for group in groups]
    if any(chunk.file_path for group in chunks for chunk in group):
        raise InputError("its rows are in other files, which are never opened; name one of those")
    sizes = [sum(chunk.total_uncompressed_size for chunk in group) for group in chunks]
    require_room(sum(chunk.num_values for group in chunks for chunk in group), sum(sizes))
    return int(max([1, *sizes]))


def _require_shallow(hexadecimal: list[str]) -> None:
    """GEOS recurses into nested WKB until the stack ends. GDAL refuses it, so it looks first."""
    import pyogrio.raw

    if large := [bytes.fromhex(cell) for cell in hexadecimal if len(cell) > 2 * _SHALLOW_BYTES]:
        shapes = np.array(large, dtype=object)
        with warnings.catch_warnings(action="ignore"):
            pyogrio.raw.write(io.BytesIO(), shapes, [], [], driver="GPKG", geometry_type="Unknown")


def _shapes(data: bytes, about: dict[str, Any]) -> tuple[Any, str | None]:
    import geopandas

    require_self_contained(json.dumps(about))
    with warnings.catch_warnings(action="ignore"):
        frame = geopandas.read_parquet(io.BytesIO(data), columns=[about["primary_column"]])
    crs = None if frame.crs is None else frame.crs.to_wkt()
    require_self_contained(crs or "")
    return frame.geometry.to_numpy(), crs
