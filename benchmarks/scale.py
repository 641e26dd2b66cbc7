"""Start-up times and the largest problems: python benchmarks/scale.py [start-up] [large]

Prints Markdown. Each row is a process of its own, timed from launch to exit.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

TOWNS = Path(__file__).parent.parent / "examples" / "towns.csv"
OBJECTIVES = ("maxminmin", "maxsummin", "maxminsum", "maxsumsum")
LARGE = [
    *((1_000_000, 100, objective, "heuristic") for objective in OBJECTIVES),
    (100_000, 5, "maxminmin", "auto"),
    (100_000, 10, "maxminmin", "auto"),
    (100_000, 100, "maxsumsum", "auto"),
]
SOLVE_UNIFORM_POINTS = """
import farflung as ff, numpy as np
sites = ff.Sites.from_points(np.random.default_rng(0).random(({}, 2)))
result = ff.solve(ff.Problem(sites, {}, {!r}), method={!r}, time_limit=300)
print(f"{{result.status}}, gap {{result.gap:.1%}}")
"""


def measure(*arguments, **environment):
    """The seconds, peak MiB and output of one Python process."""
    began = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        text=True,
    ) as child:
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"failed: {arguments}")
    mib = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return time.perf_counter() - began, mib, output.strip()


def start_up():
    print("\n| Command | First run, s | Later runs (median of 3), s |\n| --- | --: | --: |")
    solve = "-m", "farflung", "solve", TOWNS, "-p", 8, "--objective"
    commands = {
        "import farflung": ("-c", "import farflung"),
        "farflung --help": ("-m", "farflung", "--help"),
        **{f"farflung solve … --objective {name}": (*solve, name) for name in OBJECTIVES},
    }
    for title, command in commands.items():
        with tempfile.TemporaryDirectory() as empty:
            first, *later = (measure(*command, NUMBA_CACHE_DIR=empty)[0] for _ in range(4))
        print(f"| `{title}` | {first:.2f} | {sorted(later)[1]:.2f} |", flush=True)


def large():
    print("\n| Points | p | Objective | Method | Result | Seconds | Peak MiB |")
    print("| --: | --: | --- | --- | --- | --: | --: |")
    for n, p, objective, method in LARGE:
        measure("-c", SOLVE_UNIFORM_POINTS.format(5000, 3, objective, method))  # compiles
        seconds, mib, said = measure("-c", SOLVE_UNIFORM_POINTS.format(n, p, objective, method))
        row = f"{n:,}", p, objective, method, said, f"{seconds:.1f}", f"{mib:.0f}"
        print("|", " | ".join(map(str, row)), "|", flush=True)


def main():
    groups = {"start-up": start_up, "large": large}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"any of {', '.join(groups)}; all by default")
    names = parser.parse_args().groups or list(groups)
    if unknown := set(names) - set(groups):
        parser.error(f"unknown group {unknown.pop()}")
    for name in names:
        groups[name]()


if __name__ == "__main__":
    main()
