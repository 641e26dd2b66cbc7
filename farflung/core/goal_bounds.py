"""Bounds on a whole goal that need no search: the sum of a bound on each part."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from farflung.core.arrays import Floats, Ints
from farflung.core.goal import Goal, Term
from farflung.core.instance import Instance
from farflung.core.simple_bounds import cheap_bound, diameter_bound, potential_bound
from farflung.core.subproblem import Subproblem

_MOST_UNITS = 1e280  # which leaves room for sums and prices


def dwarfs(values: Floats, unit: float) -> bool:
    """Whether they may overflow when counted in ``unit``. As -inf, they would prove anything."""
    largest = float(np.abs(values).max(where=np.isfinite(values), initial=0))
    return largest / _MOST_UNITS > unit


def best_total(values: Floats, instance: Instance) -> float:
    """The largest sum of as many of ``values`` as may be chosen."""
    falling = np.sort(values)[::-1]
    return float(falling[: instance.p].sum() + falling[instance.p : instance.most].clip(0).sum())


def term_bound(
    instance: Instance,
    term: Term,
    chosen: Ints | None = None,
    checkpoint: Callable[[], None] = lambda: None,
) -> float:
    """With some selection ``chosen``, the bound is sharper and takes more than linear time."""
    if not isinstance(term, str):
        return term.value(instance.positions)
    alone = instance.aiming_at(term)
    # maxminmin only falls as sites are added, so its bound for the fewest holds for more.
    if term == "maxminmin" or instance.most == instance.p:
        return diameter_bound(alone) if chosen is None else cheap_bound(alone, chosen, checkpoint)
    longest = max(instance.distances.longest(), 0.0)
    if term == "maxsummin":
        reach = longest if instance.p > 1 else np.inf
        return best_total(np.minimum(reach, instance.near_existing), instance)
    most = (instance.most - 1) * longest / (2 if term == "maxsumsum" else 1)
    totals = instance.sum_existing + most
    return best_total(totals, instance) if term == "maxsumsum" else float(np.max(totals))


def goal_bound(
    instance: Instance, chosen: Ints | None = None, checkpoint: Callable[[], None] = lambda: None
) -> float:
    goal, own = instance.goal, instance.rows.own
    bound = goal.constant
    for term, weight in goal.terms.items():
        bound += weight * term_bound(instance, term, chosen, checkpoint)
    if goal.sites is not None:
        bound += best_total(goal.sites, instance)
    if goal.own is not None and own:
        used = goal.own != 0
        bound += float(goal.own[used] @ np.where(goal.own > 0, own.upper, own.lower)[used])
    return bound


def finite_bound(sub: Subproblem, term: Term) -> float:
    """For maxminmin or a fixed count. Where the metric has no ceiling, it takes every distance."""
    bound = term_bound(sub.instance, term, sub.incumbent, sub.clock.check)
    if bound == np.inf and isinstance(term, str):
        return potential_bound(sub.instance.aiming_at(term), sub.clock.check)
    return bound


def around_spread(sub: Subproblem, spread: str) -> Subproblem:
    """The view in which the goal is one spread plus a linear term, and the rest is at its bound."""
    instance, goal = sub.instance, sub.instance.goal
    weight = goal.terms[spread]
    if goal.pure and weight == 1 and not goal.constant:
        return sub
    if goal.sites is not None and dwarfs(goal.sites, weight):
        sub.search.give_up()
    rest = replace(goal.with_term_at(spread, 0.0), sites=None)
    for term in list(rest.terms):
        rest = rest.with_term_at(term, finite_bound(sub, term))
    ceiling = goal_bound(replace(instance, goal=rest))
    view = Goal({spread: 1.0}, None if goal.sites is None else goal.sites / weight)
    return sub.rescaled(replace(instance, goal=view), weight, ceiling)
