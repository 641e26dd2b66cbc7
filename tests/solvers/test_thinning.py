"""The most sites, or the most weight, at a least distance."""

from dataclasses import replace

import numpy as np
import pytest
from brute import KINDS, matrix, predicate_of
from seams import limits, switch_off
from stops import REASONS, at_each_look

import farflung as ff
from farflung.core.distances import Distances

N = 12
SUBSETS = (np.arange(1, 2**N)[:, None] >> np.arange(N)) & 1 > 0
SHRUNK = {"TREE_SITES": 1, "GREEDY_BATCH": 2, "MERGED_SITES": 2, "EXACT_COMPONENT_SITES": 3}


def awkward_problem(seed):
    rng = np.random.default_rng(seed)
    weights = (
        np.ones(N),
        np.full(N, 0.1),
        rng.integers(-2, 5, N),
        rng.integers(3, 6, N) * 2,
        rng.uniform(1, 1.5, N),
        -rng.integers(0, 3, N),
    )[rng.integers(6)]
    columns = {"weight": weights, "group": rng.integers(0, 2, N), "cost": rng.integers(-1, 6, N)}
    if seed % 3 == 0:
        sites = ff.Sites.from_matrix(matrix(KINDS[seed % len(KINDS)], N, seed), attributes=columns)
    elif seed % 3 == 1:
        points, metric = rng.integers(0, 4, (N, 2)), rng.choice(["euclidean", "tsplib-euc"])
        sites = ff.Sites.from_points(points, metric=metric, attributes=columns)
    else:  # a ring, on which no site dominates another
        angles = 2 * np.pi * (np.arange(N) + rng.uniform(0, 0.2, N)) / (N - 1)
        points = np.column_stack([np.cos(angles), np.sin(angles)])
        sites = ff.Sites.from_points(points, metric="haversine", attributes=columns)
    lengths = sites.matrix()[~np.eye(N, dtype=bool)]
    r = float(np.quantile(lengths, rng.uniform(0.1, 0.5), method="lower"))
    a, b, c, e = rng.permutation(N)[:4].tolist()
    rules = (
        ff.Quota("group", at_most=2),
        ff.Quota("group", at_least=2),
        ff.Budget("cost", at_most=6),
    )
    options = {
        "required": [site for site in (a, b) if rng.random() < 0.2],
        "forbidden": [c] * (rng.random() < 0.2),
        "constraints": [rule for rule in rules if rng.random() < 0.12],
    }
    if rng.random() < 0.2:
        options |= {"existing": [e], "existing_separation": r}
    p = [None, None, None, (1, 3), (4, None), (5, 6)][rng.integers(6)]
    return ff.Problem(sites, p, ff.Total("weight") + seed % 2, min_separation=r, **options)


def allowed_values(problem, constant):
    d, weights = problem.sites.matrix(), problem.sites.attributes["weight"].to_numpy()
    close = d < problem._instance.conflicts.separation
    np.fill_diagonal(close, False)
    barred = close[:, list(problem.existing)].any(axis=1)
    barred[[*problem.existing, *problem.forbidden]] = True
    sets = SUBSETS[~(((SUBSETS @ close) | barred) & SUBSETS).any(axis=1)]
    least, most = problem.p or (1, None)
    rules = [predicate_of(problem, d, rule) for rule in problem.constraints]
    return {
        chosen: weights[list(chosen)].sum() + constant
        for chosen in (tuple(np.flatnonzero(mask).tolist()) for mask in sets)
        if least <= len(chosen) <= (most or N)
        and set(problem.required) <= set(chosen)
        and all(obeys(chosen) for obeys in rules)
    }


def assert_honest(result, values):
    best = max(values.values(), default=-np.inf)
    assert all(step.bound is None or step.bound >= best - 1e-9 for step in result.history)
    assert result.status != "infeasible" or not values
    if result.selected:
        assert result.value == pytest.approx(values[result.selected])
    if result.status == "optimal":
        assert result.value == pytest.approx(best)


