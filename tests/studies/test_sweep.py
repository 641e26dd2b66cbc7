"""``sweep``: workers, failures and the output file."""

import os
import shutil
import subprocess
import sys
import time
from concurrent import futures
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from unittest.mock import Mock

import psutil
import pytest
from brute import selections

import farflung as ff
from farflung.studies import Scenario, workers

SITES = ff.Sites.from_points([[0, 0], [9, 1], [3, 8], [12, 7], [5, 4], [20, 5], [1, 14]])
PROBLEMS = [ff.Problem(SITES, p) for p in (2, 3, 4)]
BEST = [max(selections(problem).values()) for problem in PROBLEMS]


class Here(Executor):
    """Runs in this thread, counts its runs, and can press Ctrl-C."""

    def __init__(self, interrupt_after=None):
        self.runs, self.interrupt_after = 0, interrupt_after

    def submit(self, function, *arguments):
        if self.runs == self.interrupt_after:
            raise KeyboardInterrupt
        self.runs += 1
        future = Future()
        future.set_result(function(*arguments))
        return future


def test_a_failure_and_a_death_cost_only_their_own_rows():
    scenarios = {
        "dies": Scenario(PROBLEMS[0], edit=lambda model: os._exit(1)),
        "fails": Scenario(PROBLEMS[0], edit=lambda model: model.x["nowhere"]),
        "cannot be sent": Scenario(PROBLEMS[0], start=(label for label in (0, 1))),
        "edited": Scenario(PROBLEMS[1], edit=lambda model: model.x[4].fix(1), tags={"case": "B"}),
        "plain": PROBLEMS[2],
    }
    study = ff.sweep(scenarios, workers=1)
    table = study.table.set_index("scenario")
    assert table["status"].tolist() == ["failed"] * 3 + ["optimal"] * 2
    assert "worker died" in table.loc["dies", "error"]
    assert "nowhere" in table.loc["fails", "error"]
    edited = max(selections(PROBLEMS[1], lambda chosen: 4 in chosen).values())
    assert table["value"].tolist()[3:] == pytest.approx([edited, BEST[2]])
    assert table.loc["edited", "case"] == "B"
    assert not study.complete


def test_a_broken_pool_of_the_callers_loses_nothing_else():
    scenarios = [Scenario(PROBLEMS[0], edit=lambda model: os._exit(1)), PROBLEMS[1]]
    with (
        ProcessPoolExecutor(1, get_context("spawn")) as pool,
        pytest.warns(RuntimeWarning, match="executor broke"),
    ):
        table = ff.sweep(scenarios, executor=pool).table
    assert table["status"].tolist() == ["failed", "optimal"]


def test_threads():
    with ThreadPoolExecutor(2) as pool:
        study = ff.sweep(PROBLEMS, executor=pool)
    assert study.table["value"].tolist() == pytest.approx(BEST)
    assert study.complete


def eventually(condition):
    for _ in range(3000):
        if condition():
            return
        time.sleep(0.02)
    pytest.fail("it never happened")


def endless(mark, **options):
    """A proof that would take days, and makes the file ``mark`` once it is under way."""
    problem = ff.Problem(ff.generate("RAN", 90), 30, "maxsumsum")
    return Scenario(problem, progress=lambda _: mark.touch(), **options)


