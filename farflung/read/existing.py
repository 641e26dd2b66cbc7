"""Existing facilities from a second file, added to the candidates."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from farflung.core.distances import PointDistances
from farflung.core.source import Points
from farflung.errors import InputError
from farflung.read.files import read_points
from farflung.read.gis.places import in_system_of
from farflung.read.options import Options
from farflung.read.tables.table import distinct
from farflung.sites import Sites


def further_points(path: Path, options: Options, sites: Sites) -> Points:
    """A second file's points, reprojected if they and the sites have different systems."""
    points = _points_in(path, options)
    try:
        return in_system_of(points, sites.metric, sites._source)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _points_in(path: Path, options: Options) -> Points:
    """A second file's points. The first file's column names are tried, and then the usual ones."""
    shared = Options(
        metric=options.metric, weights=options.weights, skip_missing=options.skip_missing
    )
    attempts = [
        replace(options, format=None, sheet=None, layer=None),
        replace(shared, coords=options.coords),
    ]
    for attempt in attempts:
        with suppress(InputError):
            return read_points(path, attempt)
    return read_points(path, shared)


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
    source = replace(
        sites._source,
        other_paths=(*sites._source.other_paths, path),
        notes=(
            *sites._source.notes,
            f"{len(labels):,} existing from {path.name}: {measure}",
            *(f"{path.name}: {note}" for note in built.source.notes),
        ),
    )
    both = Points(coordinates, sites.metric, [*sites.labels, *labels], source, attributes, weights)
    return Sites._of(both), labels
