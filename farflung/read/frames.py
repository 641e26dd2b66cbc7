"""Sites from pandas and GeoPandas."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from farflung.core.labels import is_labelled_matrix
from farflung.core.metrics import metric_named
from farflung.core.source import Source
from farflung.errors import InputError
from farflung.read.numbers import cell_of
from farflung.read.options import Options
from farflung.read.points import (
    Points,
    coordinate_columns,
    coordinates_in,
    label_column,
    site_labels,
    weights_in,
)
from farflung.read.table import Table, distinct
from farflung.sites import Sites, require_two


def sites_of_frame(frame: pd.DataFrame, options: Options) -> Sites:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"frame must be a DataFrame, not a {type(frame).__name__}")
    require_two(len(frame))
    if options == Options() and is_labelled_matrix(frame):
        return Sites.from_matrix(frame)
    table = _as_table(frame)
    label = None if options.label is None else table.find(options.label, "label")
    weight = None if options.weights is None else table.find(options.weights, "weights")
    if options.coords is None and getattr(frame, "active_geometry_name", None) is not None:
        points = _from_geometry(frame, options.metric)
        columns = [frame.columns.get_loc(frame.active_geometry_name)]
    else:
        columns, metric = coordinate_columns(table, options, set())
        source = Source(columns=tuple(table.names[at] for at in columns))
        points = Points(coordinates_in(table, columns, metric), metric, (), source)
    unnamed = frame.index.name is None and pd.api.types.is_integer_dtype(frame.index)
    if label is None and unnamed:
        label = label_column(table, {*columns, weight})
    labels, notes = _labels(frame, table, label)
    source = replace(
        points.source,
        label=None if label is None else table.names[label],
        weights=None if weight is None else table.names[weight],
        notes=notes,
    )
    return points._replace(
        labels=labels,
        source=source,
        attributes=frame.reset_index(drop=True),
        weights=weights_in(table, weight),
    ).sites()


def _labels(
    frame: pd.DataFrame, table: Table, column: int | None
) -> tuple[Sequence[Hashable], tuple[str, ...]]:
    """A column or the index as it is; or as text, if values are repeated or missing."""
    values = frame.index.to_flat_index() if column is None else frame.iloc[:, column]
    if not values.isna().any() and len(set(map(str, values))) == len(values):
        return values.tolist(), ()
    if column is None:
        table, column = _as_table(pd.DataFrame({"index": values})), 0
    return site_labels(table, column)


def _as_table(frame: pd.DataFrame) -> Table:
    @cache
    def cells(at: int) -> list[str]:
        column = frame.iloc[:, at]
        pairs = zip(column.tolist(), column.isna().tolist(), strict=True)
        return ["" if missing else cell_of(cell) for cell, missing in pairs]

    names = distinct(map(str, frame.columns))
    return Table(names, cells, frame.index, has_header=not isinstance(frame.columns, pd.RangeIndex))


def _from_geometry(frame: Any, metric: str | None) -> Points:
    geometry, crs = frame.geometry, frame.crs
    if len(wrong := np.flatnonzero((geometry.geom_type != "Point") | geometry.is_empty)):
        raise InputError(
            f"row {frame.index[wrong[0]]} has no point as its geometry; drop it, or use "
            "frame.set_geometry(frame.representative_point())"
        )
    if metric is None and crs is None:
        raise InputError("the frame has no CRS; call set_crs, or name the metric")
    metric = metric_named(metric or ("haversine" if crs.is_geographic else "euclidean")).name
    source = Source(columns=(str(geometry.name),))
    if metric == "haversine":
        if crs is not None and crs.axis_info[0].unit_name != "degree":
            geometry = geometry.to_crs(4326)
        return Points(np.column_stack([geometry.y, geometry.x]), metric, (), source)
    if crs is not None and metric in ("euclidean", "cityblock", "chebyshev"):
        unit = crs.axis_info[0].unit_name
        source = replace(source, unit="m" if unit == "metre" else unit)
    return Points(np.column_stack([geometry.x, geometry.y]), metric, (), source)
