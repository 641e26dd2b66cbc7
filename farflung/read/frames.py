"""Sites from pandas and GeoPandas."""

from dataclasses import replace
from functools import cache
from typing import Any

import pandas as pd

from farflung.core.labels import is_labelled_matrix, require_two, with_matching_axes
from farflung.core.source import Matrix, Points, Source
from farflung.errors import InputError
from farflung.read.gis.layer import Layer
from farflung.read.gis.places import places_of
from farflung.read.gis.wkt import wkt_column, wkt_layer
from farflung.read.options import Options
from farflung.read.tables.cells import cell_of
from farflung.read.tables.matrix import doubt_similarities
from farflung.read.tables.points import located, site_labels, with_labels_and_weights
from farflung.read.tables.table import Table, distinct


def read_frame(frame: pd.DataFrame, **given: Any) -> Points | Matrix:
    options = Options(**given)
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"frame must be a DataFrame, not a {type(frame).__name__}")
    require_two(len(frame))
    if options == Options() and is_labelled_matrix(frame):
        return Matrix(frame, None, Source(notes=_doubts_of(frame)))
    table = _as_table(frame)
    if options.coords is None and getattr(frame, "active_geometry_name", None) is not None:
        points = _from_geometry(frame, table, options.metric)
    elif (column := wkt_column(table, options)) is not None:
        points = _from_layer(wkt_layer(table, column), table.names[column], options.metric)
    else:
        points = located(table, options)
    if points.source.shapes is not None:
        table = _blanked(table, points.source.columns[0])  # a shape is no part of a name
    notes = points.source.notes
    points = _labelled(
        points._replace(source=replace(points.source, notes=())), frame, table, options
    )
    return points._replace(source=replace(points.source, notes=notes + points.source.notes))


def _doubts_of(frame: pd.DataFrame) -> tuple[str, ...]:
    try:
        square = with_matching_axes(frame).to_numpy(dtype=float)
    except (TypeError, ValueError):
        return ()  # it is refused with a better message later
    return doubt_similarities(square, "use Sites.from_matrix")


def _labelled(points: Points, frame: pd.DataFrame, table: Table, options: Options) -> Points:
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


def _blanked(table: Table, name: str) -> Table:
    blank = [""] * len(table)
    return replace(table, cells=lambda at: blank if table.names[at] == name else table.cells(at))


def _from_geometry(frame: Any, table: Table, metric: str | None) -> Points:
    if metric is None and frame.crs is None:
        raise InputError("the frame has no CRS; call set_crs, or name the metric")
    crs = None if frame.crs is None else frame.crs.to_wkt()
    layer = Layer(table, frame.geometry.to_numpy().copy(), crs)
    return _from_layer(layer, str(frame.geometry.name), metric)


def _from_layer(layer: Layer, column: str, metric: str | None) -> Points:
    points = places_of(layer, metric, mend="drop it")
    return points._replace(source=replace(points.source, columns=(column,)))
