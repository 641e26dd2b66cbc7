"""One contender on one case: python contenders.py NAME CASE.npz ANSWERS SECONDS...

For each limit, adds a line of JSON to ANSWERS with the answer, the seconds and the peak memory.
Imports and compiling are kept out of the time by a warm-up; model building is counted.
"""

import json
import resource
import sys
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from case import Case

MOST_BYTES = 6 * 2**30  # for each process


class Answer(NamedTuple):
    chosen: list[int]
    proved: bool = False
    bound: float | None = None
    finished: bool = False  # with no proof, but more time would change nothing
    note: str = ""


def farflung(method, case, seconds):
    import farflung as ff

    problem = ff.Problem(case.sites(), case.p, case.objective)
    if case.cost.any() and method == "auto":
        goal = ff.Spread(case.objective) - ff.Total(dict(enumerate(case.cost)))
        result = ff.solve(ff.Problem(problem.sites, case.p, goal), time_limit=seconds)
    elif case.cost.any():
        model = ff.build(problem)
        model.pyomo.dispersion.expr -= sum(float(case.cost[i]) * x for i, x in model.x.items())
        result = model.solve(method=None if method == "auto" else method, time_limit=seconds)
    elif case.edited:
        import pyomo.environ as pyo

        model = ff.build(problem)
        rows = [sum(model.x[i] for i in group) <= most for group, most in case.quotas()]
        model.pyomo.quotas = pyo.Constraint(range(len(rows)), rule=dict(enumerate(rows)))
        result = model.solve(method=None if method == "auto" else method, time_limit=seconds)
    else:
        result = ff.solve(problem, method=method, time_limit=seconds)
    proved, finished = result.status == "optimal", result.stop_reason == "finished"
    return Answer(result.selected, proved, result.bound, finished)


def spopt(case, seconds):
    import pulp
    from spopt.locate import PDispersion

    model = PDispersion.from_cost_matrix(case.d, case.p)
    for group, most in case.quotas():
        model.problem += pulp.lpSum(model.fac_vars[i] for i in group) <= most
    price = pulp.lpSum(float(cost) * x for cost, x in zip(case.cost, model.fac_vars, strict=True))
    model.problem.setObjective(model.problem.objective - price)
    model.problem.solve(pulp.HiGHS(msg=False, timeLimit=seconds, gapRel=1e-6))
    # PuLP calls a run that timed out optimal, so ask HiGHS.
    proved = model.problem.solverModel.getModelStatus().name == "kOptimal"
    return Answer([i for i, x in enumerate(model.fac_vars) if (x.value() or 0) > 0.5], proved)


def scip(case, seconds):
    """SCIP alone, on the textbook model as Farflung exports it."""
    import pyscipopt

    import farflung as ff

    began, model = time.perf_counter(), pyscipopt.Model()
    model.hideOutput()
    goal = ff.Spread(case.objective) - ff.Total(dict(enumerate(case.cost)))
    rows = [ff.Linear(dict.fromkeys(group, 1), at_most=most) for group, most in case.quotas()]
    problem = ff.Problem(case.sites(), case.p, goal, constraints=rows)
    with tempfile.TemporaryDirectory() as folder:
        ff.build(problem, formulation="textbook").write(path := f"{folder}/model.lp")
        model.readProblem(path)
    model.setParams(
        {"limits/time": max(seconds - (time.perf_counter() - began), 0), "limits/gap": 1e-6}
    )
    model.optimize()
    x = [each for each in model.getVars() if each.name.startswith("x_")] if model.getNSols() else []
    chosen = [int(each.name[2:]) for each in x if model.getVal(each) > 0.5]
    bound = None if model.isInfinity(bound := model.getDualbound()) else bound
    return Answer(sorted(chosen), model.getStatus() in ("optimal", "gaplimit"), bound)


