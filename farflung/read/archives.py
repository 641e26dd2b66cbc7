"""The one file in a gzip or zip archive, unpacked only as far as memory allows."""

import gzip
import io
import zipfile
from pathlib import PurePosixPath
from typing import IO

from farflung.core.memory import require_memory
from farflung.errors import InputError

ZIP_MARK = b"PK\x03\x04"

_BYTES_PER_BYTE = 8  # the bytes, their text and the numbers in it are all held at once
# These are the parts of a workbook, a document or a map layer, whose reader needs the whole zip.
_PARTS = (".rels", ".shp", ".kml", ".gdbtable")
_PAPERS = ("readme", "licen", "citation", "rights")


def unpacked(data: bytes) -> bytes:
    if data.startswith(b"\x1f\x8b"):
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            return within_memory(stream)
    if not data.startswith(ZIP_MARK):
        return data
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = archive.namelist()
        if "mimetype" in names or any(name.lower().endswith(_PARTS) for name in names):
            return data
        return extracted(archive, [_only_member(archive)])[0]


def extracted(
    archive: zipfile.ZipFile, names: list[str], bytes_per_byte: int = _BYTES_PER_BYTE
) -> list[bytes]:
    """No more is unpacked than the archive declares, and no name of its own becomes a path."""
    members = [archive.getinfo(name) for name in names]
    size = sum(member.file_size for member in members)
    require_memory(bytes_per_byte * size, "unpacking it", "use fewer sites")
    contents = []
    for member in members:
        # With the other methods, zipfile unpacks a whole block however little is asked for.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError("it is a zip file that is not packed by deflate; unpack it first")
        if member.flag_bits & 1:
            raise InputError("it is a zip file with a password; unpack it first")
        with archive.open(member) as stream:
            contents.append(stream.read(member.file_size))
    return contents


def visible_files(archive: zipfile.ZipFile, *suffixes: str) -> list[str]:
    """Without folders, and without the hidden files that macOS adds."""
    names = dict.fromkeys(member.filename for member in archive.infolist() if member.file_size)
    shown = (name for name in names if not PurePosixPath(name).name.startswith("."))
    return [name for name in shown if name.lower().endswith(suffixes or "")]


def within_memory(stream: IO[bytes] | gzip.GzipFile) -> bytes:
    """Read in parts, since neither a pipe nor an archive tells its true size."""
    parts = []
    size = 0
    while part := stream.read(2**22):
        parts.append(part)
        size += len(part)
        require_memory(_BYTES_PER_BYTE * size, "reading even part of it", "use fewer sites")
    return b"".join(parts)


def _only_member(archive: zipfile.ZipFile) -> str:
    """The papers that come with a download do not count, nor anything beside a map layer."""
    files = (
        visible_files(archive, ".gpkg") or visible_files(archive, ".gpx") or visible_files(archive)
    )
    names = [name for name in files if not PurePosixPath(name).name.lower().startswith(_PAPERS)]
    if not names:
        raise InputError("it is a zip file with no data in it")
    if len(names) > 1:
        listed = ", ".join(map(repr, names[:9]))
        raise InputError(f"it is a zip file of {len(names):,} files ({listed}); unpack one")
    return names[0]
