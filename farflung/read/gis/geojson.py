"""GeoJSON with polygons or a CRS of its own. Points in degrees need none of this, and no extra."""

import json
import re
from typing import Any

import numpy as np

from farflung.core.extras import installed, require_geo
from farflung.core.projection import WGS84, crs_of
from farflung.errors import InputError
from farflung.read.gis.layer import Layer
from farflung.read.options import Options
from farflung.read.tables.cells import Number
from farflung.read.tables.json_tables import parse, properties_of

_MORE_THAN_POINTS = re.compile(r'"(Polygon|MultiPolygon|GeometryCollection|crs)"')
_WGS84_NAME = re.compile(r"CRS:?84|\b4326\b")
_CODE = re.compile(r"\b(EPSG|ESRI)(?:[:/][\d.]*)?[:/](\d+)\b", re.IGNORECASE)
_AREAS = ("Polygon", "MultiPolygon", "GeometryCollection")


def read_geojson(text: str, options: Options) -> Layer | None:
    """None for any JSON that is read as a plain table."""
    if '"Feature' not in text or not (options.skip_missing or _MORE_THAN_POINTS.search(text)):
        return None
    document = parse(text, Number)
    is_collection = isinstance(document, dict) and document.get("type") == "FeatureCollection"
    features = document.get("features") if is_collection else document
    if not isinstance(features, list) or not features:
        return None
    if not (is_collection or _is_feature(features[0])):
        return None
    for at, feature in enumerate(features, 1):
        if not isinstance(feature, dict):
            raise InputError(f"feature {at} has no position; write it as an object with a geometry")
    named = json.dumps(document["crs"]) if is_collection and document.get("crs") else None
    geometries = [feature.get("geometry") for feature in features]
    kinds = [each.get("type") if isinstance(each, dict) else None for each in geometries]
    in_wgs84 = named is None or bool(_WGS84_NAME.search(named))
    if any(kind in _AREAS for kind in kinds):
        require_geo("GeoJSON with polygons", "shapely", "pyproj")
    elif (
        not installed("shapely", "pyproj")
        or options.coords
        or (in_wgs84 and all(kind == "Point" for kind in kinds))
    ):
        return None
    shapes = np.empty(len(features), dtype=object)
    shapes[:] = [_shape(geometry, at) for at, geometry in enumerate(geometries, 1)]
    return Layer(properties_of(features, options), shapes, _crs(named, options))


def _is_feature(item: Any) -> bool:
    return isinstance(item, dict) and item.get("type") == "Feature"


def _crs(named: str | None, options: Options) -> str | None:
    """Only a code is understood. A CRS that is a link is never fetched."""
    if named is None:  # degrees by the standard, which many files ignore
        return WGS84 if options.metric in (None, "haversine") else None
    if _WGS84_NAME.search(named):
        return WGS84
    if code := _CODE.search(named):
        crs = f"{code[1].upper()}:{code[2]}"
        try:
            crs_of(crs)
        except InputError:
            pass
        else:
            return crs
    if options.metric is None:
        raise InputError(
            f"its crs is {named[:100]}, which is no known EPSG code; say metric='euclidean' if "
            "that is projected, or metric='haversine' if it is in degrees"
        )
    return None


def _shape(geometry: Any, at: int) -> Any:
    import shapely

    if not geometry:
        return None
    try:
        with np.errstate(all="ignore"):
            return shapely.geometry.shape(_with_floats(geometry))
    except MemoryError:
        raise
    except Exception as error:  # Shapely raises whatever the first wrong part leads to
        raise InputError(f"feature {at} has no valid geometry ({error}); correct it") from None


def _with_floats(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_floats(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_with_floats(item) for item in value]
    return float(value) if isinstance(value, Number) else value
