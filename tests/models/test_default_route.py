"""What ``model.solve()`` does with no options, and what it says when that was not enough."""

from dataclasses import replace
from itertools import combinations

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from brute import assert_proved, selections
from seams import HEURISTICS, limits, switch_off

import farflung as ff
from farflung.core.clock import Stop
from farflung.solvers.method import Method

N = 11
SITES = ff.Sites.from_points(
    np.random.default_rng(4).uniform(0, 100, (N, 2)), attributes={"cost": np.arange(N) % 4 + 1.0}
)
every_spread = pytest.mark.parametrize("name", ["maxminmin", "maxsummin", "maxminsum", "maxsumsum"])


def budgeted(name, **options):
    problem = ff.Problem(SITES, 4, name)
    model, cost = ff.build(problem, **options), SITES.attributes["cost"]
    model.pyomo.spend = pyo.Constraint(expr=sum(cost[i] * x for i, x in model.x.items()) <= 8)
    return model, selections(replace(problem, constraints=[ff.Budget("cost", at_most=8)]))


@every_spread
@pytest.mark.parametrize("allowance", [0, 700, 10**9])
def test_the_native_search_takes_over_from_a_trial(name, allowance, monkeypatch):
    monkeypatch.setattr(limits, "TRIAL_ENTRIES", allowance)
    switch_off(monkeypatch, *HEURISTICS, "reduced-cost fixing")
    model, values = budgeted(name)
    result = model.solve(start=min(values, key=values.get))
    assert_proved(result, values)
    assert allowance == 700 or result.method == ("mip" if allowance else "mip+native")


@pytest.mark.parametrize(
    ("built", "options"),
    [
        ({}, {"method": "mip"}),
        ({}, {"solver": "highs"}),
        ({}, {"highs_options": {"presolve": "off"}}),
        ({"formulation": "radius"}, {}),
    ],
    ids=str,
)
def test_any_choice_keeps_a_model_with_the_mip_solver(built, options, monkeypatch):
    monkeypatch.setattr(limits, "TRIAL_ENTRIES", 0)
    model, values = budgeted("maxsummin", **built)
    result = model.copy().solve(**options)
    assert_proved(result, values)
    assert result.method == "mip"


@every_spread
def test_the_mip_solver_takes_back_what_own_variables_keep_refusing(name, monkeypatch):
    monkeypatch.setattr(limits, "TRIAL_ENTRIES", 0)
    monkeypatch.setattr(limits, "MOST_REFUSALS", 3)
    switch_off(monkeypatch, *HEURISTICS, "large neighbourhood search")
    model = ff.build(problem := ff.Problem(SITES, 3, name))
    m = model.pyomo
    m.thirds = pyo.Var(domain=pyo.Integers, bounds=(0, 9))
    m.divides = pyo.Constraint(expr=sum(i * x for i, x in model.x.items()) == 13 * m.thirds)
    values = {s: value for s, value in selections(problem).items() if sum(s) % 13 == 0}
    result = model.solve(start=min(values, key=values.get))
    assert_proved(result, values)
    assert result.method == "mip+native"
    assert result.route[-1].name in ("MIP", "threshold search")


def test_the_radius_formulation_gets_its_values_without_a_solve():
    model, _ = budgeted("maxsummin")
    result, m = model.solve(method="native"), model.pyomo
    assert pyo.value(m.dispersion) == pytest.approx(result.value)
    assert all(row.slack() >= 0 for row in m.component_data_objects(pyo.Constraint))


def stopped_at_once(monkeypatch):
    def portfolio(*_, **__):
        raise Stop(ff.StopReason.TIME_LIMIT)

    monkeypatch.setattr(Method, "portfolio", portfolio)


def test_a_wide_gap_says_what_would_do_better(monkeypatch):
    stopped_at_once(monkeypatch)
    model, _ = budgeted("maxsummin")
    assert "use method='auto'" in str(model.solve(method="mip"))
    assert "More time" in model.solve().explanation
    model.pyomo.dispersion.expr += model.term(ff.Covered(20))
    assert "cannot honour Covered, and a MIP bounds maxsummin" in model.solve().explanation
    model.pyomo.keeps_clear[0, 1].deactivate()
    assert "a change to keeps_clear[0, 1]" in model.solve().explanation


