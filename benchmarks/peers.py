"""Farflung beside its peers, each in its own process with the same time limit. Prints Markdown.

Every value is recomputed here from the selection that a contender returns.
"""

import argparse
import math
import signal
from pathlib import Path

import maps
import numpy as np
from contenders import CONTENDERS
from race import case_of, race

import farflung as ff

PEERS = {
    "exact": {"maxminmin": ["farflung-mip", "cp-sat", "scip", "spopt"]},
    "edited": {"maxminmin": ["farflung-mip", "cp-sat", "scip", "spopt"]},
    "costs": {"maxminmin": ["farflung-mip", "cp-sat-costs", "scip", "spopt"]},
    "heuristic": {
        "maxminmin": ["max-div", "qc-selector"],
        "maxsumsum": ["max-div", "qc-selector"],
        "maxsummin": ["max-div"],
    },
}
OBJECTIVES = ("maxminmin", "maxsummin", "maxminsum", "maxsumsum")
GENERATED = {
    "exact": [("GEO", n, n // 10, "maxminmin") for n in (100, 250, 500)]
    + [(kind, 100, 10, "maxminmin") for kind in ("WGEO", "RAN")],
    "edited": [("GEO", n, n // 10, "maxminmin") for n in (100, 250)]
    + [("GEO", 500, 50, "maxsumsum"), ("GEO", 50, 10, "maxsummin"), ("GEO", 50, 10, "maxminsum")],
    "costs": [("GEO", n, p, "maxminmin") for n, p in ((50, 5), (100, 10), (250, 10), (250, 25))],
    "classes": [
        (kind, 60, 12, objective)
        for kind in ("GEO", "WGEO", "EXP", "AEXP", "RAN", "DSUB")
        for objective in OBJECTIVES
    ],
    "heuristic": [(kind, 500, 50, name) for kind in ("GEO", "RAN") for name in PEERS["heuristic"]],
}


def cases(group, arguments):
    if not arguments.data:
        for kind, n, p, objective in GENERATED[group]:
            yield kind, ff.Problem(ff.generate(kind, n, seed=arguments.seed), p, objective)
        return
    for path in sorted(arguments.data.glob(arguments.files)):
        sites = ff.read_sites(path)
        for objective in PEERS.get(group, OBJECTIVES):
            yield path.stem, ff.Problem(sites, max(2, len(sites) // 10), objective)


def costs_of(problem, group):
    """Costs of 10 to 99, weighted so that those of a selection range over half its separation."""
    n = len(problem.sites)
    if group != "costs":
        return np.zeros(n)
    separation = ff.solve(problem, method="gmm").value
    return (10 + np.arange(n) * 37 % 90) * separation / (180 * problem.p)


def cells(answer, ours):
    if isinstance(answer, str):
        return [answer, "", "", "", "", ""]
    value, seconds, proved = answer["value"], answer["seconds"], answer["proved"]
    share = ratio = ""
    if not isinstance(ours, str):
        share = f"{value / ours['value']:.2%}" if ours["value"] else ""
        ratio = f"{'' if proved else '>'}{seconds / ours['seconds']:,.1f}" if ours["proved"] else ""
    return [
        f"{value:.7g}",
        share,
        "yes" if proved else "no",
        f"{seconds:.3f}",
        ratio,
        f"{answer['mib']:.0f}",
    ]


def report(group, arguments):
    guessing = group == "heuristic"
    seconds = arguments.heuristic_seconds if guessing else arguments.seconds
    print(f"\n### {group}, {seconds:g} s\n")
    print("| Case | Solver | Value | Of ours | Proved | Seconds | Time ÷ ours | Peak MiB |")
    print("| --- | --- | --: | --: | --- | --: | --: | --: |")
    for title, problem in cases(group, arguments):
        first, ours = "farflung-heuristic" if guessing else "farflung", "not run"
        case = case_of(problem, edited=group == "edited", cost=costs_of(problem, group))
        title = f"{title} n={len(problem.sites)} p={problem.p} {problem.objective}"
        for name in [first, *PEERS.get(group, {}).get(problem.objective, [])]:
            if arguments.only and name not in arguments.only:
                continue
            [answer] = race(name, problem, case, [seconds])
            ours = answer if name == first else ours
            print("|", " | ".join([title, name, *cells(answer, ours)]), "|", flush=True)
            title = ""


def main():
    groups = [*GENERATED, "maps"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"any of {', '.join(groups)}; all by default")
    parser.add_argument("--seconds", type=float, default=30, help="limit for the exact solvers")
    parser.add_argument("--heuristic-seconds", type=float, default=2)
    parser.add_argument("--seed", type=int, default=0, help="of the generated instances")
    parser.add_argument("--data", type=Path, help="a folder of instances to use, with p = n / 10")
    parser.add_argument("--files", default="*", help="a pattern for the files in that folder")
    parser.add_argument(
        "--only", nargs="+", choices=CONTENDERS, metavar="NAME", help="any of %(choices)s"
    )
    parser.add_argument(
        "--limits", nargs="+", type=float, default=[1, 10, 60], help="seconds, for maps"
    )
    parser.add_argument(
        "--case",
        action="append",
        type=maps.read_case,
        metavar="FILE:P:OBJECTIVE",
        help="a map to use in place of the generated ones; may be repeated",
    )
    arguments = parser.parse_args()
    if not all(0 < limit < math.inf for limit in arguments.limits):
        parser.error("--limits takes seconds above 0")
    if arguments.case and arguments.groups != ["maps"]:
        parser.error("--case goes with the group maps alone")
    if arguments.data and "maps" in arguments.groups:
        parser.error("maps takes its files from --case, not --data")
    if unknown := set(arguments.groups) - set(groups):
        parser.error(f"unknown group {unknown.pop()}")
    if arguments.data and not any(arguments.data.glob(arguments.files)):
        parser.error(f"{arguments.data} has no file like {arguments.files}")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the contender ends too
    for group in arguments.groups or (GENERATED if arguments.data else groups):
        if group == "maps":
            chosen = arguments.case or maps.clumped_cases(arguments.seed)
            maps.report(chosen, sorted(set(arguments.limits)), arguments.only)
        else:
            report(group, arguments)


if __name__ == "__main__":
    main()
