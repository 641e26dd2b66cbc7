"""Distances from a demand to the sites: by tree, by blocks and from the table, all alike."""

import numpy as np
import pytest

import farflung as ff
from farflung.core import limits
from farflung.demand import demand_points


@pytest.mark.parametrize("metric", ["euclidean", "haversine", "chebyshev", "cosine", "canberra"])
@pytest.mark.parametrize("apart", [False, True])
def test_trees_and_blocks_agree_with_the_table(metric, apart, monkeypatch):
    rng = np.random.default_rng(0)
    sites, homes = (
        ff.Sites.from_points(rng.integers(1, 9, (n, 2)), metric=metric) for n in (30, 40)
    )
    points = demand_points(sites, homes if apart else None, None, "a test")
    some = np.arange(0, 30, 2)
    table = points.table[some]
    monkeypatch.setattr(limits, "TREE_SITES", 2)
    monkeypatch.setattr(limits, "BLOCK_CELLS", 50)
    assert np.array_equal(points.block(some), table)
    assert np.array_equal(points.nearest(some), table.min(axis=0))
    for radius in (-1, 0, *table[3, :4]):
        assert np.array_equal(points.within(radius, some).toarray(), radius >= table.T)


def test_other_points_without_weight_are_left_out():
    sites, homes = ff.Sites.from_points([0, 10]), ff.Sites.from_points([1, 2, 4])
    points = demand_points(sites, homes, {0: 0, 1: 5, 2: 1}, "a test")
    assert points.table.tolist() == [[2, 4], [8, 6]]
