"""Fuzz the solvers, or show that the fuzzer catches deliberate faults."""

import argparse
import os
import signal
import subprocess
import sys
import traceback
import zlib
from collections import Counter
from contextlib import contextmanager

import numpy as np

from farflung.core.kernels.jit import working_time
from fuzzing import (
    claims,
    criteria,
    demand,
    edited_counts,
    edited_objectives,
    edited_rows,
    large,
    opinions,
    slips,
    small,
    solvers,
    spreads,
    what_if,
)
from fuzzing.audit import Unsound
from fuzzing.conditions import Interruption
from fuzzing.interpreted import INTERPRETED, stand_in_for_numba

# Each check's share of the time.
_SHARES = {
    small.native: 30,
    small.boxes: 8,
    small.turns: 8,
    small.descents: 10,
    small.kinds: 8,
    small.bands: 8,
    small.clumps: 8,
    small.twins: 10,
    small.outliers: 3,
    small.buckets: 8,
    small.highs: 14,
    solvers.scip: 8,
    solvers.gurobi: 8,
    solvers.drivers: 6,
    edited_rows.edits: 8,
    edited_rows.units: 3,
    edited_counts.recounts: 10,
    edited_objectives.objectives: 14,
    criteria.native_criteria: 12,
    criteria.halvings: 8,
    criteria.bottlenecks: 12,
    criteria.criteria: 20,
    criteria.priorities: 6,
    criteria.terms: 12,
    criteria.thinning: 8,
    criteria.frontiers: 4,
    spreads.subsets: 10,
    spreads.other_distances: 4,
    spreads.roll_outs: 6,
    spreads.products: 6,
    spreads.other_binaries: 3,
    demand.obnoxious: 10,
    demand.demands: 5,
    claims.near_ties: 8,
    claims.gaps: 3,
    what_if.forcings: 8,
    what_if.rule_changes: 8,
    what_if.distinct_plans: 3,
    opinions.opinions: 12,
    opinions.ordered_opinions: 4,
    large.middling: 5,
    large.planted: 6,
    large.clustered: 4,
}
CHECKS = {check.__name__: check for check in _SHARES}
_SECONDS_PER_CASE = 300
_CASES_PER_SLIP = 2000
_FALSE_PROOFS_PER_SLIP = 5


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


def fuzz(checks, seeds, seconds):
    """Print each failure and go on. Returns whether there was none."""
    spent = dict.fromkeys(checks, 0.0)
    cases, failures, tally = Counter(), Counter(), Counter()
    while sum(spent.values()) < seconds:
        if not (waiting := [name for name in checks if cases[name] < len(seeds)]):
            break
        name = min(waiting, key=lambda name: spent[name] / _SHARES[CHECKS[name]])
        seed, began = seeds[cases[name]], working_time()
        if error := failure_of(name, seed, tally):
            failures[name] += 1
            print(f"FAILED {name} --first-seed {seed} --cases 1")
            print("".join(traceback.format_exception(error, limit=-3)), flush=True)
        spent[name] += working_time() - began
        cases[name] += 1
    for what, count in sorted(tally.items()):
        print(f"{what:<28}{count:>10,}")
    for name in checks:
        print(f"{name:<28}{cases[name]:>10,} cases, {failures[name]} failed")
    return not failures


def catch(slip, seeds):
    """How many cases it takes to fail by the slip alone, and the failure; None if none does."""
    for count, seed in enumerate(seeds, 1):
        with slips.slipped(slip):
            error = failure_of(slip.check, seed)
        if isinstance(error, AssertionError) and not failure_of(slip.check, seed):
            return count, error
    return None


def catch_slips(seeds):
    """Returns whether all were caught. Those in kernels take a process that compiles nothing."""
    missed = 0
    for name, slip in (slips.IN_KERNELS if INTERPRETED else slips.IN_DRIVERS).items():
        if caught := catch(slip, seeds):
            count, error = caught
            step = str(error).partition(":")[0] if isinstance(error, Unsound) else "the result"
            print(f"{name:<36} {slip.check} case {count}: {step}", flush=True)
        else:
            missed += 1
            print(f"{name:<36} MISSED in {len(seeds)} cases of {slip.check}", flush=True)
    return not _again_without_compiling() + missed


def refute_slips(seeds):
    """Returns whether no false proof was confirmed. A slip may yield none within the seeds."""
    total = Counter()
    for name, slip in (slips.IN_KERNELS if INTERPRETED else slips.IN_DRIVERS).items():
        total += (verdicts := opinions.verdicts_on(slip, run_case, seeds, _FALSE_PROOFS_PER_SLIP))
        print(f"{name:<44} {dict(verdicts) or 'no false proof'}", flush=True)
    print(f"{'in all':<44} {dict(total)}", flush=True)
    return not _again_without_compiling() + total["confirmed"]


def _again_without_compiling():
    """For the slips in kernels. Returns the exit status."""
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    return (
        not INTERPRETED and subprocess.run([sys.executable, *sys.argv], env=environment).returncode
    )


def main():
    parser = argparse.ArgumentParser("python tests/fuzzing", description=__doc__)
    parser.add_argument("checks", nargs="*", help=f"any of {', '.join(CHECKS)}; all by default")
    parser.add_argument("--seconds", type=float, default=60, help="shared among the checks")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--cases", type=int, help="the most for each check or slip")
    parser.add_argument("--slips", action="store_true", help="see each deliberate fault caught")
    parser.add_argument("--verify", action="store_true", help="with --slips: see each refuted")
    arguments = parser.parse_args()
    if unknown := set(arguments.checks) - set(CHECKS):
        parser.error(f"there is no check {unknown.pop()!r}")
    if INTERPRETED:
        stand_in_for_numba()
    cases = arguments.cases or (_CASES_PER_SLIP if arguments.slips else 10**9)
    seeds = range(arguments.first_seed, arguments.first_seed + cases)
    if arguments.slips:
        return not (refute_slips if arguments.verify else catch_slips)(seeds)
    return not fuzz(arguments.checks or list(CHECKS), seeds, arguments.seconds)
