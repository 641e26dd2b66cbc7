"""Each guarantee against brute force, the papers' own examples, and the line."""

import math
from itertools import combinations

import brute
import numpy as np
import pytest
from scipy.sparse.csgraph import shortest_path
from seams import limits

import farflung as ff
from farflung.core.clock import Clock, Stop, heeding
from farflung.heuristics import line
from farflung.heuristics.approximation import NAMES, approximate, is_name

CLAIMS = [
    ("gmm", "maxminmin"),
    ("gma", "maxsumsum"),
    ("matching", "maxsumsum"),
    ("matching", "maxminsum"),
    ("prefix", "maxsummin"),
]


def run(name, problem):
    """The selection, its value and its guarantee."""
    chosen, guarantee = approximate(name, problem._instance)
    assert len(set(chosen.tolist())) == len(chosen) == problem.p
    return chosen, problem._instance.check(chosen).value, guarantee


def optimum(problem):
    return max(brute.selections(problem).values())


def awkward_metric(n, seed):
    if seed % 3 == 0:
        return brute.matrix(("plane", "lattice", "repeats", "minute")[seed // 3 % 4], n, seed)
    rng = np.random.default_rng(seed)
    lengths = rng.integers(1, 3, (n, n)) if seed % 3 == 1 else 10 ** rng.uniform(-3, 3, (n, n))
    return shortest_path(np.triu(lengths, 1), directed=False)


@pytest.mark.parametrize(("name", "objective"), CLAIMS)
def test_guarantee_holds(name, objective):
    for seed in range(36):
        p = 2 + seed // 3 % (2 if name == "prefix" else 6)
        sites = ff.Sites.from_matrix(awkward_metric(4 * p if name == "prefix" else 8, seed))
        problem = ff.Problem(sites, p, objective)
        _, value, guarantee = run(name, problem)
        assert optimum(problem) <= guarantee * value * (1 + 1e-9)


@pytest.mark.parametrize(("name", "objective"), CLAIMS[:2])
def test_greedy_guarantee_needs_no_farthest_pair(name, objective, monkeypatch):
    monkeypatch.setattr(limits, "DENSE_SITES", 0)
    test_guarantee_holds(name, objective)


@pytest.mark.parametrize("axes", [2, 3, 4, 9])
def test_projection_guarantee_holds_for_odd_and_even_axes(axes):
    for seed in range(15):
        points = np.random.default_rng(seed).integers(0, 6, (8, 2))
        problem = ff.Problem(ff.Sites.from_points(points), 2 + seed % 7, "maxsumsum")
        _, value, guarantee = run(f"projection:{axes}", problem)
        assert guarantee == pytest.approx(axes * math.tan(math.pi / 2 / axes))
        assert optimum(problem) <= guarantee * value


def test_projection_has_four_axes_by_default():
    problem = ff.Problem(ff.Sites.from_points(np.eye(3, 2)), 2, "maxsumsum")
    assert run("projection", problem)[2] == pytest.approx(4 * (math.sqrt(2) - 1))


def test_gmm_is_off_by_two_on_the_papers_example():
    d = np.full((5, 5), 2.0)
    d[1, :] = d[:, 1] = 1
    d[0, 1] = d[1, 0] = 3
    problem = ff.Problem(ff.Sites.from_matrix(d), 3)
    assert (*run("gmm", problem)[1:], optimum(problem)) == (1, 2, 2)


@pytest.mark.parametrize("p", [3, 5, 30])
def test_gma_nears_two_on_the_papers_example(p):
    d = np.ones((2 * p, 2 * p))  # the sets Z, Y and X, so that ties fall the bad way
    d[:2, :2] = d[p:, p:] = 2
    _, value, guarantee = run("gma", ff.Problem(ff.Sites.from_matrix(d), p, "maxsumsum"))
    assert brute.score(d, range(p, 2 * p), "maxsumsum") / value == pytest.approx(
        2 / (1 + 2 / (p * (p - 1)))
    )
    assert guarantee == 4


def test_prefix_escapes_the_trap_that_gmm_falls_into():
    epsilon = 1e-4
    d = np.full((16, 16), epsilon)
    d[:2] = d[:, :2] = 1
    d[:2, :2] = 2 * epsilon
    problem = ff.Problem(ff.Sites.from_matrix(d), 4, "maxsummin")
    assert run("gmm", problem)[1:] == (pytest.approx(6 * epsilon), None)
    assert run("prefix", problem)[1] == pytest.approx(optimum(problem))


def heaviest(d, sites, pairs):
    if not pairs or len(sites) < 2 * pairs:
        return -math.inf if pairs else 0
    first, *rest = sites
    paired = (d[first, j] + heaviest(d, [k for k in rest if k != j], pairs - 1) for j in rest)
    return max(heaviest(d, rest, pairs), *paired)


@pytest.mark.parametrize("kind", brute.KINDS)
def test_matching_is_the_heaviest(kind):
    for seed in range(12):
        d, pairs = brute.matrix(kind, 9, seed), 1 + seed % 4
        chosen = run("matching", ff.Problem(ff.Sites.from_matrix(d), 2 * pairs, "maxsumsum"))[0]
        best = heaviest(d + d.T, range(9), pairs)
        assert heaviest(d + d.T, chosen, pairs) == pytest.approx(best, rel=1e-12, abs=0)


@pytest.mark.parametrize(("name", "objective"), CLAIMS)
def test_no_guarantee_without_its_assumptions(name, objective):
    points = np.random.default_rng(0).uniform(0, 9, (14, 2))
    sites = ff.Sites.from_points(points)
    assert run(name, ff.Problem(sites, 3, objective))[2] > 1
    unmetric = [
        ff.Sites.from_points(points, metric="sqeuclidean"),
        ff.Sites.from_points(points / 3, metric="tsplib-euc"),
        ff.Sites.from_points(points, weights=np.arange(1, 15)),
        *(ff.Sites.from_matrix(brute.matrix(kind, 14)) for kind in ("one-way", "signed")),
    ]
    problems = [
        *(ff.Problem(each, 3, objective) for each in unmetric),
        ff.Problem(sites, 3, "maxsummin" if name != "prefix" else "maxminmin"),
        ff.Problem(sites, 3, objective, existing=[0]),
        ff.Problem(sites, 1, objective, existing=[0]),
        ff.Problem(sites, 3, objective, required=[0]),
        ff.Problem(sites, 3, objective, min_separation=1),
    ]
    assert [run(name, problem)[2] for problem in problems] == [None] * len(problems)


@pytest.mark.parametrize("kind", brute.KINDS)
def test_prefix_runs_unproved_beyond_a_quarter_of_the_sites(kind):
    sites = ff.Sites.from_matrix(brute.matrix(kind, 9))
    assert all(run("prefix", ff.Problem(sites, p, "maxsummin"))[2] is None for p in range(3, 10))


@pytest.mark.parametrize("name", NAMES)
def test_checkpoint_stops_the_work(name):
    instance = ff.Problem(ff.Sites.from_points(np.eye(5, 2)), 4)._instance
    with pytest.raises(Stop), heeding(Clock(0.0)):
        approximate(name, instance)


@pytest.mark.parametrize("name", ["projection", "projection:1", "projection:", "projection:x"])
def test_projection_refuses_what_it_cannot_do(name):
    assert is_name(name)
    with pytest.raises(ff.InputError, match="plane" if name in NAMES else "projection:8"):
        run(name, ff.Problem(ff.Sites.from_points(np.eye(3)), 2))


@pytest.mark.parametrize("objective", ["maxminmin", "maxsumsum"])
def test_line_is_exact(objective):
    for seed in range(64):
        rng = np.random.default_rng(seed)
        x = rng.integers(-3, 4, 9) if seed % 3 else rng.normal(size=9) * 10.0 ** (seed % 19 - 9)
        problem = ff.Problem(ff.Sites.from_points(x), 2 + seed % 8, objective)
        assert line.applies(problem._instance)
        values = brute.selections(problem)
        chosen = tuple(sorted(line.solve_line(problem._instance).tolist()))
        assert values[chosen] == pytest.approx(max(values.values()), rel=1e-14, abs=0)


def test_line_solves_a_million_points():
    x = np.random.default_rng(0).permutation(1_000_001)
    chosen = line.solve_line(ff.Problem(ff.Sites.from_points(x), 1001)._instance)
    assert min(abs(a - b) for a, b in combinations(x[chosen].tolist(), 2)) == 1000


def test_line_declines_all_else():
    x = [0, 1.4, 3, 7]
    sites = ff.Sites.from_points(x)
    problems = [
        ff.Problem(sites, 2, "maxsummin"),
        ff.Problem(sites, 2, existing=[0]),
        ff.Problem(sites, 2, forbidden=[0]),
        ff.Problem(sites, 2, "maxsumsum", min_separation=2),
        ff.Problem(ff.Sites.from_points(x, weights=[1, 2, 3, 4]), 2),
        ff.Problem(ff.Sites.from_points(x, metric="sqeuclidean"), 2),
        ff.Problem(ff.Sites.from_points(x, metric="tsplib-euc"), 2),
        ff.Problem(ff.Sites.from_points(np.eye(3, 2)), 2),
    ]
    assert not any(line.applies(problem._instance) for problem in problems)


@pytest.mark.parametrize(
    ("name", "objective"),
    [
        ("gmm", "maxminmin"),
        ("gma", "maxsumsum"),
        ("projection:8", "maxsumsum"),
        ("prefix", "maxsummin"),
        ("matching", "maxminsum"),
    ],
)
def test_names_work_as_method_and_as_start(name, objective):
    sites = ff.Sites.from_points([(k * k % 11, k * 5 % 13) for k in range(12)])
    problem = ff.Problem(sites, 3, objective)
    rough, best = ff.solve(problem, method=name), ff.solve(problem, method="mip", start=name)
    assert best.start.source.startswith(name)
    assert rough.value <= best.value <= rough.guarantee * rough.value


@pytest.mark.parametrize("objective", ["maxminmin", "maxsumsum"])
def test_auto_solves_a_line_directly(objective):
    result = ff.solve(ff.Problem(ff.Sites.from_points([5, 0, 9, 1, 3]), 3, objective))
    assert (result.status, result.method) == ("optimal", "line")