PRIMAL = ("independent set annealing", "greedy independent set")
BOUNDS = ("clique cover LP",)


@pytest.mark.parametrize(
    ("method", "without", "sizes", "seeds"),
    [
        ("auto", (), {}, range(25)),
        ("heuristic", ("construction",), {"DENSE_SITES": 1}, range(25, 70)),
        ("native", PRIMAL, {}, range(70, 130)),
        ("native", PRIMAL + BOUNDS, {}, range(150, 200)),
        ("mip", PRIMAL + BOUNDS, {}, range(200, 215)),
        ("native", (), {"LISTED_CONFLICTS": 6}, range(230, 250)),
    ],
)
def test_against_enumeration(monkeypatch, method, without, sizes, seeds):
    for name, value in (SHRUNK | sizes).items():
        monkeypatch.setattr(limits, name, value)
    switch_off(monkeypatch, *without)
    monkeypatch.setattr("farflung.solvers.pipeline.explain", lambda *_: None)
    for seed in seeds:
        problem = awkward_problem(seed)
        result = ff.solve(problem, method=method, start="none" if PRIMAL[1] in without else None)
        assert_honest(result, allowed_values(problem, seed % 2))
        assert method == "heuristic" or result.status in ("optimal", "infeasible"), seed


@pytest.mark.parametrize("reason", REASONS)
def test_a_stop_at_any_moment_leaves_an_honest_answer(reason):
    angles = 2 * np.pi * np.arange(N) / N
    points = np.column_stack([np.cos(angles), np.sin(angles)])
    sites = ff.Sites.from_points(points, attributes={"weight": 5 + np.arange(N) % 3})
    problem = ff.Problem(sites, None, ff.Total("weight"), min_separation=1.2)
    values = allowed_values(problem, 0)
    for result in at_each_look(lambda: ff.solve(problem), reason):
        assert result.selected
        assert_honest(result, values)


@pytest.fixture
def cloud(monkeypatch):
    """A problem on which no matrix may be built."""
    monkeypatch.setattr(Distances, "dense", None)
    monkeypatch.setattr(limits, "THINNING_WORK", 2e7)
    monkeypatch.setattr(limits, "DENSE_SITES", 100)
    rng = np.random.default_rng(0)
    columns = {"side": rng.integers(0, 2, 3000)}
    sites = ff.Sites.from_points(rng.random((3000, 2)), attributes=columns)
    return ff.Problem(sites, None, ff.Count(), min_separation=0.04)


def test_the_heuristic_ends_by_itself_and_repeats(cloud):
    first, second = (ff.solve(cloud, method="heuristic", seed=3) for _ in range(2))
    assert (first.stop_reason, first.selected) == ("finished", second.selected)
    assert first.start.value < first.value < first.bound < 1.15 * first.value
    assert first.to_frame()["nearest_distance"].min() == first.scores["maxminmin"] >= 0.04
    again = ff.solve(cloud, method="heuristic", start=first)
    assert again.value >= first.value


def test_conflicts_too_many_to_list_still_get_an_answer_and_a_bound(cloud, monkeypatch):
    wide = replace(cloud, min_separation=0.15)
    monkeypatch.setattr(limits, "LISTED_CONFLICTS", 50_000)
    result = ff.solve(wide, method="heuristic")
    assert result.start.value < result.value < result.bound < 2.5 * result.value


def test_rules_are_honoured_without_a_matrix(cloud):
    capped = ff.solve(replace(cloud, p=(1, 100)))
    assert (capped.status, capped.value) == ("optimal", 100)
    rules = [ff.Quota("side", at_most={0: 20}), ff.Quota("side", at_least={0: 10})]
    result = ff.solve(replace(cloud, constraints=rules, required=[7]), method="heuristic")
    assert 10 <= (result.to_frame()["side"] == 0).sum() <= 20
    assert 7 in result.selected
    assert 300 < result.value <= result.bound < 1.15 * result.value
