"""GIS files: which reader takes one, and the sites that its layer stands for."""

from dataclasses import replace
from itertools import compress
from pathlib import Path

import numpy as np

from farflung.core.source import Matrix, Network, Points
from farflung.errors import InputError
from farflung.read.gis.geopackage import SQLITE_MARK, read_geopackage
from farflung.read.gis.kml_gpx import read_gpx, read_kml, xml_root
from farflung.read.gis.layer import Layer, refuse_layer
from farflung.read.gis.parquet import PARQUET_MARK, read_parquet
from farflung.read.gis.places import have_a_place, places_of
from farflung.read.gis.shapefile import SHAPEFILE_MARK, companions_of, read_shapefile
from farflung.read.gis.wkt import wkt_column, wkt_layer
from farflung.read.gis.zipped import ZIP_MARK, read_archive
from farflung.read.options import Options
from farflung.read.tables.cells import cell_of
from farflung.read.tables.meaning import meaning_of
from farflung.read.tables.points import points_of
from farflung.read.tables.table import Table


def read_gis(data: bytes, path: Path, options: Options) -> Layer | None:
    """None for a file of any other kind."""
    if options.sheet is not None and options.layer is None:
        return None  # so that the option is refused, unless it is a workbook
    if data.startswith(SQLITE_MARK):
        return read_geopackage(data, options)
    if data.startswith(ZIP_MARK) and (layer := read_archive(data, options)):
        return layer
    if (root := xml_root(data)) == "kml":
        return read_kml([data], options)
    if root == "gpx":
        return read_gpx(data, options)
    refuse_layer(options)
    if data.startswith(SHAPEFILE_MARK):
        return read_shapefile(data, companions_of(path), options)
    if data.startswith(PARQUET_MARK) and b"\0" in data:  # a header may begin with these letters
        return read_parquet(data, options)
    return None


def meaning_of_layer(
    layer: Layer, options: Options, expected: str | None
) -> Points | Matrix | Network:
    """Shapes give the sites, unless the options point to the columns. Any table may hold WKT."""
    table = layer.table
    options = replace(options, layer=None)
    if (options.format or expected or "points") != "points" or options.columns:
        return meaning_of(table, options, expected)
    if layer.shapes is not None and options.coords is None:
        return _sites_of(layer, options)
    if (column := wkt_column(table, options)) is None:
        return meaning_of(table, options, expected)
    shaped = wkt_layer(table, column)
    points = _sites_of(shaped, options)
    # The text comes back only now, so that it is never taken for a name.
    texts = compress(table.cells(column), have_a_place(shaped.shapes))
    points.attributes[table.names[column]] = list(texts)
    return points


def _sites_of(layer: Layer, options: Options) -> Points:
    options.require_applicable("points")
    numbers = list(range(len(layer.table)))
    if options.skip_missing:
        numbers = np.flatnonzero(have_a_place(layer.shapes)).tolist()
        layer = _with_rows(layer, numbers)
    places = places_of(layer, options.metric, mend="say skip_missing=True")
    table, names = _with_coordinates(layer.table, places)
    points = points_of(table, replace(options, coords=names, metric=places.metric))
    if points.source.label is None:
        points = points._replace(labels=numbers)
    found = places.source
    notes = points.source.notes + found.notes
    source = replace(
        points.source, unit=found.unit, crs=found.crs, shapes=found.shapes, notes=notes
    )
    return points._replace(source=source)


def _with_rows(layer: Layer, kept: list[int]) -> Layer:
    table = layer.table
    if not kept:
        raise InputError(f"no {table.row_word} has a point or an area")
    if not (dropped := len(table) - len(kept)):
        return layer
    columns = [[cells[row] for row in kept] for cells in map(table.cells, table.columns)]
    rows = [table.rows[row] for row in kept]
    notes = (*table.notes, f"skipped {table.row_word}s with no point or area: {dropped:,}")
    shorter = replace(table, cells=columns.__getitem__, rows=rows, notes=notes)
    return Layer(shorter, layer.shapes[kept], layer.crs)


def _with_coordinates(table: Table, places: Points) -> tuple[Table, list[str]]:
    """The table with a further column for each axis, and the names of those."""
    axes = ("latitude", "longitude") if places.metric == "haversine" else ("x", "y", "z")
    names = list(axes[: places.coordinates.shape[1]])
    while set(map(str.casefold, table.names)).intersection(names):
        names = [f"geometry.{name}" for name in names]
    added = [list(map(cell_of, axis)) for axis in places.coordinates.T.tolist()]
    columns = [*map(table.cells, table.columns), *added]
    return replace(table, names=[*table.names, *names], cells=columns.__getitem__), names
