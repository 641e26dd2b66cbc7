"""Fuzz the solvers: python tests/fuzzing [--seconds S] [--first-seed N] [--cases N] [CHECK ...]"""

import argparse
import math
import signal
import time
import traceback
import zlib
from collections import Counter
from contextlib import contextmanager

import numpy as np

from fuzzing import edited_objectives, edited_rows, large, small
from fuzzing.conditions import Interruption

# Each check's share of the time.
_SHARES = {
    small.native: 30,
    small.boxes: 8,
    small.bands: 8,
    small.highs: 14,
    edited_rows.edits: 8,
    edited_rows.units: 3,
    edited_objectives.objectives: 14,
    large.middling: 5,
    large.planted: 6,
    large.clustered: 4,
}
CHECKS = {check.__name__: check for check in _SHARES}
_SECONDS_PER_CASE = 300


def run_case(name, seed, tally=None):
    rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
    CHECKS[name](rng, Counter() if tally is None else tally)


@contextmanager
def _watchdog():
    """Turn a case that hangs into a failure, where the system has alarms."""

    def give_up(*_):
        raise TimeoutError("the case does not end")

    if not hasattr(signal, "SIGALRM"):
        yield
        return
    signal.signal(signal.SIGALRM, give_up)
    signal.alarm(_SECONDS_PER_CASE)
    try:
        yield
    finally:
        signal.alarm(0)


def failure_of(name, seed, tally=None):
    try:
        with _watchdog():
            run_case(name, seed, tally)
    except (Exception, Interruption) as error:
        return error
    return None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checks", nargs="*", help=f"any of {', '.join(CHECKS)}; all by default")
    parser.add_argument("--seconds", type=float, default=60, help="shared among the checks")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--cases", type=int, default=math.inf, help="the most for each check")
    arguments = parser.parse_args()
    if unknown := set(arguments.checks) - set(CHECKS):
        parser.error(f"there is no check {unknown.pop()!r}")
    spent = dict.fromkeys(arguments.checks or CHECKS, 0.0)
    cases, failures, tally = Counter(), Counter(), Counter()
    while sum(spent.values()) < arguments.seconds:
        if not (waiting := [name for name in spent if cases[name] < arguments.cases]):
            break
        name = min(waiting, key=lambda name: spent[name] / _SHARES[CHECKS[name]])
        seed, began = arguments.first_seed + cases[name], time.monotonic()
        if error := failure_of(name, seed, tally):
            failures[name] += 1
            print(f"FAILED {name} --first-seed {seed} --cases 1")
            print("".join(traceback.format_exception(error, limit=-3)), flush=True)
        spent[name] += time.monotonic() - began
        cases[name] += 1
    for what, count in sorted(tally.items()):
        print(f"{what:<28}{count:>10,}")
    for name in spent:
        print(f"{name:<28}{cases[name]:>10,} cases, {failures[name]} failed")
    return bool(failures)
