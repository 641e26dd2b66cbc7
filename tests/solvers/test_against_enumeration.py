"""A short, seeded run of the fuzzer, some awkward cases, and the papers' worked example."""

import numpy as np
import pytest
from brute import assert_proved, every_objective, matrix, selections
from fuzzing.runner import CHECKS, run_case

import farflung as ff
from farflung.solvers.maxminmin import clustering

PISINGER = ff.Sites.from_matrix(
    [3, 7, 4, 10, 5, 7, 9, 5, 5, 10, 6, 1, 3, 2, 4, 1, 9, 1, 3, 2, 3], labels=range(1, 8)
)
CASES = {
    "native": 130,
    "boxes": 30,
    "turns": 4,
    "descents": 15,
    "kinds": 12,
    "bands": 30,
    "highs": 40,
    "scip": 10,
    "gurobi": 10,
    "drivers": 6,
    "edits": 16,
    "units": 8,
    "recounts": 4,
    "objectives": 16,
    "native_criteria": 30,
    "halvings": 15,
    "criteria": 40,
    "priorities": 10,
    "thinning": 20,
    "frontiers": 3,
    "obnoxious": 40,
    "demands": 25,
    "bottlenecks": 15,
    "subsets": 10,
    "other_distances": 10,
    "roll_outs": 4,
    "products": 8,
    "other_binaries": 4,
    "near_ties": 4,
    "gaps": 4,
    "forcings": 20,
    "rule_changes": 15,
    "distinct_plans": 10,
    "terms": 12,
    "clumps": 15,
    "twins": 4,
    "outliers": 2,
    "buckets": 10,
    "opinions": 25,
    "ordered_opinions": 6,
    "middling": 4,
    "planted": 4,
    "clustered": 1,
}


@pytest.mark.parametrize(
    ("check", "seed"), [(check, seed) for check in CHECKS for seed in range(CASES[check])]
)
def test_the_fuzzers_first_cases(check, seed):
    run_case(check, seed)


FALSE_CLAIMS = {
    "recounts": (1045, 1085, 1136, 1137, 1195, 1197),
    "near_ties": (1011, 1024, 1035, 1064, 1085, 1095, 1186, 1199),
    "gaps": (1062, 1280),
}


@pytest.mark.parametrize(
    ("check", "seed"), [(check, seed) for check, seeds in FALSE_CLAIMS.items() for seed in seeds]
)
def test_cases_that_invite_a_false_claim(check, seed):
    run_case(check, seed)


def test_only_boxes_near_an_answer_are_split(monkeypatch):
    sizes, ask = [], clustering.ask

    def counted(search, probe, question, *rest):
        sizes.append(len(question.graph))
        return ask(search, probe, question, *rest)

    monkeypatch.setattr(clustering, "ask", counted)
    result = ff.solve(ff.Problem(ff.generate("GEO", 20_000), 7))
    assert result.status == "optimal"
    assert max(sizes) < 2000


@pytest.mark.parametrize("method", ["auto", "mip", "native"])
@pytest.mark.parametrize(("objective", "value"), [("maxsumsum", 24), ("maxminmin", 5)])
def test_pisingers_example(method, objective, value):
    result = ff.solve(ff.Problem(PISINGER, 3, objective), method=method)
    assert (result.status, result.value) == ("optimal", value)
    assert objective == "maxminmin" or result.selected == (2, 4, 6)


def test_pisingers_bounds_on_his_example():
    assert 2 * ff.bounds.u1(PISINGER, 3) == 55
    assert 48 <= 2 * ff.bounds.u2(PISINGER, 3) < 55
    assert ff.bounds.u3(PISINGER, 3) == 7


def all_routes(problem):
    yield ff.solve(problem)
    for name in ff.formulations(problem.objective):
        yield ff.solve(problem, formulation=name)
        yield ff.build(problem, formulation=name, layer="pulp").solve(start="none")


@every_objective
@pytest.mark.parametrize(
    ("d", "p", "options"),
    [
        (np.zeros((6, 6)), 3, {}),
        (np.full((6, 6), -2.0), 3, {}),
        (matrix("plane", 2), 2, {}),
        (matrix("plane", 2), 1, {"existing": [0]}),
        (matrix("signed", 7), 1, {"existing": [0, 1], "min_separation": "max"}),
        (matrix("one-way", 6), 4, {"existing": [0], "forbidden": [1]}),
        (matrix("plane", 6), 2, {"required": [0, 1]}),
    ],
)
def test_degenerate_problems(objective, d, p, options):
    problem = ff.Problem(ff.Sites.from_matrix(d), p, objective, **options)
    for result in all_routes(problem):
        assert_proved(result, selections(problem))


@every_objective
@pytest.mark.parametrize("seed", range(3))
def test_one_vast_distance_does_not_drown_the_rest(objective, seed):
    d = matrix("plane", 9, seed) / 1000
    d[0, 1] = d[1, 0] = 1e9
    apart = ff.Linear({0: 1, 1: 1}, at_most=1)
    problem = ff.Problem(ff.Sites.from_matrix(d), 4, objective, constraints=[apart])
    for result in all_routes(problem):
        assert_proved(result, selections(problem))


@every_objective
def test_a_budget_is_kept_to_the_last_unit(objective):
    cost = 10**9 + np.array([1, 1, 1, 0, 0, 1, 0, 1])
    sites = ff.Sites.from_matrix(matrix("plane", 8), attributes={"cost": cost})
    problem = ff.Problem(sites, 3, objective, constraints=[ff.Budget("cost", at_most=3 * 10**9)])
    for result in all_routes(problem):
        assert result.selected == (3, 4, 6)
