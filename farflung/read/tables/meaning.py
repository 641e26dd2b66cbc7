"""What a table means: points, a matrix, pairs or edges."""

import re

import numpy as np

from farflung.core.source import Matrix, Network, Points
from farflung.errors import InputError
from farflung.read.hints import Hint, HintedError, warn
from farflung.read.options import Options
from farflung.read.tables import evidence, headers
from farflung.read.tables.coordinate_pairs import with_cells_split
from farflung.read.tables.coordinates import bare_columns
from farflung.read.tables.links import Links
from farflung.read.tables.matrix import condensed_count, has_matching_labels, matrix_of
from farflung.read.tables.points import points_of
from farflung.read.tables.table import Table


def meaning_of(table: Table, options: Options, expected: str | None) -> Points | Matrix | Network:
    stated = options.format or expected
    joins = options.columns or headers.ends(table.names) or has_matching_labels(table)
    if stated == "points" or not (stated or joins):
        table, options = with_cells_split(table, options)
    format = stated or _table_format(table, options)
    if format == "matrix":
        options.require_applicable(format)
        return matrix_of(table, options)
    if format == "points":
        options.require_applicable(format)
        if not (stated or table.has_header or options.coords):
            _check_bare_points(table, options)
        return points_of(table, options)
    if format not in ("pairs", "edges", None):
        raise InputError(f"it is a table, not a {format} file; leave out the format")
    links = Links(table, options)
    format = format or (links.likely_format() if options.missing is None else "pairs")
    options.require_applicable(format)
    if format == "pairs":
        return links.as_pairs(options)
    graph = links.as_graph(options.directed)
    return Network(graph, links.source("edges"), assumed=not (stated or options.candidates))


def _table_format(table: Table, options: Options) -> str | None:
    """The format, or None for rows that join two sites, which may be pairs or edges."""
    if options.coords or options.label is not None or options.metric:
        return "points"
    if options.columns:
        return None
    if has_matching_labels(table):
        return "matrix"
    if headers.ends(table.names):
        either = headers.has_coordinates(table.names) and not headers.lengths(table.names)
        return "points" if either else None
    # R calls any unnamed columns X1, X2 and so on, so those names say little.
    unnamed = [name for name in table.names if not re.fullmatch(r"(?i)x\d+", name)]
    if headers.has_coordinates(unnamed):
        return "points"
    if _is_matrix(table):
        return "matrix"
    if evidence.melted_columns(table):
        return None
    if len(table.names) == 3 and list(map(table.mostly_numbers, range(3))) == [False, False, True]:
        return None
    if not table.has_header:
        _refuse_bare_distances(table)
    return "points"


def _is_matrix(table: Table) -> bool:
    """A zero diagonal is enough, unless something else speaks for points."""
    skipped = len(table.names) - len(table)
    numbered = skipped == 1 and not table.has_header and table.mostly_numbers(0)
    if headers.has_coordinates(table.names):
        return evidence.holds_distances(table, [axis[0] for axis in headers.axes(table.names)])
    if skipped == 2 or numbered:
        return evidence.holds_distances(table, table.columns[skipped:])
    return skipped in (0, 1) and evidence.has_zero_diagonal(table, table.columns[skipped:])


def _refuse_bare_distances(table: Table) -> None:
    """Bare numbers might as well be something other than coordinates."""
    width = len(table.names)
    if len(table) == width - (not table.mostly_numbers(0)) > 2:
        square = np.array([table.values(at) for at in table.columns[-len(table) :]])
        fault = "it is square, but its diagonal is not zero"
        if evidence.holds_similarities(square):
            fault = "it is largest on its diagonal, as similarities are; save 1 - similarity"
        raise HintedError(fault, Hint({"format": "matrix"}), Hint({"format": "points"}))
    if width == 3 and len(table) > 2:
        ends = {*table.cells(0), *table.cells(1)}
        if len(ends) <= len(table) + 1 and all(map(str.isdigit, ends)):
            hints = [Hint({"format": format}) for format in ("pairs", "edges", "points")]
            if len(set(table.cells(0))) == len(table):
                hints.insert(0, Hint({"label": 1}, "if column 1 numbers the points"))
            raise HintedError("columns 1 and 2 may be site numbers or coordinates", *hints)


def _check_bare_points(table: Table, options: Options) -> None:
    """Ask before a column of numbers without a header is taken for a coordinate."""
    columns = bare_columns(table, options)
    if not all(map(table.mostly_numbers, columns)):
        return
    if (at := evidence.numbering_column(table, columns)) is not None:
        rest = [other + 1 for other in columns if other != at]
        raise HintedError(
            f"column {at + 1} may number the sites or be a coordinate",
            Hint({"label": at + 1} if options.label is None else {"coords": rest}),
            Hint({"format": "points"}),
        )
    count = condensed_count(table)
    if count and count > 3 and len(table) > 1 and not options.metric and table.values(0).min() > 0:
        warn(
            f"the {len(table):,} numbers are read as points on a line, as with format='points'",
            Hint({"format": "matrix"}, f"if they are the distances among {count:,} sites"),
        )
