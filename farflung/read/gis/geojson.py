"""GeoJSON and Esri JSON. Points in degrees become a plain table, and so need no extra."""

import json
import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from farflung.core.extras import installed, require_geo
from farflung.core.metrics import metric_named
from farflung.core.projection import WGS84, crs_of, require_self_contained
from farflung.errors import InputError
from farflung.read.gis.layer import Layer
from farflung.read.hints import Hint, HintedError, warn
from farflung.read.options import Options
from farflung.read.tables.cells import cell_of
from farflung.read.tables.json_tables import member, records_table
from farflung.read.tables.table import Table
from farflung.read.text import library_errors

_WGS84_NAME = re.compile(r"CRS:?84|\b4326\b")
_NEARLY_WGS84 = re.compile(r"\b(4979|4269|4258|4283|7844)\b")
_MERCATOR = re.compile(r"\b(3857|900913|102100|3395)\b")
_CODE = re.compile(r"\b(EPSG|ESRI)(?:[:/][\d.]*)?[:/](\d+)\b", re.IGNORECASE)
_AREAS = ("Polygon", "MultiPolygon", "GeometryCollection", "rings")
_ESRI_KINDS = {"points": "MultiPoint", "paths": "MultiLineString", "rings": "rings"}


def read_features(document: Any, options: Options) -> tuple[Layer, Options] | None:
    """The layer, and the options that the format adds. None for any other JSON."""
    if isinstance(document, list) and document and member(document[0], "type") == "Feature":
        document = {"type": "FeatureCollection", "features": document}
    is_esri = member(document, "features") and document.keys() & {
        "geometryType",
        "spatialReference",
    }
    if not (is_esri or member(document, "type") == "FeatureCollection"):
        return None
    if not isinstance(features := document.get("features"), list) or not features:
        raise InputError("it has no features")
    table = records_table(list(map(_properties, features)), "feature", options)
    if member(document.get("properties", document), "exceededTransferLimit"):
        warn("the server sent only some of the features; ask for the rest")
    geometries = [_geometry(member(feature, "geometry")) for feature in features]
    kinds = [each.get("type") for each in geometries]
    crs = _declared_crs(document)
    in_wgs84 = crs is None or bool(_WGS84_NAME.search(crs) and "PROJC" not in crs)
    plain = options.coords or (in_wgs84 and all(kind in ("Point", None) for kind in kinds))
    if any(kind in _AREAS for kind in kinds):
        require_geo("JSON with polygons", "shapely", "pyproj")
    elif plain or not installed("shapely", "pyproj"):
        return _plain_points(table, geometries, None if in_wgs84 else crs, options)
    shapes = np.empty(len(features), dtype=object)
    shapes[:] = [_shape(geometry, at) for at, geometry in enumerate(geometries, 1)]
    if not in_wgs84:
        return Layer(table, shapes, _known_crs(str(crs), options)), options
    # Without a crs it is in degrees by the standard, which many files ignore.
    planar = crs is None and options.metric not in (None, "haversine")
    return Layer(table, shapes, None if planar else WGS84), options


def _properties(feature: Any) -> Any:
    found = member(feature, "properties") or member(feature, "attributes") or {}
    has_id = isinstance(found, dict) and member(feature, "id") is not None
    return {"id": feature["id"]} | found if has_id else found


def _geometry(geometry: Any) -> dict[str, Any]:
    """In GeoJSON's terms. Esri's rings do not say whose holes they are, so they stay ``rings``."""
    if not isinstance(geometry, dict):
        return {}
    for key in geometry.keys() & _ESRI_KINDS:
        geometry = {"type": _ESRI_KINDS[key], "coordinates": geometry.get(key)}
    if "x" in geometry:
        position = [geometry["x"], geometry.get("y")]
        return {} if position[0] in (None, "NaN") else {"type": "Point", "coordinates": position}
    points = geometry.get("coordinates")
    if geometry.get("type") == "MultiPoint" and isinstance(points, list) and len(points) == 1:
        return {"type": "Point", "coordinates": points[0]}
    return dict(geometry)


def _declared_crs(document: dict[str, Any]) -> str | None:
    reference = document.get("spatialReference")
    if code := member(reference, "latestWkid") or member(reference, "wkid"):
        return f"{'ESRI' if len(str(code)) > 5 else 'EPSG'}:{code}"
    if text := member(reference, "wkt"):
        return str(text)
    return json.dumps(document["crs"]) if document.get("crs") else None


def _known_crs(declared: str, options: Options) -> str | None:
    """Only a code or WKT is understood. A CRS that is a link is never fetched."""
    code = _CODE.search(declared)
    if code or declared.startswith(("PROJC", "GEOGC")):
        crs = f"{code[1].upper()}:{code[2]}" if code else declared
        with suppress(InputError):
            require_self_contained(crs)
            crs_of(crs)
            return crs
    if options.metric is None:
        raise HintedError(
            f"its crs is {declared[:100]}, which is no known EPSG code",
            Hint({"metric": "euclidean"}, "if that is projected"),
            Hint({"metric": "haversine"}, "if it is in degrees"),
        )
    return None


def _plain_points(
    table: Table, geometries: list[dict[str, Any]], crs: str | None, options: Options
) -> tuple[Layer, Options]:
    """The table with two further columns, which are the coordinates unless others are named."""
    in_degrees = crs is None or bool(_NEARLY_WGS84.search(crs))
    if options.metric is not None:
        in_degrees = metric_named(options.metric).name == "haversine"
    elif crs and not (in_degrees or options.coords):
        fault = f"its crs is {crs[:100]}, which needs pyproj: pip install 'farflung[geo]'"
        as_given = Hint({"metric": "euclidean"}, "to take its coordinates as given")
        raise InputError(fault) if _MERCATOR.search(crs) else HintedError(fault, as_given)
    positions = []
    for at, geometry in enumerate(geometries, 1):
        position = geometry.get("coordinates") or [None, None]
        if geometry.get("type") not in ("Point", None) or not isinstance(position, list):
            kind = cell_of(geometry.get("type"))
            raise InputError(f"feature {at} is a {kind}; give it one point, such as its centroid")
        positions.append(list(map(cell_of, [*position, None][:2])))
    axes = ("longitude", "latitude") if in_degrees else ("x", "y")
    table = table.extended(dict(zip(axes, zip(*positions, strict=True), strict=True)))
    return Layer(table), replace(options, coords=options.coords or table.names[-2:])


def _shape(geometry: dict[str, Any], at: int) -> Any:
    import shapely

    fault = f"feature {at} has no valid geometry"
    with library_errors(fault, "correct it"), np.errstate(all="ignore"):
        if geometry.get("type") == "rings":
            rings = [[corner[:2] for corner in ring] for ring in geometry["coordinates"]]
            return shapely.build_area(shapely.MultiLineString(rings))
        return shapely.geometry.shape(geometry) if geometry else None
