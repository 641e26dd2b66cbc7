"""Farflung beside its peers, each in its own process with the same time limit. Prints Markdown.

Every value is recomputed here from the selection that a contender returns.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import farflung as ff

PEERS = {
    "exact": {"maxminmin": ["farflung-mip", "cp-sat", "spopt"]},
    "edited": {"maxminmin": ["cp-sat", "spopt"]},
    "costs": {"maxminmin": ["farflung-mip", "cp-sat-costs", "spopt"]},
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


def race(name, problem, group, seconds):
    """A contender's answer, or why there is none."""
    with tempfile.TemporaryDirectory() as folder:
        case = Path(folder, "case.npz")
        edits = {"edited": group == "edited", "cost": (cost := costs_of(problem, group))}
        np.savez(case, d=problem.sites.matrix(), p=problem.p, objective=problem.objective, **edits)
        command = [
            sys.executable,
            Path(__file__).with_name("contenders.py"),
            name,
            case,
            str(seconds),
        ]
        try:
            done = subprocess.run(
                command, capture_output=True, text=True, timeout=3 * seconds + 120
            )
        except subprocess.TimeoutExpired:
            return "overran its limit"
    if done.returncode:
        return "failed: " + (done.stderr.strip().splitlines() or ["killed"])[-1][:60]
    answer = json.loads(done.stdout.splitlines()[-1])
    if len(answer["chosen"]) != problem.p:
        return f"no solution in {answer['seconds']:.0f} s"
    labels = [problem.sites.labels[i] for i in answer["chosen"]]
    return answer | {"value": ff.evaluate(problem, labels).value - cost[answer["chosen"]].sum()}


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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"any of {', '.join(GENERATED)}; all by default")
    parser.add_argument("--seconds", type=float, default=30, help="limit for the exact solvers")
    parser.add_argument("--heuristic-seconds", type=float, default=2)
    parser.add_argument("--seed", type=int, default=0, help="of the generated instances")
    parser.add_argument("--data", type=Path, help="a folder of instances to use, with p = n / 10")
    parser.add_argument("--files", default="*", help="a pattern for the files in that folder")
    arguments = parser.parse_args()
    if unknown := set(arguments.groups) - set(GENERATED):
        parser.error(f"unknown group {unknown.pop()}")
    if arguments.data and not any(arguments.data.glob(arguments.files)):
        parser.error(f"{arguments.data} has no file like {arguments.files}")
    for group in arguments.groups or GENERATED:
        guessing = group == "heuristic"
        seconds = arguments.heuristic_seconds if guessing else arguments.seconds
        print(f"\n### {group}, {seconds:g} s\n")
        print("| Case | Solver | Value | Of ours | Proved | Seconds | Time ÷ ours | Peak MiB |")
        print("| --- | --- | --: | --: | --- | --: | --: | --: |")
        for title, problem in cases(group, arguments):
            names = ["farflung-heuristic" if guessing else "farflung"]
            names += PEERS.get(group, {}).get(problem.objective, [])
            answers = [race(name, problem, group, seconds) for name in names]
            case = f"{title} n={len(problem.sites)} p={problem.p} {problem.objective}"
            for name, answer in zip(names, answers, strict=True):
                row = [case if name == names[0] else "", name, *cells(answer, answers[0])]
                print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
