"""Coordinate reference systems, by pyproj: to and from degrees, and their error on the ground.

A CRS is passed around as text. Coordinates come x first, and degrees latitude first.
"""

import re
from functools import lru_cache
from typing import Any

import numpy as np

from farflung.core.arrays import Floats
from farflung.errors import InputError

WGS84 = "EPSG:4326"

# Sites whose distances are compared with the ground. Scale varies smoothly, so a few will do.
_SAMPLED_SITES = 40
# Metres below which a distance is left out of that comparison, as rounding would rule it.
_SHORTEST = 1.0
_NAMES_A_FILE = re.compile(
    r"""PARAMETERFILE|PROJ4_GRIDS|\b(\w*grids|file|model)\s*=(?!@null(?![^\s"]))"""
    r"|\binit\s*=(?!(epsg|esri):)",
    re.IGNORECASE,
)


def require_self_contained(definition: str) -> None:
    """PROJ would open a grid or a table that a definition names, wherever that is."""
    if _NAMES_A_FILE.search(definition):
        raise InputError(
            "its CRS refers to another file, which is never opened; save it with an EPSG code"
        )


@lru_cache(maxsize=16)
def crs_of(text: str) -> Any:
    import pyproj

    try:
        return pyproj.CRS(text)
    except pyproj.exceptions.CRSError:
        raise InputError(f"its CRS {text[:60]!r} is unknown; save it with an EPSG code") from None


def systems_differ(first: str | None, second: str | None) -> bool:
    """False if either is unknown."""
    if first is None or second is None or first == second:
        return False
    return not crs_of(first).equals(crs_of(second), ignore_axis_order=True)


def unit_of_crs(crs: str) -> str | None:
    axes = crs_of(crs).axis_info
    name = str(axes[0].unit_name) if axes else "unknown"
    return {"metre": "m", "unknown": None}.get(name, name)


def to_degrees(coordinates: Floats, crs: str) -> Floats:
    """Latitude and longitude in WGS 84. They are not finite for a point that has none."""
    if crs != WGS84:
        plain = crs_of(crs).is_geographic and unit_of_crs(crs) == "degree"
        if _transformer(crs, WGS84) is not None or not plain:  # another planet keeps its degrees
            coordinates = _transformed(coordinates, crs, WGS84)
    return coordinates[:, 1::-1]


def from_degrees(degrees: Floats, crs: str) -> Floats:
    heights = np.zeros((len(degrees), int(crs_of(crs).is_geocentric)))
    return _transformed(np.hstack([degrees[:, ::-1], heights]), WGS84, crs)


def ground_scale(coordinates: Floats, crs: str) -> float:
    """A straight line's length over that on the ground, where the two differ most."""
    import pyproj

    system = crs_of(crs)
    spread = np.linspace(0, len(coordinates) - 1, _SAMPLED_SITES).astype(int)
    outermost = [*coordinates.argmin(axis=0), *coordinates.argmax(axis=0)]
    sample = coordinates[np.union1d(spread, outermost)]
    metres = system.axis_info[0].unit_conversion_factor or 1.0
    if system.is_projected:  # short steps stand for the close pairs that the sample lacks
        steps = 10 * _SHORTEST / metres * np.eye(2)
        sample = np.vstack([sample, sample + steps[0], sample + steps[1]])
    lat, lon = to_degrees(sample, crs).T
    i, j = np.triu_indices(len(sample), 1)
    *_, ground = pyproj.Geod(ellps="WGS84").inv(lon[i], lat[i], lon[j], lat[j])
    with np.errstate(over="ignore"):
        lines = metres * np.linalg.norm(sample[i] - sample[j], axis=1)
    apart = (ground > _SHORTEST) & np.isfinite(lines)
    scales = lines[apart] / ground[apart]
    return float(scales[np.abs(scales - 1).argmax()]) if len(scales) else 1.0


def _transformed(coordinates: Floats, source: str, target: str) -> Floats:
    if (transformer := _transformer(source, target)) is None:
        return np.full(coordinates.shape, np.nan)
    return np.column_stack(transformer.transform(*coordinates.T.tolist()))


@lru_cache(maxsize=16)
def _transformer(source: str, target: str) -> Any:
    import pyproj

    try:
        return pyproj.Transformer.from_crs(crs_of(source), crs_of(target), always_xy=True)
    except pyproj.exceptions.ProjError:  # a building's own grid, or another planet
        return None
