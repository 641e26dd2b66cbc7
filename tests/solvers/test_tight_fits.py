"""The priced probe of a fixed count, and the passes that lower maxminmin's bound."""

from itertools import combinations, pairwise

import networkx as nx
import numpy as np
import pytest
from brute import matrix, score
from fuzzing.draws import pick, point_sites
from fuzzing.truth import candidates, conflicts_of
from seams import limits

import farflung as ff
from farflung.core.charts import chart_of
from farflung.core.clock import Clock
from farflung.core.distances import Distances
from farflung.core.kernels.bits import packed
from farflung.core.rows import Row, Rows
from farflung.core.search import Search, Settings
from farflung.core.subproblem import Subproblem
from farflung.graphs.conflicts import ConflictGraph
from farflung.solvers.maxminmin import lagrangian
from farflung.solvers.maxminmin.decision import Question
from farflung.solvers.maxminmin.islands import spare_sites
from farflung.solvers.maxminmin.threshold_search import threshold_search
from farflung.solvers.method import NATIVE
from farflung.solvers.scheduler import drain


def new_search():
    return Search(ff.Problem(ff.generate("GEO", 3), 2)._instance, Clock(), Settings(threads=1))


def close_points(rng, n, reach):
    points = rng.random((n, 2))
    return np.linalg.norm(points[:, None] - points, axis=2) < reach


def largest_set(close):
    return nx.max_weight_clique(nx.from_numpy_array(~close), weight=None)[1]


def rings(rng):
    """Odd rings, whose LP is fractional, with each site in reach of several on either side."""
    parts = []
    for _ in range(rng.integers(1, 3)):
        reach = int(rng.integers(2, 6))
        n = int((reach + 1) * (rng.integers(2, 4) + rng.uniform(0.3, 0.9)))
        steps = np.abs(np.arange(n)[:, None] - np.arange(n))
        parts.append(nx.from_numpy_array(np.minimum(steps, n - steps) <= reach))
    close = nx.to_numpy_array(nx.disjoint_union_all(parts)) > 0
    noise = np.triu(rng.random(close.shape) < 0.01, 1)
    return close | noise | noise.T


def test_the_lagrangian_probe_finds_the_largest_set_and_refutes_one_more():
    rng = np.random.default_rng(0)
    for _ in range(40):
        close = pick(rng, [rings(rng), close_points(rng, 45, rng.uniform(0.15, 0.4))])
        most = largest_set(close)
        for p in (most - 1, most, most + 1):

            def accept(chosen, _, p=p, close=close):
                assert len(chosen) == p == close[np.ix_(chosen, chosen)].sum()
                return True

            question = Question(packed(close), Rows.collect([], len(close)), p)
            assert drain(lagrangian.task(new_search(), question, accept).steps) is (p <= most)


def test_branching_loses_no_selection(monkeypatch):
    """Slack rows that tell all sites apart rule out dominance, so every set must come up."""
    monkeypatch.setattr(limits, "FIRST_ROUND", 1)
    monkeypatch.setattr(limits, "FULL_ROUND", 1)
    rng = np.random.default_rng(0)
    for _ in range(25):
        close = rings(rng)[:17, :17]
        n, p = len(close), largest_set(close)
        every = np.arange(n)
        rows = Rows.collect([Row("", "", None, every, 1.0 + every, -1000, 1000)], n)
        seen = set()
        question = Question(packed(close), rows, p)
        probe = lagrangian.task(
            new_search(), question, lambda chosen, _, s=seen: s.add(tuple(chosen))
        )
        assert drain(probe.steps) is False
        assert seen == {tuple(np.flatnonzero(mask)) for mask in candidates(rows, close, p, p)}


def test_islands_keep_an_answer_under_any_rows():
    rng, spared = np.random.default_rng(0), 0
    for _ in range(150):
        close, p = close_points(rng, 12, rng.uniform(0.15, 0.35)), int(rng.integers(2, 7))
        weights = pick(rng, [np.ones(12), 1.0 * (rng.random(12) < 0.2), rng.random(12)])
        edge = float(weights[:p].sum())
        ends = pick(rng, [(-np.inf, edge), (edge, np.inf), (edge, edge)])
        rows = Rows.collect([Row("", "", None, np.arange(12), weights, *ends)], 12)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(limits, "ISLAND_SITES", pick(rng, [2, 3, 64]))
            spare = drain(spare_sites(new_search(), Question(packed(close), rows, p)))
        answers = candidates(rows, close, p, p)
        assert (~answers[:, spare].any(axis=1)).any() == (len(answers) > 0)
        spared += len(spare) > 0
    assert spared > 50


