"""Remoteness and Exposed, and all four sums on a demand whose table is never made."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from seams import HEURISTICS, limits, switch_off

import farflung as ff
from farflung import constraints
from farflung.studies.fingerprint import Fingerprints
from farflung.terms.demand_points import DemandPoints


def scattered(n, seed=0):
    return ff.Sites.from_points(np.random.default_rng(seed).uniform(0, 100, (n, 2)))


def distances(homes, sites):
    return np.linalg.norm(homes.points[:, None] - sites.points, axis=2)


def names(result):
    return {step.name for step in result.route}


@pytest.fixture
def no_table(monkeypatch):
    """Thresholds at which 300 sites and 900 homes are large."""
    table = DemandPoints.table.func

    def of_a_sample(points):
        assert len(points) < 100
        return table(points)

    monkeypatch.setattr(DemandPoints, "table", property(of_a_sample))
    monkeypatch.setattr(limits, "PATIENT_WORK", 1e6)
    monkeypatch.setattr(limits, "FIRST_TURN", 1e6)
    monkeypatch.setattr(limits, "BLOCK_CELLS", 20_000)
    monkeypatch.setattr(limits, "LAGRANGIAN_CELLS", 20_000)
    monkeypatch.setattr(limits, "MEASURED_CELLS", 50_000)
    monkeypatch.setattr(limits, "LISTED_OFFERS", 25_000)
    return scattered(300), scattered(900, seed=1)


@pytest.mark.parametrize("method", ["native", "mip"])
def test_whole_distances_between_sites_do_not_make_remoteness_whole(method, monkeypatch):
    switch_off(monkeypatch, *HEURISTICS)
    table = np.random.default_rng(0).random((6, 9))
    goal = ff.Remoteness(demand=pd.DataFrame(table)) / 10
    values = {s: table[:, s].min(axis=1).sum() / 10 for s in combinations(range(9), 3)}
    problem = ff.Problem(ff.Sites.from_points(np.arange(9)), 3, goal)
    result = ff.solve(problem, method=method, start=min(values, key=values.get))
    assert (result.status, result.selected) == ("optimal", max(values, key=values.get))


def test_nor_a_spread_under_a_rule_on_remoteness(monkeypatch):
    switch_off(monkeypatch, *HEURISTICS)
    sites, rule = ff.Sites.from_points(np.arange(8)), ff.Remoteness() >= 1
    problem = ff.Problem(sites, 2, ff.Spread() / 10, constraints=[rule])
    assert ff.solve(problem, method="native", start=[0, 1]).selected == (0, 7)


def test_exposure_becomes_a_total_once_the_sites_are_far_apart():
    sites = scattered(14)
    d = sites.matrix()
    allowed = [s for s in combinations(range(14), 3) if (d[:, s].min(axis=1) <= 18).sum() <= 5]
    best = max(min(d[i, j] for i, j in combinations(s, 2)) for s in allowed)
    result = ff.solve(ff.Problem(sites, 3, constraints=[ff.Exposed(18) <= 5]), method="native")
    assert result.status == "optimal"
    assert result.value == pytest.approx(best)
    assert {"linearisation of exposure", "threshold search"} <= names(result)


@pytest.mark.parametrize(
    ("wrong", "twin"),
    [
        (ff.Travel(), "Remoteness"),
        (-ff.Remoteness(), "Travel"),
        (-ff.Covered(1), "Exposed"),
        (ff.Exposed(1), "Covered"),
    ],
)
def test_a_wrong_direction_names_the_twin(wrong, twin):
    with pytest.raises(ff.InputError, match=f"use {twin}"):
        ff.Problem(scattered(5), 2, wrong)
    with pytest.raises(ff.InputError, match=f"use {twin}"):
        _ = wrong >= 1


def test_stating_a_problem_measures_nothing(monkeypatch):
    for name in ("block", "nearest", "within", "ranked"):
        monkeypatch.setattr(DemandPoints, name, lambda *_: pytest.fail("it measured"))
    sites, homes = scattered(20), scattered(constraints.COVERAGE_ROWS + 1)
    goal = ff.Covered(5, demand=homes) + ff.Remoteness(demand=homes)
    problem = ff.Problem(sites, 2, goal, existing=[0], constraints=[ff.Coverage(90, homes)])
    assert len(problem._instance.rows) == 1


def test_covering_is_bounded_and_proved_without_the_table(no_table):
    sites, homes = no_table
    problem = ff.Problem(sites, 8, ff.Covered(6, demand=homes))
    proved, quick = ff.solve(problem), ff.solve(problem, method="heuristic")
    assert proved.status == "optimal"
    assert proved.value == (distances(homes, sites)[:, proved.selected].min(axis=1) <= 6).sum()
    assert quick.value <= proved.value <= quick.bound <= 1.03 * proved.value


@pytest.mark.parametrize(("kind", "sign", "p"), [(ff.Travel, -1, 40), (ff.Remoteness, 1, 4)])
def test_sums_of_distances_get_a_useful_bound_without_the_table(no_table, kind, sign, p):
    sites, homes = no_table
    result = ff.solve(ff.Problem(sites, p, sign * kind(demand=homes)), method="heuristic")
    nearest = distances(homes, sites)[:, result.selected].min(axis=1)
    assert result.value == pytest.approx(sign * nearest.sum())
    assert 0 <= result.gap < 0.25


def greedy_cover(covers, count=None):
    chosen, missed = [], np.ones(len(covers), dtype=bool)
    while missed.any() and len(chosen) != count:
        chosen.append(covers[missed].sum(axis=0).argmax())
        missed &= ~covers[:, chosen[-1]]
    return len(chosen), int((~missed).sum())


@pytest.mark.parametrize("objective", ["maxminmin", "maxsumsum"])
def test_rules_that_a_greedy_pass_meets_get_a_selection(no_table, objective, monkeypatch):
    switch_off(monkeypatch, *HEURISTICS, "iterated tabu search")
    monkeypatch.setattr(limits, "LISTED_OFFERS", 10**6)
    sites, homes = no_table
    d = distances(homes, sites)
    rules = {
        ff.Covered(6, demand=homes) >= greedy_cover(d <= 6, 8)[1] - 2: 8,
        ff.Coverage(20, homes): greedy_cover(d <= 20)[0] + 1,
    }
    for rule, p in rules.items():
        problem = ff.Problem(sites, p, objective, constraints=[rule])
        assert len(ff.solve(problem, method="heuristic").selected) == p


def test_greedy_covers_the_points_that_its_sample_left_out(no_table, monkeypatch):
    switch_off(monkeypatch, *HEURISTICS, "iterated tabu search")
    monkeypatch.setattr(constraints, "COVERAGE_ROWS", 10)
    monkeypatch.setattr(limits, "LISTED_OFFERS", 3000)
    sites, homes = no_table
    problem = ff.Problem(sites, None, -ff.Count(), constraints=[ff.Coverage(20, homes)])
    result = ff.solve(problem, method="heuristic")
    assert distances(homes, sites)[:, result.selected].min(axis=1).max() <= 20
    assert len(result.selected) < 40


@pytest.mark.parametrize("rows", [100, 0])
@pytest.mark.parametrize("as_table", [False, True])
def test_coverage_takes_a_demand(rows, as_table, monkeypatch):
    monkeypatch.setattr(constraints, "COVERAGE_ROWS", rows)
    sites, homes = scattered(9), scattered(12, seed=1)
    d = distances(homes, sites)
    rule = ff.Coverage(45, pd.DataFrame(d) if as_table else homes)
    sets = (s for p in range(1, 9) for s in combinations(range(1, 9), p))
    fewest = next(len(s) for s in sets if d[:, [0, *s]].min(axis=1).max() <= 45)
    result = ff.solve(ff.Problem(sites, None, -ff.Count(), existing=[0], constraints=[rule]))
    assert (result.status, result.value) == ("optimal", -fewest)


def test_digests_tell_twins_and_large_demands_apart(monkeypatch):
    sites, digest = scattered(9), Fingerprints().of
    terms = [ff.Problem(sites, 2, goal)._goals[0].only for goal in (-ff.Travel(), ff.Remoteness())]
    assert digest(terms[0]) != digest(terms[1])
    large = scattered(2000)
    monkeypatch.setattr("farflung.core.memory.memory_limit", lambda: 2**20)
    first, again, other = (ff.Problem(large, 2, ff.Covered(radius)) for radius in (1, 1, 2))
    ff.evaluate(again, [0, 1])
    assert digest(first) == digest(again) != digest(other)
