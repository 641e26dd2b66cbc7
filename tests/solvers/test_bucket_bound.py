"""maxsummin's buckets, their cliques and the bound from their duals, against enumeration."""

import itertools
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from brute import score, selections, tolerance
from fuzzing.conditions import without_heuristics
from fuzzing.draws import any_sites, clumped_sites, pick, problem_on
from seams import limits, switch_off

import farflung as ff
from farflung.core.clock import Clock, Stop
from farflung.core.search import Search, Settings
from farflung.core.status import StopReason
from farflung.core.subproblem import Subproblem
from farflung.solvers.maxsummin.bucket_lp import BucketBound
from farflung.solvers.maxsummin.buckets import (
    BUCKETS,
    STRATEGIES,
    bucket_of,
    buckets_of,
    violated_cliques,
)


def test_buckets_rise_with_the_distance():
    distances = np.sort(np.append(np.random.default_rng(0).lognormal(0, 4, 5000), [-1, 0, 1e300]))
    buckets = bucket_of(distances, 0.3)
    assert (np.diff(buckets) >= 0).all()
    assert (buckets[0], buckets[-1], len(set(buckets))) == (0, BUCKETS - 2, BUCKETS - 1)


def test_no_selection_reaches_two_buckets_of_a_clique():
    rng, reached = np.random.default_rng(0), 0
    for _ in range(60):
        sites = pick(rng, [any_sites, clumped_sites])(rng, 8)
        d, instance = sites.matrix(), ff.Problem(sites, 2, "maxsummin")._instance
        floor = (np.abs(d).max() or 1) * pick(rng, [1e-6, 0.01, 0.3])
        buckets = buckets_of(instance, floor)
        share = np.sort(rng.random((8, BUCKETS)))[:, ::-1] * (
            np.arange(BUCKETS) < rng.integers(255)
        )
        cliques, strategies = np.empty((8, 8), np.uint8), rng.integers(STRATEGIES, size=8)
        found = violated_cliques(
            buckets, 2 * share, np.arange(8), strategies, 1 + rng.random(16), cliques
        )
        apart = d + np.diag(np.full(8, np.inf))
        for chosen in itertools.chain(*(itertools.combinations(range(8), p) for p in (2, 3, 4))):
            nearest = apart[np.ix_(chosen, chosen)].min(axis=1)
            own = bucket_of(nearest, floor)
            assert (nearest <= buckets.distance[chosen, own]).all()
            members = (own >= cliques[:found, chosen]).sum(axis=1)
            assert (members <= 1).all()
            reached += members.sum()
    assert reached > 10_000


def test_a_lone_huge_distance_is_distance_nothing_to_three_sites():
    d = ff.generate("GEO", 8).matrix().copy()
    longest, d[0, 1], d[1, 0] = d.max(), 1e30, 1e30
    for p, most in ((2, 1e30), (3, longest)):
        instance = ff.Problem(ff.Sites.from_matrix(d), p, "maxsummin")._instance
        assert most / 2 < buckets_of(instance, 1.0).distance.max() <= most


def bucket_bound_of(problem, typical):
    search = Search(problem._instance, Clock(), Settings())
    return search, BucketBound(Subproblem.of(search), typical)


def test_any_duals_bound_a_sum_with_totals_and_a_range_of_counts():
    rng, checked = np.random.default_rng(1), 0
    for _ in range(60):
        plain = problem_on(rng, any_sites(rng, 8), "maxsummin", most=4)
        if plain.p < 2 or plain.min_separation == "max":
            continue
        d, cost = plain.sites.matrix(), plain.sites.attributes["cost"].to_numpy()
        size = np.abs(d).mean() or 1
        weight = pick(rng, [0, 1, -1]) * size / (np.abs(cost).mean() or 1)
        most = min(plain.p + pick(rng, [0, 2]), 8 - len({*plain.existing, *plain.forbidden}))
        allowed = [s for p in range(plain.p, most + 1) for s in selections(plain, count=p)]
        values = [
            3 * score(d, s, "maxsummin", plain.existing) + weight * cost[list(s)].sum()
            for s in allowed
        ]
        if not values:
            continue
        goal = 3 * ff.Spread("maxsummin") + weight * ff.Total("cost")
        search, lp = bucket_bound_of(replace(plain, p=(plain.p, most), objective=goal), size)
        for _ in itertools.islice(lp.steps(), 8):
            lp._duals *= rng.lognormal(0, 0.05, len(lp._duals))
        assert np.inf > search.bound >= max(values) - tolerance(max(values), values)
        checked += 1
    assert checked > 20


def test_the_bound_comes_close_on_a_clumped_map():
    rng = np.random.default_rng(0)
    points = rng.random((8, 2)).repeat(10, axis=0) + rng.normal(0, 0.04, (80, 2))
    problem = ff.Problem(ff.Sites.from_points(points), 14, "maxsummin")
    value = ff.solve(problem, method="heuristic").value
    search, lp = bucket_bound_of(problem, value / 14)
    search.cutoff = 0.99 * value
    list(lp.steps())
    assert value <= search.bound <= 1.15 * value