def test_a_bridge_to_a_crowded_site_makes_no_island(monkeypatch):
    """Of the two ends of an island's only conflict, the one at the bridge must not be kept."""
    monkeypatch.setattr(limits, "ISLAND_SITES", 3)
    for near, far in ((0, 1), (1, 0)):
        close = np.eye(7, dtype=bool)
        for a, b in ((near, far), (near, 2), (2, 3), (2, 4), (2, 5), (5, 6)):
            close[a, b] = close[b, a] = True
        spare = drain(spare_sites(new_search(), Question(packed(close), Rows.collect([], 7), 4)))
        assert not len(spare)


def test_odd_rings_are_refuted_one_by_one():
    """Each of twenty five-cycles lends the LP half a site."""
    ring = np.roll(np.eye(5), 1, 0) + np.roll(np.eye(5), -1, 0) + np.eye(5)
    close = np.kron(np.eye(20), ring) > 0
    question, search = Question(packed(close), Rows.collect([], 100), 41), new_search()
    assert drain(lagrangian.task(search, question, None).steps) is False
    assert search.clock.work < 1e8


def test_a_graph_from_the_points_is_the_one_from_the_matrix(monkeypatch):
    monkeypatch.setattr(limits, "DENSE_SITES", 1)
    monkeypatch.setattr(limits, "TREE_SITES", 1)
    rng, compared = np.random.default_rng(0), 0
    for _ in range(150):
        sites = point_sites(rng, int(rng.integers(5, 80)), weighted=0.2)
        distances = ff.Problem(sites, 2)._instance.distances
        if chart_of(distances):
            d = distances.dense()
            met = rng.choice(d.ravel())
            for least in (met, np.nextafter(met, np.inf), 0.0):
                graph = ConflictGraph(distances, least).bits()
                assert (conflicts_of(graph) == ((d < least) | np.eye(len(d), dtype=bool))).all()
            compared += 1
    assert compared > 50


@pytest.mark.parametrize("dense_sites", [10, 4000])
def test_the_bound_falls_in_steps_before_the_proof_ends(dense_sites, monkeypatch):
    problem = ff.Problem(ff.generate("GEO", 260, seed=1), 18)
    best = ff.solve(problem, method="mip").value
    monkeypatch.setattr(limits, "DENSE_SITES", dense_sites)
    monkeypatch.setattr(limits, "WORK_BEFORE_PASSES", 1)
    bounds, limit = [], Search.limit

    def noting(search, bound):
        limit(search, bound)
        if search.origin is None:
            bounds.append(search.bound)

    monkeypatch.setattr(Search, "limit", noting)
    result = ff.solve(problem, method="native")
    assert (result.status, result.value) == ("optimal", best)
    assert min(bounds) == best
    assert sum(best < later < min(earlier, 1.13 * best) for earlier, later in pairwise(bounds)) > 1


@pytest.mark.parametrize("share", [0.0, 0.8])
def test_a_pass_that_is_left_open_is_not_asked_again_as_it_was(share):
    """HiGHS spends a probe's allowance where the clock does not count it."""
    d = matrix("plane", 12)
    instance = ff.Problem(ff.Sites.from_matrix(d), 5)._instance
    search = Search(instance, Clock(), Settings(threads=1))
    search.offer(np.arange(5))
    search.limit(d.max())
    search.anytime = True
    left_open = []

    def probe(search, question, accept):
        if question.work >= 8 * limits.WORK_BEFORE_PASSES:
            return (yield from NATIVE.decide(search, question, accept))
        left_open.append(question.work)
        assert len(left_open) < 10
        search.clock.count(share * question.work)
        return None

    drain(threshold_search(Subproblem.of(search), probe))
    best = max(score(d, chosen, "maxminmin") for chosen in combinations(range(12), 5))
    assert (search.value, search.bound) == (best, best)
    assert len(left_open) > 1


def test_a_free_count_on_a_large_map_needs_no_matrix(monkeypatch):
    rng = np.random.default_rng(0)
    sites = ff.Sites.from_points(rng.random((12, 2)))
    d, capacity = np.asarray(sites.matrix()), rng.integers(1, 10, 12)
    enough = ff.Total(dict(zip(sites.labels, capacity.tolist(), strict=True))) >= 30
    problem = ff.Problem(ff.Sites.from_points(sites.points), None, constraints=[enough])
    search = Search(problem._instance, Clock(), Settings(threads=1))
    monkeypatch.setattr(limits, "DENSE_SITES", 5)
    monkeypatch.setattr(limits, "TREE_SITES", 5)
    monkeypatch.setattr(Distances, "dense", lambda _: pytest.fail("the matrix was made"))
    drain(threshold_search(Subproblem.of(search), NATIVE.decide))
    sets = (list(each) for count in range(2, 13) for each in combinations(range(12), count))
    best = max(score(d, chosen, "maxminmin") for chosen in sets if capacity[chosen].sum() >= 30)
    assert (search.value, search.bound) == (best, best)
