"""Distances from demand points to sites, with a column for each site or a row for each pair."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from farflung.core.memory import require_memory
from farflung.errors import InputError
from farflung.read.hints import warn
from farflung.read.tables import evidence, headers
from farflung.read.tables.links import distance_columns
from farflung.read.tables.placeholders import fill_gaps
from farflung.read.tables.table import Table, distinct


def demand_frame(
    table: Table, labels: Sequence[Hashable], missing: float | None
) -> pd.DataFrame | None:
    """A row for each demand point and a column for each site, or None if it is no such table."""
    sites = list(dict.fromkeys(map(str, labels)))
    spelled = {site.casefold(): site for site in sites if site not in table.names}
    names = [name if name in sites else spelled.pop(name.casefold(), name) for name in table.names]
    table = replace(table, names=names)  # a header may spell the sites in another case
    totals = evidence.totals_row(table, evidence.measured_columns(table), in_all=False)
    rows = table if totals is None else table.only(np.delete(np.arange(len(table)), totals))
    wide = 2 * len(set(table.names).intersection(sites)) > len(sites)
    if (frame := _from_columns(rows, sites) if wide else _from_pairs(rows, sites)) is None:
        return None

    def fault(row: int, at: int) -> str:
        if wide:
            return f"{rows.where(row, names.index(sites[at]))} is empty"
        return f"no row gives the distance from {point_names[row]!r} to the site {sites[at]!r}"

    point_names = frame.index
    fill_gaps(frame[sites].to_numpy(copy=True), missing, fault)
    if totals is not None:
        warn(f"{table.where(totals)} sums up the others, and is left out")
    return frame if missing is None else frame.fillna(dict.fromkeys(sites, missing))


def _from_columns(table: Table, sites: list[str]) -> pd.DataFrame:
    """Further columns stay, as weights. The first column of text names the rows."""
    if lacking := [site for site in sites if site not in table.names]:
        raise InputError(f"it has no column for the site {lacking[0]!r}; add its distances")
    columns = {
        name: table.distances(at) if name in sites else table.typed(at)
        for at, name in enumerate(table.names)
    }
    text = (
        at for at in table.columns if table.names[at] not in sites and not table.mostly_numbers(at)
    )
    names = next(map(table.labels, text), [""] * len(table))
    rows = distinct(name or table.where(row) for row, name in enumerate(names))
    return pd.DataFrame(columns, index=rows)


def _from_pairs(table: Table, sites: list[str]) -> pd.DataFrame | None:
    """Columns that have one value for each demand point stay, as weights."""
    if (ends := _ends(table, sites)) is None:
        return None
    origin, target = ends
    codes, points = pd.factorize(np.array(table.labels(origin), dtype=object))
    first = np.unique(codes, return_index=True)[1]
    others = [at for at in table.columns if at not in ends]
    weights = [at for at in others if evidence.is_constant_within(table, at, origin)]
    if len(likely := distance_columns(table, [*ends, *weights])) != 1:
        raise InputError(
            f"it is not clear which of {table.listed(likely or table.columns)} is the distance; "
            "call that column 'distance', and no other"
        )
    lengths = table.distances(likely[0])
    require_memory(24.0 * len(points) * len(sites), "its distances", "merge nearby demand points")
    positions = pd.Index(sites).get_indexer(table.labels(target))
    known = positions >= 0
    matrix = np.full((len(points), len(sites)), np.nan)
    matrix[codes[known], positions[known]] = lengths[known]
    columns: dict[str, Any] = {table.names[at]: np.array(table.typed(at))[first] for at in weights}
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