def farthest_first(d, p, first):
    chosen, near = [first], d[first].copy()
    while len(chosen) < p:
        near[chosen] = -np.inf
        chosen.append(int(near.argmax()))
        near = np.minimum(near, d[chosen[-1]])
    return chosen


def cp_sat(case, seconds):
    """Bisection over the distances, between a multi-start greedy value and Pisinger's u3."""
    from ortools.sat.python import cp_model

    deadline, n = time.perf_counter() + seconds, len(case.d)
    d = np.minimum(case.d, case.d.T) + np.diag(np.full(n, np.inf))
    levels = np.unique(d)

    def level_of(chosen):
        obeys = all(len(set(group) & set(chosen)) <= most for group, most in case.quotas())
        return int(np.searchsorted(levels, d[np.ix_(chosen, chosen)].min())) if obeys else -1

    best = max((farthest_first(d, case.p, first) for first in range(min(n, 50))), key=level_of)
    low, high = level_of(best), np.searchsorted(levels, np.sort(np.sort(d)[:, -case.p])[-case.p])
    while low < high:
        middle, model = (low + high + 1) // 2, cp_model.CpModel()
        x = [model.new_bool_var(f"x{i}") for i in range(n)]
        model.add(sum(x) == case.p)
        for group, most in case.quotas():
            model.add(sum(x[i] for i in group) <= most)
        close = np.argwhere(np.triu(d < levels[middle])).tolist()
        for i, j in close:
            model.add_at_most_one(x[i], x[j])
        solver = cp_model.CpSolver()
        solver.parameters.max_time_in_seconds = max(0.0, deadline - time.perf_counter())
        solver.parameters.num_workers = 8  # fewer would leave out the workers that use the LP
        status = solver.solve(model)
        if status == cp_model.INFEASIBLE:
            high = middle - 1
        elif status in (cp_model.OPTIMAL, cp_model.FEASIBLE):
            best = [i for i in range(n) if solver.value(x[i])]
            low = level_of(best)
        else:
            break
    return Answer(best if low >= 0 else [], low >= high)


def cp_sat_with_costs(case, seconds):
    """One model in whole millionths: a chosen pair caps the separation, up to Pisinger's u3."""
    from ortools.sat.python import cp_model

    began, n, model = time.perf_counter(), len(case.d), cp_model.CpModel()
    d = np.round(1e6 * np.minimum(case.d, case.d.T)).astype(np.int64)
    cost = np.round(1e6 * case.cost).astype(np.int64)
    most = int(np.sort(np.sort(d)[:, 1 - case.p])[-case.p])
    x = [model.new_bool_var(f"x{i}") for i in range(n)]
    separation = model.new_int_var(0, most, "separation")
    model.add(sum(x) == case.p)
    for i, j in np.argwhere(np.triu(d < most, 1)).tolist():
        model.add(separation <= int(d[i, j])).only_enforce_if(x[i], x[j])
    model.maximize(separation - sum(int(cost[i]) * x[i] for i in range(n)))
    for i in farthest_first(case.d, case.p, 0):
        model.add_hint(x[i], True)
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds = max(0.0, seconds - (time.perf_counter() - began))
    solver.parameters.num_workers = 8
    status = solver.solve(model)
    found = status in (cp_model.OPTIMAL, cp_model.FEASIBLE)
    return Answer([i for i in range(n) if found and solver.value(x[i])], status == cp_model.OPTIMAL)


