"""Limits and Ctrl-C, at every point where a solve looks at its clock."""

import _thread
import itertools
import signal
import threading

import numpy as np
import pytest
from brute import OBJECTIVES, every_objective, matrix, score, selections

import farflung as ff
from farflung.core.clock import Clock, Stop

D = matrix("one-way", 13)
ROUTES = [
    (objective, {"method": method})
    for objective in OBJECTIVES
    for method in ("native", "heuristic")
]
ROUTES += [
    (objective, {"formulation": name})
    for objective in OBJECTIVES
    for name in ff.formulations(objective)
]


@pytest.mark.parametrize(("objective", "route"), ROUTES)
@pytest.mark.parametrize("reason", ["interrupted", "time_limit"])
def test_a_stop_in_any_phase_keeps_the_start_and_a_valid_bound(
    objective, route, reason, monkeypatch
):
    problem = ff.Problem(ff.Sites.from_matrix(D), 4, objective, min_separation=1)
    values = selections(problem)
    start, best = min(values, key=values.get), max(values.values())
    for looks in (0, 1, 3, 5, 8, 20, 60, 200):
        counter = itertools.count()

        def check(clock, counter=counter, looks=looks):
            if next(counter) >= looks:
                raise (
                    KeyboardInterrupt if reason == "interrupted" else Stop(ff.StopReason.TIME_LIMIT)
                )

        monkeypatch.setattr(Clock, "check", check)
        result = ff.solve(problem, start=start, **route)
        assert result.value == pytest.approx(values[result.selected])
        assert result.value >= values[start] * (1 - 1e-12)
        assert result.bound >= best * (1 - 1e-9)
        if result.status == "optimal":
            assert result.value == pytest.approx(best)
        elif next(counter) > looks:
            assert (result.status, result.stop_reason) == ("feasible", reason)


@pytest.mark.parametrize("method", ["auto", "mip", "native", "heuristic"])
def test_no_time_gives_the_start_or_any_selection(method):
    problem = ff.Problem(ff.Sites.from_matrix(D), 4)
    hasty = ff.solve(problem, method=method, time_limit=0)
    assert (hasty.status, hasty.stop_reason, len(hasty.selected)) == ("feasible", "time_limit", 4)
    assert ff.solve(problem, method=method, time_limit=0, start=range(4)).selected == (0, 1, 2, 3)


def test_an_unproved_first_stage_is_never_optimal():
    problem = ff.Problem(ff.Sites.from_matrix(D), 4, "maxsumsum", min_separation="max")
    result = ff.solve(problem, method="heuristic")
    assert result.status == "feasible"
    assert result.min_separation == result.scores["maxminmin"]


def test_ctrl_c_cancels_a_running_highs(request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    d = matrix("plane", 40)
    problem, pressed = ff.Problem(ff.Sites.from_matrix(d), 10, "maxsummin"), []

    def press(_):
        if not pressed and any(
            thread.name == "farflung-solver" for thread in threading.enumerate()
        ):
            pressed.append(_thread.interrupt_main())

    result = ff.solve(problem, formulation="textbook", start="none", progress=press, time_limit=60)
    assert result.stop_reason == "interrupted"
    assert not result.selected or result.value == pytest.approx(
        score(d, result.selected, "maxsummin")
    )
    for thread in threading.enumerate():
        if thread.name == "farflung-solver":
            thread.join(30)
            assert not thread.is_alive()


@every_objective
def test_progress_closes_in_from_both_sides(objective):
    seen = []
    sites = ff.Sites.from_matrix(matrix("one-way", 25))
    result = ff.solve(ff.Problem(sites, 6, objective), progress=seen.append)
    assert result.history[: len(seen)] == tuple(seen)
    assert np.all(np.diff([step.value for step in seen if step.value is not None]) >= 0)
    assert np.all(np.diff([step.bound for step in seen]) <= 0)
    assert (seen[-1].value, seen[-1].gap) == (result.value, 0)


@pytest.mark.parametrize("method", ["native", "mip"])
def test_a_gap_is_told(method):
    problem = ff.Problem(ff.Sites.from_matrix(matrix("one-way", 40)), 10, "maxsumsum")
    result = ff.solve(problem, method=method, gap=0.5)
    assert (result.status, result.stop_reason) == ("optimal", "gap")
    assert 0 < result.gap <= 0.5 + 1e-12
