"""From shapes in a CRS to one point each, and the metric between those."""

from typing import Any

import numpy as np

from farflung.core.arrays import Floats
from farflung.core.metrics import metric_named
from farflung.core.projection import (
    crs_of,
    ground_scale,
    to_degrees,
    unit_of_crs,
)
from farflung.core.source import Points, Source
from farflung.errors import InputError
from farflung.read.gis.layer import Layer
from farflung.read.hints import Hint, HintedError, note, warn
from farflung.read.tables.points import skippable
from farflung.read.tables.table import Table

# The share by which distances may be off the ground without a word. A sphere is off by 0.5%.
_TOLERATED = 0.01
_IN_THE_UNIT = ("euclidean", "cityblock", "chebyshev")


def have_a_place(shapes: Any) -> Any:
    """Which shapes are one point or an area."""
    import shapely

    areas = (shapely.get_dimensions(shapes) == 2) & ~shapely.is_empty(shapes)
    return areas | (shapely.get_num_coordinates(shapes) == 1)


def places_of(layer: Layer, metric: str | None) -> Points:
    """The sites, numbered. Without a ``metric``, the CRS decides it."""
    table, shapes, crs = layer
    stated = metric is not None
    on_the_globe = crs is not None and crs_of(crs).is_geographic
    metric = metric_named(metric or ("haversine" if on_the_globe else "euclidean")).name
    coordinates = _coordinates(layer)
    unit = None
    if metric == "haversine":
        coordinates = _in_degrees(coordinates, crs, table)
        if crs is not None and not on_the_globe:
            note(f"reprojected from {crs_of(crs).name}")
    elif crs is not None and metric in _IN_THE_UNIT:
        unit = unit_of_crs(crs)
        if not on_the_globe and (fault := _distortion(coordinates, crs)):
            if stated:
                note(fault)
            else:
                warn(fault, Hint({"metric": "haversine"}))
    elif not stated and (np.abs(coordinates) <= (180, 90)).all():
        doubt = "there is no CRS, and the coordinates look like degrees"
        warn(doubt, Hint({"metric": "haversine"}, "if they are"))
    return Points(coordinates, metric, range(len(table)), Source(unit=unit, crs=crs, shapes=shapes))


def _coordinates(layer: Layer) -> Floats:
    import shapely

    table, shapes, crs = layer
    if len(wrong := np.flatnonzero(lacking := ~have_a_place(shapes))):
        shape = shapes[wrong[0]]
        fault = "has no position" if shape is None or shape.is_empty else f"is a {shape.geom_type}"
        others = f" ({len(wrong) - 1:,} more are like it)" if len(wrong) > 1 else ""
        fault = f"{table.where(wrong[0])} {fault}{others}; give it one point or an area, or drop it"
        raise skippable(fault, lacking)
    geocentric = crs is not None and crs_of(crs).is_geocentric
    corners, owners = shapely.get_coordinates(shapes, include_z=geocentric, return_index=True)
    if len(wrong := owners[~np.isfinite(corners).all(axis=1)]):
        needed = "x, y and z, as its CRS is geocentric" if geocentric else "coordinates"
        raise InputError(f"{table.where(wrong[0])} needs finite {needed}; correct it")
    areas = shapely.get_dimensions(shapes) == 2
    if not areas.any():
        return np.asarray(corners)
    if geocentric:
        raise InputError("it has polygons in a geocentric CRS; reproject it, or give points")
    with np.errstate(all="ignore"):
        inner = shapely.point_on_surface(shapes)
    if len(wrong := np.flatnonzero(shapely.is_empty(inner))):
        raise InputError(f"{table.where(wrong[0])} has no inside; repair its geometry")
    note(f"each polygon ({areas.sum():,}) stands for a point inside it")
    return np.asarray(shapely.get_coordinates(inner))


def _in_degrees(coordinates: Floats, crs: str | None, table: Table) -> Floats:
    if crs is None:
        return coordinates[:, ::-1]
    degrees = to_degrees(coordinates, crs)
    if len(wrong := np.flatnonzero(~np.isfinite(degrees).all(axis=1))):
        fault = f"{table.where(wrong[0])} has no latitude and longitude in {crs_of(crs).name}"
        raise HintedError(f"{fault}; correct the CRS", Hint({"metric": "euclidean"}))
    return degrees


def _distortion(coordinates: Floats, crs: str) -> str | None:
    if abs((scale := ground_scale(coordinates, crs)) - 1) <= _TOLERATED:
        return None
    size = f"{abs(scale - 1):.1%} {'longer' if scale > 1 else 'shorter'}"
    return f"distances in {crs_of(crs).name} are up to {size} than on the ground"
