"""Pisinger's instance classes."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import farflung as ff

KINDS = ("GEO", "WGEO", "EXP", "AEXP", "RAN", "DSUB")


@pytest.mark.parametrize("kind", KINDS)
def test_the_seed_decides_the_instance(kind):
    d = ff.generate(kind, 12, seed=4).matrix()
    assert np.array_equal(d, ff.generate(kind.lower(), 12, seed=4).matrix())
    assert not np.array_equal(d, ff.generate(kind, 12, seed=5).matrix())
    assert np.array_equal(d, d.T) == (kind != "AEXP")


def test_the_distributions_are_the_papers():
    apart = ~np.eye(150, dtype=bool)
    d = {kind: ff.generate(kind, 150).matrix()[apart] for kind in KINDS}
    assert set(d["RAN"]) == set(range(1, 101))
    assert set(d["DSUB"]) == {0, 100}
    for kind in ("GEO", "EXP", "AEXP", "RAN", "DSUB"):
        assert d[kind].mean() == pytest.approx(51, abs=3)
    assert d["EXP"].std() == pytest.approx(50, abs=3)
    sites = ff.generate("WGEO", 150)
    weights = sites.attributes["weight"].to_numpy()
    assert set(weights) == set(range(5, 11))
    assert np.allclose(sites.matrix(), np.outer(weights, weights) * cdist(*[sites.points] * 2))


@pytest.mark.parametrize(("kind", "n", "word"), [("geom", 5, "'GEO'"), ("RAN", 1, "n must")])
def test_bad_arguments(kind, n, word):
    with pytest.raises(ff.InputError, match=word):
        ff.generate(kind, n)
