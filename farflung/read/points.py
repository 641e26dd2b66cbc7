"""Tables with one site a row: which columns are coordinates, and which names the sites."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from farflung.core.arrays import Floats
from farflung.core.metrics import metric_named
from farflung.core.source import ReadColumns, Source
from farflung.errors import InputError
from farflung.read import headers
from farflung.read.options import Options
from farflung.read.table import Table, distinct
from farflung.sites import Sites

_TOTALS = ("total", "totals", "grandtotal", "sum", "average", "mean", "summe", "gesamt")


class Points(NamedTuple):
    """Sites in the making. Unlike ``Sites`` it may hold only one, such as a lone depot."""

    coordinates: Floats
    metric: str
    labels: Sequence[Hashable]
    source: Source
    attributes: Any = None
    weights: Floats | None = None

    def sites(self) -> Sites:
        return Sites.from_points(
            self.coordinates,
            labels=self.labels,
            metric=self.metric,
            attributes=self.attributes,
            weights=self.weights,
        )._from(self.source)


def points_of(table: Table, options: Options) -> Points:
    label = None if options.label is None else table.find(options.label, "label")
    weight = None if options.weights is None else table.find(options.weights, "weights")
    columns, metric = coordinate_columns(table, options, {label, weight})
    if label is None:
        label = label_column(table, {*columns, weight})
    labels, notes = (range(len(table)), ()) if label is None else site_labels(table, label)
    coordinates = coordinates_in(table, columns, metric)
    _refuse_totals(table, coordinates)
    attributes = {name: table.typed(at) for at, name in enumerate(table.names) if at != label}
    attributes |= {table.names[at]: coordinates[:, axis] for axis, at in enumerate(columns)}
    if label is not None:
        attributes.setdefault(table.names[label], list(map(str, table.cells(label))))
    source = Source(
        format="points",
        columns=tuple(table.names[at] for at in columns),
        label=None if label is None else table.names[label],
        weights=None if weight is None else table.names[weight],
        notes=table.notes + notes,
    )
    ordered = ReadColumns({name: attributes[name] for name in table.names})
    return Points(coordinates, metric, labels, source, ordered, weights_in(table, weight))


def coordinate_columns(
    table: Table, options: Options, taken: set[int | None]
) -> tuple[list[int], str]:
    """The columns, latitude first where there is one, and the metric."""
    metric = None if options.metric is None else metric_named(options.metric).name
    if options.coords is not None:
        columns = [table.find(name, "coords") for name in options.coords]
        if len(set(columns)) < len(columns):
            raise InputError(f"coords names a column twice: {table.listed(columns)}")
    elif table.has_header:
        columns = _by_name(table, metric)
    else:
        columns = [at for at in table.columns if at not in taken]
        columns = columns[1:] if columns and not table.mostly_numbers(columns[0]) else columns
        if not columns:
            raise InputError("no column holds coordinates")
    names = [table.names[at] for at in columns]
    latitude, longitude = (headers.named(names, n) for n in (headers.LATITUDE, headers.LONGITUDE))
    if len(columns) == 2 and sorted([latitude, longitude]) == [[0], [1]]:
        return [columns[latitude[0]], columns[longitude[0]]], metric or "haversine"
    if metric == "haversine" and len(columns) != 2:
        raise InputError(f"haversine needs 2 columns in coords, not {table.listed(columns)}")
    if metric == "haversine" and headers.axes(names) == [[0], [1]]:
        columns.reverse()  # x is the longitude
    if metric is None and latitude and longitude:
        raise InputError(
            f"the coordinates {table.listed(columns)} mix degrees with other columns; keep only "
            "latitude and longitude, or say metric='euclidean'"
        )
    return columns, metric or "euclidean"


def coordinates_in(table: Table, columns: list[int], metric: str) -> Floats:
    if metric != "haversine":
        return np.column_stack([table.numbers(at) for at in columns])
    degrees = []
    for at, sides, name, limit in zip(
        columns, ("NS", "EW"), ("latitude", "longitude"), (90, 360), strict=True
    ):
        degrees.append(values := table.degrees(at, sides))
        if len(wrong := np.flatnonzero(np.abs(values) > limit)):
            raise InputError(
                f"{table.where(wrong[0], at)} holds {table.cells(at)[wrong[0]]}, but a {name} "
                f"lies within ±{limit}; correct it, see whether the columns are swapped, or say "
                "metric='euclidean' if they are not degrees"
            )
    return np.column_stack(degrees)


def weights_in(table: Table, column: int | None) -> Floats | None:
    if column is None:
        return None
    weights = table.numbers(column)
    if len(wrong := np.flatnonzero(weights <= 0)):
        raise InputError(f"{table.where(wrong[0], column)} is a weight, so it must be above 0")
    return weights


def label_column(table: Table, taken: set[int | None]) -> int | None:
    """The likeliest column that tells all sites apart, or else just the likeliest."""
    likely = [at for at in headers.label_candidates(table.names) if at not in taken]
    if not likely:  # any text will do, unless it is a category
        text = (at for at in _text_columns(table) if at not in taken)
        likely = [at for at in text if 3 * len(set(table.cells(at))) > 2 * len(table)]
    likely = [at for at in likely if any(table.cells(at))]
    unique = (at for at in likely if len({*table.cells(at), ""}) == len(table) + 1)
    return next(unique, likely[0] if likely else None)


def site_labels(table: Table, column: int) -> tuple[list[str], tuple[str, ...]]:
    """One label a row. Every bearer of a repeated name is marked, so the bare name picks none."""
    labels = table.labels(column)
    bearers = defaultdict(list)
    for row, name in enumerate(labels):
        bearers[name].append(row)
    for row in (blank := bearers.pop("", [])):
        labels[row] = f"site {row + 1}"
    repeated = {name: rows for name, rows in bearers.items() if len(rows) > 1}
    others = [table.labels(at) for at in _text_columns(table)] if repeated else []
    for name, rows in repeated.items():
        telling = (cells for cells in others if len({"", *(cells[r] for r in rows)}) > len(rows))
        cells = next(telling, None)
        for count, row in enumerate(rows, 1):
            labels[row] = f"{name} ({cells[row]})" if cells else f"{name} #{count}"
    labels, notes = distinct(labels), []
    if repeated:
        example = labels[next(iter(repeated.values()))[0]]
        notes.append(f"repeated names ({len(repeated):,}) are told apart, as in {example!r}")
    if blank:
        notes.append(f"blank names ({len(blank):,}) are numbered, as in {labels[blank[0]]!r}")
    return labels, tuple(notes)


def _refuse_totals(table: Table, coordinates: Floats) -> None:
    """A spreadsheet's last line would be a far-off site, and so sure to be chosen."""
    if len(table) > 2 and any(headers.key(table.cells(at)[-1]) in _TOTALS for at in table.columns):
        above, last = coordinates[:-1], coordinates[-1]
        if any(np.allclose(last, summary(above, axis=0), 1e-3) for summary in (np.sum, np.mean)):
            raise InputError(f"{table.row_word} {table.rows[-1]} sums up the others; remove it")


def _text_columns(table: Table) -> list[int]:
    return [at for at in table.columns if not table.mostly_numbers(at)]


def _by_name(table: Table, metric: str | None) -> list[int]:
    degrees = [headers.named(table.names, n) for n in (headers.LATITUDE, headers.LONGITUDE)]
    systems = [found for found in (degrees, headers.axes(table.names)) if found and all(found)]
    if len(systems) == 2 and metric is not None:
        systems = [systems[metric != "haversine"]]
    columns = [at for system in systems for axis in system for at in axis]
    if len(systems) == 1 and len(columns) == len(set(columns)) == len(systems[0]):
        return columns
    if systems:
        example = [table.names[axis[0]] for axis in systems[0]]
        raise InputError(
            f"the columns {table.listed(dict.fromkeys(columns))} could all be coordinates; "
            f"choose, as in coords={example}"
        )
    numeric = [table.names[at] for at in table.columns if table.mostly_numbers(at)]
    raise InputError(
        f"none of the columns {table.listed(table.columns)} are lat and lon, or x and y; name "
        f"the coordinates, as in coords={numeric[:2] or ['x', 'y']}, or for a row that joins two "
        "sites its ends and distance, as in columns=['from', 'to', 'km']"
    )