def depots(name, rng):
    """Each site has a cost and a capacity, and what is not made there is bought at a price."""
    fixed, capacity, need = rng.uniform(5, 40, N), rng.uniform(1, 4, N), 9.0
    unit = rng.uniform(0, 9, N)
    m = pyo.ConcreteModel()
    m.open, m.made = pyo.Var(range(N), domain=pyo.Binary), pyo.Var(range(N), bounds=(0, None))
    m.bought = pyo.Var(bounds=(0, 2))
    m.room = pyo.Constraint(range(N), rule=lambda m, i: m.made[i] <= capacity[i] * m.open[i])
    m.met = pyo.Constraint(expr=sum(m.made.values()) + m.bought == need)
    m.few = pyo.Constraint(expr=sum(m.open.values()) <= 4)
    model = ff.attach(m, dict(m.open.items()), SITES)
    cost = sum(fixed[i] * m.open[i] + unit[i] * m.made[i] for i in range(N)) + 20 * m.bought
    m.gain = pyo.Objective(expr=0.2 * model.term(name) - cost, sense=pyo.maximize)

    def worth(chosen):
        left, cost = need, fixed[list(chosen)].sum()
        for i in sorted(chosen, key=unit.__getitem__):
            left, cost = left - (made := min(left, capacity[i])), cost + unit[i] * made
        spread = ff.evaluate(ff.Problem(SITES, len(chosen), name), chosen).value
        return 0.2 * spread - cost - 20 * left if left <= 2 else -np.inf

    return model, max(worth(s) for count in (2, 3, 4) for s in combinations(range(N), count))


@every_spread
def test_own_variables_are_bounded_by_their_lp_before_any_mip(name, monkeypatch):
    switch_off(monkeypatch, *HEURISTICS, "large neighbourhood search")
    monkeypatch.setattr(limits, "INTERVAL_WORK", 1.0)
    model, best = depots(name, np.random.default_rng(len(name) + ord(name[4])))
    result = model.copy().solve()
    assert (result.status, result.model_objective) == ("optimal", pytest.approx(best))
    assert min(step.bound for step in result.history) >= best - 1e-6


@every_spread
def test_the_first_bound_beats_the_relaxation_of_big_m_rows(name, monkeypatch, tmp_path):
    sites, every = ff.generate("GEO", 30), range(30)

    def with_customers(formulation):
        model = ff.build(ff.Problem(sites, None, 0.1 * ff.Spread(name)), formulation=formulation)
        m, d = model.pyomo, sites.matrix()
        m.ships = pyo.Var(every, every, bounds=(0, 1))
        m.served = pyo.Constraint(every, rule=lambda m, j: sum(m.ships[:, j]) == 1)
        m.room = pyo.Constraint(every, rule=lambda m, i: sum(m.ships[i, :]) <= 7 * m.x[i])
        m.if_open = pyo.Constraint(every, every, rule=lambda m, i, j: m.ships[i, j] <= m.x[i])
        m.dispersion.expr -= 90 * sum(m.x.values()) + sum(d[i] * m.ships[i] for i in m.ships)
        return model

    switch_off(monkeypatch, "large neighbourhood search")
    with_customers("textbook").write(tmp_path / "big_m.lp")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / "big_m.lp"))
    highs.setOptionValue("solve_relaxation", True)
    highs.run()
    stopped_at_once(monkeypatch)
    assert with_customers(None).solve().bound <= highs.getObjectiveValue() + 1e-6


def test_a_start_stands_beside_tiny_variables_that_it_forces_to_zero():
    model, unit = ff.build(ff.Problem(SITES, 3)), 1.09e-13
    m = model.pyomo
    m.supply = pyo.Var(range(3), domain=pyo.NonNegativeReals)
    m.needed = pyo.Constraint(expr=sum(m.supply.values()) == 3 * unit)
    m.if_open = pyo.Constraint(range(3), rule=lambda m, i: m.supply[i] <= 2 * unit * m.x[i])
    values = {s: v for s, v in selections(model.problem).items() if len({0, 1, 2} & {*s}) > 1}
    for start in [s for s in values if s[2] > 8]:
        assert_proved(result := model.solve(start=start), values)
        assert not result.start.broken
