"""maxminmin on sparse graphs, and the turns that the incumbent, the bound and the proof take."""

from itertools import chain, islice, repeat

import numpy as np
import pytest
from brute import OBJECTIVES, selections
from seams import limits, switch_off

import farflung as ff
from farflung.cli.output import advice
from farflung.core.clock import Clock
from farflung.core.search import Search, Settings
from farflung.core.subproblem import Subproblem
from farflung.heuristics.starts import first_selection
from farflung.solvers.maxminmin.annealing import Annealing
from farflung.solvers.maxminmin.clique_lp import CliqueLp
from farflung.solvers.maxminmin.residual import Residual
from farflung.solvers.maxminmin.threshold_search import threshold_search
from farflung.solvers.method import NATIVE

RULES = {
    "none": {},
    "sites": {"required": [0, 1], "forbidden": [2, 3], "existing": [4]},
    "quota": {"constraints": [ff.Quota("group", at_most=3)]},
    "budget": {"constraints": [ff.Budget("cost", at_most=22)]},
}


def towns(n, seed=0):
    rng = np.random.default_rng(seed)
    columns = {"cost": rng.integers(1, 10, n), "group": rng.integers(3, size=n)}
    return ff.Sites.from_points(rng.random((n, 2)), attributes=columns)


def reaches(steps, goal, most):
    return any(goal() for _ in islice(steps, most))


def with_a_poor_start(problem):
    search = Search(problem._instance, Clock(), Settings())
    sub = Subproblem.of(search)
    required = np.flatnonzero(sub.instance.rows.forced[0])
    others = np.setdiff1d(np.arange(sub.instance.n), required)
    for _ in range(100):  # of the cheapest third, so that a budget holds
        cheap = others[
            problem.sites.attributes["cost"].to_numpy()[sub.instance.positions[others]] < 4
        ]
        sub.offer(np.append(required, search.rng.permutation(cheap))[: sub.instance.p])
    return sub


@pytest.mark.parametrize("rules", RULES)
@pytest.mark.parametrize("boxed", [False, True])
def test_the_clique_bound_nears_the_optimum_and_stays_above_it(rules, boxed, monkeypatch):
    problem = ff.Problem(towns(120), 8, **RULES[rules])
    best = ff.solve(problem).value
    if boxed:
        monkeypatch.setattr(limits, "CLIQUE_LP_CONFLICTS", 0)
    sub = with_a_poor_start(problem)
    sub.search.cutoff = 0.9 * best
    sub.search.limit(1.5 * best)
    assert reaches(CliqueLp(Residual(sub)).steps(), lambda: sub.bound <= 1.2 * best, 100)
    assert sub.bound >= best


@pytest.mark.parametrize("rules", RULES)
@pytest.mark.parametrize("sampled", [False, True])
def test_annealing_nears_the_optimum_under_rules(rules, sampled, monkeypatch):
    problem = ff.Problem(towns(120), 8, **RULES[rules])
    best = ff.solve(problem).value
    if sampled:
        monkeypatch.setattr(limits, "SAMPLED_CONFLICTS", 1)
        monkeypatch.setattr(limits, "UNSAMPLED_DEGREE", 0)
    sub = with_a_poor_start(problem)
    assert reaches(Annealing(Residual(sub)).steps(), lambda: sub.value >= 0.9 * best, 130)


def test_a_dense_cloud_is_pushed_towards_the_best_packing():
    """Nine points of a unit square keep 0.5 apart at best."""
    sub = Subproblem.of(Search(ff.Problem(towns(20_000), 9)._instance, Clock(), Settings()))
    first_selection(sub)
    assert reaches(Annealing(Residual(sub)).steps(), lambda: sub.value > 0.47, 3)


def test_a_probe_that_is_overtaken_proves_nothing(monkeypatch):
    monkeypatch.setattr(limits, "FIRST_ROUND", 1)
    monkeypatch.setattr(limits, "FULL_ROUND", 1)
    switch_off(monkeypatch, "tabu search")
    problem = ff.Problem(towns(14), 4)
    values = selections(problem)
    ranked = sorted(values, key=values.get)
    runner_up = [chosen for chosen in ranked if values[chosen] < values[ranked[-1]]][-1]
    sub = Subproblem.of(Search(problem._instance, Clock(), Settings()))
    sub.offer(np.array(ranked[0]))
    # The second comes in the middle of the first probe.
    others = chain([ranked[0]], repeat(runner_up))
    for _ in threshold_search(sub, NATIVE.decide):
        sub.offer(np.array(next(others)))
    assert sub.value == sub.bound == pytest.approx(values[ranked[-1]])


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_tabu_search_gets_turns_during_a_proof_and_runs_repeat(objective, monkeypatch):
    problem = ff.Problem(ff.generate("RAN", 22, seed=1), 5, objective)
    expected = ff.solve(problem).value
    monkeypatch.setattr(limits, "PROOF_ALONE", 0)
    monkeypatch.setattr(limits, "FIRST_ROUND", 100)
    first, second = ff.solve(problem), ff.solve(problem)
    assert "iterated tabu search" in [step.name for step in first.route]
    assert (first.status, first.value) == ("optimal", pytest.approx(expected))
    assert first.selected == second.selected


def test_a_quick_proof_never_reaches_the_sparse_kernels():
    result = ff.solve(ff.Problem(towns(100), 25))
    assert result.status == "optimal"
    assert not {"threshold annealing", "clique LP bisection"} & {step.name for step in result.route}


def test_only_a_long_run_with_no_limit_is_told_how_to_stop():
    assert "Ctrl-C keeps the best so far" in advice(60, None)
    assert not advice(1, None)
    assert not advice(60, 100)
