"""The answer of a routing service's table request, as OSRM and openrouteservice give it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from farflung.errors import InputError
from farflung.read.options import Options
from farflung.read.tables.table import Table

_MEASURES = ("distances", "durations")


def is_route_table(document: Any) -> bool:
    tables = [document.get(name) for name in _MEASURES] if isinstance(document, dict) else []
    return any(isinstance(rows, list) and rows and isinstance(rows[0], list) for rows in tables)


def route_table(
    document: dict[str, Any], options: Options, cell: Callable[[Any], str]
) -> tuple[Table, Options]:
    """One row for each pair, so that ``columns`` chooses between distances and durations."""
    measures = {name: document[name] for name in _MEASURES if isinstance(document.get(name), list)}
    count = max(map(len, measures.values()))
    square = all(
        len(rows) == count and all(isinstance(row, list) and len(row) == count for row in rows)
        for rows in measures.values()
    )
    sources, targets = (_fields(document, side, "location") for side in ("sources", "destinations"))
    if not square or (sources and targets and sources != targets):
        raise InputError(
            "its sources and destinations differ; ask the router for the table among all sites"
        )
    labels = [cell(name) for name in _fields(document, "sources", "name")]
    if len(labels) != count or len({"", *labels}) <= count:  # they are streets, and may repeat
        labels = [str(at) for at in range(count)]
    columns = [[label for label in labels for _ in labels], labels * count]
    columns += [[cell(value) for row in rows for value in row] for rows in measures.values()]
    for at in (at for column in columns[2:] for at, value in enumerate(column) if not value):
        raise InputError(
            f"the router found no route from {columns[0][at]!r} to {columns[1][at]!r}; leave one "
            "of them out of the request"
        )
    table = Table(["from", "to", *measures], columns.__getitem__, range(1, count**2 + 1), "pair")
    return table, replace(options, format="pairs") if options.format == "matrix" else options


def _fields(document: dict[str, Any], side: str, field: str) -> list[Any]:
    places = document.get(side)
    places = places if isinstance(places, list) else []
    return [place.get(field) for place in places if isinstance(place, dict)]
