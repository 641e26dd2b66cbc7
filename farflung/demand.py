"""The numbers behind criteria: a column's amounts, and the distances from a demand to the sites."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from farflung.core.arrays import Floats, Ints
from farflung.core.checks import unknown_name
from farflung.core.distances import MatrixDistances, PointDistances
from farflung.core.projection import systems_differ
from farflung.errors import InputError
from farflung.sites import Sites
from farflung.terms.demand_points import DemandPoints

Amounts = Hashable | Mapping[Any, float]  # a column's name, or numbers by label


def _number(cell: Any, label: Hashable, owner: str) -> float:
    try:
        number = float(cell)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{owner} needs a finite number for {label!r}, which has {cell!r}")
    return number


def _by_label(labels: Sequence[Hashable], cells: Any, owner: str, spared: set[Hashable]) -> Floats:
    row_of, amounts = {label: row for row, label in enumerate(labels)}, np.zeros(len(labels))
    for label, cell in cells.items():
        if label not in row_of:
            raise unknown_name(f"label in {owner}:", label, labels)
        if label not in spared:
            amounts[row_of[label]] += _number(cell, label, owner)
    return amounts


def amounts_of(
    sites: Sites, amounts: Amounts, owner: str, spared: Iterable[Hashable] = ()
) -> Floats:
    """A number for each site. Those that are ``spared`` need none, and get 0."""
    cells: Any = amounts
    if not hasattr(amounts, "items"):
        if not isinstance(amounts, Hashable):
            kind = type(amounts).__name__
            raise InputError(f"{owner} takes a column's name or {{label: number}}, no {kind}")
        table = sites.attributes
        if amounts not in table.columns:
            raise unknown_name("column", amounts, table.columns)
        cells = dict(zip(sites.labels, table[amounts].tolist(), strict=True))
    return _by_label(sites.labels, cells, owner, set(spared))


def demand_points(sites: Sites, demand: Any, weight: Amounts | None, owner: str) -> DemandPoints:
    """The checked ``demand`` and ``weight`` of a criterion."""
    demand = sites if demand is None else demand
    if not isinstance(demand, Sites) and not hasattr(demand, "columns"):
        kind = type(demand).__name__
        raise InputError(f"the demand of {owner} is Sites or a DataFrame of distances, no {kind}")
    labels = demand.labels if isinstance(demand, Sites) else tuple(demand.index)
    if len(set(labels)) < len(labels) or not labels:
        raise InputError(f"the demand of {owner} needs rows, each with a label of its own")
    weights = _weights(sites, demand, labels, weight, owner)
    kept = np.flatnonzero(weights)
    if isinstance(demand, Sites) and demand._kinds:  # a site is one point, whatever may be built
        kept = kept[np.unique(kept // len(demand._kinds), return_index=True)[1]]
    source, rows = sites._distances, kept
    if not isinstance(demand, Sites):
        source = MatrixDistances(_from_table(sites, demand, owner))
    elif demand is not sites:
        source, rows = _from_points(sites, demand, kept, owner), len(sites) + np.arange(len(kept))
    labels = tuple(labels[row] for row in kept.tolist())
    return DemandPoints(labels, weights[kept], source, rows, len(sites))


def _weights(
    sites: Sites, demand: Any, labels: Sequence[Hashable], weight: Amounts | None, owner: str
) -> Floats:
    if weight is None:
        return np.ones(len(labels))
    if isinstance(demand, Sites):
        weights = amounts_of(demand, weight, owner)
    elif hasattr(weight, "items"):
        weights = _by_label(labels, weight, owner, set())
    elif isinstance(weight, Hashable) and weight in demand.columns and weight not in sites.labels:
        weights = _by_label(labels, demand[weight], owner, set())
    else:
        raise InputError(
            f"the weight of {owner} must be a further column of the table, or {{label: number}}"
        )
    if weights.min() < 0 or not weights.any():
        least = int(weights.argmin())
        raise InputError(
            f"{owner} needs weights of 0 or more, and some above 0; {labels[least]!r} has "
            f"{weights[least]:g}"
        )
    return weights


def _from_points(sites: Sites, demand: Sites, rows: Ints, owner: str) -> PointDistances:
    """Distances among the sites, and after them the demand."""
    ours, theirs = sites._distances, demand._distances
    if not (isinstance(ours, PointDistances) and isinstance(theirs, PointDistances)):
        raise InputError(f"{owner} has no coordinates to measure by; give a DataFrame of distances")
    if ours.metric != theirs.metric or ours.embedded.shape[1] != theirs.embedded.shape[1]:
        raise InputError(
            f"the demand of {owner} is {demand.metric} in {theirs.embedded.shape[1]} dimensions, "
            f"and the sites are {sites.metric} in {ours.embedded.shape[1]}; make them the same"
        )
    if sites.metric != "haversine" and systems_differ(sites._source.crs, demand._source.crs):
        raise InputError(
            f"the demand of {owner} is in another CRS than the sites; reproject it, or read both "
            "with metric='haversine'"
        )
    projected = sites._source.crs and np.abs(ours.embedded).max(axis=1).min() > 1e4
    if projected and not demand._source.crs and np.abs(theirs.embedded).max() <= 180:
        raise InputError(
            f"the demand of {owner} looks like degrees, and the sites are projected; read both "
            "with metric='haversine'"
        )
    weighted = ours.weights is not None or theirs.weights is not None
    if weighted or sites.metric in ("seuclidean", "mahalanobis"):
        raise InputError(
            f"weighted and standardised distances hold only within one set of sites; give {owner} "
            "a DataFrame of distances"
        )
    if not np.isfinite(ours.metric.measure(theirs.embedded[rows], ours.embedded[:1])).all():
        raise InputError(f"the {sites.metric} distance is undefined for some demand of {owner}")
    return PointDistances(np.vstack([ours.embedded, theirs.embedded[rows]]), ours.metric)


def _from_table(sites: Sites, table: Any, owner: str) -> Floats:
    """The sites' columns. A file's header may spell numeric labels as text."""
    column_of: dict[Hashable, int] = {str(name): at for at, name in enumerate(table.columns)}
    column_of |= {name: at for at, name in enumerate(table.columns)}
    if table.columns.has_duplicates:
        raise InputError(f"the table of {owner} names a column twice; rename one")
    columns = [column_of.get(label, column_of.get(str(label))) for label in sites.labels]
    if sites._kinds and columns[0] is None:
        columns = [column_of.get(site, column_of.get(str(site))) for site in sites._places]
    if None in columns:
        missing = sites.labels[columns.index(None)]
        raise InputError(f"the table of {owner} has no column for the site {missing!r}")
    try:
        distances: Floats = table.iloc[:, columns].to_numpy(float, copy=True, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"the table of {owner} must hold numbers: {error}") from None
    for row, column in np.argwhere(~np.isfinite(distances))[:1]:
        raise InputError(
            f"the table of {owner} has {distances[row, column]} from {table.index[row]!r} to "
            f"{sites.labels[column]!r}; give a pair with no route a large distance"
        )
    return distances
