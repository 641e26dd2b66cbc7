"""Which columns of a table are the coordinates, and by which metric."""

from typing import NamedTuple

from farflung.core.metrics import metric_named
from farflung.errors import InputError
from farflung.read.hints import Hint, HintedError, note, warn
from farflung.read.options import Options
from farflung.read.tables import evidence, headers
from farflung.read.tables.table import Table


class Axes(NamedTuple):
    columns: list[int]  # latitude first, where there is one
    metric: str


def axes_of(table: Table, options: Options) -> Axes:
    metric = None if options.metric is None else metric_named(options.metric).name
    if options.coords == ("numeric",) and "numeric" not in table.names:
        columns = _every_number(table, options)
    elif options.coords is not None:
        columns = [table.find(name, "coords") for name in options.coords]
        if len(set(columns)) < len(columns):
            raise InputError(f"coords names a column twice: {table.listed(columns)}")
    elif table.has_header:
        columns = _by_name(table, metric)
    else:
        columns = bare_columns(table, options)
        if not columns:
            raise InputError("no column holds coordinates")
        if not all(map(table.mostly_numbers, columns)) and len(columns) > 2:
            return _among_text(table, metric)
    names = [table.names[at] for at in columns]
    latitude, longitude = headers.degrees(names)
    if len(columns) == 2 and sorted([latitude, longitude]) == [[0], [1]]:
        return Axes([columns[latitude[0]], columns[longitude[0]]], metric or "haversine")
    if metric == "haversine" and len(columns) != 2:
        raise InputError(f"haversine needs 2 columns in coords, not {table.listed(columns)}")
    if metric == "haversine" and headers.axes(names, qualified=True) == [[0], [1]]:
        columns.reverse()  # x is the longitude
    if metric is None and latitude and longitude:
        raise HintedError(
            f"the coordinates {table.listed(columns)} mix degrees with other columns; keep only "
            "latitude and longitude",
            Hint({"metric": "euclidean"}, "to take them as they are"),
        )
    return Axes(columns, metric or "euclidean")


def label_and_weight(table: Table, options: Options) -> list[int | None]:
    given = {"label": options.label, "weights": options.weights}
    return [None if name is None else table.find(name, option) for option, name in given.items()]


def bare_columns(table: Table, options: Options) -> list[int]:
    """Without a header: all that have no other use, after a first one of text."""
    taken = label_and_weight(table, options)
    columns = [at for at in table.columns if at not in taken]
    return columns[1:] if columns and not table.mostly_numbers(columns[0]) else columns


def _every_number(table: Table, options: Options) -> list[int]:
    taken = label_and_weight(table, options)
    columns = [at for at in evidence.measured_columns(table) if at not in taken]
    if not columns:
        raise InputError(f"none of the columns {table.listed(table.columns)} hold measurements")
    used = {*columns, *taken}
    if left := [at for at in table.columns if at not in used and table.mostly_numbers(at)]:
        note(f"identifiers are not coordinates: {table.listed(left)}")
    return columns


def _among_text(table: Table, metric: str | None) -> Axes:
    columns, sure = evidence.degree_columns(table) or ([], False)
    if not sure or metric not in (None, "haversine"):
        raise _unnamed(table, "it has no header, and text among its numbers")
    numbers = [at + 1 for at in columns]
    warn(
        f"it has no header, and columns {numbers[0]} and {numbers[1]} are read as latitude and "
        f"longitude; if that is right, say coords={numbers} and metric='haversine'"
    )
    return Axes(columns, "haversine")


def _by_name(table: Table, metric: str | None) -> list[int]:
    named = headers.degrees(table.names), headers.axes(table.names)
    systems = [found for found in named if found and all(found)]
    if not (systems := systems or list(filter(None, [headers.axes(table.names, qualified=True)]))):
        listed = table.listed(table.columns)
        raise _unnamed(table, f"none of the columns {listed} are lat and lon, or x and y")
    if len(systems) == 2 and metric is not None:
        systems = [systems[metric != "haversine"]]
    systems = [[_without_text(table, axis) for axis in system] for system in systems]
    columns = [at for system in systems for axis in system for at in axis]
    if len(systems) == 1 and len(columns) == len(set(columns)) == len(systems[0]):
        return columns
    choices = [choice for system in systems for choice in zip(*system, strict=False)]
    hints = (Hint({"coords": [table.names[at] for at in choice]}) for choice in choices)
    listed = table.listed(dict.fromkeys(columns))
    raise HintedError(f"the columns {listed} could all be coordinates; choose in coords", *hints)


def _without_text(table: Table, columns: list[int]) -> list[int]:
    """Of several columns that are named like one axis, as ``name_long`` is, those with numbers."""
    return [at for at in columns if table.mostly_numbers(at)] or columns


def _unnamed(table: Table, fault: str) -> HintedError:
    """Columns are suggested only if their content speaks for them."""
    other_uses = {*headers.lengths(table.names), *headers.label_candidates(table.names)}
    measured = [at for at in evidence.measured_columns(table) if at not in other_uses]
    likely = [at for at in measured if evidence.may_be_coordinate(table, at)]
    hints = []
    if found := evidence.degree_columns(table):
        degrees = {"coords": [table.names[at] for at in found[0]], "metric": "haversine"}
        hints.append(Hint(degrees, "if these are latitude and longitude"))
    elif len(likely) == 2:
        hints.append(Hint({"coords": [table.names[at] for at in likely]}))
    if len(measured) > 2 and not found:
        hints.append(Hint({"coords": "numeric"}, "to measure by every column of numbers"))
    mend = "name the coordinates in coords=[X, Y], or a row's pair in columns=[FROM, TO, DISTANCE]"
    return HintedError(f"{fault}; {mend}", *hints)
