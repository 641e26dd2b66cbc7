"""JSON records, JSON lines and GeoJSON as tables."""

import json
import re
import unicodedata
from dataclasses import replace
from typing import Any

from farflung.core.memory import require_memory
from farflung.core.metrics import metric_named
from farflung.errors import InputError
from farflung.read.options import Options
from farflung.read.tables.cells import Number
from farflung.read.tables.layout import table_of, tidy
from farflung.read.tables.routers import is_route_table, route_table
from farflung.read.tables.table import Table, distinct

_IN_DEGREES = re.compile(r"CRS:?84|\b(4326|4979|4269|4258|4283|7844)\b")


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


def read_json(text: str, options: Options) -> tuple[Table, Options]:
    """The table, and the options that GeoJSON's own rules add."""
    document = parse(text, Number)
    if isinstance(document, dict) and document.get("type") == "FeatureCollection":
        return _features(document.get("features"), document.get("crs"), options)
    if is_route_table(document):
        return route_table(document, options, _cell)
    if isinstance(document, dict):
        document = _records_in(document)
    if not isinstance(document, list) or not document:
        raise InputError("it holds no records; write a list with one object for each site")
    if isinstance(document[0], dict) and document[0].get("type") == "Feature":
        return _features(document, None, options)
    if not any(isinstance(item, dict) for item in document):
        rows = (item if isinstance(item, list) else [item] for item in document)
        numbered = enumerate(([_cell(cell) for cell in row] for row in rows), 1)
        return table_of(tidy(numbered), options), options
    records = [_flat(item, f"record {at}") for at, item in enumerate(document, 1)]
    return _table(records, "record", options), options


def properties_of(features: list[dict[str, Any]], options: Options) -> Table:
    records = [_properties(feature, at) for at, feature in enumerate(features, 1)]
    return _table(records, "feature", options)


def _properties(feature: dict[str, Any], at: int) -> dict[str, str]:
    own_id = {"id": feature["id"]} if "id" in feature else {}
    return _flat(own_id, "") | _flat(feature.get("properties") or {}, f"feature {at}")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(members := dict(pairs)) < len(pairs):  # json would keep the last one and drop the rest
        return dict(zip(distinct(key for key, _ in pairs), (v for _, v in pairs), strict=True))
    return members


def _records_in(document: dict[str, Any]) -> list[Any]:
    """Records under one key, records keyed by name, a dict of columns, or a lone record."""
    lists = {key: value for key, value in document.items() if isinstance(value, list) and value}
    nested = [key for key, value in lists.items() if isinstance(value[0], dict | list)]
    if len(nested) > 1:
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


def _features(features: Any, crs: Any, options: Options) -> tuple[Table, Options]:
    if not isinstance(features, list) or not features:
        raise InputError("it has no features")
    in_degrees = crs is None or bool(_IN_DEGREES.search(_cell(crs)))
    if options.metric is None and options.coords is None and not in_degrees:
        stretched = re.search(r"\b(3857|900913|102100|3395)\b", _cell(crs))  # Mercator's codes
        raise InputError(
            f"its crs is {_cell(crs)[:100]}, which needs pyproj: pip install 'farflung[geo]'"
            + ("" if stretched else "; or say metric='euclidean' to take its coordinates as given")
        )
    if options.metric is not None:
        in_degrees = metric_named(options.metric).name == "haversine"
    records = []
    points = []
    for at, feature in enumerate(features, 1):
        geometry = feature.get("geometry") if isinstance(feature, dict) else None
        geometry = geometry if isinstance(geometry, dict) else {}
        kind = geometry.get("type")
        point = geometry.get("coordinates")
        if kind == "MultiPoint" and isinstance(point, list) and len(point) == 1:
            kind = "Point"
            point = point[0]
        if options.skip_missing and kind in ("Point", None) and not point:
            kind = "Point"
            point = [None, None]
        if kind != "Point" or not isinstance(point, list) or len(point) < 2:
            fault = "has no position" if kind in ("Point", None) else f"is a {_cell(kind)}"
            raise InputError(f"feature {at} {fault}; give it one point, such as its centroid")
        records.append(_properties(feature, at))
        points.append(point)
    taken = dict.fromkeys(name for record in records for name in record)
    names = ("longitude", "latitude") if in_degrees else ("x", "y")
    x, y = (f"geometry.{name}" if name in taken else name for name in names)
    for record, point in zip(records, points, strict=True):
        record[x], record[y] = _cell(point[0]), _cell(point[1])
    table = _table(records, "feature", options)
    return table, options if options.coords else replace(options, coords=(x, y))


def _flat(record: Any, where: str) -> dict[str, str]:
    """A record's cells. Those one level down get names such as ``location.lat``."""
    if not isinstance(record, dict):
        raise InputError(f"{where} must be an object with named fields, not {_cell(record)[:40]!r}")
    cells: dict[str, str] = {}
    for name, value in record.items():
        if isinstance(value, dict):
            cells |= {_cell(f"{name}.{inner}"): _cell(cell) for inner, cell in value.items()}
        else:
            cells[_cell(name)] = _cell(value)
    return cells


def _table(records: list[dict[str, str]], row_word: str, options: Options) -> Table:
    names = list(dict.fromkeys(name for record in records for name in record))
    require_memory(24.0 * len(names) * len(records), f"{len(names):,} fields", "remove some")
    columns = [[record.get(name, "") for record in records] for name in names]
    rows = range(1, len(records) + 1)
    return Table(names, columns.__getitem__, rows, row_word, decimal=options.decimal)


def _cell(value: Any) -> str:
    if type(value) in (Number, int):
        return Number(value)
    if isinstance(value, str):
        # An escape can spell half a surrogate pair, which could never be printed or saved.
        return unicodedata.normalize("NFC", value.encode(errors="replace").decode()).strip()
    return "" if value is None else json.dumps(value)
