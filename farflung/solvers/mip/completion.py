"""Letting the MIP solver fill in what a selection leaves open."""

from dataclasses import replace

import numpy as np

from farflung.core.arrays import Floats, Ints, indicator
from farflung.core.clock import Clock, Stop
from farflung.core.component import Component, Role
from farflung.core.search import Search
from farflung.core.status import StopReason
from farflung.core.subproblem import Subproblem
from farflung.errors import InputError
from farflung.models.linear import LinearModel
from farflung.models.separation import goal_model
from farflung.solvers.mip.options import PROVING, STRICT
from farflung.solvers.mip.runner import Outcome, Runner, Tuning

_LEAST_SECONDS = 1.0  # a start is checked even when the time is up, so that it is never lost
COMPLETION = Component("completion by MIP", Role.PRIMAL)
UNBOUNDED = "the edited objective is unbounded; give your variables bounds"


def completed(search: Search, linear: LinearModel, x: Floats, tuning: Tuning = PROVING) -> Outcome:
    """The best values of all columns, with the leading ones fixed to ``x``."""
    fixed = linear.fixing(np.arange(len(x)), x)
    if (fixed.lower > fixed.upper).any():
        return Outcome("infeasible")
    clock = Clock(max(search.clock.remaining, _LEAST_SECONDS))
    quiet = search.settings.for_side_run(gap=0.0)
    with search.route.running(COMPLETION):
        outcome = Runner(fixed, clock, quiet, tuning=tuning).run()
    if outcome.stop_reason == StopReason.INTERRUPTED:
        outcome.raise_if_stopped()
    return outcome


def own_values(search: Search, chosen: Ints, guess: Floats | None) -> Floats | None:
    """The best values of the analyst's variables for a selection, if any obey the rules."""
    instance = search.instance
    if instance.terms:
        selection, goal = instance.check(chosen), instance.goal
        terms = {term: selection.value_of(term) for term in instance.terms}
        for term in instance.goal.terms:
            goal = goal.with_term_at(term, terms[term])
        instance = replace(instance, goal=goal, rows=instance.rows.with_terms_at(terms))
    linear, x = goal_model(instance), indicator(chosen, instance.n)
    if guess is not None and instance.goal.own is None and linear.admits(np.append(x, guess)):
        return guess
    for tuning in (PROVING, STRICT):
        outcome = completed(search, linear, x, tuning)
        if outcome.state == "unbounded":  # or else infeasible
            outcome = completed(search, replace(linear, cost=0 * linear.cost), x, tuning)
            if outcome.values is not None:
                raise InputError(UNBOUNDED)
        outcome.raise_if_stopped()
        if outcome.values is None:
            return None
        # Rounding the integers may have broken a row, which the default tolerance then hid.
        values = outcome.values.clip(linear.lower, linear.upper)
        if linear.admits(values, whole_rows_only=tuning is not PROVING):
            return values[instance.n :]
    raise Stop(StopReason.NUMERICAL)


def offer_columns(sub: Subproblem, values: Floats) -> bool:
    """Offer a solution whose columns are x and then the analyst's own."""
    n, own = sub.instance.n, sub.instance.rows.own
    guess = values[n : n + len(own.lower)] if own else None
    return sub.offer(np.flatnonzero(values[:n] > 0.5), guess)


def excluding(linear: LinearModel, values: Floats, n: int) -> LinearModel:
    """The model without the selection in the first ``n`` of ``values``."""
    chosen = values[:n] > 0.5
    return linear.with_rows(np.where(chosen, 1.0, -1.0)[None], -np.inf, chosen.sum() - 1.0)
