"""Hard conditions for a solve: tiny size thresholds, no heuristics, a poor start, a sudden stop."""

import numpy as np
import pytest
from brute import tolerance
from seams import HEURISTICS, HOMES, limits, switch_off

from farflung.core.clock import Clock
from fuzzing.draws import pick

_LIMITS = {name: getattr(limits, name) for name in sorted(HOMES)}
_SECONDS_PER_LOOK = 1000.0  # so long that HiGHS, which has a real clock, never runs out by itself
_MOST_LOOKS = 300_000


class Interruption(KeyboardInterrupt):
    """A Ctrl-C that nobody pressed."""


def shrunk_limits(rng):
    share = pick(rng, [0, 0.3, 0.6, 0.9])
    shrunk = {
        name: min(value, type(value)(int(17 ** rng.random())))
        for name, value in _LIMITS.items()
        if rng.random() < share
    }
    if rng.random() < 0.7:  # one node a round, so that the audit sees each
        shrunk |= {"FIRST_ROUND": 1, "FULL_ROUND": 1}
    return shrunk


def poor_start(rng, values):
    """None, the worst selection, or more often the best one that is not optimal."""
    best = max(values.values(), default=0)
    floor = best - tolerance(best, values.values())
    short = sorted((chosen for chosen in values if values[chosen] < floor), key=values.get)
    return pick(rng, ["none", short[0], short[-1], short[-1], short[-1]]) if short else "none"


def without_heuristics(patch):
    """Neither tabu search nor the rounding of a relaxation finds the optimum for the proof."""
    switch_off(patch, *HEURISTICS)


class Conditions:
    """One draw of them. Time passes only when a solve looks at its clock, so a case repeats."""

    solver = None  # for every solve whose method may take one

    def __init__(self, rng, values, forced_limits=None):
        self.limits = shrunk_limits(rng) | (forced_limits or {})
        self.heuristics = rng.random() < 0.15
        self.options = {
            "start": None if self.heuristics and rng.random() < 0.6 else poor_start(rng, values),
            "gap": pick(rng, [0.0] * 6 + [0.01, 0.2]),
            "threads": pick(rng, [1, 1, 2, 3]),
            "seed": int(rng.integers(100)),
        }
        self.stop = pick(rng, [None] * 6 + ["time_limit", "interrupted"])
        self.looks = int(np.exp(rng.uniform(0, 5))) - 1
        if self.stop == "time_limit":
            self.options["time_limit"] = self.looks * _SECONDS_PER_LOOK

    def __repr__(self):
        return f"Conditions({vars(self)})"

    def solve(self, solve, **options):
        looks, check = 0, Clock.check
        if self.solver and options.get("method", "auto") in ("auto", "mip"):
            options["solver"] = self.solver

        def look(clock):
            nonlocal looks
            looks += 1
            assert looks < _MOST_LOOKS, "the solve does not end"
            if self.stop == "interrupted" and looks == self.looks + 1:
                raise Interruption
            check(clock)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Clock, "check", look)
            if self.stop:
                patch.setattr("farflung.core.clock.working_time", lambda: looks * _SECONDS_PER_LOOK)
            for name, value in self.limits.items():
                patch.setattr(limits, name, value)
            if not self.heuristics:
                without_heuristics(patch)
            return solve(**self.options | options)
