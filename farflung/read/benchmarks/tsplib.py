"""TSPLIB 95 (Reinelt), with its own rounding for each weight type."""

import re

import numpy as np

from farflung.core.arrays import Floats
from farflung.core.checks import unknown_name
from farflung.core.metrics import degrees_of_tsplib, metric_named
from farflung.core.source import Matrix, Points, Source
from farflung.errors import InputError
from farflung.read.benchmarks.stream import Stream
from farflung.read.hints import note
from farflung.read.options import Options
from farflung.read.tables.matrix import require_matrix

_KEYWORD = re.compile(r"^[^\S\n]*([A-Za-z][A-Za-z_]{2,})\b[^\S\n]*:?(.*)", re.MULTILINE)
_WEIGHT_TYPES = {
    "EUC_2D": ("tsplib-euc", 2), "EUC_3D": ("tsplib-euc", 3),
    "MAN_2D": ("tsplib-man", 2), "MAN_3D": ("tsplib-man", 3),
    "MAX_2D": ("tsplib-max", 2), "MAX_3D": ("tsplib-max", 3),
    "CEIL_2D": ("tsplib-ceil", 2), "ATT": ("tsplib-att", 2), "GEO": ("tsplib-geo", 2),
}  # fmt: skip
# A triangle read by columns is the other triangle read by rows.
_TRIANGLES = {
    "UPPER_ROW": (np.triu_indices, 1), "LOWER_COL": (np.triu_indices, 1),
    "LOWER_ROW": (np.tril_indices, -1), "UPPER_COL": (np.tril_indices, -1),
    "UPPER_DIAG_ROW": (np.triu_indices, 0), "LOWER_DIAG_COL": (np.triu_indices, 0),
    "LOWER_DIAG_ROW": (np.tril_indices, 0), "UPPER_DIAG_COL": (np.tril_indices, 0),
}  # fmt: skip


def looks_like_tsplib(text: str) -> bool:
    pattern = r"(?im)^[^\S\n]*((DIMENSION|EDGE_WEIGHT_TYPE)[^\S\n]*:|NODE_COORD_SECTION)"
    return bool(re.search(pattern, text[:20_000]))


def read_tsplib(text: str, options: Options) -> Points | Matrix:
    entries = _Entries(text)
    count = entries.stream("DIMENSION").count("DIMENSION", at_least=1)
    kind = entries.word("EDGE_WEIGHT_TYPE")
    note(f"weight type {kind}")
    source = Source(format="tsplib")
    if kind == "EXPLICIT":
        if options.metric is not None:
            raise InputError("it lists its distances, so the option metric does not apply")
        return Matrix(_explicit(entries, count), range(1, count + 1), source)
    if kind not in _WEIGHT_TYPES:
        raise unknown_name("EDGE_WEIGHT_TYPE", kind, [*_WEIGHT_TYPES, "EXPLICIT"])
    own_metric, dimensions = _WEIGHT_TYPES[kind]
    stream = entries.stream("NODE_COORD_SECTION")
    points, labels = numbered_points(stream, count, dimensions)
    metric = metric_named(options.metric or own_metric).name
    if kind == "GEO" and metric == "haversine":
        points = degrees_of_tsplib(points)
    return Points(points, metric, labels, source)


def numbered_points(stream: Stream, count: int, dimensions: int) -> tuple[Floats, list[int]]:
    """Lines of a site number and its coordinates, up to the end of ``stream``."""
    rows = stream.take(count, 1 + dimensions, f"{count:,} sites with {dimensions:,} coordinates")
    numbers = stream.site_numbers(rows, first=0)
    stream.finish(f"the {count:,} sites")
    return rows[:, 1:], numbers.tolist()


class _Entries:
    """The text after each keyword, up to the next one."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._spans: dict[str, tuple[int, int]] = {}
        found = list(_KEYWORD.finditer(text))
        for match, after in zip(found, [*found[1:], None], strict=False):
            keyword = match[1].upper()
            if keyword in self._spans and keyword.endswith(("SECTION", "DIMENSION")):
                raise InputError(f"it has {keyword} twice; keep one instance in a file")
            end = after.start() if after else len(text)
            self._spans[keyword] = match.start(2), end if "SECTION" in keyword else match.end()

    def word(self, keyword: str) -> str:
        start, end = self._span(keyword)
        return self._text[start:end].strip().upper()

    def stream(self, keyword: str) -> Stream:
        start, end = self._span(keyword)
        return Stream(self._text[start:end], self._text.count("\n", 0, start) + 1)

    def _span(self, keyword: str) -> tuple[int, int]:
        if keyword not in self._spans:
            raise InputError(f"this TSPLIB file lacks {keyword}")
        return self._spans[keyword]


def _explicit(entries: _Entries, count: int) -> Floats:
    layout = entries.word("EDGE_WEIGHT_FORMAT")
    if layout != "FULL_MATRIX" and layout not in _TRIANGLES:
        raise unknown_name("EDGE_WEIGHT_FORMAT", layout, ["FULL_MATRIX", *_TRIANGLES])
    require_matrix(count)
    stream = entries.stream("EDGE_WEIGHT_SECTION")
    what = f"{count:,} sites in {layout}"
    if layout == "FULL_MATRIX":
        matrix = stream.take(count, count, what)
    else:
        triangle, offset = _TRIANGLES[layout]
        values = stream.take(1, count * (count - 1 if offset else count + 1) // 2, what)[0]
        rows, columns = triangle(count, offset)
        matrix = np.zeros((count, count))
        matrix[rows, columns] = matrix[columns, rows] = values
    stream.finish(f"the {what}")
    return matrix