def max_div(case, seconds, rehearsal=False):
    """Two workers, if the limit repays their start. Stored distances, if it repays those."""
    import max_div as md

    metric = {
        "maxminmin": md.DiversityMetric.min_separation,
        "maxsummin": md.DiversityMetric.mean_separation,
        "maxsumsum": md.DiversityMetric.mean_pairwise_distance,
    }[case.objective]()
    if case.vectors is None:
        problem = md.MaxDivProblem.from_distances(case.d, case.p, metric)
    else:
        problem = md.MaxDivProblem.new(case.vectors, case.p, diversity_metric=metric)
    budget = md.iterations(300) if rehearsal else md.seconds(seconds)
    if seconds < 30:
        builder = md.MaxDivSolverBuilder(problem).with_preset(budget)
    else:
        builder = md.ParallelMaxDivSolverBuilder(problem).with_workers(budget, 2)
    if case.vectors is not None and 4 * len(case.vectors) ** 2 > min(1e8 * seconds, MOST_BYTES / 3):
        builder = builder.with_distance_storage(md.DistanceStorageType.LAZY)
    solver = builder.with_end_to_end_budget(not rehearsal).build()
    return Answer(solver.solve(verbosity=md.Verbosity.SILENT).i_selected)


def kamis(case, seconds):
    from kamis import widest

    chosen, note = widest(case, seconds)
    return Answer(chosen, note=note)


def qc_selector(case, seconds):
    """One greedy pass is all that it offers, so it restarts from each site while time is left."""
    from selector.methods.distance import MaxMin, MaxSum

    deadline, best, record = time.perf_counter() + seconds, [], -np.inf
    picker, combine = (MaxMin, np.min) if case.objective == "maxminmin" else (MaxSum, np.sum)
    for first in range(len(case.d)):
        chosen = picker(ref_index=[first]).select(case.d, case.p)
        value = combine(case.d[np.ix_(chosen, chosen)][np.triu_indices(case.p, 1)])
        if value > record:
            best, record = chosen, value
        if time.perf_counter() > deadline:
            break
    return Answer(best)


CONTENDERS = {
    "farflung": partial(farflung, "auto"),
    "farflung-mip": partial(farflung, "mip"),
    "farflung-heuristic": partial(farflung, "heuristic"),
    "spopt": spopt,
    "scip": scip,
    "cp-sat": cp_sat,
    "cp-sat-costs": cp_sat_with_costs,
    "max-div": max_div,
    "kamis": kamis,
    "qc-selector": qc_selector,
}


def peak_mib():
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    # On Linux getrusage would count the parent's peak too.
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**10


def timed(contender, case, seconds):
    began = time.perf_counter()
    answer = contender(case, seconds)
    took = time.perf_counter() - began
    return answer._asdict() | {
        "chosen": [int(i) for i in answer.chosen],
        "proved": bool(answer.proved),
        "ended": bool(answer.proved or (answer.finished and took < seconds)),
        "seconds": took,
        "mib": peak_mib(),
    }


def timed_when_compiled(contender, case, seconds):
    """A large case reaches code that the warm-up does not, so repeat a run that compiled or
    loaded code for a fiftieth of its time.
    """
    if "numba" not in sys.modules:
        return timed(contender, case, seconds)
    from numba.core import event

    for _ in range(4):
        spent, began = [], time.perf_counter()
        with event.install_timer("numba:compiler_lock", spent.append):
            answer = timed(contender, case, seconds)
        if sum(spent) < (time.perf_counter() - began) / 50:
            return answer
    return answer | {"note": "still compiling"}


def main(name, path, record, *limits):
    if sys.platform == "linux":
        resource.setrlimit(resource.RLIMIT_DATA, (MOST_BYTES, MOST_BYTES))
    contender, case, answer = CONTENDERS[name], Case.load(path), None
    contender(case.first(20, p=10), 1.0)
    if not name.startswith("farflung") and case.vectors is None:
        _ = case.d  # a peer that needs the matrix is given it
    for seconds in sorted(map(float, limits)):
        if contender is max_div:  # its set-up varies with the limit, and workers compile unseen
            max_div(case, seconds, rehearsal=True)
        if not (answer and answer["ended"]):
            answer = timed_when_compiled(contender, case, seconds)
        with open(record, "a") as answers:
            print(json.dumps(answer), file=answers)


if __name__ == "__main__":
    main(*sys.argv[1:])
