from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pytest
from brute import assert_proved, every_objective, matrix, selections
from seams import limits

import farflung as ff
from farflung.core.clock import Clock
from farflung.core.search import Settings
from farflung.models.linear import LinearModel
from farflung.solvers.mip.runner import Runner

SITES = ff.Sites.from_matrix(matrix("plane", 30))


@every_objective
def test_highs_itself_holds_the_start_before_any_node(objective, tmp_path):
    """HiGHS may neither search nor guess, so what it writes down can only be our start."""
    path = tmp_path / "improving.txt"
    options = {"mip_max_nodes": 0, "presolve": "off", "mip_improving_solution_file": str(path)}
    problem = ff.Problem(SITES, 5, objective)
    result = ff.solve(problem, formulation="textbook", highs_options=options)
    assert (result.status, result.stop_reason) == ("feasible", "solver_limit")
    assert (result.start.source, result.start.accepted) == ("tabu", True)
    lines = path.read_text().splitlines()
    first = next(at for at, line in enumerate(lines) if line.startswith("# Columns")) + 1
    x = [round(float(line.split()[1])) for line in lines[first : first + 30]]
    assert tuple(np.flatnonzero(x)) == result.selected
    cold = ff.solve(problem, formulation="textbook", highs_options=options, start="none")
    assert (cold.status, cold.start) == ("unknown", None)


@pytest.mark.parametrize(("start", "taken"), [([1, 0, 0], True), ([1, 1, 1], False)])
def test_the_runner_reports_whether_a_start_was_taken(start, taken):
    linear = LinearModel.of_columns(np.zeros(3), np.ones(3), integer=True)
    linear = linear.with_rows(np.ones((1, 3)), 1, 2)
    linear.cost[:] = 1, 2, 3
    outcome = Runner(linear, Clock(), Settings()).run(np.array(start, dtype=float))
    assert (outcome.took_start, outcome.bound) == (taken, 5)


def test_the_log_comes_only_on_request(capfd):
    problem = ff.Problem(ff.Sites.from_matrix(matrix("plane", 10)), 3)
    ff.solve(problem, formulation="textbook")
    assert "Solving report" not in "".join(capfd.readouterr())
    ff.solve(problem, formulation="textbook", log=True)
    out, err = capfd.readouterr()
    assert "Solving report" in err
    assert not out


def test_threads_may_differ_and_solves_may_overlap():
    problem = ff.Problem(ff.Sites.from_matrix(matrix("one-way", 12)), 4, "maxsummin")
    users_own = highspy.Highs()
    users_own.silent()
    users_own.setOptionValue("threads", 3)
    users_own.maximize(users_own.addBinary())
    options = [{"formulation": "textbook", "threads": count} for count in (1, 2, 4)]
    options += [{"method": "native", "threads": count} for count in (1, 2, 4)]
    results = [ff.solve(problem, **each) for each in options]
    with ThreadPoolExecutor(4) as pool:
        results += pool.map(lambda each: ff.solve(problem, **each), options)
    users_own.resetGlobalScheduler(True)
    for result in results:
        assert_proved(result, selections(problem))


@pytest.fixture
def highs_fails(monkeypatch):
    def run(self):
        raise MemoryError("std::bad_alloc")

    monkeypatch.setattr(highspy.Highs, "run", run)


def test_auto_goes_on_when_highs_fails(highs_fails, monkeypatch):
    monkeypatch.setattr(limits, "NATIVE_TURN", 0)
    sites = ff.Sites.from_matrix(matrix("one-way", 14), attributes={"cost": np.arange(14)})
    for objective in ("maxminmin", "maxsumsum"):
        problem = ff.Problem(sites, 4, objective, constraints=[ff.Budget("cost", at_most=20)])
        with pytest.warns(ff.FallbackWarning, match="bad_alloc"):
            assert_proved(ff.solve(problem, start="none"), selections(problem))


def test_mip_says_when_highs_fails(highs_fails):
    with pytest.raises(ff.SolverError, match="bad_alloc"):
        ff.solve(ff.Problem(SITES, 5), formulation="textbook")


def test_scaling_does_not_magnify_rounding_into_infeasibility():
    lower, upper = np.array([0.1 + 0.2, 0]), np.array([0.1 + 0.2, np.inf])
    linear = LinearModel.of_columns(lower, upper, integer=False, rescale=True)
    linear = linear.with_rows([[1, 1e-6]], -np.inf, 0.3)
    assert Runner(linear, Clock(), Settings()).run().state == "optimal"
