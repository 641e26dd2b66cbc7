"""maxminmin: the least distance from a chosen site to another or to an existing one."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from farflung.models.base import Data, Formulation, Site, weighted_sum


def textbook(m: pyo.ConcreteModel, data: Data) -> Any:
    """Erkut and Neuman's model: z <= d[i, j] + M (2 - x[i] - x[j])."""
    shorter, existing = data.instance.shorter, data.instance.near_existing
    distances = np.concatenate([data.apart.ravel(), existing[np.isfinite(existing)]])
    least, most = float(distances.min()), float(distances.max())
    d, e = data.by_pair(shorter), data.by_site(existing)
    m.PAIRS = pyo.Set(initialize=data.pairs(np.triu(shorter < most, 1)), dimen=2)
    m.separation = pyo.Var(domain=pyo.Reals, bounds=(least, most))

    @m.Constraint(m.PAIRS)
    def closest_pair(m: Any, i: Site, j: Site) -> Any:
        return m.separation <= d(i, j) + (most - d(i, j)) * (2 - m.x[i] - m.x[j])

    @m.Constraint([i for i in m.SITES if e[i] < most])
    def closest_existing(m: Any, i: Site) -> Any:
        return m.separation <= e[i] + (most - e[i]) * (1 - m.x[i])

    return m.separation


def levels(m: pyo.ConcreteModel, data: Data) -> Any:
    """Sayah and Irnich's model: reaches[k] = 1 says that the k-th distinct distance is kept."""
    shorter, existing = data.instance.shorter, data.instance.near_existing
    above_diagonal = np.triu(np.ones_like(shorter, dtype=bool), 1)
    distances = np.unique(np.concatenate([shorter[above_diagonal], existing[existing < np.inf]]))
    # One level is always kept, by which the expression is recognised under another count.
    most = max(data.term.potential_bound(data.instance), distances[:2].max())
    distances = np.unique(np.minimum(distances, most))
    next_level = {distance: k + 1 for k, distance in enumerate(distances.tolist())}
    d, e = data.by_pair(shorter), data.by_site(existing)
    m.LEVELS = pyo.Set(initialize=range(1, len(distances)))
    m.PAIRS = pyo.Set(initialize=data.pairs(above_diagonal & (shorter < most)), dimen=2)
    m.reaches = pyo.Var(m.LEVELS, domain=pyo.Binary)

    @m.Constraint(range(2, len(distances)))
    def in_order(m: Any, k: int) -> Any:
        return m.reaches[k] <= m.reaches[k - 1]

    @m.Constraint(m.PAIRS)
    def closest_pair(m: Any, i: Site, j: Site) -> Any:
        return m.x[i] + m.x[j] + m.reaches[next_level[d(i, j)]] <= 2

    @m.Constraint([i for i in m.SITES if e[i] < most])
    def closest_existing(m: Any, i: Site) -> Any:
        return m.x[i] + m.reaches[next_level[e[i]]] <= 1

    increase = weighted_sum(np.diff(distances), m.reaches.values())
    m.separation = pyo.Expression(expr=float(distances[0]) + increase)
    return m.separation


def clique(m: pyo.ConcreteModel, data: Data) -> Any:
    """The clique decomposition. For each separation that it tries, the solve adds to a copy

    Σ x[i] <= 1 over each clique of sites that are closer together than that.
    """
    most = data.term.bound(data.instance)
    m.separation = pyo.Var(domain=pyo.Reals, bounds=(None, most if most < np.inf else None))
    return m.separation


FORMULATIONS = {
    "clique": Formulation(clique, single_mip=False),
    "levels": Formulation(levels, objects_per_pair=1.5),
    "textbook": Formulation(textbook, any_count=True, objects_per_pair=1),
}
