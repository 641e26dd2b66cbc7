"""Sites from pandas and GeoPandas."""

from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from farflung.core.labels import is_labelled_matrix, require_two, with_matching_axes
from farflung.core.source import Matrix, Points, Source
from farflung.errors import InputError
from farflung.read.gis.layer import Layer
from farflung.read.gis.places import places_of
from farflung.read.gis.wkt import wkt_column, wkt_layer
from farflung.read.hints import with_notes
from farflung.read.options import Options
from farflung.read.tables.cells import cell_of
from farflung.read.tables.coordinates import axes_of
from farflung.read.tables.placeholders import warn_of_no_route, warn_of_origin, warn_of_similarities
from farflung.read.tables.points import located, site_labels, with_label_and_weights
from farflung.read.tables.table import Table, distinct


def read_frame(frame: pd.DataFrame, **given: Any) -> Points | Matrix:
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"frame must be a DataFrame, not a {type(frame).__name__}")
    require_two(len(frame))
    found, notes = with_notes(partial(_sites_in, frame), Options(**given))
    return found._replace(source=replace(found.source, notes=notes))


def _sites_in(frame: pd.DataFrame, options: Options) -> Points | Matrix:
    if options == Options() and is_labelled_matrix(frame):
        with suppress(TypeError, ValueError):  # it is refused with a better message later
            square = with_matching_axes(frame).to_numpy(dtype=float)
            warn_of_similarities(square, "use Sites.from_matrix")
            warn_of_no_route(np.where(np.eye(len(square)), 0, square))
        return Matrix(frame, None, Source())
    table = _as_table(frame)
    if options.coords is None and getattr(frame, "active_geometry_name", None) is not None:
        if options.metric is None and frame.crs is None:
            raise InputError("the frame has no CRS; call set_crs, or name the metric")
        column: Any = table.names.index(str(frame.geometry.name))
        crs = None if frame.crs is None else frame.crs.to_wkt()
        layer = Layer(table, frame.geometry.to_numpy().copy(), crs)
    elif (column := wkt_column(table, options)) is not None:
        layer = wkt_layer(table, column)
    else:
        return _labelled(located(table, axes_of(table, options), options), frame, table, options)
    name = table.names[column]
    table = table.spliced(column, column + 1, {name: [""] * len(table)})  # a shape names no site
    return _labelled(places_of(layer, options.metric).noted(columns=(name,)), frame, table, options)


def _labelled(points: Points, frame: pd.DataFrame, table: Table, options: Options) -> Points:
    unnamed = frame.index.name is None and pd.api.types.is_integer_dtype(frame.index)
    points = with_label_and_weights(points, table, options, guess_label=unnamed)
    # Labels keep their own types, and become text only if some are repeated or missing.
    label = points.source.label
    own = frame.index.to_flat_index() if label is None else frame.iloc[:, table.names.index(label)]
    if not own.isna().any() and len(set(map(str, own))) == len(own):
        labels = own.tolist()
    elif label is None:
        labels = site_labels(_as_table(pd.DataFrame({"index": own})), "index")
    else:
        labels = site_labels(table, label)
    points = points._replace(labels=labels, attributes=frame.reset_index(drop=True))
    warn_of_origin(points)
    return points


def _as_table(frame: pd.DataFrame) -> Table:
    @cache
    def cells(at: int) -> list[str]:
        column = frame.iloc[:, at]
        pairs = zip(column.tolist(), column.isna().tolist(), strict=True)
        return ["" if missing else cell_of(cell) for cell, missing in pairs]

    names = distinct(map(str, frame.columns))
    return Table(names, cells, frame.index, has_header=not isinstance(frame.columns, pd.RangeIndex))
