"""Each reduction, bound and search on a sparse graph, against enumeration."""

import numpy as np
import pytest
from scipy import sparse
from seams import limits

from farflung.graphs.clique_bound import CliqueBound
from farflung.graphs.sparse import Graph, components
from farflung.graphs.sparse_reduction import reduced
from farflung.heuristics.sparse_merge import merged
from farflung.heuristics.sparse_search import anneal

N = 11
SUBSETS = (np.arange(2**N)[:, None] >> np.arange(N)) & 1 > 0


def as_graph(edges):
    matrix = sparse.csr_array(edges)
    return Graph(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int32))


def cases(count):
    """Graphs with their weights and all of their independent sets."""
    for seed in range(count):
        rng = np.random.default_rng(seed)
        edges = np.triu(rng.random((N, N)) < rng.uniform(0.1, 0.7), 1)
        edges |= edges.T
        kinds = np.ones(N), rng.integers(1, 4, N) * 1.0, rng.random(N), 10 ** rng.uniform(-6, 6, N)
        sets = SUBSETS[~((SUBSETS @ edges) & SUBSETS).any(axis=1)]
        yield as_graph(edges), kinds[seed % 4], sets, rng


def holds(sets, chosen):
    return (sets == chosen).all(axis=1).any()


@pytest.fixture(autouse=True)
def _short_rounds(monkeypatch):
    monkeypatch.setattr(limits, "FULL_ROUND", 1)


def test_the_reductions_keep_a_heaviest_set():
    decided = 0
    for graph, weights, sets, _ in cases(300):
        taken, left = reduced(graph, weights)
        dropped = np.delete(np.arange(N), np.append(taken, left))
        kept = sets[sets[:, taken].all(axis=1) & ~sets[:, dropped].any(axis=1)]
        assert (kept @ weights).max() == pytest.approx((sets @ weights).max(), rel=1e-14)
        assert len(kept) == (~np.delete(sets, left, axis=1).any(axis=1)).sum()
        decided += N - len(left)
    assert decided > 300 * N / 2


def test_the_clique_bound_holds_at_every_turn_and_comes_close():
    gaps = []
    for graph, weights, sets, rng in cases(60):
        bound, group = CliqueBound(graph, weights), components(graph)
        best = [(sets @ (weights * (group == each))).max() for each in range(group.max() + 1)]
        for _ in range(5):
            bound.improve(rng)
            assert (bound.by_group(group, len(best)) >= best).all()
        gaps.append(bound.total() / sum(best) - 1)
        bound.restrict(np.arange(4, N))
        assert bound.total() >= (sets[:, 4:] @ weights[4:]).max()
    assert np.median(gaps) < 0.02


def test_the_clique_bound_prices_rules_and_weights_of_any_sign():
    gaps = []
    for graph, _, sets, rng in cases(40):
        weights, rows = rng.integers(-2, 6, N) * 1.0, rng.integers(-2, 5, (2, N)) * [[1e3], [-0.5]]
        limit = rows @ sets[rng.integers(len(sets))]
        best = (sets[(sets @ rows.T <= limit).all(axis=1)] @ weights).max()
        bound = CliqueBound(graph, weights, (sparse.csr_array(rows), limit))
        for _ in range(5):
            bound.improve(rng)
            assert bound.total() >= best
        gaps.append(bound.total() - best)
    assert np.median(gaps) < 1.5


def test_a_merge_is_the_best_set_within_the_two():
    for graph, weights, sets, rng in cases(80):
        one, other = sets[rng.integers(len(sets), size=2)]
        found = merged(graph, weights, one, other)
        best = (sets[~sets[:, ~(one | other)].any(axis=1)] @ weights).max()
        assert holds(sets, found)
        assert weights @ found == pytest.approx(best, rel=1e-7)


def test_annealing_yields_ever_heavier_independent_sets():
    for graph, weights, sets, rng in cases(20):
        found = [sets[0], *anneal(graph, weights, sets[0], 600, rng)]
        assert all(holds(sets, chosen) for chosen in found)
        assert (np.diff(np.array(found) @ weights) > 0).all()
        assert weights @ found[-1] >= 0.7 * (sets @ weights).max()
