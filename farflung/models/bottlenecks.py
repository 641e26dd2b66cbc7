"""Clearance and WorstTrip: the least and the largest distance between the demand and the sites."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from farflung.models.base import Data, Formulation, Site, index_of


def maximin(m: Any, data: Data) -> Any:
    """least <= c[i] + M (1 - x[i]), where c[i] is the distance from i to the nearest demand."""
    values = data.term.by_site[data.instance.positions]
    c, most = data.by_site(values), float(values.max())
    m.least = pyo.Var(bounds=(float(values.min()), most))

    @m.Constraint([i for i in data.sites if c[i] < most])
    def closest_demand(m: Any, i: Site) -> Any:
        return m.least <= c[i] + (most - c[i]) * (1 - m.x[i])

    return m.least


def set_cover(m: Any, data: Data) -> Any:
    """A decomposition. For each length that it tries, the solve adds to a copy

    Σ x[i] >= 1 over the sites within that trip of j, for those j that the proof needs.
    """
    m.longest = pyo.Var(bounds=(-data.term.bound(data.instance), None))
    return -m.longest


def assignment(m: Any, data: Data) -> Any:
    """longest >= Σ t[i, j] serves[i, j], where serves[i, j] <= x[i] and each j is served once."""
    points = data.term.points
    trips = data.term.trips(data.instance.positions, np.arange(len(points)))
    t = dict(zip(map(index_of, points.labels), map(data.by_site, trips.T), strict=True))
    m.DEMAND = pyo.Set(initialize=list(t), dimen=1)
    m.serves = pyo.Var(data.sites, m.DEMAND, domain=pyo.UnitInterval)
    m.longest = pyo.Var(bounds=(float(trips.min(axis=0).max()), float(trips.max())))

    @m.Constraint(data.sites, m.DEMAND)
    def if_chosen(m: Any, i: Site, j: Site) -> Any:
        return m.serves[i, j] <= m.x[i]

    @m.Constraint(m.DEMAND)
    def served_once(m: Any, j: Site) -> Any:
        return pyo.quicksum(m.serves[i, j] for i in data.sites) == 1

    @m.Constraint(m.DEMAND)
    def trip(m: Any, j: Site) -> Any:
        return m.longest >= pyo.quicksum(t[j][i] * m.serves[i, j] for i in data.sites)

    return -m.longest


MAXIMIN = {"maximin": Formulation(maximin, any_count=True)}
CENTER = {
    "set cover": Formulation(set_cover, single_mip=False, any_count=True),
    "assignment": Formulation(assignment, any_count=True, objects_per_pair=2, on_demand=True),
}
