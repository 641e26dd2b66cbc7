"""Tabu search on weighted sums, rules on criteria and ranges of counts."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from brute import KINDS, OBJECTIVES, matrix
from seams import limits

import farflung as ff
from farflung.core.clock import Clock
from farflung.core.instance import NO_SITES
from farflung.core.search import Search, Settings
from farflung.core.subproblem import Subproblem
from farflung.heuristics.starts import first_selection
from farflung.heuristics.tabu.general import trajectories
from farflung.heuristics.tabu.search import WARM_START, improve
from farflung.terms.spreads import SPREADS

apart, cost, load = ff.Spread("maxminmin"), ff.Total("cost"), ff.Total("load")
covered, travel = ff.Covered(15, "load"), ff.Travel("load")
GOALS = {
    "maxminmin": apart,
    "maxminmin less cost": apart - 2 * cost,
    "maxsummin less cost": ff.Spread("maxsummin") - 5 * cost,
    "maxminsum less count": ff.Spread("maxminsum") - 20 * ff.Count(),
    "two spreads": 8 * apart + ff.Spread("maxsumsum"),
    "covering": covered - cost,
    "travel": 10 * apart - travel,
    "count": ff.Count(),
}
RULES = {
    "capacity": load,
    "separation": apart,
    "mixed": apart - cost,
    "sum": ff.Spread("maxsummin"),
    "covering": covered,
    "travel": -travel,
}


def sites_of(kind, n, seed=0):
    rng = np.random.default_rng(seed)
    columns = {
        "cost": rng.integers(1, 10, n),
        "load": rng.integers(1, 9, n),
        "zone": np.arange(n) % 3,
    }
    return ff.Sites.from_matrix(matrix(kind, n, seed), attributes=columns)


def subproblem(problem):
    return Subproblem.of(Search(problem._instance, Clock(), Settings(threads=1)))


def feasible_values(problem):
    instance = problem._instance
    counts = range(instance.p, instance.most + 1)
    sets = (np.array(each) for count in counts for each in combinations(range(instance.n), count))
    return [verdict.value for verdict in map(instance.check, sets) if not verdict.broken]


def assert_reaches_the_optimum(problem):
    best = max(feasible_values(problem), default=None)
    assert ff.solve(problem, method="heuristic").value == pytest.approx(best, rel=1e-9)


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize("p", [3, None])
@pytest.mark.parametrize("kind", ["plane", "one-way"])
def test_each_goal_and_count(goal, p, kind):
    rules = {"min_separation": 6, "constraints": [ff.Quota("zone", at_most=2)]}
    options = rules if kind == "plane" else {"existing": [0], "required": [4]}
    assert_reaches_the_optimum(ff.Problem(sites_of(kind, 9), p, GOALS[goal], **options))


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("goal", ["maxminmin", "maxminmin less cost"])
@pytest.mark.parametrize("p", [4, (2, 4)])
def test_a_rule_that_few_selections_obey(rule, goal, p):
    sites = sites_of("plane", 9, seed=len(rule))
    limit = np.quantile(feasible_values(ff.Problem(sites, p, RULES[rule])), 0.93, method="lower")
    assert_reaches_the_optimum(
        ff.Problem(sites, p, GOALS[goal], constraints=[RULES[rule] >= limit])
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("existing", [[], [0, 1]])
def test_the_running_values_are_the_checkers(kind, existing):
    sites = sites_of(kind, 13)
    radius = abs(float(np.median(sites.matrix())))
    goal = sum(map(ff.Spread, OBJECTIVES)) + ff.Covered(radius) - travel - ff.Count()
    sub = subproblem(ff.Problem(sites, (2, 6), goal, existing=existing))
    instance = sub.instance
    terms = [*SPREADS, *(term for term in instance.terms if term not in SPREADS)]
    run = trajectories(sub, np.arange(2), patience=10)[0]
    state, swaps_checked = run.state, 0

    def members():
        return state.chosen[: state.status["count"][0]].copy()

    def truth(chosen):
        reached = instance.check(chosen).value_of
        return pytest.approx([reached(term) for term in terms], rel=1e-10, abs=1e-11 * radius)

    for _ in range(100):
        before, phase = members(), state.status["phase_move"][0]
        run.advance(1)
        assert state.scratch.now == truth(members())
        if state.status["phase_move"][0] == phase:
            # The last site that was tried for dropping is not told.
            new = np.setdiff1d(np.arange(instance.n), before)[swaps_checked % 5]
            rests = [before, *(before[before != out] for out in before)]
            assert any(state.scratch.swapped[:, new] == truth(np.append(s, new)) for s in rests)
            swaps_checked += 1
    assert swaps_checked > 50


@pytest.mark.parametrize("begun", [NO_SITES, np.arange(1), np.arange(5)])
def test_a_walk_starts_from_any_size_and_needs_no_incumbent(begun):
    problem = ff.Problem(sites_of("plane", 9), (3, 5), apart - cost)
    sub, best = subproblem(problem), max(feasible_values(problem))
    sub.search.cutoff = best - 1e-3
    improve(sub, begun, WARM_START)
    assert sub.search.value == pytest.approx(best)


def test_the_greedy_start_follows_the_goal_and_the_count():
    sites = ff.Sites.from_points(range(10), attributes={"load": [2] * 10, "cost": range(-3, 7)})

    def start(*arguments, **options):
        return sorted(first_selection(subproblem(ff.Problem(sites, *arguments, **options))))

    assert start(None, -cost) == [0, 1, 2]
    assert start(None, ff.Count(), min_separation=3) == [0, 3, 6, 9]
    assert start(None, constraints=[load >= 5]) == [0, 4, 9]
    assert start(None, ff.Covered(1) - 2 * ff.Count()) == [1, 4, 7]


@pytest.mark.parametrize("goal", [apart - cost / 10, GOALS["travel"], ff.Count()], ids=str)
@pytest.mark.parametrize("pool", [6, 24])
def test_pools_improve_on_the_greedy_start(goal, pool, monkeypatch):
    sites = sites_of("plane", 150)
    problem = ff.Problem(sites, (8, 90), goal, min_separation=5, constraints=[cost <= 90])
    for name, size in {"DENSE_SITES": 20, "POOL_SITES": pool, "POOL_MOVERS": 3}.items():
        monkeypatch.setattr(limits, name, size)
    sub = subproblem(problem)
    chosen = first_selection(sub, np.arange(4))
    greedy = sub.search.value
    improve(sub, chosen, WARM_START._replace(patience=0.02, pools=4))
    assert sub.search.value > greedy


def test_the_same_seed_gives_the_same_selection_on_any_number_of_threads():
    grid = ff.Sites.from_points([(i, j) for i in range(8) for j in range(8)], metric="cityblock")
    problem = ff.Problem(grid, (3, 6), apart + ff.Covered(2))
    found = set()
    for threads in (1, 2):
        search = Search(problem._instance, Clock(), replace(Settings(), seed=3, threads=threads))
        improve(Subproblem.of(search), NO_SITES, WARM_START)
        found.add(tuple(search.best))
    assert len(found) == 1
