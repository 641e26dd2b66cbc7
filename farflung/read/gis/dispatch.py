"""GIS files: which reader takes one, and the sites that its layer stands for."""

import io
import zipfile
from dataclasses import replace
from itertools import compress
from pathlib import Path

from farflung.core.source import Matrix, Network, Points
from farflung.errors import InputError
from farflung.read.archives import ZIP_MARK, extracted, visible_files
from farflung.read.foreign import markup_root
from farflung.read.gis.geopackage import SQLITE_MARK, read_geopackage
from farflung.read.gis.kml_gpx import BYTES_PER_XML_BYTE, read_gpx, read_kml
from farflung.read.gis.layer import Layer, read_companion
from farflung.read.gis.parquet import PARQUET_MARK, read_parquet
from farflung.read.gis.places import have_a_place, places_of
from farflung.read.gis.shapefile import SHAPEFILE_MARK, companions_of, read_shapefile, read_zipped
from farflung.read.gis.wkt import wkt_column, wkt_layer
from farflung.read.options import Options
from farflung.read.tables.cells import cell_of
from farflung.read.tables.meaning import meaning_of
from farflung.read.tables.points import points_of, without_rows
from farflung.read.text import library_errors


def read_gis(data: bytes, path: Path, options: Options) -> Layer | None:
    """None for a file of any other kind."""
    if options.sheet is not None and options.layer is None:
        return None  # so that the option is refused, unless it is a workbook
    if data.startswith(SQLITE_MARK):
        log = read_companion(Path(f"{path.expanduser().resolve()}-wal"))
        return read_geopackage(data, options, log)
    if data.startswith(ZIP_MARK):
        with library_errors("it is not a readable zip file", "zip it again"):
            archive = zipfile.ZipFile(io.BytesIO(data))
            if names := visible_files(archive, ".shp"):
                return read_zipped(archive, names, options)
            if names := visible_files(archive, ".kml"):
                return read_kml(extracted(archive, names, BYTES_PER_XML_BYTE), options)
    if (root := markup_root(data)) == "kml":
        return read_kml([data], options)
    if root == "gpx":
        return read_gpx(data, options)
    if options.layer is not None:
        raise InputError("it has no layers, so the option layer does not apply")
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
        table, numbers = without_rows(layer.table, ~have_a_place(layer.shapes))
        layer = Layer(table, layer.shapes[numbers], layer.crs)
    places = places_of(layer, options.metric)
    axes = ("latitude", "longitude") if places.metric == "haversine" else ("x", "y", "z")
    cells = [list(map(cell_of, axis)) for axis in places.coordinates.T.tolist()]
    table = layer.table.extended(dict(zip(axes, cells, strict=False)))
    coords = table.names[-len(cells) :]
    points = points_of(table, replace(options, coords=coords, metric=places.metric))
    if points.source.label is None:
        points = points._replace(labels=numbers)
    found = places.source
    return points.noted(unit=found.unit, crs=found.crs, shapes=found.shapes)
