"""A shapefile, from its parts by suffix."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from farflung.core.projection import require_self_contained
from farflung.errors import InputError
from farflung.read.gis.gdal import private_copy, read_layer
from farflung.read.gis.layer import Layer, require_room
from farflung.read.options import Options

SHAPEFILE_MARK = b"\0\0\x27\x0a"
COMPANIONS = (".shx", ".dbf", ".prj", ".cpg")

_HEADER_BYTES = 100


def companions_of(path: Path) -> dict[str, bytes]:
    """The files of the same name beside it."""
    if path.suffix.lower() == ".shx":
        raise InputError("it is the index of a shapefile; name the .shp file")
    parts = {}
    for suffix in COMPANIONS:
        spellings = (path.expanduser().with_suffix(each) for each in (suffix, suffix.upper()))
        if found := next(filter(Path.is_file, spellings), None):
            require_room(size=found.stat().st_size)
            try:
                parts[suffix] = found.read_bytes()
            except OSError as error:
                raise InputError(f"cannot read {found.name}: {error.strerror}") from None
    return parts


def read_shapefile(shapes: bytes, companions: Mapping[str, bytes], options: Options) -> Layer:
    if not shapes.startswith(SHAPEFILE_MARK):
        raise InputError("its .shp file is not a shapefile; export it again")
    if ".shx" not in companions:
        raise InputError("its .shx file is missing; keep the .shp, .shx, .dbf and .prj together")
    require_self_contained(companions.get(".prj", b"").decode("latin-1"))
    count = _checked_count(companions[".shx"], len(shapes))
    encoding = options.encoding
    if encoding is None and ".cpg" not in companions and _is_utf8(companions.get(".dbf", b"")):
        encoding = "UTF-8"
    if (
        ".dbf" in companions
        and (rows := int.from_bytes(companions[".dbf"][4:8], "little")) != count
    ):
        raise InputError(
            f"it has {count:,} shapes, and its .dbf file has {rows:,} rows; export it again"
        )
    with private_copy({".shp": shapes, **companions}) as path:
        return read_layer(path, options, encoding=encoding)


def _checked_count(index: bytes, size: int) -> int:
    """The number of shapes. An index that lists one shape many times could fill any memory."""
    count = max(0, len(index) - _HEADER_BYTES) // 8
    entries = np.frombuffer(index[_HEADER_BYTES:], ">u4", 2 * count)
    if 2 * int(entries[1::2].sum(dtype=np.uint64)) > size:
        raise InputError("its .shx file lists more than its .shp file holds; is that cut short?")
    return count


def _is_utf8(table: bytes) -> bool:
    """Text in another encoding is hardly ever valid UTF-8."""
    rows = table[int.from_bytes(table[8:10], "little") :]
    return "\ufffd" not in rows.decode(errors="replace")
