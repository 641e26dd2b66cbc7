"""Each bound, cut and reduction on its own, against enumeration."""

from itertools import combinations

import numpy as np
import pytest
from brute import KINDS, every_objective, matrix, score, selections
from numba import njit
from scipy import sparse

import farflung as ff
from farflung.core.concavity import fitted_diagonal, uniform_diagonal
from farflung.core.distances import MatrixDistances
from farflung.core.kernels.levels import grow_clique, levels_of
from farflung.core.kernels.rules import IN, OUT, compile_rules, propagate
from farflung.graphs.conflicts import ConflictGraph
from farflung.graphs.dense import covering_cliques, undominated

every_kind = pytest.mark.parametrize("kind", KINDS)


@njit
def settled(rules, state, p):
    return propagate(rules, state, p)


def conflict_graph(d, least):
    return ConflictGraph(MatrixDistances(d), least).bits()


def test_dominance_would_be_wrong_under_a_budget():
    """The end of a line dominates its neighbour, but here the end is too dear."""
    sites = ff.Sites.from_points(
        [[0, 0], [1, 0], [10, 0], [4, 0]], attributes={"cost": [9, 1, 1, 1]}
    )
    problem = ff.Problem(sites, 2, constraints=[ff.Budget("cost", at_most=9.5)])
    graph, everyone = conflict_graph(sites.matrix(), 7), np.arange(4)
    no_rows = compile_rules(sparse.csr_array((0, 4)), np.empty(0))
    with_budget = compile_rules(*problem._instance.rows.one_sided[:2])
    assert 1 not in undominated(graph, no_rows, everyone)
    assert 1 in undominated(graph, with_budget, everyone)
    for method in ("native", "mip"):
        assert ff.solve(problem, method=method, start="none").selected == (1, 2)


def test_taking_a_site_without_conflicts_would_be_wrong_under_a_budget():
    sites = ff.Sites.from_points(
        [[0, 0], [5, 0], [10, 0], [99, 0]], attributes={"cost": [1, 1, 1, 3]}
    )
    rules = [
        ff.Budget("cost", at_most=4),
        ff.Linear({3: 1, 0: 1}, at_most=1),
        ff.Linear({3: 1, 0: -1}, at_most=0),
    ]
    assert 3 in ff.solve(ff.Problem(sites, 2), method="native").selected
    assert ff.solve(
        ff.Problem(sites, 2, constraints=rules), method="native", start="none"
    ).selected == (0, 2)


@pytest.mark.parametrize("seed", range(20))
def test_cliques_hold_exactly_the_conflicts(seed):
    d = matrix(KINDS[seed % 8], 70, seed)
    d = np.minimum(d, d.T)
    least = np.quantile(d, 0.05 + seed / 25)
    cliques = covering_cliques(conflict_graph(d, least))
    together, off_diagonal = (cliques.T @ cliques).toarray() > 0, ~np.eye(70, dtype=bool)
    assert np.array_equal(together & off_diagonal, (d < least) & off_diagonal)


def test_propagation_loses_no_selection():
    rng, fixings, refutations = np.random.default_rng(0), 0, 0
    for _ in range(600):
        n, p = 8, int(rng.integers(1, 6))
        rows = rng.integers(-3, 4, (3, n)) * (rng.random((3, n)) < 0.6)
        if rng.random() < 0.5:
            rows = rng.choice([-1, 1], (3, 1)) * (rng.integers(3, size=n) == np.arange(3)[:, None])
        limit, d = rng.integers(-2, 4, 3), matrix("plane", n, int(rng.integers(99)))
        least = rng.choice([0, 12])
        rules = compile_rules(sparse.csr_array(rows * 1.0), limit * 1.0, conflict_graph(d, least))
        before = rng.choice([0, IN, OUT], n, p=[0.8, 0.1, 0.1]).astype(np.int8)

        def within(state, chosen):
            x = np.isin(np.arange(len(state)), chosen)
            return x[state == IN].all() and not x[state == OUT].any()

        sets = [
            list(s)
            for s in combinations(range(n), p)
            if within(before, s)
            and (rows[:, s].sum(axis=1) <= limit).all()
            and all(d[pair] >= least for pair in combinations(s, 2))
        ]
        left = settled(rules, after := before.copy(), p)
        assert left >= 0 or not sets
        assert left != 0 or sets
        assert all(within(after, s) for s in sets)
        fixings, refutations = (
            fixings + (left > 0 and (after != before).any()),
            refutations + (left < 0),
        )
    assert min(fixings, refutations) > 50


@every_kind
def test_no_selection_reaches_two_levels_of_a_clique(kind):
    n, rng = 9, np.random.default_rng(1)
    levels = levels_of(ff.Problem(ff.Sites.from_matrix(matrix(kind, n)), 3)._instance)
    clique, needs = np.empty(n, dtype=np.int16), np.empty((2, n), dtype=np.int64)
    for first in range(n):
        mass = np.sort(rng.random((n, n)))[:, ::-1].copy()
        grow_clique(levels, mass, np.full(n, n - 2), np.arange(n), first, clique, needs)
        assert (clique < n).sum() > 1
        for chosen in (s for p in (2, 3) for s in combinations(range(n), p)):
            level = levels.rank[np.ix_(chosen, chosen)].min(axis=1)
            assert (level >= clique[list(chosen)]).sum() <= 1


@every_kind
def test_diagonals_make_any_matrix_concave(kind):
    instance = ff.Problem(ff.Sites.from_matrix(matrix(kind, 15)), 4, "maxsumsum")._instance
    pairs, centring = instance.averaged, np.eye(15) - 1 / 15
    uniform = uniform_diagonal(instance)
    size = np.abs(pairs).max()
    for diagonal in (uniform, fitted_diagonal(pairs, np.zeros(15), 4, uniform)):
        assert (
            np.linalg.eigvalsh(centring @ (pairs + np.diag(diagonal)) @ centring)[-1] < 1e-13 * size
        )
        raised = pairs + np.diag(diagonal + 1e-6 * size)
        assert np.linalg.eigvalsh(centring @ raised @ centring)[-1] > 1e-7 * size


@every_objective
@pytest.mark.parametrize(
    "metric",
    [
        "euclidean",
        "haversine",
        "cityblock",
        "chebyshev",
        "sqeuclidean",
        "cosine",
        "tsplib-euc",
        "tsplib-att",
    ],
)
def test_cheap_bounds_hold_for_each_metric(objective, metric):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        sites = ff.Sites.from_points(
            rng.uniform(-1, 1, (9, 2)) * rng.choice([1.5, 80]), metric=metric
        )
        problem = ff.Problem(sites, 2 + seed % 4, objective, existing=[8] * (seed % 2))
        instance, best = problem._instance, max(selections(problem).values())
        spread = problem._spread
        for bound in (
            spread._geometric_bound(instance, np.arange(problem.p)),
            spread.potential_bound(instance),
            spread.bound(instance),
        ):
            assert bound >= best - 1e-9 * abs(best)


@every_kind
def test_pisingers_bounds_hold(kind):
    d = matrix(kind, 9)
    sites = ff.Sites.from_matrix(d)
    for p in (2, 4, 9):
        best = {
            name: max(score(d, s, name) for s in combinations(range(9), p))
            for name in ("maxsumsum", "maxminmin")
        }
        assert (
            ff.bounds.u1(sites, p)
            >= ff.bounds.u2(sites, p)
            >= best["maxsumsum"] - 1e-9 * np.abs(d).max()
        )
        assert ff.bounds.u3(sites, p) >= best["maxminmin"]
