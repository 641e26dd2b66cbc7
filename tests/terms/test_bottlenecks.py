"""Clearance and WorstTrip against enumeration, and the search over boxes that they share."""

from itertools import combinations

import highspy
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from brute import score
from fuzzing.audit import Audit
from fuzzing.conditions import without_heuristics
from seams import limits

import farflung as ff
from farflung.core.instance import Instance
from farflung.core.rows import Rows
from farflung.studies.fingerprint import Fingerprints
from farflung.terms.demand_points import DemandPoints

N = 10


class Case:
    """The last site exists already."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.cost, self.people = rng.integers(1, 30, N), rng.integers(1, 4, 14)
        self.sites = ff.Sites.from_points(rng.uniform(0, 99, (N, 2)), attributes={"c": self.cost})
        self.table = rng.integers(1, 100, (14, N)) * 1.0
        demand = pd.DataFrame(self.table).assign(people=self.people)
        self.worst, self.clear = ff.WorstTrip("people", demand), ff.Clearance(demand.head(3))
        self.sets = [s for p in (2, 3, 4) for s in combinations(range(N - 1), p)]

    def problem(self, goal, p=(2, 4), **rules):
        return ff.Problem(self.sites, p, goal, existing=[N - 1], **rules)

    def trip(self, s):
        return (self.people * self.table[:, [*s, N - 1]].min(axis=1)).max()

    def room(self, s):
        return self.table[:3, s].min()

    def spread(self, s):
        return score(self.sites.matrix(), s, "maxminmin", [N - 1])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("method", ["native", "mip", "heuristic"])
def test_three_bottlenecks_beside_a_cost_and_under_a_rule(seed, method, monkeypatch):
    c = Case(seed)
    goal = ff.Spread() + c.clear - 0.5 * c.worst - 0.2 * ff.Total("c")
    limit = np.median([c.trip(s) + c.cost[list(s)].sum() for s in c.sets])
    best = max(
        c.spread(s) + c.room(s) - 0.5 * c.trip(s) - 0.2 * cost
        for s in c.sets
        if c.trip(s) + (cost := c.cost[list(s)].sum()) <= limit
    )
    if method != "heuristic":
        without_heuristics(monkeypatch)
    with Audit():
        problem = c.problem(goal, constraints=[c.worst + ff.Total("c") <= limit])
        result = ff.solve(problem, method=method)
    assert result.value == pytest.approx(best)
    assert result.status == "optimal" or method == "heuristic"


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("method", ["auto", "heuristic"])
def test_in_order_with_ties(seed, method):
    c = Case(seed)
    result = ff.solve(c.problem([-c.worst, c.clear, "maxminmin"]), method=method)
    assert result.values == pytest.approx(max((-c.trip(s), c.room(s), c.spread(s)) for s in c.sets))


def test_beside_a_single_mip_for_maxminmin():
    c = Case(0)
    result = ff.solve(c.problem(ff.Spread() - c.worst, 3), formulation="textbook")
    best = max(c.spread(s) - c.trip(s) for s in c.sets if len(s) == 3)
    assert (result.status, result.value) == ("optimal", pytest.approx(best))


def test_maxminmin_keeps_its_threshold_search():
    c = Case(0)
    result = ff.solve(c.problem(ff.Spread() + c.clear - c.worst), start="none")
    assert "threshold search" in [step.name for step in result.route]


def test_a_trip_that_nothing_reaches_is_named():
    c = Case(0)
    result = ff.solve(c.problem("maxminmin", constraints=[c.clear >= 1, c.worst <= 1]))
    assert (result.status, result.conflict) == ("infeasible", ("worst_trip(people) <= 1",))


def test_a_greedy_pass_stops_once_the_trips_are_short_enough(monkeypatch):
    without_heuristics(monkeypatch)
    problem = ff.Problem(
        ff.generate("GEO", 60), None, -ff.Count(), constraints=[ff.WorstTrip() <= 40]
    )
    assert len(ff.solve(problem, method="heuristic").selected) < 12


def test_a_large_center_needs_few_rows_and_no_table(monkeypatch):
    """On a grid, a site in the middle of each quarter is best."""
    sites = ff.Sites.from_points(np.mgrid[:42, :42].reshape(2, -1).T, metric="chebyshev")
    sizes, covering = [], Rows.covering
    monkeypatch.setattr(Rows, "covering", lambda *a: sizes.append(len(a[0])) or covering(*a))
    monkeypatch.setattr(limits, "BLOCK_CELLS", 10**5)
    monkeypatch.delattr(DemandPoints, "table")
    monkeypatch.delattr(Instance, "matrix")
    result = ff.solve(ff.Problem(sites, 4, -ff.WorstTrip()))
    assert (result.status, result.value) == ("optimal", -10)
    assert max(sizes) < len(sites) / 10


@pytest.mark.parametrize("tree_sites", [2, 1000])
def test_clearance_between_points(tree_sites, monkeypatch):
    monkeypatch.setattr(limits, "TREE_SITES", tree_sites)
    sites, homes = np.random.default_rng(0).random((2, 30, 2))
    goal = ff.Clearance(ff.Sites.from_points(homes))
    rooms = np.linalg.norm(sites[:, None] - homes, axis=2).min(axis=1)
    result = ff.solve(ff.Problem(ff.Sites.from_points(sites), 4, goal))
    assert result.value == pytest.approx(np.sort(rooms)[-4])


def test_in_a_model_and_its_export(tmp_path):
    c = Case(1)
    model = ff.build(c.problem(ff.Total("c") * 0.1))
    m, worst, clear = model.pyomo, model.term(c.worst), model.term(c.clear)
    m.dispersion.expr += clear - worst
    m.near = pyo.Constraint(expr=worst <= 150)
    result = model.solve()
    best = max(
        0.1 * c.cost[list(s)].sum() + c.room(s) - c.trip(s) for s in c.sets if c.trip(s) <= 150
    )
    assert result.model_objective == pytest.approx(best)
    assert pyo.value(worst) == c.trip(result.selected)
    assert pyo.value(clear) == pytest.approx(c.room(result.selected))
    model.write(tmp_path / "a.lp")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / "a.lp"))
    highs.run()
    assert highs.getInfo().objective_function_value == pytest.approx(best, abs=0.05)


def test_the_studies():
    c = Case(2)
    pairs = {(c.room(s), -c.trip(s)) for s in c.sets}
    front = [a for a in pairs if not any(a != b and min(np.subtract(b, a)) >= 0 for b in pairs)]
    table = ff.tradeoff(problem := c.problem(-c.worst), against=c.clear).table
    assert table[["against", "value"]].to_numpy().tolist() == sorted(map(list, front))
    trips = np.sort([c.trip(s) for s in c.sets])
    assert (-ff.studies.histogram(problem).values[::-1] == trips).all()
    assert len(ff.alternatives(problem, within=0.05).table) == (trips <= 1.05 * trips[0]).sum()


def test_a_saved_sweep_tells_demands_apart():
    def digest(seed):
        c = Case(seed)
        return [
            Fingerprints().of(ff.Problem(Case(0).sites, 3, goal)) for goal in (-c.worst, c.clear)
        ]

    assert digest(1) == digest(1)
    assert len({*digest(1), *digest(2)}) == 4


def test_refusals_say_what_is_meant():
    c = Case(0)
    for goal, meant in (
        (c.worst, "use Clearance"),
        (-c.clear, "use WorstTrip"),
        (ff.Clearance(c.sites), "always 0"),
    ):
        with pytest.raises(ff.InputError, match=meant):
            c.problem(goal)


@pytest.mark.parametrize("no_route", [1e13, 1e18])
@pytest.mark.parametrize("seed", range(8, 12))
def test_a_large_distance_for_no_route_hides_no_better_selection(seed, no_route, monkeypatch):
    rng = np.random.default_rng(seed)
    room = np.append([no_route] * 3, rng.integers(1, 30, 7)[3:])
    sites = ff.Sites.from_points(rng.uniform(0, 9, (7, 2)))
    goal = ff.Clearance(pd.DataFrame([room])) + 5 * ff.Spread("maxsummin")
    not_all = ff.Linear({0: 1, 1: 1, 2: 1}, at_most=2)
    best = max(
        room[list(s)].min() + 5 * score(sites.matrix(), s, "maxsummin", [])
        for s in list(combinations(range(7), 3))[1:]
    )
    without_heuristics(monkeypatch)
    result = ff.solve(ff.Problem(sites, 3, goal, constraints=[not_all]))
    assert (result.status, result.value) == ("optimal", pytest.approx(best))
