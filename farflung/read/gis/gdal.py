"""The one place that calls GDAL.

GDAL has drivers that open whatever file or address their input names, it picks the driver from
the content, and pyogrio cannot limit its choice. So it never sees the user's file. It gets a copy,
alone in a folder, whose name and first bytes fit only the driver that we ask for.
"""

import codecs
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from farflung.core.extras import require_geo
from farflung.core.projection import require_self_contained
from farflung.errors import InputError
from farflung.read.gis.layer import Layer, arrow_values, require_room, table_from
from farflung.read.hints import warn
from farflung.read.options import Options
from farflung.read.tables.cells import cell_of
from farflung.read.text import library_errors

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
    require_geo(f"a {kind}", "pyogrio", "pyarrow", "shapely", "pyproj")
    fault = f"it is not a readable {kind}"
    with TemporaryDirectory(prefix="farflung-") as folder, library_errors(fault):
        path = Path(folder, f"sites{suffix}")
        for each, content in parts.items():
            path.with_suffix(each).write_bytes(content)
        yield path


def read_layer(
    path: Path, options: Options, name: str | None = None, encoding: str | None = None
) -> Layer:
    """A layer of a private copy. GDAL knows few of Python's encodings, so we apply ``encoding``."""
    import pyogrio.raw
    import shapely

    _, driver = _DRIVERS[path.suffix]
    with warnings.catch_warnings(action="ignore"):  # about measures and styles, which are not read
        source = {"layer": name, "encoding": encoding and "ISO-8859-1"}
        about = pyogrio.read_info(path, force_feature_count=True, **source)
        if about["driver"] != driver:
            raise InputError(f"GDAL took it for {about['driver']}, and only {driver} is allowed")
        require_room(cells=about["features"] * (len(about["fields"]) + 4))
        # Only Arrow keeps every digit of whole numbers that stand beside a blank.
        meta, fields = pyogrio.raw.read_arrow(
            path, return_fids=bool(about["fid_column"]), datetime_as_string=True, **source
        )
    if not len(fields):
        raise InputError("it has no features")
    if len(fields) < about["features"] and path.suffix != ".shp":  # whose count has deleted rows
        warn(f"it announces {about['features']:,} features, and only {len(fields):,} can be read")
    shapes = None
    if meta["geometry_type"]:
        encoded = fields[meta["geometry_name"] or "wkb_geometry"].to_pylist()
        shapes = shapely.from_wkb(encoded, on_invalid="fix")
    columns = {}
    for title in filter(None, [*meta["fields"], about["fid_column"]]):
        cells = [cell_of(_decoded(value, encoding)) for value in arrow_values(fields[title])]
        if path.suffix not in (".kml", ".gpx") or (any(cells) and title not in _STYLE_FIELDS):
            columns[_decoded(title, encoding)] = cells
    require_self_contained(meta["crs"] or "")
    return Layer(table_from(columns, len(fields), options), shapes, meta["crs"])


def _decoded(value: Any, encoding: str | None) -> Any:
    if encoding is None or not isinstance(value, str):
        return value
    try:  # piecewise, as a field's width may cut its last character in two
        return codecs.getincrementaldecoder(encoding)().decode(value.encode("latin-1"))
    except UnicodeError:
        raise InputError(f"its fields are not {encoding} text; name their encoding") from None
