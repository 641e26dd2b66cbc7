"""Finding covering and p-median models among the analyst's own variables.

For any selection, such variables have one best setting, whose value is a ``Service``. With that in
their place the heuristics can evaluate them, and HiGHS gets a far smaller model.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from farflung.core.arrays import Floats, Ints, Mask
from farflung.core.component import Component, Role
from farflung.core.distances import MatrixDistances
from farflung.core.instance import NO_SITES, Instance
from farflung.core.limits import Limit
from farflung.core.rows import OwnVariables, Rows
from farflung.core.term import Term
from farflung.terms.covering import Covering
from farflung.terms.demand_points import DemandPoints
from farflung.terms.median import Median
from farflung.terms.service import Service

# Rows that may weigh the analyst's covering variables, as each becomes a dense service.
PATTERN_USES: Limit[int] = 8
# Sites times demand points up to which the analyst's variables are read as a dense service.
PATTERN_CELLS: Limit[int] = 20_000_000


class Oriented(NamedTuple):
    """The rows and then the goal, turned so that a larger left side never hurts, if they can be."""

    rows: Rows
    on_x: sparse.csr_array
    on_own: sparse.csr_array
    one_sided: Mask
    links: Mask  # rows that say only: own variables <= some of x

    @classmethod
    def of(cls, instance: Instance) -> "Oriented":
        rows = instance.rows.requiring(replace(instance.goal, constant=0.0), -np.inf, "")
        assert rows.own
        turned = (rows.lower == -np.inf) & (rows.upper < np.inf)
        flip = sparse.diags_array(np.where(turned, -1.0, 1.0))
        on_x, on_own = (sparse.csr_array(flip @ part) for part in (rows.matrix, rows.own.matrix))
        lower = np.where(turned, -rows.upper, rows.lower)
        upper = np.where(turned, np.inf, rows.upper)
        own = rows.own._replace(matrix=on_own)
        links = (lower == 0) & (upper == np.inf) & (_count(on_x < 0) + _count(on_own > 0) == 0)
        links[rows.with_terms] = False
        rows = replace(rows, matrix=on_x, lower=lower, upper=upper, own=own)
        return cls(rows, on_x, on_own, upper == np.inf, links)


class Found(NamedTuple):
    variables: Ints
    spent_rows: Ints
    services: dict[int, Service]  # by the row that it joins


def _count(matrix: sparse.csr_array) -> Ints:
    return np.asarray((matrix != 0).sum(axis=1))


DETECTION = Component("detection of covering and assignment", Role.BOUND)


def _only_row(on_own: sparse.csr_array, among: Mask) -> Ints:
    """For each variable, the one of some rows that holds it; -1 for none and -2 for several."""
    rows = np.flatnonzero(among)
    entries = on_own[rows].tocoo()
    only = np.full(on_own.shape[1], -1)
    only[entries.col] = rows[entries.row]
    only[np.bincount(entries.col, minlength=len(only)) > 1] = -2
    return only


def _points(instance: Instance, distances: Floats, weights: Floats) -> DemandPoints:
    """``distances`` has a row for each demand point and a column for each candidate."""
    table = np.zeros((len(weights), instance.positions[-1] + 1))
    table[:, instance.positions] = distances
    rows = np.arange(len(weights))
    return DemandPoints(range(len(rows)), weights, MatrixDistances(table), rows, table.shape[1])


def _covering(instance: Instance, view: Oriented) -> Iterator[Found]:
    """0 <= y <= 1 and y <= Σ x over some sites, where a larger y helps in every other row."""
    own, on_own = view.rows.own, view.on_own
    assert own
    links = view.links & (_count(on_own) == 1)
    need = -on_own.sum(axis=1)
    entries = view.on_x.tocoo()
    links[entries.row[entries.data < need[entries.row]]] = False
    link = _only_row(on_own, links)
    entries = on_own.tocoo()
    fits = (link >= 0) & (own.lower == 0) & (own.upper == 1)
    helps = view.one_sided[entries.row] & (entries.data > 0)
    fits[entries.col[~helps & ~links[entries.row]]] = False
    uses = np.unique(entries.row[helps & fits[entries.col]])
    if 0 < len(uses) <= PATTERN_USES and fits.sum() * instance.n <= PATTERN_CELLS:
        services: dict[int, Service] = {}
        for row in uses.tolist():
            weights = on_own[[row]].toarray()[0] * fits
            far = view.on_x[link[weights > 0]].toarray() <= 0
            services[row] = Covering(_points(instance, far, weights[weights > 0]), NO_SITES, 0.0)
        yield Found(np.flatnonzero(fits), link[fits], services)


def _assignment(instance: Instance, view: Oriented) -> Iterator[Found]:
    """Σ y = 1 with one y <= x for each site, and a cost on them in one row or in the goal."""
    rows, on_own, own = view.rows, view.on_own, view.rows.own
    assert own
    links = view.links & (_count(view.on_x) == 1) & (view.on_x.sum(axis=1) >= -on_own.sum(axis=1))
    groups = (rows.lower == 1) & (rows.upper == 1) & (_count(view.on_x) == 0)
    groups &= (_count(on_own) == instance.n) & (_count(on_own == 1) == instance.n)
    link, group, use = (_only_row(on_own, kind) for kind in (links, groups, ~links & ~groups))
    fits = (link >= 0) & (group >= 0) & (own.lower == 0) & (own.upper >= 1)
    uses = np.unique(use[fits & (use != -1)])
    spent = np.union1d(link[fits], group[fits])
    if len(uses) != 1 or uses[0] < 0 or not view.one_sided[uses[0]]:
        return
    if (abs(on_own[spent]) @ ~fits).any():
        return
    variables = np.flatnonzero(fits)
    sites = view.on_x.indices[view.on_x.indptr[link[variables]]]
    demand = np.unique(group[variables], return_inverse=True)[1]
    merit = np.full((instance.n, demand.max() + 1), np.nan)
    merit[sites, demand] = on_own[[uses[0]]].toarray()[0, variables]
    if not np.isnan(merit).any():
        service = Median(_points(instance, -merit.T, np.ones(merit.shape[1])), NO_SITES)
        yield Found(variables, spent, {int(uses[0]): service})


def with_services(instance: Instance) -> Instance:
    """An instance with the same selections and values, and with fewer own variables if it can."""
    for pattern in (_covering, _assignment):
        if instance.rows.own and DETECTION.accepts():
            view = Oriented.of(instance)
            for found in pattern(instance, view):
                instance = _replaced(instance, view.rows, found)
    return instance


def _replaced(instance: Instance, rows: Rows, found: Found) -> Instance:
    assert rows.own
    terms: dict[Term, Floats] = dict(rows.terms)
    for row, service in found.services.items():
        terms[service] = 1.0 * (np.arange(len(rows)) == row)
    left = np.delete(np.arange(len(rows.own.lower)), found.variables)
    own = OwnVariables._make([rows.own.matrix[:, left], *(part[left] for part in rows.own[1:])])
    rows = replace(rows, own=own if len(left) else None, terms=terms)
    stated = rows.as_goal(len(rows) - 1)[0]
    goal = replace(instance.goal, terms=stated.terms, own=stated.own)
    kept = ~np.isin(np.arange(len(rows)), [*found.spent_rows, len(rows) - 1])
    return replace(instance, goal=goal, rows=rows.where(kept))