@pytest.mark.parametrize("threads", [1, 2])
def test_a_solve_asks_for_the_cliques_before_its_tree(threads, monkeypatch):
    monkeypatch.setattr(limits, "BUCKET_LP_SITES", 50)
    monkeypatch.setattr("farflung.solvers.maxsummin.bucket_lp._HEAD_START", 10**5)
    switch_off(monkeypatch, "Lagrangian branch and cut")
    problem = ff.Problem(ff.generate("GEO", 80), 25, "maxsummin")
    result = ff.solve(problem, gap=0.2, threads=threads)
    assert (result.status, result.stop_reason) == ("optimal", "gap")


@pytest.mark.parametrize(("unit", "weight"), [(1e-300, 1), (1, 1e-300)])
def test_a_total_that_overflows_in_units_of_the_spread_proves_nothing_false(
    unit, weight, monkeypatch
):
    monkeypatch.setattr(limits, "BUCKET_LP_SITES", 1)
    monkeypatch.setattr(limits, "BUCKET_LP_COUNT", 2)
    without_heuristics(monkeypatch)
    d, cost = ff.generate("GEO", 9).matrix(), 1e12 * np.arange(1, 10)
    sites = ff.Sites.from_matrix(unit * d, attributes={"cost": cost})
    goal = weight * ff.Spread("maxsummin") - ff.Total("cost")
    result = ff.solve(ff.Problem(sites, 3, goal), method="native", start=[6, 7, 8])
    assert result.bound == pytest.approx(-6e12)
    assert result.status != "optimal" or result.value == pytest.approx(-6e12)


def test_a_bound_that_is_not_a_number_closes_nothing():
    problem = ff.Problem(ff.generate("GEO", 9), 3, "maxsummin")
    search = Search(problem._instance, Clock(), Settings())
    Subproblem.of(search).tighten(np.nan)
    assert search.bound == np.inf


def test_time_that_is_too_short_for_a_model_goes_to_the_cliques(monkeypatch):
    def too_slow(*_):
        raise Stop(StopReason.TIME_LIMIT)

    monkeypatch.setattr(limits, "BUCKET_LP_SITES", 50)
    monkeypatch.setattr("farflung.solvers.maxsummin.bucket_lp._HEAD_START", 0)
    monkeypatch.setattr("farflung.solvers.maxsummin.bucket_lp._PATIENCE_PER_PAIR", 10**5)
    monkeypatch.setattr("farflung.solvers.mip.prove.prove_with_highs", too_slow)
    rules = [ff.Covered(20) >= 40]
    result = ff.solve(ff.Problem(ff.generate("GEO", 80), 25, "maxsummin", constraints=rules))
    assert (result.stop_reason, result.gap < 0.2) == ("time_limit", True)


@pytest.mark.parametrize(("p", "method"), [((2, 25), "auto"), (25, "mip")])
def test_a_range_from_few_sites_and_highs_get_the_cliques(p, method, monkeypatch):
    monkeypatch.setattr(limits, "BUCKET_LP_SITES", 50)
    monkeypatch.setattr("farflung.solvers.maxsummin.bucket_lp._HEAD_START", 10**5)
    monkeypatch.setattr("farflung.solvers.maxsummin.bucket_lp._PATIENCE_PER_PAIR", 10**5)
    switch_off(monkeypatch, "count enumeration", "Lagrangian branch and cut", "MIP")
    problem = ff.Problem(ff.generate("GEO", 80), p, "maxsummin")
    result = ff.solve(problem, method=method, gap=0.2)
    assert (result.status, result.stop_reason) == ("optimal", "gap")


@pytest.mark.parametrize("most", [2, None])
@pytest.mark.parametrize("reward", [300, -300])
def test_the_cliques_allow_for_a_variable_of_ones_own(reward, most, monkeypatch):
    monkeypatch.setattr(limits, "BUCKET_LP_SITES", 1)
    monkeypatch.setattr(limits, "BUCKET_LP_COUNT", 2)
    without_heuristics(monkeypatch)
    problem = ff.Problem(ff.generate("GEO", 9), 4, "maxsummin")
    values = {
        chosen: spread + reward * inside
        for chosen, spread in selections(problem).items()
        if (inside := len({0, 1, 2} & {*chosen})) <= (most or 3)
    }
    model = ff.build(problem)
    m = model.pyomo
    m.inside = pyo.Var(bounds=(0, most))
    m.counted = pyo.Constraint(expr=m.inside == sum(model.x[site] for site in range(3)))
    m.dispersion.expr += reward * m.inside
    result = model.solve(start=min(values, key=values.get))
    best = max(values.values())
    assert (result.status, result.model_objective) == ("optimal", pytest.approx(best))
    assert all(now.bound is None or now.bound >= best - 1e-3 for now in result.history)


def test_highs_does_not_wait_for_cliques_that_have_no_selection(monkeypatch):
    monkeypatch.setattr(limits, "BUCKET_LP_SITES", 20)
    problem = ff.Problem(ff.generate("GEO", 30), 15, "maxsummin", min_separation=60)
    result = ff.solve(problem, method="mip")
    assert result.status == "infeasible"
    assert "distance bucket LP" not in [step.name for step in result.route]
