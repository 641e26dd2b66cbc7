"""Criteria on a demand, beside the values in print and beside spopt. Prints Markdown.

Every value is recomputed from the selection. Each time includes building the model.
"""

import argparse
import re
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import farflung as ff

# fmt: off
# The optimal radii of OR-Library's pmed1 to pmed40 (Pullan, 2008).
P_CENTER = [
    127, 98, 93, 74, 48, 84, 64, 55, 37, 20, 59, 51, 36, 26, 18, 47, 39, 28, 18, 13,
    40, 38, 22, 15, 11, 38, 32, 18, 13, 9, 30, 29, 15, 11, 30, 27, 15, 29, 23, 13,
]
# The best known for some of OpM_LIB (Chang and others, 2021; Mousavi and others, 2023).
OBNOXIOUS = {
    "pmed17.p25.A": 7317, "pmed18.p25.B": 7662, "pmed19.p50.B": 5423, "pmed26.p37.A": 8112,
    "pmed40.p56.A": 8211,
}
# fmt: on


def header(title, columns):
    print(f"\n### {title}\n\n| Case | {' | '.join(columns)} |\n| --- |{' --: |' * len(columns)}")


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def ours(sites, p, goal, seconds):
    """The value, the proof and the time."""
    ff.solve(ff.Problem(sites, p, goal), time_limit=0.5)  # compiles
    began = time.perf_counter()
    result = ff.solve(ff.Problem(sites, p, goal), time_limit=seconds)
    proof = "proved" if result.status == "optimal" else f"gap {result.gap:.1%}"
    return f"{abs(result.value):.7g}", proof, f"{time.perf_counter() - began:.2f}"


def spopt(sites, p, goal, seconds):
    if not find_spec("spopt"):
        return "not installed", "", ""
    import pulp
    from spopt.locate import MCLP, PCenter

    began, d = time.perf_counter(), sites.matrix()
    if isinstance(goal, ff.Covered):
        model = MCLP.from_cost_matrix(d, np.ones(len(d)), goal.radius, p)
    else:
        model = PCenter.from_cost_matrix(d, p)
    model.problem.solve(pulp.HiGHS(msg=False, timeLimit=seconds, gapRel=1e-6))
    took = f"{time.perf_counter() - began:.2f}"
    chosen = [
        at for at, x in zip(sites.labels, model.fac_vars, strict=True) if (x.value() or 0) > 0.5
    ]
    if len(chosen) != p:
        return "no solution", "", took
    # PuLP calls a run that timed out optimal, so ask HiGHS.
    proved = model.problem.solverModel.getModelStatus().name == "kOptimal"
    value = ff.evaluate(ff.Problem(sites, p, goal), chosen).value
    return f"{abs(value):.7g}", "proved" if proved else "open", took


def p_center(folder, seconds):
    header("p-center", ["Sites", "p", "In print", "Ours", "Proof", "Seconds"])
    for number, known in enumerate(P_CENTER, 1):
        if (path := folder / f"pmed{number}.txt").exists():
            sites = ff.read_sites(path)
            p = sites._source.p
            row(path.stem, len(sites), p, known, *ours(sites, p, -ff.WorstTrip(), seconds))


def obnoxious(folder, seconds):
    header("Obnoxious p-median", ["Sites", "In print", "Ours", "Proof", "Seconds"])
    for path in sorted(folder.glob("*.table.*")):
        sites, name = ff.read_sites(path), re.sub(r"\.(txt|table)", "", path.name)
        goal = ff.Remoteness(demand=ff.read_demand(path, sites))
        row(name, len(sites), OBNOXIOUS.get(name, ""), *ours(sites, sites._source.p, goal, seconds))


def beside_spopt(sizes, seconds):
    header("Beside spopt", ["Ours", "Proof", "Seconds", "spopt", "Proof", "Seconds"])
    for n in sizes:
        sites = ff.Sites.from_points(np.random.default_rng(n).uniform(0, 100, (n, 2)))
        for goal in (-ff.WorstTrip(), ff.Covered(15)):
            case = sites, 10, goal, seconds
            row(f"{goal}, 10 of {n:,} uniform", *ours(*case), *spopt(*case))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pmed", type=Path, help="a folder of OR-Library's pmed files")
    parser.add_argument("--opm", type=Path, help="a folder of OpM_LIB's files")
    parser.add_argument("--sizes", type=int, nargs="*", default=[100, 300, 1000], help="for spopt")
    parser.add_argument("--seconds", type=float, default=30)
    arguments = parser.parse_args()
    for report, given in (
        (p_center, arguments.pmed),
        (obnoxious, arguments.opm),
        (beside_spopt, arguments.sizes),
    ):
        if isinstance(given, Path) and not given.is_dir():
            parser.error(f"{given} is no folder")
        if given:
            report(given, arguments.seconds)


if __name__ == "__main__":
    main()
