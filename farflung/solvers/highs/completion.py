"""Letting HiGHS fill in what a selection leaves open, or mend a selection that the rows refuse."""

from dataclasses import replace

import numpy as np

from farflung.core.arrays import Floats, Ints
from farflung.core.clock import Clock
from farflung.core.search import Search
from farflung.core.status import StopReason
from farflung.models.linear import LinearModel
from farflung.models.separation import rules_model, with_separation
from farflung.solvers.highs.run import PROVING, Outcome, Runner

_LEAST_SECONDS = 1.0  # a start is checked even when the time is up, so that it is never lost


def indicator(chosen: Ints, n: int) -> Floats:
    x = np.zeros(n)
    x[chosen] = 1
    return x


def completed(
    search: Search, linear: LinearModel, chosen: Ints, guess: Floats | None = None
) -> Outcome:
    """The best values of all columns with x fixed to a selection."""
    n = search.instance.n
    fixed = linear.fixing(np.arange(n), indicator(chosen, n))
    if (fixed.lower > fixed.upper).any():
        return Outcome("infeasible")
    clock = Clock(max(search.clock.remaining, _LEAST_SECONDS))
    quiet = replace(search.settings, gap=0.0, log=False, highs_options=None)
    outcome = Runner(fixed, clock, quiet, tuning=PROVING).run(guess)
    if outcome.stop_reason == StopReason.INTERRUPTED:
        outcome.raise_if_stopped()
    return outcome


def own_values(search: Search, chosen: Ints, guess: Floats | None) -> Floats | None:
    """Values of the analyst's variables with which a selection obeys the rules, if any do."""
    instance = search.instance
    rules = rules_model(instance.rows, instance.p)
    if guess is not None and rules.admits(np.concatenate([indicator(chosen, instance.n), guess])):
        return guess
    outcome = completed(search, rules, chosen)
    outcome.raise_if_stopped()
    return None if outcome.values is None else outcome.values[instance.n :]


def offer_columns(search: Search, values: Floats) -> bool:
    """Offer a solution whose columns are x and then the analyst's own."""
    instance, own = search.instance, search.instance.rows.own
    guess = values[instance.n : instance.n + len(own.lower)] if own else None
    return search.offer(instance, np.flatnonzero(values[: instance.n] > 0.5), guess)


def repair(search: Search, chosen: Ints) -> None:
    """Offer a selection that obeys the rules and keeps as many of ``chosen`` as is easily done."""
    instance = search.instance
    rules = with_separation(rules_model(instance.rows, instance.p), instance, search.clock.check)
    rules.cost[chosen] = 1
    runner = Runner(
        rules, search.clock, replace(search.settings, gap=0.2), tuning={"mip_max_nodes": 200}
    )
    outcome = runner.run()
    if outcome.values is not None:
        offer_columns(search, outcome.values)
    if outcome.stop_reason != StopReason.SOLVER_LIMIT:
        outcome.raise_if_stopped()


def excluding(linear: LinearModel, values: Floats, n: int) -> LinearModel:
    """The model without the selection in the first ``n`` of ``values``."""
    chosen = values[:n] > 0.5
    return linear.with_rows(np.where(chosen, 1.0, -1.0)[None], -np.inf, chosen.sum() - 1.0)
