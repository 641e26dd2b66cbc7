"""GIS layers that are several files in a zip archive: shapefiles, and the documents of a KMZ."""

import io
import zipfile
from pathlib import PurePosixPath

from farflung.read.archives import extracted, visible_files
from farflung.read.gis.kml_gpx import BYTES_PER_XML_BYTE, read_kml
from farflung.read.gis.layer import Layer, chosen_layer
from farflung.read.gis.shapefile import COMPANIONS, read_shapefile
from farflung.read.options import Options
from farflung.read.text import library_errors


def read_archive(data: bytes, options: Options) -> Layer | None:
    """None if it holds no such layer."""
    with library_errors("it is not a readable zip file", "zip it again"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        if names := visible_files(archive, ".shp"):
            return _shapefile(archive, names, options)
        if names := visible_files(archive, ".kml"):
            return read_kml(extracted(archive, names, BYTES_PER_XML_BYTE), options)
    return None


def _shapefile(archive: zipfile.ZipFile, names: list[str], options: Options) -> Layer:
    layers = {PurePosixPath(name).stem: name for name in names}
    if len(layers) < len(names):
        layers = {name.rpartition(".")[0]: name for name in names}
    name = layers[chosen_layer(list(layers), options.layer)]
    spelled = {member.lower(): member for member in archive.namelist()}
    stem = name.lower().removesuffix(".shp")
    parts = {suffix: spelled[stem + suffix] for suffix in COMPANIONS if stem + suffix in spelled}
    shapes, *companions = extracted(archive, [name, *parts.values()])
    return read_shapefile(shapes, dict(zip(parts, companions, strict=True)), options)
