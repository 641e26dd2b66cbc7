"""The plan, the scheduler that shares the work, and the route that records it."""

import json
from itertools import count, islice
from pathlib import Path

import numpy as np
import pytest
from brute import OBJECTIVES, selections
from seams import switch_off

import farflung as ff
from farflung.core.clock import Clock
from farflung.core.component import COMPONENTS
from farflung.core.search import Search, Settings
from farflung.solvers.scheduler import IN_ROTATION, Task, drain, interleave

SITES = ff.generate("GEO", 14)


def names(result):
    return [step.name for step in result.route]


@pytest.fixture
def search():
    return Search(ff.Problem(SITES, 3)._instance, Clock(), Settings())


def working(search, log, name, work):
    """Logs its name and the work that its clock shows, at each slice."""
    while True:
        log.append((name, search.clock.work))
        search.clock.count(work)
        yield


def test_work_goes_by_shares_and_each_task_sees_only_its_own(search):
    log = []
    tasks = [Task(working(search, log, "a", 10)), Task(working(search, log, "b", 20), 4, due=50)]
    list(islice(interleave(search, tasks), 305))
    assert [name for name, _ in log[:6]] == [*"aaaaab"]
    assert (tasks[0].work, tasks[1].work, search.clock.work) == (1050, 4000, 5050)
    assert [work for name, work in log if name == "b"] == list(range(0, 4000, 20))


def test_tasks_in_rotation_alternate_whatever_they_cost(search):
    log = []
    tasks = [Task(working(search, log, name, 10**k), IN_ROTATION) for k, name in enumerate("abc")]
    list(islice(interleave(search, tasks), 9))
    assert "".join(name for name, _ in log) == "abc" * 3


def test_an_answer_ends_the_others_and_a_dropout_does_not(search):
    def ends_with(answer, slices):
        yield from (None for _ in range(slices))
        return answer

    endless = Task(working(search, [], "a", 1e6))
    tasks = [endless, Task(ends_with(None, 1)), Task(ends_with(False, 5))]
    assert drain(interleave(search, tasks)) is False
    assert next(endless.steps, "closed") == "closed"


def test_a_heuristic_fades_beside_a_proof_and_stops_without_one(search):
    search.offer(np.arange(3))
    proof = Task(working(search, [], "proof", 100))
    idle = Task(working(search, [], "idle", 100), 5, patience=1000)
    list(islice(interleave(search, [proof, idle]), 5000))
    assert idle.work < proof.work / 4
    alone, gains = Task(working(search, [], "idle", 100), patience=1000), count(1e6, -1)
    drain(interleave(search, [alone]))
    assert alone.work == 3000
    gaining = Task((search.limit(next(gains)) for _ in range(500)), patience=1e6)
    drain(interleave(search, [gaining]))
    assert search.bound == 1e6 - 499


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("method", ["auto", "mip", "heuristic"])
def test_the_route_accounts_for_the_time_the_value_and_the_bound(objective, method):
    result = ff.solve(ff.Problem(SITES, 4, objective), method=method)
    route = result.route
    assert 0 < sum(step.seconds for step in route) <= result.seconds
    assert (route[-1].value, route[-1].bound) == (result.value, result.bound)
    assert ("proof" in {step.role for step in route}) == (method != "heuristic")
    assert sum(step.gains for step in route) >= len(result.history) - 1
    assert [step["name"] for step in json.loads(result.to_json())["route"]] == names(result)
    assert str(result).count("\nroute ") == 1


def test_a_mip_step_has_the_size_of_its_model():
    step = ff.solve(ff.Problem(SITES, 4, "maxsumsum"), formulation="textbook").route[-1]
    assert (step.name, step.rows, step.columns) == ("MIP", 2 * 14 + 2, 2 * 14)
    assert step.nodes > 0


def test_the_next_row_takes_over_from_one_that_is_switched_off(monkeypatch):
    problem = ff.Problem(SITES, 4, "maxminsum")
    assert "branching on regions" in names(ff.solve(problem))
    switch_off(monkeypatch, "branching on regions", "tabu search")
    result = ff.solve(problem)
    assert (result.status, result.method, names(result)[-1]) == ("optimal", "native+mip", "MIP")
    assert result.value == pytest.approx(max(selections(problem).values()))
    assert ff.solve(problem, method="native").status == "feasible"


def test_the_log_says_why_a_component_declines(capsys):
    ff.solve(ff.Problem(SITES, 4, "maxsumsum"), log=True)
    log = capsys.readouterr().err
    assert "threshold search declines, as the goal is not maxminmin alone" in log
    assert "concave branch and bound accepts" in log


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_auto_answers_where_no_proof_fits_the_memory(objective, monkeypatch):
    monkeypatch.setattr("farflung.core.memory.memory_limit", lambda: 2**28)
    sites = ff.Sites.from_points(np.random.default_rng(0).random((4100, 2)), metric="canberra")
    problem = ff.Problem(sites, 3, objective)
    result = ff.solve(problem)
    assert (result.status, result.stop_reason) == ("feasible", "finished")
    assert result.value <= result.bound < np.inf
    assert result.explanation.startswith("The proof is incomplete, as working on the full distance")
    with pytest.raises(ff.InputError, match="GiB"):
        ff.solve(problem, method="native")


@pytest.mark.parametrize(("p", "objective"), [(300, "maxminmin"), (4, "maxsumsum")])
def test_the_line_algorithm_needs_no_room_for_a_matrix(p, objective, monkeypatch):
    monkeypatch.setattr("farflung.core.memory.memory_limit", lambda: 2**28)
    sites = ff.Sites.from_points(np.random.default_rng(0).random((5000, 1)), metric="chebyshev")
    result = ff.solve(ff.Problem(sites, p, objective))
    assert (result.status, result.method) == ("optimal", "line")


@pytest.mark.parametrize("method", ["auto", "mip"])
def test_a_tie_that_is_lower_by_rounding_leaves_the_proof_whole(method):
    sites = ff.Sites.from_points([[0, 0], [1, 0], [0, 1], [9, 9], [5, 0], [0, 5]])
    total = ff.Total(dict(enumerate([0.1, 0.2, -0.3, -0.1, -0.2, 0.3])))
    problem = ff.Problem(sites, 3, [total, "maxminmin"], constraints=[total <= 0])
    result = ff.solve(problem, method=method)
    assert (result.status, result.gap, result.selected) == ("optimal", 0, (3, 4, 5))


def test_ctrl_c_before_any_selection_is_possible(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("farflung.solvers.pipeline.maximise", interrupt)
    nothing = ff.Linear(dict.fromkeys(SITES.labels, 1), at_most=0)
    result = ff.solve(ff.Problem(SITES, 3, constraints=[nothing]))
    assert (result.status, result.stop_reason) == ("unknown", "interrupted")


def test_a_named_heuristic_runs_as_published_on_a_large_map():
    result = ff.solve(ff.Problem(ff.generate("GEO", 1000), 20), method="gmm")
    assert result.value == result.start.value


def test_the_methods_page_names_every_component():
    page = (Path(__file__).parents[2] / "docs" / "methods.md").read_text(encoding="utf-8")
    assert [name for name in COMPONENTS if f"`{name}`" not in page] == []
