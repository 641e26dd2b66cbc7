import numpy as np
import pytest
from brute import KINDS, every_objective, matrix, score, selections

import farflung as ff


@every_objective
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("existing", [[], [0, 1]])
def test_interchange_ends_where_no_swap_helps_and_tabu_at_the_optimum(objective, kind, existing):
    d = matrix(kind, 12)
    problem = ff.Problem(ff.Sites.from_matrix(d), 4, objective, existing=existing)
    values = selections(problem)
    for method in ("interchange", "greedy-drop"):
        result = ff.solve(problem, method=method)
        nearby = [value for s, value in values.items() if len(set(s) & set(result.selected)) >= 3]
        assert result.value == pytest.approx(max(nearby), rel=1e-9, abs=0)
    assert ff.solve(problem, method="heuristic").value == pytest.approx(
        max(values.values()), rel=1e-9, abs=0
    )


@every_objective
@pytest.mark.parametrize("method", ["heuristic", "native", "mip"])
def test_the_same_seed_gives_the_same_selection_among_ties(objective, method):
    grid = ff.Sites.from_points([(i, j) for i in range(4) for j in range(4)], metric="cityblock")
    problem = ff.Problem(grid, 7, objective)
    assert len({ff.solve(problem, method=method, seed=3).selected for _ in range(2)}) == 1


@pytest.mark.parametrize("start", [[0, 1, 2, 3], [5], range(9), [0, 0, 4, 6], "gmm", "interchange"])
def test_a_start_that_breaks_rules_is_repaired(start):
    sites = ff.Sites.from_matrix(matrix("plane", 10))
    problem = ff.Problem(sites, 4, constraints=[ff.Linear({4: 1, 8: 1, 9: 1, 7: 1}, at_least=4)])
    result = ff.solve(problem, start=start)
    assert result.selected == (4, 7, 8, 9)
    assert result.start.source == f"{start if isinstance(start, str) else 'given'}, repaired"


@every_objective
def test_many_points_need_no_matrix(objective, monkeypatch):
    rng = np.random.default_rng(0)
    points, zone = rng.random((12_000, 2)), np.arange(12_000) % 3
    sites = ff.Sites.from_points(points, attributes={"zone": zone})
    rules = {
        "required": [5],
        "existing": [6],
        "min_separation": 0.05,
        "constraints": [ff.Quota("zone", at_most=2)],
    }
    monkeypatch.setattr("farflung.core.memory.memory_limit", lambda: 2**29)
    method = "auto" if objective in ("maxminmin", "maxsumsum") else "heuristic"
    result = ff.solve(ff.Problem(sites, 5, objective, **rules), method=method)
    assert result.status == ("optimal" if method == "auto" else "feasible")
    d = sites.distances(labels := [*result.selected, 6], labels)
    assert result.value == pytest.approx(score(d, range(5), objective, [5]))
    assert 5 in result.selected
    assert np.bincount(zone[list(result.selected)]).max() == 2
    assert result.value <= result.bound < 4 * result.value
