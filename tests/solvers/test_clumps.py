"""maxsumsum on clumped places, under a separation or a budget."""

from itertools import combinations

import numpy as np
import pytest
from fuzzing.draws import clumped_sites
from seams import limits, run_for

import farflung as ff
from farflung.core.clock import Clock
from farflung.core.search import Search, Settings
from farflung.core.subproblem import Subproblem
from farflung.heuristics.starts import explore_from_greedy
from farflung.heuristics.tabu.search import WARM_START
from farflung.solvers.maxsumsum import search as maxsumsum
from farflung.solvers.maxsumsum.clusters import clusters_of
from farflung.solvers.scheduler import drain


def clumps(n, seed=0):
    rng = np.random.default_rng(seed)
    centres = rng.uniform(0, 100, (12, 2))
    points = centres[rng.integers(12, size=n)] + rng.normal(0, 1.5, (n, 2))
    return ff.Sites.from_points(points, attributes={"cost": rng.integers(10, 100, n)})


def searched(problem, work):
    search = Search(problem._instance, Clock(), Settings(threads=1))
    explore_from_greedy(sub := Subproblem.of(search), WARM_START)
    run_for(search.clock.work + work, search, maxsumsum.prove(sub))
    return search


def test_clusters_are_nested_and_the_clumps_are_the_most_isolated():
    line = np.array([0, 50, 1, 120, 51, 2, 121.0])
    order, start, end, isolation = clusters_of(np.abs(line - line[:, None]))
    sets = [frozenset(order[a:b].tolist()) for a, b in zip(start, end, strict=True)]
    assert all(a < b or b < a or not a & b for a, b in combinations(sets, 2))
    apart = {sets[k] for k in np.flatnonzero(isolation > 20)}
    assert apart == set(map(frozenset, [{0, 2, 5}, {1, 4}, {3, 6}, {0, 1, 2, 4, 5}]))


@pytest.mark.parametrize(
    "rules",
    [{}, {"min_separation": 4}, {"constraints": [ff.Budget("cost", at_most=400)]}],
    ids=["plain", "separation", "budget"],
)
def test_hundreds_of_clumped_places_take_little_work(rules):
    assert searched(ff.Problem(clumps(400), 18, "maxsumsum", **rules), 5e7).closed


@pytest.mark.parametrize("seed", range(3))
def test_counts_and_cliques_agree_with_branching_on_sites(monkeypatch, seed):
    budget = ff.Budget("cost", at_most=350)
    problem = ff.Problem(clumps(36, seed), 8, "maxsumsum", min_separation=3, constraints=[budget])
    priced = ff.solve(problem, method="native", start="none", threads=1)
    for name in ("COUNT_ROWS", "CLIQUE_ROWS", "DUALISED_ROWS", "FRONTIER_NODES"):
        monkeypatch.setattr(limits, name, 0)
    plain = ff.solve(problem, method="native", threads=1)
    assert priced.status == plain.status == "optimal"
    assert priced.value == pytest.approx(plain.value, rel=1e-9)


def test_the_bound_falls_long_before_the_proof():
    d = np.triu(np.random.default_rng(0).random((70, 70)), 1)
    problem = ff.Problem(ff.Sites.from_matrix(d + d.T), 20, "maxsumsum")
    root, later = searched(problem, 0), searched(problem, 2e7)
    assert 0 < later.bound - later.value < 0.9 * (root.bound - root.value)


@pytest.mark.parametrize("seed", range(20))
def test_every_selection_above_a_cutoff_that_stays_put_is_offered(monkeypatch, seed):
    rng, n, p = np.random.default_rng(seed), 17, 6
    sites = clumped_sites(rng, n)
    d, cost = sites.matrix(), sites.attributes["cost"].to_numpy()
    least = float(np.quantile(d, rng.uniform(0.05, 0.25))) * 1.001
    most = int(rng.integers(15, 50))
    every = np.array(list(combinations(range(n), p)))
    first, second = np.triu_indices(p, 1)
    apart = d[every[:, first], every[:, second]]
    allowed = (apart.min(axis=1) >= least) & (cost[every].sum(axis=1) <= most)
    values = np.where(allowed, apart.sum(axis=1), 0)
    cutoff = np.sort(values)[-int(rng.integers(1, 30))] * (1 - 1e-9)
    budget = ff.Budget("cost", at_most=most)
    problem = ff.Problem(sites, p, "maxsumsum", min_separation=least or None, constraints=[budget])
    search = Search(problem._instance, Clock(), Settings(threads=1))
    search.cutoff, offered = cutoff, set()
    monkeypatch.setattr(search, "offer", lambda chosen, _: offered.add(tuple(chosen.tolist())))
    monkeypatch.setattr(limits, "PISINGER_COUNT", 0)
    monkeypatch.setattr(limits, "COUNT_ROWS", int(rng.choice([1, 3, 100])))
    drain(maxsumsum.prove(Subproblem.of(search)))
    assert search.closed
    assert offered >= set(map(tuple, every[values > cutoff].tolist()))
