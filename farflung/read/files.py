"""Find a file's format from its content, and hand it to the reader for that."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from farflung.core.source import Source
from farflung.errors import InputError
from farflung.read import benchmarks, headers
from farflung.read.delimited import read_delimited, read_tntp
from farflung.read.excel import read_workbook
from farflung.read.graphs import sites_of_graph
from farflung.read.json_tables import looks_like_json, read_json
from farflung.read.links import Links
from farflung.read.matrix import has_matching_labels, has_zero_diagonal, matrix_of
from farflung.read.options import Options
from farflung.read.points import Points, points_of
from farflung.read.table import Table
from farflung.read.text import decode, reading
from farflung.read.tsplib import looks_like_tsplib, read_tsplib
from farflung.report.atomic import PathLike
from farflung.sites import Sites

if TYPE_CHECKING:
    import networkx as nx


class Network(NamedTuple):
    graph: nx.Graph
    source: Source


def read_sites(
    path: PathLike,
    *,
    format: str | None = None,
    metric: str | None = None,
    coords: Sequence[Hashable] | None = None,
    label: Hashable | None = None,
    weights: Hashable | None = None,
    columns: Sequence[Hashable] | None = None,
    directed: bool | None = None,
    candidates: Iterable[Hashable] | None = None,
    header: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Sites:
    """Read sites from a file. Whatever is left out is found from the content.

    ``sites.source`` says what was found. Where the content leaves a choice open, the
    ``InputError`` names the option that settles it.

    Args:
        format: ``points``, ``matrix``, ``pairs`` (origin–destination) or ``edges``, each saved as
            CSV, xlsx or JSON; or ``tsplib``, ``mdplib``, ``geo`` or ``pmed``.
        metric: as in ``Sites.from_points``; by default haversine for latitude and longitude.
        coords: the coordinate columns, by name or by number from 1.
        label: the column that names the sites.
        weights: a column of weights; a distance is multiplied by those of both its sites.
        columns: for pairs and edges, the columns of the two ends and of the distance.
        directed: whether a pair or an edge holds only in the direction that is listed.
        candidates: the nodes of a network that are sites; by default, all.
        header: whether the table has a header.
        decimal: the decimal mark, ``"."`` or ``","``.
        encoding: a text encoding that Python knows.
        sheet: the name of a workbook's sheet.
    """
    options = Options(
        format=format,
        metric=metric,
        coords=coords,
        label=label,
        weights=weights,
        columns=columns,
        directed=directed,
        candidates=candidates,
        header=header,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
    )
    with reading(path) as data:
        found = _parse(data, options)
        if isinstance(found, Network):
            found = _shortest_paths(found, options.candidates)
        sites = found.sites() if isinstance(found, Points) else found
    return sites._from(replace(sites._source, path=Path(path).expanduser().absolute()))


def read_graph(path: PathLike, options: Options | None = None) -> nx.Graph:
    """An edge list or a pmed file as a graph whose edges have a ``weight``."""
    with reading(path) as data:
        found = _parse(data, options or Options(), "edges")
        if not isinstance(found, Network):
            raise InputError("it is not an edge list; give the two ends and the length in each row")
    return found.graph


def read_points(path: PathLike, options: Options) -> Points:
    """Sites with coordinates, even if there is only one."""
    with reading(path) as data:
        if not isinstance(found := _parse(data, options, "points"), Points):
            raise InputError("it gives no coordinates")
    return found


def _parse(data: bytes, options: Options, expected: str | None = None) -> Points | Network | Sites:
    if data.startswith(b"PK\x03\x04"):
        return _from_table(read_workbook(data, options), options, expected)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old or locked Excel workbook; save it as xlsx or CSV")
    if options.sheet is not None:
        raise InputError("it is not a workbook, so the option sheet does not apply")
    text, notes = decode(data, options.encoding)
    if looks_like_json(text):
        return _from_table(*read_json(text, options, notes), expected)
    if re.match(r"\s*<NUMBER OF", text):
        table = read_tntp(text, options)
        columns = options.columns or ("1", "2", "4")  # the format fixes the order of its columns
        directed = options.directed is not False
        return _from_table(table, replace(options, columns=columns, directed=directed), "edges")
    if options.format in ("tsplib", "mdplib", "geo", "pmed"):
        return _from_benchmark(text, options.format, options)
    if options.format is None and looks_like_tsplib(text):
        return _from_benchmark(text, "tsplib", options)
    if options.format is None and (format := benchmarks.benchmark_format(text)):
        try:
            return _from_benchmark(text, format, options)
        except InputError as error:
            raise InputError(f"{error} (read as {format}; if it is not, set the format)") from None
    return _from_table(read_delimited(text, options, notes), options, expected)


def _from_benchmark(text: str, format: str, options: Options) -> Points | Network | Sites:
    options.require_applicable(format)
    if format == "tsplib":
        return read_tsplib(text, options.metric)
    if format == "geo":
        return benchmarks.read_geo(text, options.metric)
    if format == "pmed":
        return Network(*benchmarks.read_pmed(text))
    return benchmarks.read_mdplib(text)


def _from_table(table: Table, options: Options, expected: str | None) -> Points | Network | Sites:
    format = options.format or expected or _table_format(table, options)
    if format == "points":
        options.require_applicable(format)
        return points_of(table, options)
    if format == "matrix":
        options.require_applicable(format)
        return matrix_of(table)
    if format not in ("pairs", "edges", None):
        raise InputError(f"it is a table, not a {format} file; leave out the format")
    links = Links.of(table, options)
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
    width, first = len(table.names), table.cells(0)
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


def _shortest_paths(network: Network, candidates: Iterable[Hashable] | None) -> Sites:
    if candidates is not None:
        spelled = {str(node): node for node in network.graph}
        candidates = [spelled.get(str(node), node) for node in candidates]
    sites = sites_of_graph(network.graph, "weight", candidates)
    return sites._from(replace(network.source, notes=network.source.notes + sites._source.notes))
