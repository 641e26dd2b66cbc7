"""maxsumsum: the sum of the distances over the chosen pairs, each counted once."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from farflung.core import limits
from farflung.core.concavity import concave_slack, pull_of, uniform_diagonal
from farflung.models.base import Data, Formulation, Site, weighted_sum


def _to_existing(m: pyo.ConcreteModel, data: Data) -> Any:
    return weighted_sum(data.instance.sum_existing, m.x.values())


def textbook(m: pyo.ConcreteModel, data: Data) -> Any:
    """Erkut and Neuman's model: z[i] <= M x[i] and z[i] <= Σ d[i, j] x[j]."""
    d = data.by_site(data.instance.matrix)
    least = data.by_site(data.apart.clip(max=0).sum(axis=1))  # 0 unless distances are negative
    most = data.by_site(data.apart.clip(min=0).sum(axis=1))
    m.total = pyo.Var(m.SITES, bounds=lambda _, i: (least[i], most[i]))

    @m.Constraint(m.SITES)
    def only_if_chosen(m: Any, i: Site) -> Any:
        return m.total[i] <= most[i] * m.x[i]

    @m.Constraint(m.SITES)
    def each_total(m: Any, i: Site) -> Any:
        return m.total[i] <= weighted_sum(d[i], m.x.values()) - least[i] * (1 - m.x[i])

    among = pyo.quicksum(m.total.values()) / 2
    return among + _to_existing(m, data)


def pairs(m: pyo.ConcreteModel, data: Data) -> Any:
    """Kuby's model: both[i, j] <= x[i], x[j], and each chosen site is in p - 1 pairs.

    With a range of counts, both[i, j] >= x[i] + x[j] - 1 for each negative distance instead.
    """
    above_diagonal = np.triu(np.ones((data.instance.n,) * 2, dtype=bool), 1)
    m.PAIRS = pyo.Set(initialize=data.pairs(above_diagonal), dimen=2)
    m.both = pyo.Var(m.PAIRS, domain=pyo.UnitInterval)

    @m.Constraint(m.PAIRS)
    def needs_first(m: Any, i: Site, j: Site) -> Any:
        return m.both[i, j] <= m.x[i]

    @m.Constraint(m.PAIRS)
    def needs_second(m: Any, i: Site, j: Site) -> Any:
        return m.both[i, j] <= m.x[j]

    if data.instance.extra:

        @m.Constraint(data.pairs(above_diagonal & (data.instance.averaged < 0)))
        def if_both(m: Any, i: Site, j: Site) -> Any:
            return m.both[i, j] >= m.x[i] + m.x[j] - 1

    @m.Constraint(m.SITES if m.PAIRS and not data.instance.extra else [])
    def partners(m: Any, i: Site) -> Any:
        own = ((i, j) if (i, j) in m.PAIRS else (j, i) for j in m.SITES if j != i)
        return pyo.quicksum(m.both[pair] for pair in own) == (data.p - 1) * m.x[i]

    among = weighted_sum(data.instance.averaged[above_diagonal], m.both.values())
    return among + _to_existing(m, data)


def central_tangent(m: pyo.ConcreteModel, data: Data) -> Any:
    """The tangent of the concave form of a sum objective, at an even spread over some sites."""
    instance, (linear, factor) = data.instance, data.term.as_pair_sum(data.instance)
    if instance.n > limits.DENSE_SITES and (slack := concave_slack(instance)) < np.inf:
        diagonal = np.zeros(instance.n)
    else:
        diagonal, slack = uniform_diagonal(instance), 0.0
    y = np.zeros(instance.n)
    y[:: max(1, instance.n // max(500, data.p))] = 1
    y *= data.p / y.sum()
    pull = pull_of(instance, y) + diagonal * y
    gradient = factor * (pull + linear - diagonal / 2)
    return weighted_sum(gradient, m.x.values()) + factor * float(slack - pull @ y / 2)


def tangent(m: pyo.ConcreteModel, data: Data) -> Any:
    """Outer approximation: the sum is concave where Σ x = p, so it lies below every tangent.

    For a fixed count, one tangent is declared. The solve adds the others to a copy.
    """
    m.pair_sum = pyo.Var(domain=pyo.Reals)
    if not data.instance.extra:
        m.below_tangent = pyo.Constraint(expr=m.pair_sum <= central_tangent(m, data))
    return m.pair_sum


FORMULATIONS = {
    "tangent": Formulation(tangent, single_mip=False),
    "pairs": Formulation(pairs, objects_per_pair=1.5),
    "textbook": Formulation(textbook, any_count=True, objects_per_pair=0.2),
}
