"""Tables with one site a row: which columns are coordinates, and which names the sites."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from farflung.core.arrays import Floats
from farflung.core.metrics import metric_named
from farflung.core.source import Points, ReadColumns, Source
from farflung.errors import InputError
from farflung.read import headers
from farflung.read.options import Options
from farflung.read.table import Table, distinct

_TOTALS = ("total", "totals", "grandtotal", "sum", "average", "mean", "summe", "gesamt")


def points_of(table: Table, options: Options) -> Points:
    points = with_labels_and_weights(located(table, options), table, options)
    _refuse_totals(table, points.coordinates)
    source = points.source
    known = dict(zip(source.columns, points.coordinates.T, strict=True))
    columns = ReadColumns()
    for at, name in enumerate(table.names):
        if name in known:
            columns[name] = known[name]
        else:
            columns[name] = (
                list(map(str, table.cells(at))) if name == source.label else table.typed(at)
            )
    source = replace(source, format="points", notes=table.notes + source.notes)
    return points._replace(attributes=columns, source=source)


def located(table: Table, options: Options) -> Points:
    """The coordinates alone, with the sites numbered."""
    columns, metric = _coordinate_columns(table, options)
    source = Source(columns=tuple(table.names[at] for at in columns))
    return Points(_coordinates(table, columns, metric), metric, range(len(table)), source)


def with_labels_and_weights(
    points: Points, table: Table, options: Options, guess_label: bool = True
) -> Points:
    label, weight = _label_and_weight(table, options)
    source = points.source
    if label is None and guess_label:
        label = _label_column(table, {*map(table.names.index, source.columns), weight})
    if label is not None:
        labels, notes = site_labels(table, label)
        source = replace(source, label=table.names[label], notes=notes)
        points = points._replace(labels=labels)
    if weight is not None:
        weights = table.numbers(weight)
        if len(wrong := np.flatnonzero(weights <= 0)):
            raise InputError(f"{table.where(wrong[0], weight)} is a weight, so it must be above 0")
        source = replace(source, weights=table.names[weight])
        points = points._replace(weights=weights)
    return points._replace(source=source)


def _label_and_weight(table: Table, options: Options) -> list[int | None]:
    given = {"label": options.label, "weights": options.weights}
    return [None if name is None else table.find(name, option) for option, name in given.items()]


def _coordinate_columns(table: Table, options: Options) -> tuple[list[int], str]:
    """The columns, latitude first where there is one, and the metric."""
    taken = _label_and_weight(table, options)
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


def _coordinates(table: Table, columns: list[int], metric: str) -> Floats:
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


def _label_column(table: Table, taken: set[int | None]) -> int | None:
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
    labels = distinct(labels)
    notes = []
    if repeated:
        example = labels[next(iter(repeated.values()))[0]]
        notes.append(f"repeated names ({len(repeated):,}) are told apart, as in {example!r}")
    if blank:
        notes.append(f"blank names ({len(blank):,}) are numbered, as in {labels[blank[0]]!r}")
    return labels, tuple(notes)


def _refuse_totals(table: Table, coordinates: Floats) -> None:
    """A spreadsheet's last line would be a far-off site, and so sure to be chosen."""
    if len(table) > 2 and any(headers.key(table.cells(at)[-1]) in _TOTALS for at in table.columns):
        above = coordinates[:-1]
        last = coordinates[-1]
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
