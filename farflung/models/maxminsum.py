"""maxminsum: the least total distance from a chosen site to the others."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from farflung.core.arrays import Floats
from farflung.models.base import Data, Formulation, Site, weighted_sum
from farflung.models.maxsumsum import central_tangent


def _least_total(m: pyo.ConcreteModel, data: Data, least: float, most: float, lower: Floats) -> Any:
    """z <= e[i] + Σ d[i, j] x[j] + M[i] (1 - x[i]), given the least total of each unchosen site."""
    d, e = data.by_site(data.instance.matrix), data.by_site(data.instance.sum_existing)
    big_m = data.by_site(most - lower)
    m.least_total = pyo.Var(domain=pyo.Reals, bounds=(min(least, most), most))

    @m.Constraint(m.SITES)
    def each_total(m: Any, i: Site) -> Any:
        return m.least_total <= e[i] + weighted_sum(d[i], m.x.values()) + big_m[i] * (1 - m.x[i])

    return m.least_total


def textbook(m: pyo.ConcreteModel, data: Data) -> Any:
    """Erkut and Neuman's model, whose M holds for any number of sites."""
    existing = data.instance.sum_existing
    lower = existing + data.apart.clip(max=0).sum(axis=1)
    upper = existing + data.apart.clip(min=0).sum(axis=1)
    return _least_total(m, data, float(lower.min()), float(upper.max()), lower)


def tight(m: pyo.ConcreteModel, data: Data) -> Any:
    """The smallest M for p sites, and z <= the mean total, which lies below its tangents."""
    if data.instance.extra:
        return textbook(m, data)
    existing, ascending = data.instance.sum_existing, np.sort(data.apart, axis=1)
    least = float(np.min(existing + ascending[:, : data.p - 1].sum(axis=1)))
    most = data.term.potential_bound(data.instance)
    least_total = _least_total(m, data, least, most, existing + ascending[:, : data.p].sum(axis=1))
    m.below_mean = pyo.Constraint(expr=m.least_total <= central_tangent(m, data))
    return least_total


FORMULATIONS = {
    "tight": Formulation(tight, objects_per_pair=0.2),
    "textbook": Formulation(textbook, any_count=True, objects_per_pair=0.2),
}
