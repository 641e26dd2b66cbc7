"""A demand from a second file: other points, or a table of their distances to the sites."""

from functools import partial
from pathlib import Path

import pandas as pd

from farflung.errors import InputError
from farflung.read.benchmarks.opm import client_table, looks_like_opm
from farflung.read.existing import further_points
from farflung.read.files import read_table
from farflung.read.hints import with_notes
from farflung.read.options import Options
from farflung.read.tables.demand import demand_frame
from farflung.read.text import decode, reading
from farflung.report.atomic import PathLike
from farflung.sites import Sites


def read_demand(
    path: PathLike,
    sites: Sites,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    missing: float | None = None,
) -> pd.DataFrame:
    """Distances from demand points to ``sites``, as the ``demand`` of ``Covered`` or ``Travel``.

    The file has a row for each demand point and a column for each site, or else a row for each
    pair. The result has the first layout, and keeps the further columns of the demand points.
    ``missing`` is the distance of the pairs that the file lacks or leaves blank.
    """
    options = Options(header=True, decimal=decimal, encoding=encoding, missing=missing)
    if not isinstance(sites, Sites):
        raise InputError(f"sites must be Sites, not a {type(sites).__name__}")
    with reading(path) as data:
        distances, notes = with_notes(partial(_distances, data, sites), options)
    distances.attrs["notes"] = notes
    return distances


def with_demand(sites: Sites, path: Path, options: Options) -> tuple[Sites, Sites | pd.DataFrame]:
    """The sites with a note of the file, and the demand. ``options`` are those of the sites' file.

    A table holds distances if its header or a column names most of the sites.
    """
    with reading(path) as data:
        frame, notes = with_notes(partial(_distances_if_any, data, sites), options)
    if frame is not None:
        role = f"demand: distances from {len(frame):,} points, in {path.name}"
        return sites._from(sites._source.with_file(path, role, notes)), frame
    points = _points(sites, path, options)
    _, measure = points._source.describe(points.metric, sites.unit)
    role = f"demand: {len(points):,} points from {path.name}: {measure}"
    return sites._from(sites._source.with_file(path, role, points._source.notes)), points


def _clients(data: bytes, sites: Sites, options: Options) -> pd.DataFrame | None:
    """Those of an obnoxious p-median file."""
    if not looks_like_opm(data[:2000].replace(b"\0", b"").decode("ascii", "ignore")):
        return None
    frame = pd.DataFrame(*client_table(decode(data, options.encoding)))
    for label in (label for label in sites.labels if str(label) not in frame):
        raise InputError(f"its facilities lack the site {label!r}")
    return frame


def _distances(data: bytes, sites: Sites, options: Options) -> pd.DataFrame:
    if (frame := _clients(data, sites, options)) is not None:
        return frame
    if (frame := demand_frame(read_table(data, options), sites.labels, options.missing)) is None:
        raise InputError(
            f"neither its header nor a column names the sites, such as {sites.labels[0]!r}; "
            "for demand points with coordinates, use read_sites"
        )
    return frame


def _distances_if_any(data: bytes, sites: Sites, options: Options) -> pd.DataFrame | None:
    """What is unreadable is left to ``_points``."""
    if (frame := _clients(data, sites, options)) is not None:
        return frame
    for encoding in dict.fromkeys([options.encoding, None]):
        plain = Options(header=True, decimal=options.decimal, encoding=encoding)
        try:
            table = read_table(data, plain)
        except InputError:
            continue
        return demand_frame(table, sites.labels, options.missing)
    return None


def _points(sites: Sites, path: Path, options: Options) -> Sites:
    as_table = (
        f"a table of distances with rows or a column for each site, such as {sites.labels[0]!r}"
    )
    if sites.points is None:
        raise InputError(f"{path}: the sites have no coordinates, so the demand must be {as_table}")
    try:
        points = further_points(path, options, sites)
    except InputError as error:
        fault, no_coordinates, _ = str(error).partition("; name the coordinates")
        if not no_coordinates:
            raise
        raise InputError(
            f"{fault}; a demand has the sites' coordinates, or is {as_table}"
        ) from None
    if len(points.labels) < 2:
        raise InputError(f"{path}: a demand needs at least 2 points, or else {as_table}")
    return Sites._of(points)
