"""The chosen sites with their geometry, as a GeoDataFrame and as a GeoPackage."""

from __future__ import annotations

import io
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from farflung.core.extras import require_geo
from farflung.core.projection import WGS84
from farflung.errors import InputError
from farflung.report.chosen import chosen_frame, free_name
from farflung.report.summary import headline

if TYPE_CHECKING:
    import geopandas as gpd

    from farflung.result import Result
    from farflung.sites import Sites


def require_geometry(sites: Sites, what: str) -> None:
    if sites.points is None or sites.points.shape[1] not in (2, 3):
        raise InputError(f"{what} needs sites with 2 or 3 coordinates; use a table, such as .csv")


def geo_frame(result: Result) -> gpd.GeoDataFrame:
    require_geo("a GeoDataFrame", "geopandas", error=ImportError)
    import geopandas as gpd

    frame = chosen_frame(result)
    if getattr(frame, "active_geometry_name", None) is not None:
        return frame
    sites = result.problem.sites
    require_geometry(sites, "a GeoDataFrame")
    name = free_name("geometry", frame.columns)
    frame[name] = _shapes(result)
    crs = sites._source.crs or (None if sites._degrees is None else WGS84)
    located = gpd.GeoDataFrame(frame, geometry=name, crs=crs)
    located.attrs = frame.attrs
    return located


def as_geopackage(result: Result) -> bytes:
    import geopandas as gpd
    import pyogrio
    import shapely

    frame = geo_frame(result)
    columns = _fields(frame)
    taken = {name.casefold() for name in columns}
    geometry = free_name("geom", taken)
    columns[geometry] = frame.geometry.array
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        warnings.filterwarnings("ignore", ".*declared with non-M geometry type")
        pyogrio.write_dataframe(
            gpd.GeoDataFrame(columns, geometry=geometry),
            content,
            layer="chosen",
            driver="GPKG",
            use_arrow=bool(shapely.has_m(frame.geometry.to_numpy()).any()),  # only it writes M
            layer_metadata={"DESCRIPTION": f"{headline(result)}; {result.problem.sites.source}"},
            layer_options={"FID": free_name("fid", taken), "GEOMETRY_NAME": geometry},
        )
    return content.getvalue()


def _shapes(result: Result) -> Any:
    import geopandas as gpd

    sites = result.problem.sites
    chosen = sites._positions(result.selected, "selected")
    if sites._source.shapes is not None:
        return gpd.array.from_shapely(sites._source.shapes[chosen])
    if (degrees := sites._degrees) is None:
        return gpd.points_from_xy(*np.asarray(sites.points)[chosen].T)
    lat, lon = degrees[chosen].T
    return gpd.points_from_xy(lon - 360 * np.round(lon / 360), lat)


def _fields(frame: gpd.GeoDataFrame) -> dict[str, Any]:
    """The labels and the columns, under names that differ in more than their case."""
    import pandas as pd

    own = [(name, cells) for name, cells in frame.items() if name != frame.geometry.name]
    labels = pd.Series(frame.index.tolist())
    repeated = "label" in frame and frame["label"].tolist() == labels.tolist()
    fields: dict[str, Any] = {}
    taken = {str(name).casefold() for name, _ in own}
    if not repeated:
        own.insert(0, (free_name("label", taken), labels))
    for name, cells in own:
        name = str(name) or "column"
        while name.casefold() in map(str.casefold, fields):
            name += "_"
        fields[name] = _storable(cells.reset_index(drop=True))
    return fields


def _storable(cells: Any) -> Any:
    """Numbers, flags and times as they are, and all else as text."""
    if cells.dtype == object:
        cells = cells.convert_dtypes()
    if cells.dtype.kind in "biufM":
        return cells
    return cells.astype(object).map(str).astype(object).where(cells.notna(), None)
