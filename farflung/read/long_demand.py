"""Distances from demand points to sites, with one row for each pair."""

from typing import Any

import numpy as np
import pandas as pd

from farflung.core.memory import require_memory
from farflung.errors import InputError
from farflung.read.tables import evidence, headers
from farflung.read.tables.table import Table


def long_distances(table: Table, sites: list[str]) -> pd.DataFrame | None:
    """A row for each demand point and a column for each site, or None if it is no such table.

    Columns that have one value for each demand point stay, as weights.
    """
    if (ends := _ends(table, sites)) is None:
        return None
    origin, target = ends
    codes, points = pd.factorize(np.array(table.labels(origin), dtype=object))
    first = np.unique(codes, return_index=True)[1]
    cells = {at: np.array(table.cells(at), dtype=object) for at in table.columns if at not in ends}
    steady = [at for at, column in cells.items() if (column == column[first][codes]).all()]
    lengths = table.numbers(_length_column(table, [at for at in cells if at not in steady]))
    require_memory(24.0 * len(points) * len(sites), "its distances", "merge nearby demand points")
    positions = pd.Index(sites).get_indexer(table.labels(target))
    known = positions >= 0
    matrix = np.full((len(points), len(sites)), np.nan)
    matrix[codes[known], positions[known]] = lengths[known]
    for row, column in np.argwhere(np.isnan(matrix))[:1]:
        raise InputError(
            f"no row gives the distance between {points[row]!r} and the site {sites[column]!r}; "
            "add it, with a large distance if there is no route"
        )
    columns: dict[str, Any] = {table.names[at]: np.array(table.typed(at))[first] for at in steady}
    return pd.DataFrame(columns | dict(zip(sites, matrix.T, strict=True)), index=points)


def _ends(table: Table, sites: list[str]) -> tuple[int, int] | None:
    """The column of the demand points, and that of the sites."""
    lengths = headers.lengths(table.names)
    if headers.has_coordinates(table.names) and not lengths:
        return None
    named = list((headers.ends(table.names) or (None,))[1:])
    labels = {at: table.labels(at) for at in named or table.columns if at not in lengths}
    found = {at: set(cells) for at, cells in labels.items()}
    wanted = set(sites)
    targets = [at for at in labels if 2 * len(found[at] & wanted) > len(sites)]
    if not targets:
        return None
    # Where both ends may be the sites, distances run from the demand to them.
    target = min(reversed(targets), key=lambda at: len(found[at] ^ wanted))
    origins = [
        at
        for at in labels
        if at != target
        and len(found[at]) < len(table)
        and len(set(zip(labels[at], labels[target], strict=True))) == len(table)
    ]
    if not origins:
        if named:
            raise InputError(f"some rows have the same {table.listed(named)}; keep one of each")
        return None
    naming = headers.label_candidates(table.names)
    measured = [at for at in evidence.measured_columns(table) if at not in naming]
    return min(origins, key=lambda at: (at in measured, len(found[at]))), target


def _length_column(table: Table, varying: list[int]) -> int:
    likely = [at for at in headers.lengths(table.names) if at in varying]
    likely = likely or [at for at in evidence.measured_columns(table) if at in varying]
    if len(likely) != 1:
        raise InputError(
            f"it is not clear which of {table.listed(likely or table.columns)} is the distance; "
            "call that column 'distance', and no other"
        )
    return likely[0]
