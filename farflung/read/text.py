"""From a path to clean text: the one place that opens and decodes input."""

import codecs
import json
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike as OsPath
from pathlib import Path

from farflung.errors import InputError
from farflung.read.archives import unpacked, within_memory
from farflung.read.hints import Hint, HintedError, note
from farflung.report.atomic import PathLike

ASSUMED_WESTERN = "not UTF-8, so read as Windows-1252; if names look wrong, set the encoding"

_BYTE_ORDER_MARKS = (codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)
# Western words rarely hold three accented letters in a row, or what UTF-8 makes of one.
_NOT_WESTERN = re.compile(rb"[\xa1-\xff]{3}|[\xc2\xc3][\x80-\x9f\xa1-\xbf]|[\x81\x8d\x8f\x90\x9d]")


@contextmanager
def reading(path: PathLike) -> Iterator[bytes]:
    """Yield the file's content, unzipped, and put its name in front of any complaint."""
    if not isinstance(path, str | OsPath):
        raise InputError(
            f"path must name a file, not be a {type(path).__name__}; for data in memory use "
            "Sites.from_frame, from_points, from_matrix or from_graph"
        )
    try:
        yield _content(Path(path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except MemoryError:
        raise InputError(f"{path}: it does not fit in memory; use fewer sites") from None


@contextmanager
def library_errors(fault: str, mend: str = "export it again") -> Iterator[None]:
    """Turn whatever a parsing library raises into an ``InputError``, even a panic in Rust."""
    try:
        yield
    except (InputError, MemoryError, Warning, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        # GDAL names the folder of our private copy, and advises on options of its own.
        reason = re.sub(r"\S*farflung-\w+.sites|; It might.*", "", str(error))
        raise InputError(f"{fault} ({reason}); {mend}") from None


def decode(data: bytes, encoding: str | None) -> str:
    """Text with plain line ends. An encoding that had to be assumed is noted."""
    if encoding is None and (encoding := _evident_encoding(data)) is None:
        if odd := _NOT_WESTERN.search(data):
            raise _undecodable(data, odd.start(), "UTF-8 or Windows-1252")
        encoding = "cp1252"
        note(ASSUMED_WESTERN)
    require_encoding(encoding)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        raise _undecodable(data, error.start, encoding) from None
    except ValueError as error:  # as the likes of idna raise
        raise InputError(f"it is not {encoding} text ({error})") from None
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")
    if text.startswith("```"):  # pasted with its code fence
        text = re.sub(r"(?m)^```.*", "", text)
    if "\0" in text:
        raise InputError("it is not text; save it as CSV, xlsx or GeoJSON")
    if not text or text.isspace():
        raise InputError("it is empty")
    return unicodedata.normalize("NFC", text)


def require_encoding(encoding: str) -> None:
    try:
        "a".encode(encoding)
    except (LookupError, TypeError, ValueError):
        raise InputError(f"unknown encoding {encoding!r}; try 'utf-8' or 'cp1252'") from None


def _content(path: Path) -> bytes:
    try:
        with path.expanduser().open("rb") as file:
            return unpacked(within_memory(file))
    except InputError:
        raise
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(f"cannot read it: {getattr(error, 'strerror', None) or error}") from None


def _evident_encoding(data: bytes) -> str | None:
    if data.startswith(_BYTE_ORDER_MARKS):
        return json.detect_encoding(data)
    # Digits and separators in UTF-16 leave every other byte zero.
    head = data[:400]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 + min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    if b"\0" in head:
        return "latin-1"  # never fails, so that the content is then refused as binary
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _undecodable(data: bytes, offset: int, tried: str) -> InputError:
    line = data.count(b"\n", 0, offset) + 1
    return HintedError(
        f"line {line} is not {tried} text; save the file as UTF-8, or name its encoding",
        Hint({"encoding": "cp1251"}, "if it is Cyrillic"),
        Hint({"encoding": "shift_jis"}, "if it is Japanese"),
    )
