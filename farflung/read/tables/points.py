"""Tables with one site a row: which columns are coordinates, and which names the sites."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from farflung.core.arrays import Floats
from farflung.core.source import Points, ReadColumns, Source
from farflung.errors import InputError
from farflung.read.doubts import warned
from farflung.read.options import Options
from farflung.read.tables import evidence, headers
from farflung.read.tables.coordinates import Axes, axes_of, label_and_weight
from farflung.read.tables.table import Table, distinct

_TOTALS = ("total", "totals", "grandtotal", "sum", "average", "mean", "summe", "gesamt")


def points_of(table: Table, options: Options) -> Points:
    axes = axes_of(table, options)
    numbers: Sequence[int] = range(len(table))
    if options.skip_missing:
        table, numbers = _without_missing(table, axes)
    try:
        points = _located(table, axes, options)._replace(labels=numbers)
    except InputError as error:
        if any(table.missing(at).any() for at in axes.columns):
            raise InputError(
                f"{error}; skip_missing=True drops those with no coordinates"
            ) from None
        raise
    points = with_labels_and_weights(points, table, options)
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
    return _located(table, axes_of(table, options), options)


def _located(table: Table, axes: Axes, options: Options) -> Points:
    coordinates = _coordinates(table, axes.columns, axes.metric)
    names = tuple(table.names[at] for at in axes.columns)
    notes = axes.notes
    if options.metric is None and axes.metric == "euclidean" and len(names) == 2:
        notes += _doubt_degrees(names, coordinates)
    return Points(coordinates, axes.metric, range(len(table)), Source(columns=names, notes=notes))


def _doubt_degrees(names: tuple[str, ...], coordinates: Floats) -> tuple[str, ...]:
    first, second = coordinates.T
    x_and_y = headers.axes(names) in ([[0], [1]], [[1], [0]])
    mend = "metric='haversine'"
    if x_and_y:
        first, second = (second, first) if headers.axes(names)[0] == [0] else (first, second)
    elif np.abs(first).max() > 90:
        first, second = second, first
        mend += f" and coords={list(names[::-1])}"
    else:
        mend += ", with the latitude first in coords,"
    if not evidence.look_like_degrees(first, second):
        return ()
    note = warned(
        f"columns {names[0]!r} and {names[1]!r} look like degrees, but are measured as a plane; "
        f"say {mend} for kilometres on the globe, or metric='euclidean' if they are not degrees"
    )
    return (note,)


def _without_missing(table: Table, axes: Axes) -> tuple[Table, Sequence[int]]:
    """The rows that have all their coordinates, and their positions in the whole table."""
    kept = np.flatnonzero(~np.any([table.missing(at) for at in axes.columns], axis=0))
    if not len(kept):
        raise InputError(f"no {table.row_word} has all of {table.listed(axes.columns)}")
    if not (skipped := len(table) - len(kept)):
        return table, range(len(table))
    note = f"skipped {skipped:,} of {len(table):,} {table.row_word}s, with no coordinates"
    return replace(table.only(kept), notes=(*table.notes, note)), kept.tolist()


def with_labels_and_weights(
    points: Points, table: Table, options: Options, guess_label: bool = True
) -> Points:
    label, weight = label_and_weight(table, options)
    source = points.source
    if label is None and guess_label:
        label = _label_column(table, {*map(table.names.index, source.columns), weight})
    if label is not None:
        labels, notes = site_labels(table, label)
        source = replace(source, label=table.names[label], notes=source.notes + notes)
        points = points._replace(labels=labels)
    if weight is not None:
        weights = table.numbers(weight)
        if len(wrong := np.flatnonzero(weights <= 0)):
            raise InputError(f"{table.where(wrong[0], weight)} is a weight, so it must be above 0")
        source = replace(source, weights=table.names[weight])
        points = points._replace(weights=weights)
    return points._replace(source=source)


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
