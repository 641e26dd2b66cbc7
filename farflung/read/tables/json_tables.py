"""JSON records, rows and columns as tables."""

import json
import re
from contextlib import suppress
from typing import Any

from farflung.core.memory import require_memory
from farflung.errors import InputError
from farflung.read.options import Options
from farflung.read.tables.cells import cell_of
from farflung.read.tables.headers import has_coordinates
from farflung.read.tables.layout import table_of, tidy
from farflung.read.tables.table import Table, distinct

_DEEPEST = 6  # objects within objects that are searched for records and for fields


def looks_like_json(text: str) -> bool:
    return bool(re.match(r'\s*(\{|\[\s*([-\[\]{"]|[\d.eE+-]+\s*,))', text))


def parse(text: str, number: Any = None) -> Any:
    """One document, or a list of them if there are several, as in JSON lines."""
    require_memory(30.0 * len(text), "this much JSON", "save it as CSV")
    decoder = json.JSONDecoder(parse_float=number, object_pairs_hook=_without_repeats)
    documents = []
    end = 0
    space = re.compile(r"\S")
    try:
        while start := space.search(text, end):
            document, end = decoder.raw_decode(text, start.start())
            documents.append(document)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno} is not valid JSON: {error.msg}"
        ) from None
    except (RecursionError, ValueError) as error:
        raise InputError(f"it is not usable JSON: {error}") from None
    return documents[0] if len(documents) == 1 else documents


def member(item: Any, name: str) -> Any:
    """None if ``item`` lacks it, or is no object."""
    return item.get(name) if isinstance(item, dict) else None


def unwrapped(document: Any) -> Any:
    """The object that holds the records, where an API has put it some keys down."""
    level = [document]
    for _ in range(_DEEPEST):
        level = [each for each in level if isinstance(each, dict) and not has_coordinates([*each])]
        if holders := [each for each in level if any(map(_holds_records, each.values()))]:
            return holders[0] if len(holders) == 1 else document
        level = [value for each in level for value in each.values()]
    return document


def json_table(document: Any, options: Options) -> Table:
    if isinstance(document, dict):
        document = _records_in(document)
    if not isinstance(document, list) or not document:
        raise InputError("it holds no records; write a list with one object for each site")
    if any(isinstance(item, dict) for item in document):
        return records_table(document, "record", options)
    rows = (item if isinstance(item, list) else [item] for item in document)
    return table_of(tidy(enumerate((list(map(_cell, row)) for row in rows), 1)), options)


def records_table(records: list[Any], row_word: str, options: Options) -> Table:
    """Nested fields get names such as ``location.lat``, as deep as the coordinates lie."""
    for at, record in enumerate(records, 1):
        if not isinstance(record, dict):
            fault = f"must be an object with named fields, not {_cell(record)[:40]!r}"
            raise InputError(f"{row_word} {at} {fault}")
    depths = range(1, _DEEPEST)
    depth = next((d for d in depths if has_coordinates([*_fields(records[0], d)])), 1)
    rows = [_fields(_at_centre(record), depth) for record in records]
    names = list(dict.fromkeys(name for row in rows for name in row))
    require_memory(24.0 * len(names) * len(rows), f"{len(names):,} fields", "remove some")
    columns = [[row.get(name, "") for row in rows] for name in names]
    numbers = range(1, len(rows) + 1)
    return Table(names, columns.__getitem__, numbers, row_word, decimal=options.decimal)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(members := dict(pairs)) < len(pairs):  # json would keep the last one and drop the rest
        return dict(zip(distinct(key for key, _ in pairs), (v for _, v in pairs), strict=True))
    return members


def _records_in(document: dict[str, Any]) -> list[Any]:
    """Records under one key, records keyed by name, a dict of columns, or a lone record."""
    lists = {key: value for key, value in document.items() if isinstance(value, list) and value}
    nested = [key for key, value in lists.items() if _holds_records(value)]
    located = [key for key in nested if has_coordinates([*_fields(lists[key][0], _DEEPEST)])]
    if len(nested := located or nested) > 1:
        raise InputError(f"it has lists under {', '.join(map(repr, nested[:9]))}; keep only one")
    if nested:
        columns = [lists["columns"]] if "columns" in lists.keys() - nested else []
        return [*columns, *lists[nested[0]]]
    if lists and len(lists) == len(document):
        if len({len(column) for column in lists.values()}) > 1:
            raise InputError("its lists differ in length; give each one entry for every site")
        return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
    if all(isinstance(value, dict) for value in document.values()):
        return [{"key": key, **value} for key, value in document.items()]
    return [document]


def _holds_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict | list)


def _at_centre(record: dict[str, Any]) -> dict[str, Any]:
    """Overpass gives a node its ``lat`` and ``lon``, and a way a ``center`` or ``bounds``."""
    if record.get("type") not in ("way", "relation") or "lat" in record:
        return record
    centre = record.get("center")
    with suppress(KeyError, TypeError, ValueError, OverflowError):
        box = {side: float(degrees) for side, degrees in dict(record["bounds"]).items()}
        centre = centre or {a: (box[f"min{a}"] + box[f"max{a}"]) / 2 for a in ("lat", "lon")}
    return record | centre if isinstance(centre, dict) else record


def _fields(record: Any, depth: int, prefix: str = "") -> dict[str, str]:
    cells: dict[str, str] = {}
    for name, value in record.items() if isinstance(record, dict) else ():
        if isinstance(value, dict) and depth:
            cells |= _fields(value, depth - 1, f"{prefix}{name}.")
        else:
            cells[cell_of(prefix + name)] = _cell(value)
    return cells


def _cell(value: Any) -> str:
    return json.dumps(value) if type(value) in (bool, list, dict) else cell_of(value)
