"""What a table means: points, a matrix, pairs or edges."""

from farflung.core.source import Matrix, Network, Points
from farflung.errors import InputError
from farflung.read import headers
from farflung.read.links import Links
from farflung.read.matrix import has_matching_labels, has_zero_diagonal, matrix_of
from farflung.read.options import Options
from farflung.read.points import points_of
from farflung.read.table import Table


def meaning_of(table: Table, options: Options, expected: str | None) -> Points | Matrix | Network:
    format = options.format or expected or _table_format(table, options)
    if format in ("points", "matrix"):
        options.require_applicable(format)
        return points_of(table, options) if format == "points" else matrix_of(table)
    if format not in ("pairs", "edges", None):
        raise InputError(f"it is a table, not a {format} file; leave out the format")
    links = Links(table, options)
    options.require_applicable(format := format or links.likely_format())
    if format == "pairs":
        return links.as_pairs(options.directed)
    return Network(links.as_graph(options.directed), links.source("edges"))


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
    if headers.has_coordinates(table.names):
        return "points"
    if has_zero_diagonal(table):
        return "matrix"
    if len(table.names) == 3 and list(map(table.mostly_numbers, range(3))) == [False, False, True]:
        return None
    if not table.has_header:
        _require_plain_points(table)
    return "points"


def _require_plain_points(table: Table) -> None:
    """Refuse bare numbers that might as well be something other than coordinates."""
    width = len(table.names)
    first = table.cells(0)
    if len(table) == width - (not table.mostly_numbers(0)) > 2:
        raise InputError(
            "it is square, but its diagonal is not zero; say format='matrix' or format='points'"
        )
    if width > 2 and len(table) > 2:
        if any(list(first) == [str(at + base) for at in range(len(table))] for base in (0, 1)):
            raise InputError(
                "column 1 may number the sites or be a coordinate; say label=1 or format='points'"
            )
        ends = {*first, *table.cells(1)}
        if width == 3 and len(ends) <= len(table) + 1 and all(map(str.isdigit, ends)):
            raise InputError(
                "columns 1 and 2 may be site numbers or coordinates; say format='pairs', "
                "format='edges' or format='points'"
            )
