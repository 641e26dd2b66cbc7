"""Σ q[i, j] x[i] x[j] over pairs, pushed up. So each product needs only one side of its rows."""

from typing import Any

import pyomo.environ as pyo
from scipy import sparse

from farflung.models.base import Data, Formulation, Site, weighted_sum


def pairs(m: Any, data: Data) -> Any:
    """Fortet's rows: both <= x[i], x[j] for a gain, and both >= x[i] + x[j] - 1 for a loss."""
    worth, sites = sparse.triu(data.term.among(data.instance.positions)), data.sites
    q = {(sites[i], sites[j]): v for i, j, v in zip(*worth.coords, worth.data, strict=True)}
    m.both = pyo.Var(list(q), domain=pyo.UnitInterval)

    @m.Constraint([(*pair, site) for pair in q if q[pair] > 0 for site in pair])
    def needs(m: Any, i: Site, j: Site, site: Site) -> Any:
        return m.both[i, j] <= m.x[site]

    @m.Constraint([pair for pair in q if q[pair] < 0])
    def if_both(m: Any, i: Site, j: Site) -> Any:
        return m.both[i, j] >= m.x[i] + m.x[j] - 1

    return weighted_sum(worth.data, m.both.values())


def glover(m: Any, data: Data) -> Any:
    """Glover's (1975) model, with one variable for what each site gets from the others."""
    instance = data.instance
    q = data.by_site(data.term.among(instance.positions).toarray())
    # An unchosen site has one more partner.
    least, most = map(data.by_site, data.term.extremes(instance, instance.most))
    m.total = pyo.Var(data.sites, bounds=lambda _, i: (least[i], most[i]))

    @m.Constraint(data.sites)
    def only_if_chosen(m: Any, i: Site) -> Any:
        return m.total[i] <= most[i] * m.x[i]

    @m.Constraint(data.sites)
    def each_total(m: Any, i: Site) -> Any:
        return m.total[i] <= weighted_sum(q[i], m.x.values()) - least[i] * (1 - m.x[i])

    return pyo.quicksum(m.total.values()) / 2


SPARSE = {"pairs": Formulation(pairs, any_count=True)}
DENSE = {"glover": Formulation(glover, objects_per_pair=0.2)}
