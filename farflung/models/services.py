"""Covered and Travel: what each demand point gets from the chosen sites."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from farflung.models.base import Data, Formulation, Site, index_of, weighted_sum


def _demand(m: Any, labels: Sequence[Hashable]) -> dict[Site, int]:
    number = {index_of(label): column for column, label in enumerate(labels)}
    m.DEMAND = pyo.Set(initialize=list(number), dimen=1)
    return number


def covering(m: Any, data: Data) -> Any:
    """reached[j] <= Σ x[i] over the sites within reach of j, unless an existing site is."""
    service = data.term
    number, x = _demand(m, service.demand), list(m.x.values())
    near = service.merit[data.instance.positions].T
    m.reached = pyo.Var(m.DEMAND, domain=pyo.UnitInterval)

    @m.Constraint([j for j in m.DEMAND if service.base[number[j]] < 1])
    def within_reach(m: Any, j: Site) -> Any:
        return m.reached[j] <= pyo.quicksum(x[i] for i in np.flatnonzero(near[number[j]]))

    return weighted_sum(service.weights, m.reached.values())


def travel(m: Any, data: Data) -> Any:
    """A decomposition. For each distance D that the proof needs, the solve adds to a copy

    distance[j] >= D - Σ max(0, D - d[j, i]) x[i].
    """
    service = data.term
    number, positions = _demand(m, service.demand), data.instance.positions
    least, most = (-service.served(positions)).tolist(), (-service.least(positions)).tolist()
    m.distance = pyo.Var(m.DEMAND, bounds=lambda _, j: (least[number[j]], most[number[j]]))
    return -weighted_sum(service.weights, m.distance.values())


def assignment(m: Any, data: Data) -> Any:
    """Travel as a complete MIP: serves[i, j] <= x[i], and each j is served once at most.

    Demand that no chosen site serves goes to an existing one, or as far as the farthest site.
    """
    service = data.term
    number, positions = _demand(m, service.demand), data.instance.positions
    worst = service.least(positions)
    saving = service.merit[positions] - worst
    demand, helps = list(number), saving > 0
    m.LINKS = pyo.Set(
        initialize=[(data.sites[i], demand[j]) for i, j in np.argwhere(helps)], dimen=2
    )
    m.serves = pyo.Var(m.LINKS, domain=pyo.UnitInterval)

    @m.Constraint(m.LINKS)
    def if_chosen(m: Any, i: Site, j: Site) -> Any:
        return m.serves[i, j] <= m.x[i]

    @m.Constraint([j for j in demand if helps[:, number[j]].any()])
    def served_once(m: Any, j: Site) -> Any:
        sites = (data.sites[i] for i in np.flatnonzero(helps[:, number[j]]))
        return pyo.quicksum(m.serves[i, j] for i in sites) <= 1

    saved = weighted_sum((saving * service.weights)[helps], m.serves.values())
    return saved + float(service.weights @ worst)


COVERING = {"covered": Formulation(covering, any_count=True)}
MEDIAN = {
    "travel": Formulation(travel, single_mip=False, any_count=True),
    "assignment": Formulation(assignment, any_count=True),
}
