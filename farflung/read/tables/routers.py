"""The distance matrices of routing services: OSRM, openrouteservice, Valhalla and Google."""

from dataclasses import replace
from typing import Any

from farflung.errors import InputError
from farflung.read.options import Options
from farflung.read.tables.cells import cell_of
from farflung.read.tables.json_tables import member
from farflung.read.tables.table import Table


def read_routes(document: Any, options: Options) -> tuple[Table, Options] | None:
    """One row for each pair, so that ``columns`` chooses between distances and durations."""
    if not isinstance(document, dict) or not (measures := _measures(document)):
        return None
    count = max(map(len, measures.values()))
    square = all(len(row) == len(rows) == count for rows in measures.values() for row in rows)
    sources = _places(document, "sources", "origin_addresses")
    targets = _places(document, "destinations", "targets", "destination_addresses")
    if not square or (sources and targets and sources != targets):
        raise InputError(
            "its sources and destinations differ; ask the router for the table among all sites"
        )
    names = _each(document.get("sources"), "name") or sources
    labels = [cell_of(name) if isinstance(name, str) else "" for name in names]
    if len(labels) != count or len({"", *labels}) <= count:  # they are streets, and may repeat
        labels = [str(at) for at in range(count)]
    columns = [[label for label in labels for _ in labels], labels * count]
    columns += [[cell_of(value) for row in rows for value in row] for rows in measures.values()]
    table = Table(["from", "to", *measures], columns.__getitem__, range(1, count**2 + 1), "pair")
    return table, replace(options, format="pairs") if options.format == "matrix" else options


def _measures(document: dict[str, Any]) -> dict[str, list[list[Any]]]:
    """The matrices of distances and of durations, as far as the answer has them."""
    answer = document.get("sources_to_targets", document)
    if isinstance(answer, list):  # Valhalla's verbose form
        fields = {"distances": "distance", "durations": "time"}
        answer = {name: [_each(row, field) for row in answer] for name, field in fields.items()}
    elif "origin_addresses" in document:  # Google's
        rows = _each(document.get("rows"), "elements")
        fields = {"distances": "distance", "durations": "duration"}
        answer = {n: [_each(_each(row, f), "value") for row in rows] for n, f in fields.items()}
    names = ("distances", "durations") if isinstance(answer, dict) else ()
    listed = (name for name in names if isinstance(answer.get(name), list))
    return {name: answer[name] for name in listed if {*map(type, answer[name])} == {list}}


def _places(document: dict[str, Any], *keys: str) -> list[Any]:
    """The addresses or the positions that are listed under one of ``keys``."""
    places: list[Any] = next((document[k] for k in keys if isinstance(document.get(k), list)), [])
    fields = ("location", "lat", "lon")
    return [[*map(place.get, fields)] if isinstance(place, dict) else place for place in places]


def _each(items: Any, field: str) -> list[Any]:
    return [member(item, field) for item in items] if isinstance(items, list) else []
