"""A shapefile, from its parts by suffix."""

import struct
from collections.abc import Mapping
from itertools import product
from pathlib import Path, PurePosixPath
from zipfile import ZipFile

import numpy as np

from farflung.core.projection import require_self_contained
from farflung.errors import InputError
from farflung.read.archives import extracted
from farflung.read.gis.gdal import private_copy, read_layer
from farflung.read.gis.layer import Layer, chosen_layer, read_companion
from farflung.read.hints import note
from farflung.read.options import Options
from farflung.read.text import ASSUMED_WESTERN, require_encoding

SHAPEFILE_MARK = b"\0\0\x27\x0a"
_COMPANIONS = (".shx", ".dbf", ".prj", ".cpg")

_HEADER_BYTES = 100


def companions_of(path: Path) -> dict[str, bytes]:
    """The files of the same name beside it."""
    if path.suffix.lower() == ".shx":
        raise InputError("it is the index of a shapefile; name the .shp file")
    parts = {}
    for suffix, case in product(_COMPANIONS, (str.upper, str.lower)):
        if (part := read_companion(path.expanduser().with_suffix(case(suffix)))) is not None:
            parts[suffix] = part
    return parts


def read_zipped(archive: ZipFile, names: list[str], options: Options) -> Layer:
    """``names`` are the archive's .shp files, each of which is a layer."""
    layers = {PurePosixPath(name).stem: name for name in names}
    if len(layers) < len(names):
        layers = {name.rpartition(".")[0]: name for name in names}
    name = layers[chosen_layer(list(layers), options.layer)]
    spelled = {member.lower(): member for member in archive.namelist()}
    stem = name.lower().removesuffix(".shp")
    parts = {suffix: spelled[stem + suffix] for suffix in _COMPANIONS if stem + suffix in spelled}
    shapes, *companions = extracted(archive, [name, *parts.values()])
    return read_shapefile(shapes, dict(zip(parts, companions, strict=True)), options)


def read_shapefile(shapes: bytes, companions: Mapping[str, bytes], options: Options) -> Layer:
    if not shapes.startswith(SHAPEFILE_MARK):
        raise InputError("its .shp file is not a shapefile; export it again")
    if ".shx" not in companions:
        raise InputError("its .shx file is missing; keep the .shp, .shx, .dbf and .prj together")
    require_self_contained(companions.get(".prj", b"").decode("latin-1"))
    count = _checked_count(companions[".shx"], len(shapes))
    if table := companions.get(".dbf"):
        rows, start, width = struct.unpack("<4xIHH", table[:12].ljust(12, b"\0"))
        if (rows := min(rows, (len(table) - start) // max(1, width))) != count:
            fault = f"it has {count:,} shapes, and its .dbf file has {max(0, rows):,} rows"
            raise InputError(f"{fault}; export it again")
    encoding = _encoding(companions, options)
    with private_copy({".shp": shapes, **companions}) as path:
        return read_layer(path, options, encoding=encoding)


def _checked_count(index: bytes, size: int) -> int:
    """The number of shapes. An index that lists one shape many times could fill any memory."""
    count = max(0, len(index) - _HEADER_BYTES) // 8
    entries = np.frombuffer(index[_HEADER_BYTES:], ">u4", 2 * count)
    if 2 * int(entries[1::2].sum(dtype=np.uint64)) > size:
        raise InputError("its .shx file lists more than its .shp file holds; is that cut short?")
    return count


def _encoding(parts: Mapping[str, bytes], options: Options) -> str | None:
    """The encoding of the .dbf file, or None if GDAL knows it."""
    if options.encoding is not None:
        require_encoding(options.encoding)
    if options.encoding is not None or ".cpg" in parts:
        return options.encoding
    table = parts.get(".dbf", b"")
    start = int.from_bytes(table[8:10], "little")
    names = [table[at : at + 11].partition(b"\0")[0] for at in range(32, start - 1, 32)]
    # Text in another encoding is hardly ever valid UTF-8.
    if "\ufffd" not in b" ".join([*names, table[start:]]).decode(errors="replace"):
        return "utf-8"
    if table[29:30] not in (b"\0", b"\x57"):  # the header names a code page other than "ANSI"
        return None
    note(ASSUMED_WESTERN)
    return "cp1252"
