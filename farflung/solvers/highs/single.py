"""Proving one MIP optimal without taking HiGHS's tolerances on trust.

A big-M row lets a nearly binary x overstate the objective. So the proof stands only once HiGHS's
bound meets the value recomputed from the distances; until then, its solution is cut off.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np

from farflung.core.arrays import Floats, in_blocks
from farflung.core.clock import Stop
from farflung.core.search import Search
from farflung.core.status import StopReason
from farflung.errors import InputError
from farflung.models.linear import LinearModel
from farflung.solvers.highs.completion import completed, excluding, offer_columns
from farflung.solvers.highs.probe import MOST_REFUSALS
from farflung.solvers.highs.run import PROVING, Runner

_DIGITS = 1e-5  # HiGHS cannot be believed about values below this share of the longest distance

# Adds rows that make the model exact at a solution's selection.
Refine = Callable[[LinearModel, Floats], LinearModel]


class Believer:
    """Passes HiGHS's bounds on to a search where the data leave it enough digits."""

    def __init__(self, search: Search) -> None:
        self.search, instance = search, search.instance
        sample = next(in_blocks(np.arange(instance.n), instance.n))
        existing = instance.near_existing[np.isfinite(instance.near_existing)]
        sizes = np.abs(np.concatenate([instance.distances.block(sample).ravel(), existing]))
        self.longest = (
            max(sizes.max(), instance.distances.longest()) if instance.n > 1 else sizes.max()
        )
        self.longest = float(self.longest if self.longest < np.inf else sizes.max())
        self._uneven = sizes[sizes > 0].min(initial=np.inf) < _DIGITS * self.longest

    def doubts(self, bound: float) -> bool:
        return bool(self._uneven and abs(bound) < _DIGITS * self.longest and not self.search.sense)

    def tighten(self, bound: float) -> None:
        search = self.search
        bound *= search.sense or 1
        if search.value == 0 and abs(bound) < 1e-9 * self.longest:
            bound = 0.0  # no relative tolerance can absorb rounding around zero
        if not self.doubts(bound):
            search.tighten_beyond_cutoff(bound)


def prove_mip(
    search: Search,
    linear: LinearModel,
    *,
    refine: Refine | None = None,
    consider: Callable[[Floats], object] | None = None,
) -> None:
    """Solve a model that holds every selection able to beat the cutoff, from the incumbent."""
    n, believer = search.instance.n, Believer(search)
    weigh = consider or (lambda values: offer_columns(search, values))
    first_run, sign = True, search.sense or 1
    for _ in range(10**9 if refine else MOST_REFUSALS):
        search.clock.check()
        start = None if search.best is None else completed(search, linear, search.best).values
        well_started = start is not None and not search.sense and not search.instance.rows.own
        runner = Runner(
            linear, search.clock, search.settings, tuning=PROVING if well_started else None
        )
        seen: list[Floats] = []

        def found(values: Floats, seen: list[Floats] = seen) -> None:
            seen.append(values)
            weigh(values)

        floor = search.value if start is not None else -np.inf
        outcome = runner.run(start, found, believer.tighten)
        if first_run and start is not None and search.start:
            search.start = replace(search.start, accepted=outcome.took_start)
        first_run = False
        if outcome.values is not None:
            found(outcome.values)
        if outcome.state == "unbounded":
            raise InputError("the edited objective is unbounded; give your variables bounds")
        bound = -sign * np.inf if outcome.state == "infeasible" else outcome.bound
        if bound is not None:
            if sign * bound < floor - 1e-5 * max(abs(floor), believer.longest * 1e-3):
                raise Stop(StopReason.NUMERICAL)  # HiGHS lost a solution that it was given
            believer.tighten(bound)
        if search.proved:
            return
        outcome.raise_if_stopped()
        assert bound is not None
        if believer.doubts(bound):
            break
        if search.closed or outcome.values is None:
            return
        before = linear
        if refine:
            linear = reduce(refine, seen[-5:], linear)
        if linear is before:
            linear = excluding(linear, outcome.values, n)
    raise Stop(StopReason.NUMERICAL)
