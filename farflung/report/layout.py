"""Where on a map a result's sites lie, whatever draws it."""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from farflung.core.arrays import Floats, Ints, Mask, in_blocks
from farflung.core.projection import to_degrees
from farflung.report.chosen import axis_names
from farflung.report.figures import KIND_COLOURS
from farflung.report.summary import printable
from farflung.sites import Sites

if TYPE_CHECKING:
    from farflung.result import Result

_LANDMARKS = 400


class Layout(NamedTuple):
    xy: Floats
    axes: tuple[str, str]
    west: float | None = None  # on the globe, the longitude at which the map is cut open


def degrees_of(sites: Sites, crs: str | None = None) -> Floats | None:
    """Latitude and longitude, as given or from the sites' CRS. ``crs`` is for those with none."""
    crs = sites._source.crs or crs
    if sites._degrees is not None or sites.points is None or crs is None:
        return sites._degrees
    degrees = to_degrees(sites.points, crs)
    return degrees if (np.abs(degrees) <= (90, 360)).all() else None


def places_of(demand: object, sites: Sites, layout: Layout) -> Floats | None:
    """Where a criterion's demand lies, if the map has its coordinates."""
    if demand is None or demand is sites:
        return layout.xy
    if not isinstance(demand, Sites):
        return None
    if layout.west is None:
        return demand.points if demand.points is not None and demand.points.shape[1] == 2 else None
    degrees = degrees_of(demand, sites._source.crs)
    return None if degrees is None else _on_the_map(degrees, layout.west)


def _on_the_map(degrees: Floats, west: float) -> Floats:
    return np.column_stack([west + (degrees[:, 1] - west) % 360, degrees[:, 0]])


def layout_of(result: Result, unproject: bool = False) -> Layout:
    """With ``unproject``, sites in a known projection are laid out in degrees too."""
    sites = result.problem.sites
    if (degrees := degrees_of(sites) if unproject else sites._degrees) is not None:
        west = _seam_longitude(degrees[:, 1])
        return Layout(_on_the_map(degrees, west), ("longitude", "latitude"), west)
    if sites.points is None or sites.points.shape[1] > 2:
        return Layout(_landmark_mds(sites), ("MDS 1 (distances are approximate)", "MDS 2"))
    names = sites._source.columns
    names = names if len(names) == sites.points.shape[1] else tuple(axis_names(result))
    if len(names) == 1:
        return Layout(np.column_stack([sites.points, np.zeros(len(sites))]), (names[0], ""))
    return Layout(sites.points, (names[0], names[1]))


def _seam_longitude(longitudes: Floats) -> float:
    """The middle of the widest empty band; the date line if the sites circle the globe."""
    around = np.sort((longitudes + 180) % 360 - 180)
    gaps = np.diff(around, prepend=around[-1] - 360)
    widest = int(gaps.argmax())
    return float(around[widest] - gaps[widest] / 2) if gaps[widest] > 30 else -180.0


def _landmark_mds(sites: Sites) -> Floats:
    """Classical MDS on some landmarks, with the other sites placed by their distances to those."""
    everyone = np.arange(len(sites))
    landmarks = np.sort(np.random.default_rng(0).permutation(everyone)[:_LANDMARKS])
    among = sites._distances.block(landmarks, landmarks)
    lift = max(0.0, -among.min())
    scale = np.abs(among).max() or 1.0

    def squared(rows: Ints) -> Floats:
        away, back = sites._distances.both_ways(rows, landmarks)
        lifted = (away + back) / 2 + lift * (rows[:, None] != landmarks)
        return np.asarray((lifted / scale) ** 2)

    square = squared(landmarks)
    means = square.mean(axis=0)
    values, vectors = np.linalg.eigh((means + means[:, None] - square - means.mean()) / 2)
    values = values[:-3:-1]
    vectors = vectors[:, :-3:-1]
    projection = vectors / np.sqrt(np.where(values > 1e-9, values, np.inf))
    parts = [(means - squared(rows)) @ projection / 2 for rows in in_blocks(everyone, _LANDMARKS)]
    return np.asarray(scale * np.vstack(parts))


def roles_of(result: Result) -> tuple[Ints, Ints, Ints, Ints]:
    """The positions of the unchosen candidates, and of the forbidden, existing and chosen sites."""
    problem = result.problem
    chosen = problem.sites._positions(result.selected, "selected")
    marked = problem._positions("forbidden"), problem._positions("existing"), chosen
    return np.delete(np.arange(len(problem.sites)), np.concatenate(marked)), *marked


def chosen_by_kind(result: Result) -> list[tuple[str, str, Mask]]:
    """A title, a colour and a mask on the chosen sites for each kind that was chosen."""
    sites = result.problem.sites
    kinds = sites._positions(result.selected, "selected") % (len(sites._kinds) or 1)
    names = [printable(str(kind)).lstrip("_") for kind in sites._kinds] or ["chosen"]
    colours = zip(range(len(names)), names, cycle(KIND_COLOURS))
    return [(name, colour, kinds == kind) for kind, name, colour in colours if kind in kinds]


def path_between(layout: Layout, ends: Floats) -> Floats:
    """A straight line, or a great circle that breaks where it leaves the map."""
    if layout.west is None:
        return ends
    lon, lat = np.radians(ends).T
    poles = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    x, y, z = np.linspace(poles[0], poles[1], 200).T
    east = layout.west + (np.degrees(np.arctan2(y, x)) - layout.west) % 360
    path = np.column_stack([east, np.degrees(np.arctan2(z, np.hypot(x, y)))])
    return np.insert(path, np.flatnonzero(np.abs(np.diff(east)) > 180) + 1, np.nan, axis=0)
