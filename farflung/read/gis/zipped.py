"""GIS files in a zip archive: shapefiles, the documents of a KMZ, a GeoPackage or a GPX file."""

import io
import zipfile
import zlib
from pathlib import PurePosixPath

from farflung.core.memory import require_memory
from farflung.errors import InputError
from farflung.read.gis.geopackage import read_geopackage
from farflung.read.gis.kml_gpx import BYTES_PER_XML_BYTE, read_gpx, read_kml
from farflung.read.gis.layer import Layer, chosen_layer, require_room
from farflung.read.gis.shapefile import COMPANIONS, read_shapefile
from farflung.read.options import Options

ZIP_MARK = b"PK\x03\x04"

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


def read_archive(data: bytes, options: Options) -> Layer | None:
    """None if it holds no GIS file, or is no archive after all."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except _DAMAGE:
        return None
    if names := _members(archive, ".shp"):
        return _shapefile(archive, names, options)
    if names := _members(archive, ".gpkg"):
        return read_geopackage(_only(archive, names), options)
    if names := _members(archive, ".kml"):
        _require_room_for_xml(archive, names)
        return read_kml(_unpacked(archive, names), options)
    if names := _members(archive, ".gpx"):
        _require_room_for_xml(archive, names)
        return read_gpx(_only(archive, names), options)
    return None


def _members(archive: zipfile.ZipFile, suffix: str) -> list[str]:
    names = (name for name in dict.fromkeys(archive.namelist()) if name.lower().endswith(suffix))
    return [name for name in names if not PurePosixPath(name).name.startswith("._")]  # macOS's own


def _shapefile(archive: zipfile.ZipFile, names: list[str], options: Options) -> Layer:
    layers = {PurePosixPath(name).stem: name for name in names}
    if len(layers) < len(names):
        layers = {name.rpartition(".")[0]: name for name in names}
    name = layers[chosen_layer(list(layers), options.layer)]
    spelled = {member.lower(): member for member in archive.namelist()}
    stem = name.lower().removesuffix(".shp")
    parts = {suffix: spelled[stem + suffix] for suffix in COMPANIONS if stem + suffix in spelled}
    shapes, *companions = _unpacked(archive, [name, *parts.values()])
    return read_shapefile(shapes, dict(zip(parts, companions, strict=True)), options)


def _only(archive: zipfile.ZipFile, names: list[str]) -> bytes:
    if len(names) > 1:
        raise InputError(f"it holds {', '.join(map(repr, names[:9]))}; unzip it and name one")
    return _unpacked(archive, names)[0]


def _require_room_for_xml(archive: zipfile.ZipFile, names: list[str]) -> None:
    size = sum(archive.getinfo(name).file_size for name in names)
    require_memory(BYTES_PER_XML_BYTE * size, "unpacking it", "save it as a GeoPackage")


def _unpacked(archive: zipfile.ZipFile, names: list[str]) -> list[bytes]:
    """No more is unpacked than the archive declares, and no name of its own becomes a path."""
    members = [archive.getinfo(name) for name in names]
    require_room(size=sum(member.file_size for member in members))
    contents = []
    for member in members:
        # Python cannot stop the other methods at a size.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{member.filename!r} is packed by an unusual method; unzip it first")
        try:
            with archive.open(member) as stream:
                contents.append(stream.read(member.file_size))
        except _DAMAGE as error:
            reason = "it has a password" if member.flag_bits & 1 else error
            raise InputError(
                f"cannot unpack {member.filename!r} ({reason}); zip it again"
            ) from None
    return contents
