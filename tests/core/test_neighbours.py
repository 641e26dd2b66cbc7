"""Conflicts, nearest neighbours and cells from a tree, against the full matrix."""

import numpy as np
import pytest
from seams import limits

import farflung as ff
from farflung.core.neighbours import nearest
from farflung.graphs.cells import cells_of
from farflung.graphs.conflicts import ConflictGraph
from farflung.graphs.sparse import as_matrix
from farflung.terms.maxsumsum import MAXSUMSUM

CHARTED = (
    "euclidean", "haversine", "cityblock", "chebyshev", "sqeuclidean", "seuclidean", "mahalanobis",
    "cosine", "correlation", "tsplib-euc", "tsplib-ceil", "tsplib-man", "tsplib-att", "tsplib-max",
    "tsplib-geo",
)  # fmt: skip
N = 60


@pytest.fixture(autouse=True)
def _small_limits(monkeypatch):
    monkeypatch.setattr(limits, "TREE_SITES", 1)
    monkeypatch.setattr(limits, "BLOCK_CELLS", 900)


def awkward(metric):
    """Points with repeats and ties, points far from the origin, and weighted points."""
    rng = np.random.default_rng(0)
    axes = 2 if metric in ("haversine", "tsplib-geo") else 3
    lattice = rng.integers(1, 6, (N, axes)) * 0.7 + 5 * np.arange(axes)
    spread = rng.uniform(-89, 89, (N, axes)) * (1 + np.arange(axes))
    for points, weights in (
        (lattice, None),
        (lattice / 1000 + 80, None),
        (spread, None),
        (spread, rng.uniform(0.5, 2, N)),
    ):
        yield ff.Sites.from_points(points, metric=metric, weights=weights)._distances


def apart(distances):
    return distances.dense() + np.diag(np.full(N, np.inf))


@pytest.mark.parametrize("metric", [*CHARTED, "canberra"])
def test_conflicts_are_the_pairs_under_the_separation(metric):
    for distances in awkward(metric):
        d = apart(distances)
        low, high = np.quantile(d[np.isfinite(d)], [0.05, 0.4], method="lower")
        for separation in (0.0, low, np.nextafter(low, np.inf), high, 1e200):
            conflicts = ConflictGraph(distances, separation)
            assert (conflicts.chart is not None) == (metric in CHARTED)
            graph = conflicts.lists(np.arange(N))
            assert np.array_equal(as_matrix(graph).toarray(), d < separation)
            cell = cells_of(conflicts, np.arange(N))
            assert (d < separation)[(cell[:, None] == cell) & np.isfinite(d)].all()


@pytest.mark.parametrize("metric", [*CHARTED, "canberra"])
def test_nearest_distances_agree_to_the_last_bit(metric):
    sites, targets = np.arange(0, N, 2), np.arange(10, N)
    for distances in awkward(metric):
        d, found = apart(distances), nearest(distances, sites, targets)
        assert np.array_equal(found.distance, d[np.ix_(sites, targets)].min(axis=1))
        assert np.array_equal(found.distance, d[sites, found.site])


def test_too_many_conflicts_are_not_listed():
    conflicts = ConflictGraph(next(awkward("euclidean")), 100.0)
    assert conflicts.lists(np.arange(N), most=1000) is None
    assert len(conflicts.lists(np.arange(N), most=N * N).ends) == N * (N - 1)


def test_slow_sums_are_scored_only_when_in_use(monkeypatch):
    sites = ff.Sites.from_points(np.random.default_rng(0).random((N, 2)))
    chosen, options = range(10, 30), {"existing": range(5)}
    full = ff.evaluate(ff.Problem(sites, None, ff.Count(), **options), chosen).scores
    monkeypatch.setattr("farflung.core.limits.REPORTED_DISTANCES", 10)
    counted = ff.Problem(sites, None, ff.Count(), **options)
    assert ff.evaluate(counted, chosen).scores == {k: full[k] for k in ("maxminmin", "maxsummin")}
    in_order = ff.Problem(sites, None, [ff.Count(), "maxsumsum"], **options)
    assert ff.evaluate(in_order, chosen).values == (20, full["maxsumsum"])
    with pytest.raises(ff.InputError, match="must be stated in the Problem"):
        counted._instance.aiming_at(MAXSUMSUM)
