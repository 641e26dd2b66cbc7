"""The travel that an analyst's assignment variables would cost if capacities did not bind.

It only guides tabu search, whose selections are then checked against the true rows.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from farflung.core import limits
from farflung.core.arrays import Floats, Ints
from farflung.core.component import Component, Role
from farflung.core.goal import Goal
from farflung.core.instance import Instance
from farflung.core.rows import Rows
from farflung.terms.median import Median
from farflung.terms.service import Service

TRAVEL_GUIDE = Component("uncapacitated travel as a guide", Role.PRIMAL)


def _sites_and_clients(rows: Rows) -> tuple[Ints, Ints]:
    """For each own variable, the site that must be open for it and the row that shares it out.

    Either is -1 where there is none.
    """
    assert rows.own
    on_x, entries = rows.matrix, rows.own.matrix.tocoo()
    site, client = np.full((2, len(rows.own.lower)), -1)
    sites_in_row, on_site = np.diff(on_x.indptr), on_x.sum(axis=1)
    closes = np.where(on_site < 0, rows.upper, rows.lower) == 0
    links = ((sites_in_row == 1) & closes)[entries.row] & (entries.data * on_site[entries.row] < 0)
    site[entries.col[links]] = on_x.indices[on_x.indptr[entries.row[links]]]
    shares = ((sites_in_row == 0) & (rows.lower == 1))[entries.row] & (entries.data == 1)
    client[entries.col[shares]] = entries.row[shares]
    return site, client


def _travel(instance: Instance, site: Ints, client: Ints, profit: Floats) -> Service | None:
    """The service whose value is the most of ``profit``, if that lies in assignments alone."""
    assigns = (site >= 0) & (client >= 0)
    if not profit.any() or profit[~assigns].any():
        return None
    demand = np.unique(client[assigns], return_inverse=True)[1]
    shape = instance.positions[-1] + 1, demand.max() + 1
    if shape[0] * shape[1] > limits.PATTERN_CELLS:
        return None
    merit = np.full(shape, profit.min() - np.ptp(profit))  # where a site cannot serve at all
    merit[instance.positions[site[assigns]], demand] = profit[assigns]
    return Median(merit, np.full(shape[1], -np.inf), np.ones(shape[1]), range(shape[1]))


def with_travel(instance: Instance) -> Instance | None:
    """The instance with travel in its goal, or else in its longest row; None if there is none."""
    rows, goal = instance.rows, instance.goal
    if not (rows.own and len(rows) and TRAVEL_GUIDE.accepts()):
        return None
    site, client = _sites_and_clients(rows)
    if goal.own is not None and (service := _travel(instance, site, client, goal.own)):
        return replace(instance, goal=replace(goal, terms={**goal.terms, service: 1.0}, own=None))
    row = int(np.diff(rows.own.matrix.indptr).argmax())
    sign, limit = (1, rows.lower[row]) if rows.upper[row] == np.inf else (-1, rows.upper[row])
    on_x, on_own = (_signed(part, row, sign) for part in (rows.matrix, rows.own.matrix))
    if row in rows.with_terms or not (service := _travel(instance, site, client, on_own)):
        return None
    return replace(instance, rows=rows.requiring(Goal({service: 1.0}, on_x), sign * limit, ""))


def _signed(matrix: sparse.csr_array, row: int, sign: int) -> Floats:
    return np.asarray(sign * matrix[[row]].toarray()[0])
