"""Find a file's format from its content, and hand it to the reader for that."""

import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from farflung.core.metrics import Measure, reading_metric
from farflung.core.source import Matrix, Network, Points
from farflung.errors import InputError
from farflung.read.benchmarks.libraries import READERS, benchmark_format
from farflung.read.benchmarks.tsplib import looks_like_tsplib
from farflung.read.foreign import markup_root, refuse_foreign
from farflung.read.gis.dispatch import meaning_of_layer, read_gis
from farflung.read.gis.geojson import read_features
from farflung.read.gis.layer import Layer
from farflung.read.gis.wkt import read_wkt_lines
from farflung.read.graphml import read_graphml
from farflung.read.graphs import shortest_paths
from farflung.read.hints import Hint, note, warn, with_notes
from farflung.read.options import Options
from farflung.read.tables.cells import Number
from farflung.read.tables.delimited import read_delimited, read_tntp
from farflung.read.tables.json_tables import json_table, looks_like_json, parse, unwrapped
from farflung.read.tables.meaning import meaning_of
from farflung.read.tables.npy import NPY_SIGNATURE, read_npy
from farflung.read.tables.phylip import read_phylip
from farflung.read.tables.routers import read_routes
from farflung.read.tables.table import Table
from farflung.read.tables.workbooks import WORKBOOK_MARKS, read_workbook
from farflung.read.text import decode, reading
from farflung.report.atomic import PathLike
from farflung.sites import Sites


def read_sites(
    path: PathLike,
    *,
    format: str | None = None,
    metric: str | Measure | None = None,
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
    layer: str | None = None,
    skip_missing: bool | None = None,
    missing: float | None = None,
) -> Sites:
    """Read sites from a file. Whatever is left out is found from the content.

    ``sites.source`` says what was found. Where the content leaves a choice open, the
    ``InputError`` names the option that settles it.

    Args:
        format: ``points``, ``matrix``, ``pairs`` (origin–destination) or ``edges``, each saved as
            CSV, xlsx or JSON; or ``tsplib``, ``mdplib``, ``geo``, ``pmed``, ``cdp``, ``gdp``,
            ``opm`` or ``pdd``.
        metric: as in ``Sites.from_points``; by default haversine for latitude and longitude.
        coords: the coordinate columns, by name or by number from 1, or ``"numeric"`` for all.
        label: the column that names the sites.
        weights: a column of weights; a distance is multiplied by those of both its sites.
        columns: for pairs and edges, the columns of the two ends and of the distance.
        directed: whether a pair or an edge holds only in the direction that is listed.
        candidates: the nodes of a network that are sites; by default, all.
        header: whether the table has a header.
        decimal: the decimal mark, ``"."`` or ``","``.
        encoding: a text encoding that Python knows.
        sheet: the name of a workbook's sheet.
        layer: the layer of a GeoPackage, a GPX file or zipped shapefiles, or a KML folder.
        skip_missing: whether to leave out the rows or features that have no position.
        missing: the distance of the pairs that a matrix or a table of pairs lacks or leaves blank.
    """
    given = {name: value for name, value in locals().items() if name != "path"}
    given["metric"] = reading_metric(metric)
    options = Options(**given)
    with reading(path) as data:
        found, notes = with_notes(partial(_sites_in, data, path), options)
        source = replace(found.source, path=Path(path).expanduser().absolute(), notes=notes)
        return Sites._of(found._replace(source=source), metric)


def read_network(path: PathLike, options: Options | None = None) -> Network:
    """An edge list or a pmed file. The edges of its graph have a ``weight``."""
    if not isinstance(found := read_as("edges", path, options or Options()), Network):
        raise InputError(f"{path}: it is not an edge list; give two ends and a length in each row")
    return found


def read_as(format: str, path: PathLike, options: Options) -> Points | Matrix | Network:
    """What the file holds, where a table is expected to be of this ``format``."""
    with reading(path) as data:
        found, notes = with_notes(partial(_parse, data, path, expected=format), options)
    return found._replace(source=replace(found.source, notes=notes))


def read_table(data: bytes, options: Options) -> Table:
    """A workbook or delimited text, whatever it means."""
    if data.startswith(WORKBOOK_MARKS):
        return read_workbook(data, options)
    return read_delimited(decode(data, options.encoding), options)


def _parse(
    data: bytes, path: PathLike, options: Options, expected: str | None = None
) -> Points | Matrix | Network:
    if layer := read_gis(data, Path(path), options):
        return meaning_of_layer(layer, options, expected)
    refuse_foreign(data)
    if data.startswith(WORKBOOK_MARKS):
        return meaning_of_layer(Layer(read_workbook(data, options)), options, expected)
    if options.sheet is not None:
        raise InputError("it is not a workbook, so the option sheet does not apply")
    if data.startswith(NPY_SIGNATURE):
        return meaning_of(read_npy(data), options, expected)
    text = decode(data, options.encoding)
    if markup_root(data) == "graphml":
        return read_graphml(text, options)
    if looks_like_json(text):
        document = unwrapped(parse(text, Number))
        if features := read_features(document, options):
            return meaning_of_layer(*features, expected)
        table, options = read_routes(document, options) or (json_table(document, options), options)
    elif re.match(r"\s*<NUMBER OF", text):
        table, options = read_tntp(text, options)
    elif found := _as_benchmark(text, options):
        return found
    else:
        table = read_wkt_lines(text) or read_phylip(text, options) or read_delimited(text, options)
    return meaning_of_layer(Layer(table), options, expected)


def _as_benchmark(text: str, options: Options) -> Points | Matrix | Network | None:
    stated = options.format or ("tsplib" if looks_like_tsplib(text) else None)
    if (format := stated or benchmark_format(text)) not in READERS:
        return None
    try:
        options.require_applicable(format)
        return READERS[format](text, options)
    except InputError as error:
        doubt = "" if stated else f" (read as {format}; if it is not, set the format)"
        raise InputError(f"{error}{doubt}") from None


def _sites_in(data: bytes, path: PathLike, options: Options) -> Points | Matrix:
    """A network gives the shortest paths between its candidates."""
    if not isinstance(network := _parse(data, path, options), Network):
        return network
    spelled = {str(node): node for node in network.graph}
    named = options.candidates
    candidates = None if named is None else [spelled.get(str(node), node) for node in named]
    paths = shortest_paths(network.graph, "weight", candidates)
    note(*paths.source.notes)
    _note_replaced_lengths(network, paths)
    return paths._replace(source=network.source)


def _note_replaced_lengths(network: Network, paths: Matrix) -> None:
    """A note on the edges that a path undercuts. If they may be trips, it is a warning too."""
    at = {label: position for position, label in enumerate(paths.labels or ())}
    longer = [
        (u, v)
        for u, v, length in network.graph.edges(data="weight")
        if u != v and u in at and v in at and paths.distances[at[u], at[v]] < length * (1 - 1e-9)
    ]
    if not longer:
        return
    u, v = longer[0]
    text = f"shorter paths replace listed distances ({len(longer):,}), as from {u!r} to {v!r}"
    if network.assumed:
        as_trips = Hint({"missing": 1}, "if they are trips")
        warn(f"{text}; say format='edges' if the rows are roads", as_trips)
    else:
        note(text)
