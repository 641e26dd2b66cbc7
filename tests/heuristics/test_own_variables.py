"""Warm starts for models whose rules or objective lie in the analyst's own variables."""

import numpy as np
import pyomo.environ as pyo
import pytest
from seams import limits, switch_off

import farflung as ff

N = 18
SITES = ff.Sites.from_points(np.random.default_rng(1).uniform(0, 100, (N, 2)))
CLIENTS = range(0, N, 3)


def mean_trip(m, x, capacity):
    """Capacities keep this from being recognised as a p-median."""
    d = SITES.matrix()
    m.serves = pyo.Var(range(N), CLIENTS, bounds=(0, 1))
    m.served = pyo.Constraint(CLIENTS, rule=lambda m, j: sum(m.serves[:, j]) == 1)
    m.if_open = pyo.Constraint(range(N), CLIENTS, rule=lambda m, i, j: m.serves[i, j] <= x[i])
    m.room = pyo.Constraint(range(N), rule=lambda m, i: sum(m.serves[i, :]) <= capacity * x[i])
    return sum(d[i, j] * m.serves[i, j] for i, j in m.serves) / len(CLIENTS)


def as_a_rule():
    model = ff.build(ff.Problem(SITES, 4))
    model.pyomo.near = pyo.Constraint(expr=mean_trip(model.pyomo, model.x, 2) <= 12)
    return model


def beside_a_sum():
    model = ff.build(ff.Problem(SITES, 4, "maxsumsum"))
    model.pyomo.dispersion.expr -= 10 * mean_trip(model.pyomo, model.x, 2)
    return model


def facility_location():
    m = pyo.ConcreteModel()
    m.open = pyo.Var(range(N), domain=pyo.Binary)
    m.profit = pyo.Objective(
        expr=500 - 10 * mean_trip(m, m.open, 2) - 40 * sum(m.open.values()), sense=pyo.maximize
    )
    model = ff.attach(m, dict(m.open.items()), SITES)
    m.profit.expr += model.term(ff.Spread("maxminmin"))
    return model


@pytest.mark.parametrize("built", [as_a_rule, beside_a_sum, facility_location])
def test_the_warm_start_alone_comes_near_the_optimum(built, monkeypatch):
    exact = built().solve()
    assert exact.status == "optimal"
    switch_off(monkeypatch, "threshold search", "interval search", "MIP")
    monkeypatch.setattr(limits, "NEIGHBOURHOOD_SITES", 10)
    rough = built().solve()
    assert rough.status == "feasible"
    assert 0.95 * exact.bound <= rough.start.value <= exact.bound + 1e-6
