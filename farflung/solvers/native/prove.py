"""The native method: which search finishes which goal."""

import numpy as np

from farflung.core.goal_bounds import around_spread
from farflung.core.instance import Instance
from farflung.core.search import Search
from farflung.core.subproblem import Subproblem
from farflung.solvers.native import maxminsum, maxsummin, maxsumsum, weighted

_SEARCHES = {
    "maxsummin": maxsummin.prove,
    "maxminsum": maxminsum.prove,
    "maxsumsum": maxsumsum.prove,
}


def beyond_native(instance: Instance) -> str | None:
    """The part of an instance that the native searches have no bound for, in words."""
    if instance.goal.own is not None:
        return "an objective on variables other than x"
    if len(instance.rows.scoutable) < len(instance.rows.with_terms):
        return "a row that holds both a criterion and variables of your own"
    return "Covered or Travel" if len(instance.spreads) < len(instance.terms) else None


def prove_natively(search: Search, work: float = np.inf) -> None:
    """Search a goal without maxminmin from a finite cutoff, until ``work`` runs out.

    One spread guides the search. Any other is relaxed, and tested on each selection that is found.
    """
    sub = Subproblem.of(search)
    if spread := search.instance.objective:
        sub = around_spread(sub, spread)
        if sub.instance.p > 1 and sub.constant < np.inf:
            _SEARCHES[spread](sub, work)
        elif sub.instance.p == 1:
            _try_each(sub)
        else:
            search.give_up()
    elif search.instance.rows.terms:
        scout = search.scout(search.instance.rows.scoutable[0])
        prove_natively(scout, work)
        if scout.closed:
            search.tighten()
    else:
        weighted.prove(sub, work)


def _try_each(sub: Subproblem) -> None:
    instance = sub.instance
    values = instance.near_existing if instance.objective.endswith("min") else instance.sum_existing
    if instance.goal.sites is not None:
        values = values + instance.goal.sites
    for site in np.argsort(-values, kind="stable"):
        sub.clock.check()
        if values[site] <= sub.cutoff or sub.closed:
            break
        sub.offer(np.array([site]))
    sub.tighten()
