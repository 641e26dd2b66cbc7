"""maxsummin and maxminsum on maps of near-duplicate sites, with the work capped."""

import numpy as np
import pytest
from seams import limits, run_for

import farflung as ff
from farflung.core.clock import Clock
from farflung.core.search import Search, Settings
from farflung.core.subproblem import Subproblem
from farflung.solvers.maxminsum.outliers import fix_by_trimmed_mean
from farflung.solvers.maxsummin import branch_and_price, volume
from farflung.solvers.maxsumsum.fixing import as_pair_sum, fix_at_root
from farflung.solvers.scheduler import drain


def towns(n, islands=()):
    rng = np.random.default_rng(0)
    points = rng.random((20, 2))[rng.integers(20, size=n)] + rng.normal(0, 0.02, (n, 2))
    return ff.Sites.from_points([*points, *islands])


def started(problem):
    search = Search(problem._instance, Clock(), Settings(threads=1))
    search.offer(np.array(ff.solve(problem, method="interchange").selected))
    return search


def test_only_sites_with_near_duplicates_get_the_lp():
    noise = np.random.default_rng(0).random((150, 150))
    accepts = branch_and_price.COMPONENT.accepts
    assert accepts(ff.Problem(towns(150), 5, "maxsummin")._instance)
    assert not accepts(ff.Problem(ff.Sites.from_matrix(noise + noise.T), 5, "maxsummin")._instance)


def test_both_searches_for_maxsummin_prove_one_optimum():
    problem, values = ff.Problem(towns(40), 5, "maxsummin"), []
    for engine in (branch_and_price, volume):
        search = started(problem)
        drain(engine.prove(Subproblem.of(search)))
        assert search.closed
        values.append(search.value)
    assert values[0] == pytest.approx(values[1])


def test_passes_lower_the_bound_of_a_search_that_is_cut_short(monkeypatch):
    problem, bounds = ff.Problem(towns(60, islands=[(5, 0), (0, 6)]), 8, "maxsummin"), []
    for before_passes in (1e6, np.inf):
        monkeypatch.setattr(limits, "WORK_BEFORE_PASSES", before_passes)
        search = started(problem)
        run_for(2e8, search, volume.prove(Subproblem.of(search)))
        bounds.append(search.bound)
    assert search.value <= bounds[0] < bounds[1]


def test_islands_do_not_spoil_the_mean():
    search = started(ff.Problem(towns(300, islands=[(5, 0), (0, 6)]), 12, "maxminsum"))
    fix_at_root(as_pair_sum(Subproblem.of(search)))
    with_islands = search.bound - search.value
    fix_by_trimmed_mean(Subproblem.of(search))
    assert 0 <= search.bound - search.value < with_islands / 2
