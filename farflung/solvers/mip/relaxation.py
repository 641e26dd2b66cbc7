"""The LP relaxation of the analyst's variables, projected onto x as one Benders optimality cut.

For any multipliers on the rows, the Lagrangian of the goal's linear part is a constant plus a
coefficient for each site, and no selection is worth more. The LP's duals make that as tight as the
LP. The count has no multiplier, so the cut holds for every count.
"""

import math
from dataclasses import replace

import numpy as np

from farflung.core.arrays import Floats
from farflung.core.instance import Instance
from farflung.core.search import Search
from farflung.core.status import StopReason
from farflung.core.subproblem import Subproblem
from farflung.core.tolerances import ROUNDING, WHOLE_WITHIN
from farflung.models.linear import LinearModel
from farflung.models.separation import goal_model, with_separation
from farflung.solvers.mip.runner import Runner
from farflung.solvers.mip.single import BoundGuard

_ENTRY_WORK = 2e4  # of an LP, for each entry of its matrix


def relax(search: Search) -> None:
    """Bound a search, and leave in ``search.relaxed`` an instance without own variables."""
    whole = search.instance.usable
    instance = replace(whole, rows=whole.rows.linear)
    linear = with_separation(goal_model(instance), instance)
    if (cut := _cut(search, linear, instance)) is None:
        return
    goal = replace(instance.goal, sites=cut[0], own=None, constant=cut[1], guide=None)
    relaxed = replace(instance, goal=goal, rows=instance.rows.on_sites_alone)
    search.relaxed = relaxed
    _tighten(search, relaxed)
    if instance.extra and instance.terms and not search.closed:
        # A spread's bound depends much on the fewest sites that the rows allow.
        count = -(np.arange(linear.width) < instance.n).astype(float)
        if cut := _cut(search, replace(linear, cost=count, offset=0.0), instance):
            fewest = math.ceil(-instance.best_total(cut[0]) - cut[1] - WHOLE_WITHIN)
            p = min(max(fewest, instance.p), instance.most)
            search.relaxed = replace(relaxed, p=p, extra=instance.most - p)
            _tighten(search, search.relaxed)


def _tighten(search: Search, relaxed: Instance) -> None:
    incumbent = Subproblem.of(search).incumbent
    if relaxed.extra and any(term.needs_fixed_count for term in relaxed.terms):
        counts = range(relaxed.p, relaxed.most + 1)
        search.tighten(max(replace(relaxed, p=count, extra=0).bound() for count in counts))
    else:
        search.tighten(relaxed.bound(incumbent))


def _cut(search: Search, linear: LinearModel, instance: Instance) -> tuple[Floats, float] | None:
    """Coefficients on x and a constant that overstate the objective, if the LP has duals."""
    settings = replace(search.settings, log=False)
    outcome = Runner(linear, search.clock, settings, relax=True, checked=True).run()
    search.clock.count(_ENTRY_WORK * linear.matrix.nnz)
    if outcome.stop_reason != StopReason.SOLVER_LIMIT:
        outcome.raise_if_stopped()
    if outcome.state == "infeasible" and search.best is None:
        BoundGuard(Subproblem.of(search)).tighten(-np.inf)
    if outcome.row_duals is None:
        return None
    limits = np.where(outcome.row_duals > 0, linear.row_upper, linear.row_lower)
    limits[len(instance.rows)] = np.inf  # the count
    duals, limits = (np.where(np.isfinite(limits), each, 0) for each in (outcome.row_duals, limits))
    reduced = linear.cost - duals @ linear.matrix
    noise = ROUNDING * (np.abs(linear.cost) + np.abs(duals) @ abs(linear.matrix))
    ends = np.where(reduced > 0, linear.upper, linear.lower)
    ends[(np.abs(reduced) <= noise) & np.isinf(ends)] = 0  # a basic variable with no bound
    n = instance.n
    parts = np.concatenate([duals * limits, reduced[n:] * ends[n:], [linear.offset]])
    constant = parts.sum() + ROUNDING * np.abs(parts).sum() + noise[n:] @ np.abs(ends[n:])
    return (reduced[:n] + noise[:n], float(constant)) if np.isfinite(constant) else None
