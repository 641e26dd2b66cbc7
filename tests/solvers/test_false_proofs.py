"""Kinds of input on which a proof, a row or a limit is easily lost."""

import itertools
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from brute import assert_proved, every_objective, matrix, selections
from seams import limits, switch_off

import farflung as ff
from farflung.core.clock import Clock, Stop
from farflung.core.search import Search, Settings
from farflung.core.subproblem import Subproblem
from farflung.models.linear import LinearModel
from farflung.solvers.maxminmin import threshold_search
from farflung.solvers.mip.clique_cuts import _live_levels
from farflung.solvers.mip.single import BoundGuard

SITES = ff.Sites.from_matrix(matrix("plane", 10))
ASYMMETRIC_IN_THE_LAST_BIT = ["jensenshannon", "cosine", "correlation", "braycurtis", "canberra"]


@pytest.fixture
def no_heuristics(monkeypatch):
    switch_off(monkeypatch, "tabu search")


@pytest.mark.parametrize("seed", range(12))
def test_screening_by_rows_counts_the_required_sites(seed, no_heuristics, monkeypatch):
    monkeypatch.setattr(limits, "BAND_SITES", 2)
    sites = ff.Sites.from_points(np.random.default_rng(seed).random((15, 2)))
    problem = ff.Problem(sites, 5, "maxsumsum", required=[0, 1], min_separation=0.05)
    values = selections(problem)
    assert_proved(ff.solve(problem, method="native", start="none"), values)


@pytest.mark.parametrize("metric", [*ASYMMETRIC_IN_THE_LAST_BIT, "euclidean", "yule"])
def test_distances_between_points_are_the_same_both_ways_and_in_any_block(metric):
    points = np.random.default_rng(0).dirichlet(np.ones(9), 60)
    sites = ff.Sites.from_points(points > 0.1 if metric == "yule" else points, metric=metric)
    d = sites.matrix()
    assert np.array_equal(d, d.T)
    assert np.array_equal(sites.distances([7, 3], range(5, 16)), d[[7, 3], 5:16])


def test_kubys_first_stage_sees_rows_on_a_formulations_variables():
    problem = ff.Problem(SITES, 3, "maxsumsum", min_separation="max")
    a, b, _ = ff.solve(problem).selected
    model = ff.build(problem, formulation="pairs")
    model.pyomo.ban = pyo.Constraint(expr=model.pyomo.both[a, b] == 0)
    assert_proved(model.solve(), selections(problem, lambda s: not {a, b} <= set(s)))


def test_a_tiny_objective_beside_long_distances_is_not_taken_for_zero():
    model = ff.build(
        ff.Problem(ff.Sites.from_matrix(matrix("vast", 10)), 3), formulation="textbook"
    )
    model.pyomo.dispersion.expr = sum(1e-6 * i * model.x[i] for i in range(3, 10))
    result = model.solve(start=[0, 1, 2])
    assert (result.status, result.selected) == ("optimal", (7, 8, 9))
    assert min(step.bound for step in result.history if step.bound is not None) > 2.3e-5


@pytest.mark.parametrize("penalty", [1e3, 1e9, 1e13])
def test_a_large_penalty_does_not_drown_the_spread(penalty):
    problem = ff.Problem(SITES, 3)
    model = ff.build(problem, formulation="textbook")
    m = model.pyomo
    m.over = pyo.Var(domain=pyo.NonNegativeReals)
    m.soft = pyo.Constraint(expr=sum(i * m.x[i] for i in m.SITES) <= 9 + m.over)
    m.dispersion.expr -= penalty * m.over
    best = max(selections(problem, lambda s: sum(s) <= 9).values())
    assert model.solve(start="none").model_objective == pytest.approx(best)


@pytest.mark.parametrize("limit", [1e4, 1e12, None])
def test_a_loose_bound_on_a_formulations_variable(limit):
    problem = ff.Problem(SITES, 3)
    model = ff.build(problem, formulation="textbook")
    model.pyomo.separation.setub(limit)
    assert_proved(model.solve(start="none"), selections(problem))


@pytest.mark.parametrize(
    "option",
    [{"solve_relaxation": True}, {"objective_bound": 1e-3}, {"dual_feasibility_tolerance": 1e3}],
)
@pytest.mark.parametrize("formulation", ["clique", "textbook"])
def test_an_option_that_changes_the_question_voids_the_proof(option, formulation, no_heuristics):
    problem = ff.Problem(ff.Sites.from_matrix(matrix("one-way", 24)), 7)
    with pytest.warns(UserWarning, match=next(iter(option))):
        result = ff.solve(problem, formulation=formulation, highs_options=option)
    best = ff.solve(problem).value
    assert result.bound >= best
    assert result.stop_reason == "solver_limit" or result.value == best


