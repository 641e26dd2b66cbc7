"""Run a contender in a process of its own, and recompute the value of what it chose."""

import json
import os
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np
from case import Case

import farflung as ff


def case_of(problem, *, points=False, edited=False, cost=None):
    """With ``points``, the sites go as points if those and the metric give their distances."""
    sites, metric = problem.sites, "precomputed"
    if points and sites.metric != metric:
        plain = ff.Sites.from_points(sites.points, metric=sites.metric)
        if np.array_equal(plain.distances(plain.labels[:1]), sites.distances(sites.labels[:1])):
            metric = sites.metric
    data = sites.matrix() if metric == "precomputed" else sites.points
    cost = np.zeros(len(sites)) if cost is None else cost
    return Case(data, metric, problem.p, str(problem.objective), edited, cost)


def race(name, problem, case, limits):
    """A contender's answer for each limit, or why there is none."""
    with tempfile.TemporaryDirectory() as folder:
        path, record, log = (Path(folder, file) for file in ("case.npz", "answers", "log"))
        case.save(path)
        record.touch()
        script = Path(__file__).with_name("contenders.py")
        command = [sys.executable, script, name, path, record, *map(str, limits)]
        failure = run(command, log, patience=3 * sum(limits) + 600)  # a first run compiles
        answers = [json.loads(line) for line in record.read_text().splitlines()]
    missing = [failure] * (len(limits) - len(answers))
    return [valued(answer, problem, case) for answer in answers] + missing


def run(command, log, patience):
    """Run to the end, leave none of its workers behind, and say why it stopped."""
    with log.open("w") as errors:
        child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=errors, process_group=0)
    try:
        code = child.wait(patience)
    except subprocess.TimeoutExpired:
        return "overran its limit"
    finally:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(child.pid, signal.SIGTERM)  # spares the process that frees shared memory
        child.wait()
    if code < 0:
        return f"failed: {signal.Signals(-code).name}"
    last = (log.read_text(errors="replace").strip().splitlines() or ["no answer"])[-1]
    if last.startswith("ModuleNotFoundError"):
        return "not installed: " + last.split()[-1].strip("'")
    return "out of memory" if "MemoryError" in last else "failed: " + last[:60].replace("|", "/")


def valued(answer, problem, case):
    chosen = answer["chosen"]
    if not len(chosen) == len(set(chosen)) == problem.p:
        return f"no solution in {answer['seconds']:.0f} s"
    labels = [problem.sites.labels[i] for i in chosen]
    return answer | {"value": ff.evaluate(problem, labels).value - case.cost[chosen].sum()}