def sweep_until_ctrl_c(scenario, mark, executor, monkeypatch):
    def wait(*arguments, **options):
        if mark.exists():
            raise KeyboardInterrupt
        return futures.wait(*arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(workers, "wait", wait)
        study = ff.sweep([scenario], executor=executor)
    assert (study.stop_reason, study.table["status"].tolist()) == ("interrupted", ["not run"])


@pytest.mark.parametrize("method", ["native", "mip"])
def test_ctrl_c_stops_the_solves_on_threads(method, tmp_path, monkeypatch):
    mark, pool = tmp_path / "mark", ThreadPoolExecutor(1)
    scenario = endless(mark, method=method, start="none", time_limit=100)
    if method == "mip":  # not before HiGHS itself runs
        scenario.options["progress"] = lambda now: now.value and mark.touch()
    sweep_until_ctrl_c(scenario, mark, pool, monkeypatch)
    eventually(pool.submit(int).done)


def test_dask(tmp_path, monkeypatch):
    """A worker's death, Ctrl-C and then the loss of all workers, on one cluster to save time."""
    import dask
    from distributed import Client, LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    loopback["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    scenarios = [PROBLEMS[0], Scenario(PROBLEMS[0], edit=lambda model: os._exit(1)), *PROBLEMS[1:]]
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=1, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
    ):
        table = ff.sweep(scenarios, executor=client).table
        assert table["status"].tolist() == ["optimal", "failed", "optimal", "optimal"]
        assert table["value"].dropna().tolist() == pytest.approx(BEST)

        mark = tmp_path / "mark"
        sweep_until_ctrl_c(endless(mark), mark, client, monkeypatch)
        eventually(client.submit(int).done)  # the only thread is free again

        def leave(_):
            from distributed import get_worker

            worker = get_worker()
            worker.loop.add_callback(worker.close, executor_wait=False)  # with its nanny
            time.sleep(60)

        monkeypatch.setattr(workers, "_RESTART_SECONDS", 0)
        table = ff.sweep([Scenario(PROBLEMS[0], edit=leave)], executor=client).table
        assert table["status"].tolist() == ["failed"]
        assert "had no worker" in table["error"][0]


def test_a_cluster_may_take_long_over_its_first_worker(monkeypatch):
    monkeypatch.setattr(workers, "_RESTART_SECONDS", -1)
    client = Mock(nthreads=Mock(side_effect=[{}, {}, {"first": 1}, OSError("no scheduler")]))
    with pytest.warns(RuntimeWarning, match="first worker"):
        check = workers._watching_workers(client)
    check(), check()
    with pytest.raises(workers.NoWorkerLeft):
        check()


def test_a_busy_worker_ends_with_a_killed_parent():
    script = (
        "import os, time, farflung as ff\n"
        "def edit(model): print(os.getpid(), flush=True), time.sleep(100)\n"
        "problem = ff.Problem(ff.Sites.from_points([0, 1, 5]), 2)\n"
        "ff.sweep([ff.studies.Scenario(problem, edit=edit)])\n"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as parent:
        worker = psutil.Process(int(parent.stdout.readline()))
        parent.kill()
        with suppress(psutil.NoSuchProcess):
            eventually(lambda: worker.status() == psutil.STATUS_ZOMBIE)


def test_more_workers_than_fit_in_memory_are_refused(monkeypatch):
    monkeypatch.setattr(workers, "_WORKER_BYTES", 1e15)
    with pytest.raises(ff.InputError, match="workers needs about"):
        ff.sweep(PROBLEMS[:1] * (os.cpu_count() + 1), workers=10**9)


@pytest.mark.parametrize(
    "call",
    [
        lambda: ff.studies.histogram(PROBLEMS[0], bins=10**10),
        lambda: ff.solve(PROBLEMS[0], threads=10**10),
        lambda: ff.sweep(PROBLEMS, threads=10**10),
        lambda: ff.generate("GEO", 10**400),
    ],
)
def test_a_huge_size_is_refused(call):
    with pytest.raises(ff.InputError, match="must be at most"):
        call()


def test_an_unguarded_script_resumes_its_edits_in_another_process(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import farflung as ff\n"
        "closed = {'a', 'b', 'c'}\n"
        "def edit(model):\n"
        "    for name in closed:\n"
        "        model.x[name].fix(0)\n"
        "sites = ff.Sites.from_points([0, 9, 20, 3, 5, 11], labels=list('abcdef'))\n"
        "scenario = ff.studies.Scenario(ff.Problem(sites, 2), edit=edit)\n"
        "row = ff.sweep([scenario], output='runs.jsonl').table.iloc[0]\n"
        "print(row['value'], row['resumed'])\n"
    )
    run = partial(subprocess.run, [sys.executable, script], cwd=tmp_path, capture_output=True)
    first = run()
    assert first.stdout.split() == [b"8.0", b"False"]
    assert b"Warning" not in first.stderr
    script.write_text("# moved down a line\n" + script.read_text())
    assert run().stdout.split() == [b"8.0", b"True"]


def test_an_interrupted_sweep_resumes_in_any_order(tmp_path):
    output = tmp_path / "runs.jsonl"
    first = ff.sweep(PROBLEMS, executor=Here(interrupt_after=2), output=output)
    assert first.stop_reason == "interrupted"
    assert first.table["status"].tolist() == ["optimal", "optimal", "not run"]
    with output.open("a") as file:
        file.write('{"status": "opt')
    second = ff.sweep(PROBLEMS[::-1], executor=(pool := Here()), output=output)
    assert (pool.runs, second.table["resumed"].tolist()) == (1, [False, True, True])
    assert second.table["value"].tolist() == pytest.approx(BEST[::-1])
    assert second.table["selected"][2] == first.table["selected"][0]
    assert ff.sweep(PROBLEMS, executor=Here(0), output=output).complete


def test_whatever_changes_a_scenario_runs_it_again(tmp_path):
    def closing(site):
        return lambda model: model.x[site].fix(0)

    class Closer:
        def __init__(self, site):
            self.site = site

        def __call__(self, model):
            model.x[self.site].fix(0)

    base, moved = PROBLEMS[1], ff.Sites.from_points(SITES.points * 2)
    variants = [
        base,
        replace(base, sites=moved),
        replace(base, objective="maxsumsum"),
        replace(base, forbidden=[0]),
        replace(base, min_separation=2),
        *(replace(base, constraints=[ff.Linear({0: 1, 5: 1}, at_most=k)]) for k in (0, 1)),
        Scenario(base, method="mip"),
        *(Scenario(base, edit=make(site)) for make in (closing, Closer) for site in (0, 5)),
        Scenario(base, edit=lambda model: model.x[0].fix(1)),
    ]
    for expected in (1, 0):
        for variant in variants:
            study = ff.sweep([variant], executor=(pool := Here()), output=tmp_path / "runs.jsonl")
            assert (pool.runs, study.complete) == (expected, True)


def test_repeats_are_runs_of_their_own_and_more_time_redoes_only_the_unproved(tmp_path):
    run = partial(ff.sweep, executor=Here(), output=tmp_path / "runs.jsonl")
    assert run(PROBLEMS[:1]).complete
    for resumed in ([True, False], [True, True]):
        table = run(PROBLEMS[:1] * 2, time_limit=0).table
        assert (table["resumed"].tolist(), table["proved"].tolist()) == (resumed, [True, False])
    assert run(PROBLEMS[:1] * 2, time_limit=60).table["resumed"].tolist() == [True, False]


def test_version_1_files_stay_readable(tmp_path):
    output = shutil.copy(Path(__file__).with_name("sweep-v1.jsonl"), tmp_path)
    ruled = replace(PROBLEMS[1], required=[4], constraints=[ff.Linear({0: 1, 5: 1}, at_most=1)])
    study = ff.sweep(
        [PROBLEMS[0], Scenario(ruled, method="native")], executor=Here(0), output=output
    )
    assert study.table["resumed"].all()
    for problem, row in zip([PROBLEMS[0], ruled], study.table.itertuples(), strict=True):
        values = selections(problem)
        assert row.value == pytest.approx(values[row.selected]) == max(values.values())


@pytest.mark.parametrize(
    ("content", "word"),
    [("name,x\n", "not the output"), ('{"format":"farflung-sweep","format_version":2}', "upgrade")],
)
def test_other_files_are_left_alone(content, word, tmp_path):
    (output := tmp_path / "runs.jsonl").write_text(content)
    with pytest.raises(ff.InputError, match=word):
        ff.sweep(PROBLEMS, output=output)
    assert output.read_text() == content


def test_losing_the_file_loses_no_result(tmp_path):
    output = tmp_path / "runs.jsonl"
    scenario = Scenario(PROBLEMS[0], edit=lambda model: output.unlink())
    with pytest.warns(RuntimeWarning, match="in the table only"):
        assert ff.sweep([scenario], executor=Here(), output=output).complete


@pytest.mark.parametrize(
    ("problems", "options", "word"),
    [
        (PROBLEMS[0], {}, "list"),
        ([], {}, "nothing"),
        ([3], {}, "Scenario"),
        (PROBLEMS, {"time_limt": 3}, "time_limit"),
        (PROBLEMS, {"time_limit": -1}, "at least 0"),
        (PROBLEMS, {"executor": "dask"}, "executor"),
        (PROBLEMS, {"workers": 0}, "workers"),
        (PROBLEMS, {"output": "runs.csv"}, "jsonl"),
        ([Scenario(PROBLEMS[0], tags={"value": 1})], {}, "rename"),
    ],
)
def test_bad_arguments(problems, options, word):
    with pytest.raises(ff.InputError, match=word):
        ff.sweep(problems, **options)