@pytest.mark.parametrize("domain", [pyo.Binary, pyo.UnitInterval])
def test_a_row_in_millions_is_kept_to_the_unit(domain):
    people = np.random.default_rng(0).integers(10**6, 9 * 10**6, 10)
    near, problem = SITES.matrix() <= 12, ff.Problem(SITES, 3)
    model = ff.build(problem)
    m = model.pyomo
    m.floor = pyo.Param(initialize=0, mutable=True)
    m.met = pyo.Var(m.SITES, domain=domain)
    m.reach = pyo.Constraint(
        m.SITES, rule=lambda m, j: m.met[j] <= sum(m.x[i] for i in m.SITES if near[j, i])
    )
    m.enough = pyo.Constraint(expr=sum(int(people[j]) * m.met[j] for j in m.SITES) >= m.floor)

    def reached(chosen):
        return int(people[near[:, list(chosen)].any(axis=1)].sum())

    while values := selections(problem, lambda s: reached(s) >= m.floor.value):
        assert_proved(result := model.solve(), values)
        m.floor = reached(result.selected) + 1
    assert model.solve().status == "infeasible"


def test_a_model_inside_another_is_refused():
    model, parent = ff.build(ff.Problem(SITES, 3)), pyo.ConcreteModel()
    parent.spread = model.pyomo
    with pytest.raises(ff.InputError, match="block 'spread' of a larger one"):
        model.solve()


@pytest.mark.parametrize(
    "component",
    [
        lambda m: pyo.Constraint(expr=m.x[0] <= m.unset),
        lambda m: pyo.Constraint(expr=m.unset * m.x[0] <= 1),
        lambda m: pyo.Constraint(expr=m.x[0] / m.zero <= 1),
        lambda m: pyo.Constraint(expr=m.x[0] <= m.capped),
    ],
)
def test_a_param_without_a_usable_value_is_named(component, capsys):
    model = ff.build(ff.Problem(SITES, 3))
    m = model.pyomo
    m.unset, m.zero = pyo.Param(mutable=True), pyo.Param(mutable=True, initialize=0)
    m.capped = pyo.Var(bounds=(0, m.unset))
    m.mine = component(m)
    with pytest.raises(ff.InputError, match=r"(mine|capped) cannot be evaluated"):
        model.solve()
    assert not capsys.readouterr().out


@pytest.mark.parametrize("offset", [0, 1e6])
def test_distances_count_as_people_type_them(offset):
    sites = ff.Sites.from_points([offset + 0.1, offset + 0.3, offset + 0.4])
    assert ff.solve(ff.Problem(sites, 2, min_separation=0.2, forbidden=[2])).min_separation == 0.2
    beside = ff.Problem(sites, 1, existing=[0], existing_separation=0.2, forbidden=[2])
    assert ff.solve(beside).selected == (1,)
    assert not ff.evaluate(ff.Problem(sites, 2, constraints=[ff.Coverage(0.1)]), [0, 1]).conflict
    just_past = np.nextafter(sites.matrix().max(), np.inf) * (1 + 2e-16)
    assert ff.solve(ff.Problem(sites, 2, min_separation=just_past)).status == "infeasible"


def stop_after(looks, monkeypatch):
    counter = itertools.count()

    def check(_):
        if next(counter) >= looks:
            raise Stop(ff.StopReason.TIME_LIMIT)

    monkeypatch.setattr(Clock, "check", check)


@pytest.mark.parametrize("objective", ["maxminmin", "maxsumsum"])
def test_many_points_and_no_time_still_give_a_selection(objective, monkeypatch):
    stop_after(5, monkeypatch)
    sites = ff.Sites.from_points(np.random.default_rng(0).random((40_000, 2)))
    result = ff.solve(ff.Problem(sites, 300, objective))
    assert (result.stop_reason, len(result.selected)) == ("time_limit", 300)


@every_objective
def test_the_first_selection_keeps_an_easy_separation(objective, no_heuristics):
    sites = ff.Sites.from_points(np.random.default_rng(0).random((3000, 2)))
    problem = ff.Problem(sites, 60, objective, min_separation=0.05)
    assert ff.solve(problem, method="heuristic").scores["maxminmin"] >= 0.05


def test_a_costly_metric_looks_at_the_clock(monkeypatch):
    bits = np.random.default_rng(0).random((600, 400)) < 0.5
    problem, sizes = ff.Problem(ff.Sites.from_points(bits, metric="jaccard"), 3, "maxsumsum"), []
    metric = type(problem.sites._distances.metric)
    measure = metric.measure
    monkeypatch.setattr(
        metric, "measure", lambda self, a, b: sizes.append(len(a)) or measure(self, a, b)
    )
    stop_after(6, monkeypatch)
    assert ff.solve(problem).stop_reason == "time_limit"
    assert 3 < sum(sizes) < 300


