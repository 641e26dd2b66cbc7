"""Metrics beyond the plain names, and what may be assumed of them."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import farflung as ff
from farflung.core.charts import chart_of
from farflung.core.metrics import metric_named
from farflung.studies.fingerprint import Fingerprints

POINTS = np.random.default_rng(0).uniform(0, 9, (8, 3))


def uphill(a, b):
    return abs(a[0] - b[0]) ** 3 + 5 * max(0, b[1] - a[1])


@pytest.mark.parametrize("power", [0.5, 1, 1.5, 2, 3, np.inf])
def test_minkowski_is_scipys(power):
    sites = ff.Sites.from_points(POINTS, metric=f"minkowski:{power}")
    assert sites.matrix() == pytest.approx(cdist(POINTS, POINTS, "minkowski", p=power))
    assert metric_named(sites.metric) == sites._distances.metric


@pytest.mark.parametrize(("power", "triangle", "concave"), [(0.5, 0, 0), (1.5, 1, 1), (3, 1, 0)])
def test_minkowski_claims_only_what_holds(power, triangle, concave):
    distances = ff.Sites.from_points(POINTS, metric=f"minkowski:{power}")._distances
    assert (distances.metric.triangle, distances.metric.concave) == (triangle, concave)
    assert not distances.metric.grows_with_spans
    assert chart_of(distances) is None


def test_a_high_power_keeps_small_and_large_gaps():
    sites = ff.Sites.from_points([0, 1e-5, 1e5], metric="minkowski:200")
    assert sites.matrix()[0].tolist() == [0, 1e-5, 1e5]


@pytest.mark.parametrize(
    "metric", ["minkowski:0", "minkowski:nan", "minkowski:p", lambda a, b: None]
)
def test_a_bad_metric_is_named(metric):
    with pytest.raises(ff.InputError, match=r"power above 0|from point 0 to point 1"):
        ff.Sites.from_points(POINTS, metric=metric)


def test_a_function_is_taken_each_way_with_nothing_assumed(read):
    expected = cdist(POINTS, POINTS, uphill)
    frame = pd.DataFrame(POINTS, columns=list("xyz"))
    for sites in (
        ff.Sites.from_points(POINTS, metric=uphill),
        ff.Sites.from_frame(frame, metric=uphill),
        read(frame.to_csv(index=False), metric=uphill),
    ):
        assert np.array_equal(sites.matrix(), expected)
        assert sites._distances.known_metric is None
    shorter = np.minimum(expected, expected.T)
    best = max(min(shorter[pair] for pair in combinations(s, 2)) for s in combinations(range(8), 3))
    assert ff.solve(ff.Problem(sites, 3)).value == pytest.approx(best)


def test_digests_tell_metrics_apart():
    def digest(metric):
        return Fingerprints().of(ff.Sites.from_points(POINTS, metric=metric))

    metrics = ["minkowski:3", "minkowski:3.0000001", uphill, lambda a, b: uphill(b, a)]
    assert len(set(map(digest, metrics))) == 4
    assert digest(uphill) == digest(lambda a, b: uphill(a, b))


def test_tanimoto_is_jaccard(read):
    assert read("A,1,1,0,0\nB,1,0,1,0\n", metric="tanimoto").matrix()[0, 1] == pytest.approx(2 / 3)
