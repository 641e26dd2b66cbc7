"""The one file in a gzip or zip archive, unpacked only as far as memory allows."""

import gzip
import io
import zipfile
from pathlib import PurePosixPath
from typing import IO

from farflung.core.memory import require_memory
from farflung.errors import InputError

_BYTES_PER_BYTE = 8  # the bytes, their text and the numbers in it are all held at once
# These are the parts of a workbook, a document or a map layer, whose reader needs the whole zip.
_PARTS = (".rels", ".shp", ".kml", ".gpx", ".gpkg", ".gdbtable")
_PAPERS = ("readme", "licen", "citation", "rights")


def unpacked(data: bytes) -> bytes:
    if data.startswith(b"\x1f\x8b"):
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            return within_memory(stream)
    if not data.startswith(b"PK\x03\x04"):
        return data
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = archive.namelist()
        if "mimetype" in names or any(name.lower().endswith(_PARTS) for name in names):
            return data
        member = _only_member(archive)
        require_memory(_BYTES_PER_BYTE * member.file_size, "unpacking it", "use fewer sites")
        # With the other methods, zipfile unpacks a whole block however little is asked for.
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError("it is a zip file that is not packed by deflate; unpack it first")
        if member.flag_bits & 1:
            raise InputError("it is a zip file with a password; unpack it first")
        with archive.open(member) as stream:
            return within_memory(stream)


def within_memory(stream: IO[bytes] | gzip.GzipFile) -> bytes:
    """Read in parts, since neither a pipe nor an archive tells its true size."""
    parts = []
    size = 0
    while part := stream.read(2**22):
        parts.append(part)
        size += len(part)
        require_memory(_BYTES_PER_BYTE * size, "reading even part of it", "use fewer sites")
    return b"".join(parts)


def _only_member(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    """Folders, hidden files and the papers that come with a download do not count."""
    members = [
        member
        for member in archive.infolist()
        if member.file_size
        and not PurePosixPath(member.filename).name.lower().startswith((".", *_PAPERS))
    ]
    if not members:
        raise InputError("it is a zip file with no data in it")
    if len(members) > 1:
        listed = ", ".join(repr(member.filename) for member in members[:9])
        raise InputError(f"it is a zip file of {len(members):,} files ({listed}); unpack one")
    return members[0]
