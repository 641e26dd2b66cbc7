"""The chosen sites as a table: their own columns, and each one's nearest neighbour."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from farflung.core.arrays import Floats, Ints
from farflung.core.neighbours import nearest as nearest_among
from farflung.core.source import ReadColumns

if TYPE_CHECKING:
    import pandas as pd

    from farflung.result import Result


class Neighbours(NamedTuple):
    """Positions among the sites. The nearest one is chosen or existing."""

    chosen: Ints
    nearest: Ints
    distance: Floats


def neighbours(result: Result) -> Neighbours:
    sites = result.problem.sites
    chosen = sites._positions(result.selected, "selected")
    others = np.concatenate([chosen, sites._positions(result.problem.existing, "existing")])
    if len(others) < 2:
        return Neighbours(chosen, chosen, np.full(len(chosen), np.nan))
    return Neighbours(chosen, *nearest_among(sites._distances, chosen, others))


def chosen_columns(result: Result) -> dict[Any, list[Any]]:
    """Plain lists, so that a summary needs no pandas. The last two are about the neighbour."""
    sites = result.problem.sites
    chosen, nearest, distance = neighbours(result)
    columns: dict[Any, list[Any]] = {}
    if isinstance(sites._columns, ReadColumns):
        for name, cells in sites._columns.items():
            picked = (
                [cells[at] for at in chosen] if isinstance(cells, list) else cells[chosen].tolist()
            )
            columns[name] = [cell if cell == cell else None for cell in picked]  # NaN is a blank
    elif sites._columns is not None:
        for name, cells in sites._columns.iloc[chosen].items():
            pairs = zip(cells.tolist(), cells.isna().tolist(), strict=True)
            columns[name] = [None if missing else cell for cell, missing in pairs]
    added: dict[str, list[Any]] = {}
    if sites.points is not None and not sites._source.columns:
        added |= zip(axis_names(result), sites.points[chosen].T.tolist(), strict=True)
        added = {name: cells for name, cells in added.items() if columns.get(name) != cells}
    added["nearest"] = list(sites._labels_at(nearest))
    added["nearest_distance"] = distance.tolist()
    for name, cells in added.items():
        columns[free_name(name, columns)] = cells
    return columns


def chosen_frame(result: Result) -> pd.DataFrame:
    import pandas as pd

    sites = result.problem.sites
    frame = sites.attributes.iloc[sites._positions(result.selected, "selected")].copy()
    for name, cells in chosen_columns(result).items():
        if name not in frame.columns:
            frame[name] = pd.Series(cells, index=frame.index, dtype=None if cells else object)
    frame.attrs["source"] = sites.source
    return frame.rename_axis(free_name("label", frame.columns))


def axis_names(result: Result) -> list[str]:
    sites = result.problem.sites
    width = 0 if sites.points is None else sites.points.shape[1]
    if sites.metric in ("haversine", "tsplib-geo"):
        return ["lat", "lon"]
    return list("xyz"[:width]) if width <= 3 else [f"x{axis + 1}" for axis in range(width)]


def free_name(name: str, taken: Any) -> str:
    """The user's own columns keep their names, so ours give way."""
    while name in taken:
        name += "_"
    return name
