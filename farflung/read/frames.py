"""Sites from pandas and GeoPandas."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from farflung.core.labels import is_labelled_matrix, require_two
from farflung.core.metrics import metric_named
from farflung.core.source import Matrix, Points, Source
from farflung.errors import InputError
from farflung.read.cells import cell_of
from farflung.read.options import Options
from farflung.read.points import located, site_labels, with_labels_and_weights
from farflung.read.table import Table, distinct


def read_frame(frame: pd.DataFrame, **given: Any) -> Points | Matrix:
    options = Options(**given)
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"frame must be a DataFrame, not a {type(frame).__name__}")
    require_two(len(frame))
    if options == Options() and is_labelled_matrix(frame):
        return Matrix(frame, None, Source())
    table = _as_table(frame)
    if options.coords is None and getattr(frame, "active_geometry_name", None) is not None:
        points = _from_geometry(frame, options.metric)
    else:
        points = located(table, options)
    unnamed = frame.index.name is None and pd.api.types.is_integer_dtype(frame.index)
    points = with_labels_and_weights(points, table, options, guess_label=unnamed)
    points = points._replace(attributes=frame.reset_index(drop=True))
    # Labels keep their own types, and become text only if some are repeated or missing.
    label = points.source.label
    own = frame.index.to_flat_index() if label is None else frame.iloc[:, table.names.index(label)]
    if not own.isna().any() and len(set(map(str, own))) == len(own):
        return points._replace(labels=own.tolist(), source=replace(points.source, notes=()))
    if label is None:
        labels, notes = site_labels(_as_table(pd.DataFrame({"index": own})), 0)
        return points._replace(labels=labels, source=replace(points.source, notes=notes))
    return points


def _as_table(frame: pd.DataFrame) -> Table:
    @cache
    def cells(at: int) -> list[str]:
        column = frame.iloc[:, at]
        pairs = zip(column.tolist(), column.isna().tolist(), strict=True)
        return ["" if missing else cell_of(cell) for cell, missing in pairs]

    names = distinct(map(str, frame.columns))
    return Table(names, cells, frame.index, has_header=not isinstance(frame.columns, pd.RangeIndex))


def _from_geometry(frame: Any, metric: str | None) -> Points:
    geometry = frame.geometry
    crs = frame.crs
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
