"""A demand from a second file: other points, or a table of their distances to the sites."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pandas as pd

from farflung.errors import InputError
from farflung.read.existing import further_points
from farflung.read.files import read_table
from farflung.read.long_demand import long_distances
from farflung.read.options import Options
from farflung.read.tables.table import Table, distinct
from farflung.read.text import reading
from farflung.report.atomic import PathLike
from farflung.sites import Sites


def read_demand(
    path: PathLike, sites: Sites, *, decimal: str | None = None, encoding: str | None = None
) -> pd.DataFrame:
    """Distances from demand points to ``sites``, as the ``demand`` of ``Covered`` or ``Travel``.

    The file has a row for each demand point and a column for each site, or else a row for each
    pair. The result has the first layout, and keeps the further columns of the demand points.
    """
    options = Options(header=True, decimal=decimal, encoding=encoding)
    if not isinstance(sites, Sites):
        raise InputError(f"sites must be Sites, not a {type(sites).__name__}")
    with reading(path) as data:
        if (distances := _distances(read_table(data, options), sites)) is None:
            raise InputError(
                f"neither its header nor a column names the sites, such as {sites.labels[0]!r}; "
                "for demand points with coordinates, use read_sites"
            )
    return distances


def with_demand(sites: Sites, path: Path, options: Options) -> tuple[Sites, Sites | pd.DataFrame]:
    """The sites with a note of the file, and the demand. ``options`` are those of the sites' file.

    A table holds distances if its header or a column names most of the sites.
    """
    demand: Sites | pd.DataFrame
    with reading(path) as data:
        table = _table_in(data, options)
        distances = None if table is None else _distances(table, sites)
    if distances is not None:
        demand = distances
        notes = [f"demand: distances from {len(demand):,} points, in {path.name}"]
    else:
        demand = _points(sites, path, options)
        _, measure = demand._source.describe(demand.metric, sites.unit)
        notes = [f"demand: {len(demand):,} points from {path.name}: {measure}"]
        notes += [f"{path.name}: {note}" for note in demand._source.notes]
    source = replace(
        sites._source,
        other_paths=(*sites._source.other_paths, path),
        notes=(*sites._source.notes, *notes),
    )
    return sites._from(source), demand


def _table_in(data: bytes, options: Options) -> Table | None:
    """What is unreadable is left to ``_points``."""
    for encoding in dict.fromkeys([options.encoding, None]):
        with suppress(InputError):
            return read_table(
                data, Options(header=True, decimal=options.decimal, encoding=encoding)
            )
    return None


def _distances(table: Table, sites: Sites) -> pd.DataFrame | None:
    labels = list(dict.fromkeys(map(str, sites.labels)))
    if 2 * len(set(table.names).intersection(labels)) > len(labels):
        return _wide_distances(table, sites)
    return long_distances(table, labels)


def _wide_distances(table: Table, sites: Sites) -> pd.DataFrame:
    """Further columns stay, as weights. A first column of text names the rows."""
    labels = dict.fromkeys(map(str, sites.labels))
    if missing := [label for label in labels if label not in table.names]:
        raise InputError(f"it has no column for the site {missing[0]!r}; add its distances")
    columns = {
        name: table.numbers(at) if name in labels else table.typed(at)
        for at, name in enumerate(table.names)
    }
    named = table.names[0] not in labels and not table.mostly_numbers(0)
    rows = distinct(table.labels(0)) if named else [f"{table.row_word} {n}" for n in table.rows]
    return pd.DataFrame(columns, index=rows)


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
