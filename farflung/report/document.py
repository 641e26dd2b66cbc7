"""A result as strict JSON or GeoJSON."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from farflung.report.chosen import chosen_columns, free_name
from farflung.report.layout import degrees_of

if TYPE_CHECKING:
    from farflung.result import Result

FORMAT = "farflung-result"
FORMAT_VERSION = 1
_FIELDS = (
    "status", "stop_reason", "selected", "value", "bound", "gap", "scores", "method",
    "formulation", "seconds", "model_objective", "min_separation", "guarantee", "conflict",
    "largest_separation", "explanation", "values", "criteria", "solver",
)  # fmt: skip
_PROBLEM_FIELDS = (
    "p", "objective", "min_separation", "required", "forbidden", "existing", "existing_separation",
)  # fmt: skip


def as_json(result: Result) -> str:
    course = {name: list(map(asdict, getattr(result, name))) for name in ("history", "route")}
    return _dumps({**_overview(result), "sites": records(result), **course})


def as_geojson(result: Result) -> str:
    sites = result.problem.sites
    degrees = degrees_of(sites)
    assert degrees is not None
    points = degrees[sites._positions(result.selected, "selected")].tolist()
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [math.remainder(lon, 360), lat]},
            "properties": record,
        }
        for (lat, lon), record in zip(points, records(result), strict=True)
    ]
    return _dumps({"type": "FeatureCollection", FORMAT: _overview(result), "features": features})


def labelled_columns(result: Result) -> dict[Any, list[Any]]:
    columns = chosen_columns(result)
    if columns.get("label") == list(result.selected):
        del columns["label"]
    return {free_name("label", columns): list(result.selected), **columns}


def records(result: Result) -> list[dict[Any, Any]]:
    columns = labelled_columns(result)
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def plain(value: Any) -> Any:
    """Only what JSON has a type for: NaN and infinity become null, and the unknown text."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, int | None) else str(value)


def _overview(result: Result) -> dict[str, Any]:
    problem = result.problem
    sites = problem.sites
    source = sites._source
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        **{name: getattr(result, name) for name in _FIELDS},
        "objectives": [str(stage) for stage in problem._stages],
        "start": result.start and asdict(result.start),
        "problem": {
            **{name: getattr(problem, name) for name in _PROBLEM_FIELDS},
            "objective": str(problem._stages[0]),
            "constraints": [repr(constraint) for constraint in problem.constraints],
        },
        "input": {
            "file": source.path and source.path.name,
            "format": source.format,
            "sites": len(sites),
            **({"kinds": sites._kinds} if sites._kinds else {}),
            "columns": source.columns,
            "label": source.label,
            "weights": source.weights,
            "metric": sites.metric,
            "unit": sites.unit,
            "notes": source.notes,
        },
    }


def _dumps(document: dict[str, Any]) -> str:
    return json.dumps(plain(document), indent=2, allow_nan=False)
