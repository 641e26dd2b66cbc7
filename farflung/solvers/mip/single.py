"""Proving one MIP optimal without taking the solver's tolerances on trust.

A big-M row lets a nearly binary x overstate the objective. So the proof stands only once the
solver's bound meets the value recomputed from the distances; until then, its solution is cut off.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np

from farflung.core import limits
from farflung.core.arrays import Floats, indicator
from farflung.core.clock import Stop
from farflung.core.instance import Instance
from farflung.core.status import StopReason
from farflung.core.subproblem import Subproblem
from farflung.core.tolerances import HIGHS_DIGITS, HIGHS_ZERO, PROOF_TOLERANCE
from farflung.errors import InputError
from farflung.models.linear import LinearModel
from farflung.models.separation import goal_model
from farflung.solvers.mip.completion import UNBOUNDED, completed, excluding, offer_columns
from farflung.solvers.mip.options import PROVING
from farflung.solvers.mip.runner import Runner
from farflung.solvers.mip.scaling import Scaling

# Adds rows that make the model exact at a solution's selection.
Refine = Callable[[LinearModel, Floats], LinearModel]
_NO_LIMIT = (None, StopReason.FINISHED)


def _term_sizes(instance: Instance) -> Floats:
    """A sample of the sizes of what the goal adds up, the largest among them."""
    goal, sizes = instance.goal, [np.zeros(1)]
    sizes += [weight * term.summands(instance) for term, weight in goal.terms.items()]
    if goal.sites is not None or goal.own is not None:
        linear = goal_model(instance)
        sizes += [linear.cost * Scaling(linear).moves]
    every = np.abs(np.concatenate(sizes))
    return np.asarray(every[np.isfinite(every)])


class BoundGuard:
    """Passes on only the bounds for which the goal's coefficients leave enough digits."""

    def __init__(self, sub: Subproblem) -> None:
        sizes = _term_sizes(sub.instance)
        self._sub, self.largest = sub, float(sizes.max())
        self._uneven = sizes[sizes > 0].min(initial=np.inf) < HIGHS_DIGITS * self.largest

    def doubts(self, bound: float) -> bool:
        """Whether the terms that decide so small a value may be lost in the tolerances."""
        size = abs(max(bound, self._sub.cutoff))
        return bool(self._uneven and size < HIGHS_DIGITS * self.largest)

    def tighten(self, bound: float) -> None:
        value, zero = self._sub.value, HIGHS_ZERO * self.largest
        if abs(bound) < zero and (value == 0 or (bound < 0 and value < -zero)):
            bound = 0.0  # no relative tolerance can absorb rounding around zero
        if not self.doubts(bound):
            self._sub.tighten(bound)


def prove_mip(
    sub: Subproblem, linear: LinearModel, refine: Refine | None = None, until: float = np.inf
) -> None:
    """Solve a model of ``sub`` that holds a best selection, if any beats the cutoff.

    It returns early once the cutoff has risen past ``until``.
    """
    search, n, guard = sub.search, sub.instance.n, BoundGuard(sub)
    refusals = 0
    while refusals < limits.MOST_REFUSALS:
        sub.clock.check()
        start, floor = None, -np.inf
        if search.best is not None and len(sub.incumbent) == len(search.best):
            start = completed(search, linear, indicator(sub.incumbent, n)).values
        if start is not None:
            floor = sub.value
        tuning = PROVING if sub.cutoff > -np.inf and not sub.instance.rows.own else None
        seen: list[Floats] = []

        def found(values: Floats, seen: list[Floats] = seen) -> bool:
            seen.append(values)
            offer_columns(sub, values)
            return sub.closed or sub.cutoff > until

        margin = PROOF_TOLERANCE / 10 * max(abs(sub.cutoff), guard.largest)
        above = sub.cutoff - margin if start is None else -np.inf
        runner = Runner(linear, sub.clock, sub.settings, tuning=tuning, above=above, checked=True)
        outcome = runner.run(start, found, guard.tighten)
        if start is not None and search.start and search.start.accepted is None:
            search.start = replace(search.start, accepted=outcome.took_start)
        if outcome.values is not None:
            found(outcome.values)
        if outcome.state == "unbounded":  # or else infeasible, which a run with no objective tells
            feasibility = replace(linear, cost=0 * linear.cost)
            outcome = Runner(feasibility, sub.clock, sub.settings, checked=True).run()
            outcome.raise_if_stopped()
            if outcome.values is not None:
                if sub.instance.goal.own is None:
                    break
                raise InputError(UNBOUNDED)
            outcome.state = "infeasible"
        bound = -np.inf if outcome.state == "infeasible" else outcome.bound
        if bound is not None:
            if bound < floor - HIGHS_DIGITS * max(abs(floor), guard.largest / 1000):
                break  # the solver lost a solution that it was given
            guard.tighten(bound)
        if search.proved or (sub.cutoff > until and outcome.stop_reason in _NO_LIMIT):
            return
        outcome.raise_if_stopped()
        if bound is None and outcome.state == "optimal":  # to a gap that the solver does not tell
            raise Stop(StopReason.SOLVER_LIMIT)
        if bound is None or outcome.values is None or guard.doubts(bound):
            break
        before = linear
        if refine:
            linear = reduce(refine, seen[-5:], linear)
        if linear is before:
            linear = excluding(linear, outcome.values, n)
            refusals += 1
    raise Stop(StopReason.NUMERICAL)
