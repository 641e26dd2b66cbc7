"""One contender on one case, in a process of its own: python contenders.py NAME CASE.npz SECONDS

Prints the selection, whether it is proved, the seconds taken and the peak memory as JSON. Imports
and compiling are kept out of the time by a first run on a small case; model building is counted.
"""

import json
import resource
import sys
import time
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np


class Case(NamedTuple):
    d: np.ndarray
    p: int
    objective: str
    edited: bool
    cost: np.ndarray  # taken off the objective for each chosen site; all zeros for none

    def quotas(self):
        """The edit: two fifths of the sites may each hold only a tenth of the selection."""
        groups = [range(first, len(self.d), 5) for first in (0, 1)] if self.edited else []
        return [(group, self.p // 10) for group in groups]


def farflung(method, case, seconds):
    import farflung as ff

    problem = ff.Problem(ff.Sites.from_matrix(case.d), case.p, case.objective)
    if case.cost.any() and method == "auto":
        goal = ff.Spread(case.objective) - ff.Total(dict(enumerate(case.cost)))
        result = ff.solve(ff.Problem(problem.sites, case.p, goal), time_limit=seconds)
    elif case.cost.any():
        model = ff.build(problem)
        model.pyomo.dispersion.expr -= sum(float(case.cost[i]) * x for i, x in model.x.items())
        result = model.solve(time_limit=seconds)
    elif case.edited:
        import pyomo.environ as pyo

        model = ff.build(problem)
        rows = [sum(model.x[i] for i in group) <= most for group, most in case.quotas()]
        model.pyomo.quotas = pyo.Constraint(range(len(rows)), rule=dict(enumerate(rows)))
        result = model.solve(time_limit=seconds)
    else:
        result = ff.solve(problem, method=method, time_limit=seconds)
    return result.selected, result.status == "optimal"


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
    return [i for i, x in enumerate(model.fac_vars) if (x.value() or 0) > 0.5], proved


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
    return best if low >= 0 else [], low >= high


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
    return [i for i in range(n) if found and solver.value(x[i])], status == cp_model.OPTIMAL


def max_div(case, seconds):
    import max_div as md

    metric = {
        "maxminmin": md.DiversityMetric.min_separation,
        "maxsummin": md.DiversityMetric.mean_separation,
        "maxsumsum": md.DiversityMetric.mean_pairwise_distance,
    }[case.objective]()
    problem = md.MaxDivProblem.from_distances(case.d, case.p, metric)
    solver = md.MaxDivSolverBuilder(problem).with_preset(md.seconds(seconds)).build()
    return solver.solve().i_selected, False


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
    return best, False


CONTENDERS = {
    "farflung": partial(farflung, "auto"),
    "farflung-mip": partial(farflung, "mip"),
    "farflung-heuristic": partial(farflung, "heuristic"),
    "spopt": spopt,
    "cp-sat": cp_sat,
    "cp-sat-costs": cp_sat_with_costs,
    "max-div": max_div,
    "qc-selector": qc_selector,
}


def peak_mib():
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    # On Linux getrusage would count the parent's peak too.
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**10


def main(name, path, seconds):
    saved = np.load(path)
    case = Case(
        saved["d"], int(saved["p"]), str(saved["objective"]), bool(saved["edited"]), saved["cost"]
    )
    CONTENDERS[name](case._replace(d=case.d[:20, :20].copy(), p=10, cost=case.cost[:20]), 1.0)
    began = time.perf_counter()
    chosen, proved = CONTENDERS[name](case, float(seconds))
    took = time.perf_counter() - began
    answer = {
        "chosen": [int(i) for i in chosen],
        "proved": bool(proved),
        "seconds": took,
        "mib": peak_mib(),
    }
    print("\n" + json.dumps(answer))


if __name__ == "__main__":
    main(*sys.argv[1:])
