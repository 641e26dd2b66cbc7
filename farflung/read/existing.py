"""Existing facilities from a second file, added to the candidates."""

import warnings
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from farflung.core.distances import PointDistances
from farflung.core.projection import crs_of, from_degrees, systems_differ, to_degrees
from farflung.core.source import Points
from farflung.errors import InputError, warned
from farflung.read.files import read_as
from farflung.read.options import Options
from farflung.read.tables import headers
from farflung.read.tables.table import distinct
from farflung.sites import Sites


def further_points(path: Path, options: Options, sites: Sites) -> Points:
    """A second file's points, in the sites' own coordinate system."""
    crs = sites._source.crs
    in_degrees = sites.metric == "haversine" or headers.degrees(sites._source.columns) == [[0], [1]]
    if not (crs or in_degrees):
        points = _points_in(path, options)
        doubt = f"{path.name} has a CRS and the sites have none, so it is not reprojected"
        return points.noted(warned(doubt)) if points.source.crs else points
    if options.metric is not None:  # which would hide that the file is in degrees
        with suppress(InputError), warnings.catch_warnings(action="ignore"):
            unstated = _points_in(path, replace(options, metric=None))
            if unstated.metric == "haversine":
                options = replace(options, metric="haversine")
    points = _points_in(path, options)
    if points.metric != "haversine" and not points.source.crs:
        return points
    own = None if points.metric == "haversine" else points.source.crs
    target = None if in_degrees else crs
    if (own is None) != (target is None) or systems_differ(own, target):
        degrees = points.coordinates if own is None else to_degrees(points.coordinates, own)
        moved = degrees if target is None else from_degrees(degrees, target)
        name = "degrees" if target is None else crs_of(target).name
        if not np.isfinite(moved).all():
            raise InputError(f"{path} cannot be reprojected to {name}; give both files one CRS")
        points = points._replace(coordinates=moved).noted(f"reprojected to {name}")
    return points._replace(metric=sites.metric).noted(crs=crs, unit=sites._source.unit, shapes=None)


def _points_in(path: Path, options: Options) -> Points:
    """A second file's points. The first file's column names are tried, and then the usual ones."""
    shared = Options(
        metric=options.metric, weights=options.weights, skip_missing=options.skip_missing
    )
    alike = replace(options, format=None, sheet=None, layer=None, missing=None)
    for attempt in (alike, replace(shared, coords=options.coords)):
        with suppress(InputError):
            found = read_as("points", path, attempt)
            break
    else:
        found = read_as("points", path, shared)
    if not isinstance(found, Points):
        raise InputError(f"{path}: it gives no coordinates")
    return found


def with_existing(sites: Sites, path: Path, options: Options) -> tuple[Sites, list[Hashable]]:
    """The sites of both files, and the labels of those from ``path``.

    ``options`` are those of the first file.
    """
    if sites.points is None or not isinstance(sites._distances, PointDistances):
        raise InputError(
            f"{path}: there are no coordinates from which to measure the distances to these "
            "facilities; put them in the main file, and name them with --existing"
        )
    built = further_points(path, options, sites)
    if (built.metric, built.coordinates.shape[1]) != (sites.metric, sites.points.shape[1]):
        raise InputError(
            f"{path} has {built.coordinates.shape[1]} coordinates for {built.metric} distances, "
            f"and the candidates have {sites.points.shape[1]} for {sites.metric}; give both files "
            "the same coordinate columns"
        )
    taken = [str(label) for label in sites.labels]
    clashes = set(taken)
    names = [f"{n} (existing)" if n in clashes else n for n in map(str, built.labels)]
    labels: list[Hashable] = [*distinct([*taken, *names])[len(taken) :]]
    weights = None
    if sites._distances.weights is not None and built.weights is not None:
        weights = np.concatenate([sites._distances.weights, built.weights])
    # As objects, so that whole numbers stay whole beside the gaps that the new rows leave.
    own = sites.attributes.astype(object).reset_index(drop=True)
    attributes = own.reindex(pd.RangeIndex(len(sites) + len(labels)))
    coordinates = np.vstack([sites.points, built.coordinates])
    _, measure = built.source.describe(built.metric, sites.unit)
    role = f"{len(labels):,} existing from {path.name}: {measure}"
    source = sites._source.with_file(path, role, built.source.notes)
    both = Points(coordinates, sites.metric, [*sites.labels, *labels], source, attributes, weights)
    return Sites._of(both), labels
