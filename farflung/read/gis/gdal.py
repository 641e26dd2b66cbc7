"""The one place that calls GDAL.

GDAL has drivers that open whatever file or address their input names, it picks the driver from
the content, and pyogrio cannot limit its choice. So it never sees the user's file. It gets a copy,
alone in a folder, whose name and first bytes fit only the driver that we ask for.
"""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from farflung.core.extras import require_geo
from farflung.core.projection import require_self_contained
from farflung.errors import InputError
from farflung.read.gis.layer import Layer, cells_of, require_room, table_from
from farflung.read.options import Options

_DRIVERS = {
    ".shp": ("shapefile", "ESRI Shapefile"),
    ".gpkg": ("GeoPackage", "GPKG"),
    ".kml": ("KML file", "LIBKML"),
    ".gpx": ("GPX file", "GPX"),
}
# Those of KML and GPX that are about drawing, and that GDAL adds whether or not they are there.
_STYLE_FIELDS = ("altitudeMode", "tessellate", "extrude", "visibility", "drawOrder", "icon")


@contextmanager
def private_copy(parts: Mapping[str, bytes]) -> Iterator[Path]:
    """Save the parts under their suffixes, and yield the path of the first."""
    suffix = next(iter(parts))
    kind, _ = _DRIVERS[suffix]
    require_geo(f"a {kind}", "pyogrio", "shapely", "pyproj")
    with TemporaryDirectory(prefix="farflung-") as folder:
        path = Path(folder, f"sites{suffix}")
        try:
            for each, content in parts.items():
                path.with_suffix(each).write_bytes(content)
            yield path
        except (InputError, MemoryError):
            raise
        except Exception as error:  # GDAL, GEOS and SQLite share no class of errors
            reason = str(error).replace(str(path.with_suffix("")), "").partition("; It might")[0]
            raise InputError(f"it is not a readable {kind} ({reason}); export it again") from None


def read_layer(
    path: Path, options: Options, name: str | None = None, encoding: str | None = None
) -> Layer:
    """A layer of a private copy."""
    import pyogrio.raw
    import shapely

    _, driver = _DRIVERS[path.suffix]
    with warnings.catch_warnings(action="ignore"):  # about measures and styles, which are not read
        about = pyogrio.read_info(path, layer=name, encoding=encoding, force_feature_count=True)
        if about["driver"] != driver:
            raise InputError(f"GDAL took it for {about['driver']}, and only {driver} is allowed")
        require_room(cells=about["features"] * (len(about["fields"]) + 4))
        meta, keys, shapes, fields = pyogrio.raw.read(
            path, layer=name, encoding=encoding, return_fids=True, datetime_as_string=True
        )
        shapes = None if shapes is None else shapely.from_wkb(shapes, on_invalid="fix")
    if not len(keys):
        raise InputError("it has no features")
    columns = dict(zip(meta["fields"], map(_cells, fields, meta["dtypes"]), strict=True))
    if path.suffix in (".kml", ".gpx"):
        columns = {
            n: cells for n, cells in columns.items() if any(cells) and n not in _STYLE_FIELDS
        }
    if about["fid_column"]:
        columns.setdefault(about["fid_column"], cells_of(keys.tolist()))
    require_self_contained(meta["crs"] or "")
    return Layer(table_from(columns, len(keys), options), shapes, meta["crs"])


def _cells(field: Any, declared: str) -> list[str]:
    """One blank makes floats of whole numbers and flags, and this turns them back."""
    values = field.tolist()
    if field.dtype.kind == "f" and declared.startswith(("int", "bool")):
        kind = bool if declared == "bool" else int
        values = [kind(value) if value == value else None for value in values]
    elif declared == "float32":
        values = list(field)  # which print as they were typed
    elif declared.startswith("list"):
        values = [None if value is None else value.tolist() for value in values]
    return cells_of(values)
