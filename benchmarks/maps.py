"""The group of clumped and real maps: value and gap at several time limits."""

import argparse
from pathlib import Path

from clumps import clumped_map
from race import case_of, race

import farflung as ff

OURS = ["farflung", "farflung-heuristic"]
PEERS = {"maxminmin": ["max-div", "kamis"], "maxsummin": ["max-div"], "maxsumsum": ["max-div"]}
CLUMPED = [
    (5000, 100, "maxminmin"),
    (1000, 10, "maxsummin"),
    (1000, 30, "maxminsum"),
    (1000, 30, "maxsumsum"),
]


def clumped_cases(seed):
    for n, p, objective in CLUMPED:
        yield "clumped", ff.Problem(ff.Sites.from_points(clumped_map(n, seed)), p, objective)


def read_case(text):
    """The title and the problem of FILE:P:OBJECTIVE."""
    parts = text.rsplit(":", 2)
    if len(parts) != 3 or not parts[1].isdecimal():
        raise argparse.ArgumentTypeError(f"{text} is not like towns.csv:8:maxminmin")
    path, p, objective = parts
    try:
        return Path(path).stem, ff.Problem(ff.read_sites(path), int(p), objective)
    except (ff.InputError, OSError) as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def cell(answer, limit, ours):
    """A peer's value is a share of ``ours``, if there is one."""
    if isinstance(answer, str):
        return answer
    value, seconds, bound = answer["value"], answer["seconds"], answer["bound"]
    words = [f"{value / ours:.2%}" if ours else f"{value:,.7g}"]
    if answer["proved"]:
        words.append("proved")
    elif bound is not None and value:
        words.append(f"gap {max(0.0, bound - value) / abs(value):.2%}")
    if answer["note"]:
        words.append(answer["note"])
    timed = answer["ended"] or seconds > 1.1 * limit + 0.1
    return ", ".join(words) + (f" ({seconds:.2f} s)" if timed else "")


def report(cases, limits, only):
    print("\n### maps\n")
    print("| Case | Solver |", " | ".join(f"{limit:g} s" for limit in limits), "|")
    print("| --- | --- |" + " --: |" * len(limits), flush=True)
    for title, problem in cases:
        case, ours = case_of(problem, points=True), [None] * len(limits)
        title = f"{title} n={len(problem.sites)} p={problem.p} {problem.objective}"
        for name in OURS + PEERS.get(problem.objective, []):
            if only and name not in only:
                continue
            answers = race(name, problem, case, limits)
            bases = [None] * len(limits) if name in OURS else ours
            row = [title, name, *map(cell, answers, limits, bases)]
            print("|", " | ".join(row), "|", flush=True)
            if name == "farflung":
                ours = [None if isinstance(answer, str) else answer["value"] for answer in answers]
            title = ""
