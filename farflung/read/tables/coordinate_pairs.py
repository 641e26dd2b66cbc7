"""Two coordinates in one cell, as in ``60.5, 10.5``."""

import re
from dataclasses import replace

import numpy as np

from farflung.core.metrics import metric_named
from farflung.read.hints import Hint, HintedError, warn
from farflung.read.options import Options
from farflung.read.tables import headers
from farflung.read.tables.cells import split_pair
from farflung.read.tables.evidence import pair_columns
from farflung.read.tables.table import Table


def with_cells_split(table: Table, options: Options) -> tuple[Table, Options]:
    """If the coordinates are in such a column ``c``, they become ``c.1`` and ``c.2``."""
    found = pair_columns(table)
    given = [str(name) for name in options.coords or ()]
    if given:
        found = [at for at in found if given[0] in (table.names[at], *_parts(table.names[at]))]
    elif headers.has_coordinates(table.names):
        return table, options
    if len(found) != 1:
        return table, options
    at = found[0]
    name = table.names[at]
    cells = table.cells(at)
    if set(parts := _parts(name)) & set(table.names):
        return table, options
    pairs = list(map(split_pair, cells))
    addressed = any(pair and cell.find("(") > 0 for pair, cell in zip(pairs, cells, strict=True))
    # A cell with no pair goes into both columns, for the error to quote. A bare address is a gap.
    split = [
        pair or ("" if addressed else cell,) * 2 for pair, cell in zip(pairs, cells, strict=True)
    ]
    at += addressed  # the addresses stay
    table = table.spliced(at, found[0] + 1, dict(zip(parts, zip(*split, strict=True), strict=True)))
    if len(given) > 1:
        return table, options
    reach = [np.abs(np.nan_to_num(table.values(half))).max() for half in (at, at + 1)]
    planar = min(reach) > 90 or max(reach) > 360 or headers.key(name) == "xy"
    metric = metric_named(options.metric or ("euclidean" if planar else "haversine")).name
    if metric == "haversine":
        backwards = _longitude_first(name, "".join(map("".join, split[:50])), reach)
        if backwards is None:
            _assume_order(name, cells[0])
        parts = parts[::-1] if backwards else parts
    return table, replace(options, coords=parts, metric=metric)


def _parts(name: str) -> list[str]:
    return [f"{name}.1", f"{name}.2"]


def _longitude_first(name: str, sample: str, reach: list[float]) -> bool | None:
    if order := re.search(r"(?i)(lat).*(?:lon|lng)|(?:lon|lng).*lat|^x\W?y$", name):
        return not order[1]
    if side := re.search("[NSEW]", sample):
        return side[0] in "EW"
    return bool(reach[0] > 90) if max(reach) > 90 else None


def _assume_order(name: str, example: str) -> None:
    """Maps copy a place latitude first, but lists in JSON are written either way."""
    parts = _parts(name)
    backwards = {"coords": parts[::-1], "metric": "haversine"}
    if example.startswith("["):
        raise HintedError(
            f"column {name!r} may have the latitude or the longitude first",
            Hint({"coords": parts, "metric": "haversine"}, "for the latitude first"),
            Hint(backwards),
        )
    hint = Hint(backwards, "if it is the other way round")
    warn(f"column {name!r} is read as latitude, longitude", hint)
