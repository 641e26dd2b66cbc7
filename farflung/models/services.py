"""Sums over demand points: what each demand point gets from the chosen sites."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from farflung.models.base import Data, Formulation, Site, index_of, weighted_sum


def _demand(m: Any, labels: Sequence[Hashable]) -> dict[Site, int]:
    number = {index_of(label): column for column, label in enumerate(labels)}
    m.DEMAND = pyo.Set(initialize=list(number), dimen=1)
    return number


def _within_reach(data: Data, number: dict[Site, int]) -> dict[Site, list[Site]]:
    """For each demand point that no existing site reaches, the sites that do."""
    floor, reach = data.term.offers(data.instance.positions)
    lists = np.split(reach.indices, reach.indptr[1:-1])
    return {j: [data.sites[i] for i in lists[at]] for j, at in number.items() if not floor[at]}


def covering(m: Any, data: Data) -> Any:
    """reached[j] <= Σ x[i] over the sites within reach of j, unless an existing site is."""
    near = _within_reach(data, _demand(m, data.term.points.labels))
    m.reached = pyo.Var(m.DEMAND, domain=pyo.UnitInterval)

    @m.Constraint(list(near))
    def within_reach(m: Any, j: Site) -> Any:
        return m.reached[j] <= pyo.quicksum(m.x[i] for i in near[j])

    return weighted_sum(data.term.weights, m.reached.values())


def exposure(m: Any, data: Data) -> Any:
    """reached[j] >= x[i] for each site within reach of j, and 1 if an existing site is."""
    near = _within_reach(data, _demand(m, data.term.points.labels))
    m.reached = pyo.Var(m.DEMAND, bounds=lambda _, j: (0 if j in near else 1, 1))

    @m.Constraint([(i, j) for j, sites in near.items() for i in sites])
    def within_reach(m: Any, i: Site, j: Site) -> Any:
        return m.reached[j] >= m.x[i]

    return weighted_sum(data.term.weights, m.reached.values())


def distances(m: Any, data: Data) -> Any:
    """A decomposition. For each distance D that the proof needs, the solve adds to a copy

    distance[j] >= D - Σ max(0, D - d[j, i]) x[i],

    or for remoteness the rows of ``nearest_site``, summed over cliques of conflicts.
    """
    service = data.term
    number, positions = _demand(m, service.points.labels), data.instance.positions
    least, most = (-service.served(positions)).tolist(), (-service.least(positions)).tolist()
    m.distance = pyo.Var(m.DEMAND, bounds=lambda _, j: (least[number[j]], most[number[j]]))
    return -weighted_sum(service.weights, m.distance.values())


def assignment(m: Any, data: Data) -> Any:
    """Travel as a complete MIP: serves[i, j] <= x[i], and each j is served once at most.

    Demand that no chosen site serves goes to an existing one, or as far as the farthest site.
    """
    service = data.term
    number, positions = _demand(m, service.points.labels), data.instance.positions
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


def nearest_site(m: Any, data: Data) -> Any:
    """Remoteness as a complete MIP: distance[j] <= far[j] - (far[j] - d[j, i]) x[i]."""
    total, positions = distances(m, data), data.instance.positions
    far = -data.term.least(positions)
    closer, demand = data.term.merit[positions] + far, list(m.DEMAND)
    pairs = {(data.sites[i], demand[j]): closer.item(i, j) for i, j in np.argwhere(closer > 0)}

    @m.Constraint(list(pairs))
    def no_farther(m: Any, i: Site, j: Site) -> Any:
        return m.distance[j] <= m.distance[j].ub - pairs[i, j] * m.x[i]

    return total


COVERING = {"covered": Formulation(covering, any_count=True)}
EXPOSURE = {"exposed": Formulation(exposure, any_count=True)}
MEDIAN = {
    "travel": Formulation(distances, single_mip=False, any_count=True),
    "assignment": Formulation(assignment, any_count=True, objects_per_pair=2, on_demand=True),
}
OBNOXIOUS_MEDIAN = {
    "remoteness": Formulation(distances, single_mip=False, any_count=True),
    "nearest-site": Formulation(nearest_site, any_count=True, objects_per_pair=1, on_demand=True),
}
