"""Tables with one site a row: which columns are coordinates, and which names the sites."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from farflung.core.arrays import Floats, Mask
from farflung.core.source import Points, ReadColumns, Source
from farflung.errors import InputError
from farflung.read.hints import Hint, HintedError, note, warn
from farflung.read.options import Options
from farflung.read.tables import evidence, headers
from farflung.read.tables.coordinates import Axes, axes_of, label_and_weight
from farflung.read.tables.placeholders import warn_of_origin
from farflung.read.tables.table import Table, distinct

_MARKUP = re.compile(r"</\w+>|<(br|img|table)\b", re.IGNORECASE)


def points_of(table: Table, options: Options) -> Points:
    axes = axes_of(table, options)
    numbers: Sequence[int] = range(len(table))
    lacking = np.asarray(np.any([table.missing(at) for at in axes.columns], axis=0))
    if options.skip_missing:
        table, numbers = without_rows(table, lacking)
    # A spreadsheet's totals would be a far-off site, and so sure to be chosen.
    if (row := evidence.totals_row(table, axes.columns, in_all=True)) is not None:
        raise InputError(f"{table.where(row)} sums up the others; remove it")
    try:
        points = located(table, axes, options)._replace(labels=numbers)
    except InputError as error:
        hints = error.hints if isinstance(error, HintedError) else ()
        raise skippable(str(error), lacking, *hints) from None
    points = with_label_and_weights(points, table, options)
    if points.source.label is not None:
        points = points._replace(labels=site_labels(table, points.source.label))
    warn_of_origin(points)
    known = dict(zip(points.source.columns, points.coordinates.T, strict=True))
    columns = ReadColumns()
    for at, name in enumerate(table.names):
        if name == points.source.label and name not in known:
            columns[name] = list(map(str, table.cells(at)))
        else:
            columns[name] = known[name] if name in known else table.typed(at)
    return points._replace(attributes=columns).noted(format="points")


def skippable(fault: str, lacking: Mask, *others: Hint) -> HintedError:
    """The error, with the hint to skip the rows that lack a position, unless those are most."""
    hint = Hint({"skip_missing": True}, f"to drop the {lacking.sum():,} with no position")
    return HintedError(fault, *([hint] if 0 < lacking.mean() <= 0.5 else []), *others)


def without_rows(table: Table, lacking: Mask) -> tuple[Table, list[int]]:
    """The rows that have a position, and where they are in the whole table."""
    if not len(kept := np.flatnonzero(~lacking)):
        raise InputError(f"no {table.row_word} has a position")
    if lacking.any():
        note(f"skipped {lacking.sum():,} of {len(table):,} {table.row_word}s, with no position")
        table = table.only(kept)
    return table, kept.tolist()


def located(table: Table, axes: Axes, options: Options) -> Points:
    """The coordinates alone, with the sites numbered."""
    coordinates = _coordinates(table, axes.columns, axes.metric)
    names = tuple(table.names[at] for at in axes.columns)
    if options.metric is None and axes.metric == "euclidean" and len(names) == 2:
        _warn_of_degrees(names, coordinates)
    return Points(coordinates, axes.metric, range(len(table)), Source(columns=names))


def _warn_of_degrees(names: tuple[str, ...], coordinates: Floats) -> None:
    first, second = coordinates.T
    axes = headers.axes(names, qualified=True)
    hint = Hint({"metric": "haversine"}, "for kilometres on the globe")
    if axes in ([[0], [1]], [[1], [0]]):
        first, second = (second, first) if axes[0] == [0] else (first, second)
    elif np.abs(first).max() > 90:
        first, second = second, first
        hint = Hint({**hint.options, "coords": list(names[::-1])}, hint.remark)
    else:
        hint = Hint(hint.options, f"{hint.remark}, with the latitude first in coords")
    if evidence.look_like_degrees(first, second):
        doubt = f"columns {names[0]!r} and {names[1]!r} look like degrees, but are measured as"
        warn(f"{doubt} a plane; say metric='euclidean' if they are not degrees", hint)


def with_label_and_weights(
    points: Points, table: Table, options: Options, guess_label: bool = True
) -> Points:
    """The points with their weights, and with the column of labels named in their source."""
    label, weight = label_and_weight(table, options)
    if label is None and guess_label:
        label = _label_column(table, {*map(table.names.index, points.source.columns), weight})
    if label is not None:
        points = points.noted(label=table.names[label])
    if weight is not None:
        weights = table.numbers(weight)
        if len(wrong := np.flatnonzero(weights <= 0)):
            raise InputError(f"{table.where(wrong[0], weight)} is a weight, so it must be above 0")
        points = points._replace(weights=weights).noted(weights=table.names[weight])
    return points


def _coordinates(table: Table, columns: list[int], metric: str) -> Floats:
    if metric != "haversine":
        return np.column_stack([table.numbers(at) for at in columns])
    degrees = []
    for at, sides, name, limit in zip(
        columns, ("NS", "EW"), ("latitude", "longitude"), (90, 360), strict=True
    ):
        degrees.append(values := table.degrees(at, sides))
        if len(wrong := np.flatnonzero(np.abs(values) > limit)):
            planar = Hint({"metric": "euclidean"}, "if they are not degrees")
            raise HintedError(
                f"{table.where(wrong[0], at)} holds {table.cells(at)[wrong[0]]}, but a {name} "
                f"lies within ±{limit}; correct it, or see whether the columns are swapped",
                *([planar] if len(wrong) > 1 else []),  # a lone one is likelier a typo
            )
    return np.column_stack(degrees)


def _label_column(table: Table, taken: set[int | None]) -> int | None:
    """The likeliest column that tells all sites apart, or else just the likeliest."""
    index = [at for at in table.columns if table.names[at] == table.index]
    likely = [at for at in headers.label_candidates(table.names) + index if at not in taken]
    if not likely:  # any text will do, unless it is a category
        text = (at for at in _text_columns(table) if at not in taken)
        likely = [at for at in text if 3 * len(set(table.cells(at))) > 2 * len(table)]
    likely = [at for at in likely if any(table.cells(at))]
    unique = (at for at in likely if len({*table.cells(at), ""}) == len(table) + 1)
    return next(unique, likely[0] if likely else None)


def site_labels(table: Table, column: str) -> list[str]:
    """One label a row. A repeated name is marked in all its rows, so it picks none by chance."""
    labels = table.labels(table.names.index(column))
    rows_named = defaultdict(list)
    for row, name in enumerate(labels):
        rows_named[name].append(row)
    for row in (blank := rows_named.pop("", [])):
        labels[row] = f"site {row + 1}"
    repeated = {name: rows for name, rows in rows_named.items() if len(rows) > 1}
    others = [table.labels(at) for at in _text_columns(table)] if repeated else []
    for name, rows in repeated.items():
        telling = (cells for cells in others if len({"", *(cells[r] for r in rows)}) > len(rows))
        cells = next(telling, None)
        for count, row in enumerate(rows, 1):
            labels[row] = f"{name} ({cells[row]})" if cells else f"{name} #{count}"
    labels = distinct(labels)
    if repeated:
        example = labels[next(iter(repeated.values()))[0]]
        note(f"repeated names ({len(repeated):,}) are told apart, as in {example!r}")
    if blank:
        note(f"blank names ({len(blank):,}) are numbered, as in {labels[blank[0]]!r}")
    return labels


def _text_columns(table: Table) -> list[int]:
    """Without those of HTML, such as the balloons of a KML file."""
    text = (at for at in table.columns if not table.mostly_numbers(at))
    return [at for at in text if not any(map(_MARKUP.search, table.cells(at)[:50]))]
