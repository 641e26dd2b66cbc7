"""Facilities that each keep their own spacings, on pDD files, beside CP-SAT. Prints Markdown.

Every value is recomputed from the plan. Each time includes building the model.
"""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec
from itertools import combinations
from multiprocessing import get_context
from pathlib import Path

import numpy as np


def ours(d, needs, seconds):
    """Each facility's site, whether that is proved best, and the time."""
    import farflung as ff

    def solved(limit):
        p = len(needs)
        spacing = ff.Apart({pair: needs[pair] for pair in combinations(range(p), 2)}, by="kind")
        stores = ff.Sites.from_matrix(d).with_kinds(range(p))
        rules = [ff.Quota("kind", at_most=1), spacing]
        return ff.solve(ff.Problem(stores, p, constraints=rules), time_limit=limit)

    solved(2)  # compiles
    began = time.perf_counter()
    result = solved(seconds)
    plan = [site for site, _ in sorted(result.selected, key=lambda label: label[1])]
    return plan, result.status in ("optimal", "infeasible"), time.perf_counter() - began


def cp_sat(d, needs, seconds):
    """Bisection over the distances, with a Boolean for each site and facility."""
    from ortools.sat.python import cp_model

    began, n, p = time.perf_counter(), len(d), len(needs)
    levels = np.unique(d[np.triu_indices(n, 1)])
    plan, low, high = [], -1, len(levels) - 1
    while low < high:
        middle, model = (low + high + 1) // 2 if plan else 0, cp_model.CpModel()
        used = [model.new_bool_var("") for _ in range(n)]
        x = [[model.new_bool_var("") for _ in range(n)] for _ in range(p)]
        for facility in x:
            model.add_exactly_one(facility)
        for i in range(n):
            model.add_exactly_one([~used[i], *(facility[i] for facility in x)])
        model.add(sum(used) == p)
        for i, j in np.argwhere(np.triu(d < levels[middle], 1)).tolist():
            model.add_at_most_one(used[i], used[j])
        for f, g in combinations(range(p), 2):
            for i in range(n) if needs[f, g] > levels[middle] else ():
                near = np.flatnonzero(d[i] < needs[f, g])
                model.add_at_most_one([x[f][i], *(x[g][j] for j in near)])
        solver = cp_model.CpSolver()
        solver.parameters.max_time_in_seconds = max(0.0, began + seconds - time.perf_counter())
        solver.parameters.num_workers = 8  # fewer would leave out the workers that use the LP
        status = solver.solve(model)
        if status == cp_model.INFEASIBLE:
            high = middle - 1
        elif status in (cp_model.OPTIMAL, cp_model.FEASIBLE):
            plan = [next(i for i in range(n) if solver.value(facility[i])) for facility in x]
            low = int(np.searchsorted(levels, value_of(plan, d, needs)))
        else:
            break
    return plan, low >= high, time.perf_counter() - began


def value_of(plan, d, needs):
    pairs = np.triu_indices(len(needs), 1)
    lengths = d[np.ix_(plan, plan)][pairs]
    assert len(set(plan)) == len(needs), "two facilities share a site"
    assert (lengths >= needs[pairs]).all(), "the plan breaks a spacing"
    return lengths.min()


def cells(contender, d, needs, seconds):
    """In a process of its own, as HiGHS and OR-Tools can clash."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        plan, proved, took = pool.submit(contender, d, needs, seconds).result()
    value = f"{value_of(plan, d, needs):.7g}" if plan else "none"
    return f"{value} | {'proved' if proved else 'open'} | {took:.2f}"


def main():
    import farflung as ff

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--seconds", type=float, default=60)
    args = parser.parse_args()
    print("| File | Farflung | | s | CP-SAT | | s |\n| --- |" + " --: |" * 6)
    for path in args.files:
        sites = ff.read_sites(path, format="pdd")
        needs = np.zeros((sites._source.p,) * 2)
        for f, g, least in sites._source.spacings:
            needs[f, g] = least
        case = sites.matrix(), needs, args.seconds
        theirs = cells(cp_sat, *case) if find_spec("ortools") else "not installed | |"
        print(f"| {path.stem} | {cells(ours, *case)} | {theirs} |", flush=True)


if __name__ == "__main__":
    main()