def test_an_explanation_out_of_time_names_families(monkeypatch):
    rows = [ff.Linear({i: 1, j: 1}, at_most=1) for i, j in itertools.combinations(range(10), 2)]
    problem = ff.Problem(SITES, 2, required=[0])
    problem = replace(problem, constraints=[*rows, ff.Coverage(99)])
    monkeypatch.setattr("farflung.solvers.explanation._LEAST_SECONDS", -1e9)
    monkeypatch.setattr(Clock, "elapsed", property(lambda _: 0.0))
    assert "linear (45 rows)" in ff.solve(problem).explanation


def test_a_long_chain_of_binaries_does_not_overflow_the_stack():
    script = """
import farflung as ff
from farflung.core.clock import Clock
from farflung.core.search import Search, Settings
from farflung.core.subproblem import Subproblem
from farflung.solvers.mip.single import BoundGuard
problem = ff.Problem(ff.generate("GEO", 260), 5)
ff.solve(problem, formulation="levels", time_limit=8)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_a_rule_that_only_its_smallest_terms_can_meet(no_heuristics):
    def covered(rows, weights=None):
        far = pd.DataFrame([[1 - int(flag) for flag in row] for row in rows]).T
        return ff.Covered(0.5, weights and dict(enumerate(weights)), far)

    large = covered(["110101", "110001", "001001", "100101", "000011", "111111"])
    small = covered(["1101", "1101", "0011", "1001", "0001", "1111"], [1, 3, 2, 4])
    goal = covered(["100101", "010001", "001001", "100100", "000011", "111011"])
    rule = 3121529587.5185213 * large + 0.5253833738803794 * small >= 18729177530.364964
    sites = ff.Sites.from_matrix(matrix("plane", 6))
    problem = ff.Problem(sites, 3, 0.25 * goal + 2.8e-12 * large, constraints=[rule])
    result = ff.solve(problem, method="mip", start=[2, 4, 5])
    assert (result.status, result.value) == ("optimal", pytest.approx(1.5))


def test_a_tiny_weight_on_a_spread_that_is_linear_in_x():
    """Each site is nearer to the existing one than to any other."""
    sites = ff.Sites.from_points([[0, 0], [1, 0], [0, 1.00001], [-1.00002, 0], [0, -1.00003]])
    model = ff.build(ff.Problem(sites, 2, "maxsummin", existing=[0]))
    model.pyomo.dispersion.expr *= 1e-13
    result = model.solve(start="none")
    assert (result.selected, result.model_objective / 1e-13) == ((3, 4), pytest.approx(2.00005))


def test_an_overtaken_question_is_no_answer(no_heuristics, monkeypatch):
    ask_at, overtaken = threshold_search._ask_at, []

    def ask_unless_first(sub, *rest, **options):
        if sub.cutoff > -np.inf:
            return (yield from ask_at(sub, *rest, **options))
        overtaken.append(sub.offer(np.arange(5)))
        return None

    monkeypatch.setattr(threshold_search, "_ask_at", ask_unless_first)
    problem = ff.Problem(SITES, None, constraints=[ff.Count() >= 5])
    result = ff.solve(problem, method="native", start="none")
    assert overtaken == [True]
    assert result.value == max(selections(ff.Problem(SITES, 5)).values())


def test_a_site_that_prices_have_fixed_keeps_a_level(no_heuristics):
    """The cuts for Travel fix a site in, although it loses money at the chains' prices."""
    points = [[19, 71], [73, 97], [33, 79], [68, 7], [24, 9], [97, 14], [91, 81]]
    sites = ff.Sites.from_points(points)
    values = {
        chosen: spread - 3 * sites.matrix()[:, chosen].min(axis=1).sum()
        for chosen, spread in selections(ff.Problem(sites, 4, "maxsummin")).items()
    }
    problem = ff.Problem(sites, 4, ff.Spread("maxsummin") - 3 * ff.Travel())
    result = ff.solve(problem, method="mip", start=[0, 1, 4, 5])
    assert (result.status, result.value) == ("optimal", pytest.approx(max(values.values())))


def test_levels_are_priced_within_the_bounds_of_their_columns():
    rng, steps = np.random.default_rng(0), np.tri(5, 4, -1)  # none, and up to each level
    for _ in range(200):
        low, high = np.sort(rng.integers(5, size=2))
        lower, upper = 1.0 * (np.arange(4) == low - 1), 1.0 * (np.arange(4) != high)
        linear = LinearModel.of_columns(lower, upper, integer=True)
        linear, slack = replace(linear, cost=rng.normal(size=4)), rng.random()
        allowed = ((lower <= steps) & (steps <= upper)).all(axis=1)
        profits = np.where(allowed, steps @ linear.cost, -np.inf)
        live = _live_levels(linear, np.arange(4)[None], np.empty(0), slack)
        assert live[0].tolist() == (profits >= profits.max() - slack)[1:].tolist()


def test_a_solvers_rounding_below_zero_is_no_bound():
    instance = ff.Problem(ff.generate("GEO", 6), 3, "maxsumsum")._instance
    search = Search(instance, Clock(), Settings())
    BoundGuard(Subproblem.of(search)).tighten(-1e-11)
    assert search.bound == 0
