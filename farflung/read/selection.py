"""A saved selection, read back as labels."""

import csv
import io
import json
import unicodedata
from collections.abc import Hashable, Iterable
from typing import Any

from farflung.core.checks import unknown_name
from farflung.core.labels import refuse_mask
from farflung.errors import InputError
from farflung.read.tables.json_tables import looks_like_json, parse
from farflung.read.tables.workbooks import WORKBOOK_MARKS
from farflung.read.text import decode, reading
from farflung.report.atomic import PathLike
from farflung.report.document import FORMAT, FORMAT_VERSION, plain
from farflung.report.write import FORMULA_STARTS
from farflung.sites import Sites


def read_selection(path: PathLike, sites: Sites | None = None) -> tuple[Hashable, ...]:
    """The labels in a file, ready for ``start=``, ``evaluate`` or ``existing=``.

    The file is a result saved as JSON, GeoJSON or CSV, a JSON list, or one label on each line.
    With ``sites``, labels are checked and come back as those sites have them, so that the text
    ``7`` finds the site numbered 7.
    """
    with reading(path) as data:
        if data.startswith(WORKBOOK_MARKS):
            raise InputError("a workbook cannot be read as a selection; save the result as JSON")
        text = decode(data, None)
        labels = _from_json(parse(text)) if looks_like_json(text) else _from_lines(text)
        return tuple(labels) if sites is None else Spellings(sites).find(labels, "the selection")


def read_record(path: PathLike) -> dict[str, Any]:
    """All fields of a result that was saved as JSON or GeoJSON. Any other selection has none."""
    read_selection(path)  # which refuses what is neither
    with reading(path) as data:
        saved = parse(text) if looks_like_json(text := decode(data, None)) else None
    return dict(saved.get(FORMAT, saved)) if isinstance(saved, dict) else {}


class Spellings:
    """Finds a label from the way it is written in a file or on the command line."""

    def __init__(self, sites: Sites) -> None:
        self._sites = sites
        self._labels = {_spelling(label): label for label in sites.labels}
        if sites._kinds:
            self._labels |= {_spelling(sites._name_of(label)): label for label in sites.labels}

    def __contains__(self, written: Hashable) -> bool:
        return _spelling(written) in self._labels

    def find(self, written: Iterable[Hashable], argument: str) -> tuple[Hashable, ...]:
        listed = list(written)
        refuse_mask(listed, len(self._sites), argument)
        return tuple(self._find(label, argument) for label in listed)

    def _find(self, written: Hashable, argument: str) -> Hashable:
        if written in self._sites._position_of:
            return written
        if written in self:
            return self._labels[_spelling(written)]
        marked = f"{written} (", f"{written} #", f"{written}/"
        if bearers := [text for text in self._labels if text.startswith(marked)]:
            raise InputError(
                f"{written!r} in {argument} is the name of several sites; choose from "
                + ", ".join(map(repr, bearers[:12]))
            )
        raise unknown_name(f"site in {argument}:", written, self._sites.labels)


def _spelling(label: Hashable) -> str:
    return unicodedata.normalize("NFC", " ".join(str(label).split()))


def _from_json(document: Any) -> list[Hashable]:
    if isinstance(document, dict):
        document = document.get(FORMAT, document)
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise InputError("it is not a Farflung result; save one with write or --output")
        if (version := document.get("format_version")) != FORMAT_VERSION:
            raise InputError(
                f"it has format_version {json.dumps(plain(version))}, and this Farflung reads "
                f"{FORMAT_VERSION}; upgrade Farflung"
            )
        document = document.get("selected")
    if not isinstance(document, list):
        raise InputError("it holds no list of selected sites")
    return [_label(item) for item in document]


def _label(item: Any, depth: int = 0) -> Hashable:
    if isinstance(item, list) and depth < 10:
        return tuple(_label(part, depth + 1) for part in item)
    if isinstance(item, bool) or not isinstance(item, str | int | float):
        raise InputError(f"a {type(item).__name__} cannot name a site; use text or numbers")
    return item


def _from_lines(text: str) -> list[Hashable]:
    first = text.partition("\n")[0]
    if not (first.startswith("label") and ",nearest_distance" in first):
        return [line.strip() for line in text.split("\n") if line.strip()]
    try:
        cells = [row[0] for row in csv.reader(io.StringIO(text)) if row][1:]
    except csv.Error as error:
        raise InputError(f"it is not the CSV of a result: {error}") from None
    guarded = tuple(f"'{start}" for start in FORMULA_STARTS)
    return [cell[1:] if cell.startswith(guarded) else cell for cell in cells]
