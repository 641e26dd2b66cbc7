"""The LP relaxation of the analyst's variables, projected onto x as one Benders optimality cut.

For any multipliers on the rows, the Lagrangian of the goal's linear part is a constant plus a
coefficient for each site, and no selection is worth more. The LP's duals make that as tight as the
LP. The count has no multiplier, so the cut holds for every count.
"""

import math
from dataclasses import replace

import numpy as np

from farflung.core.arrays import Floats
from farflung.core.instance import NO_SITES, Instance
from farflung.core.limits import Limit
from farflung.core.search import Search
from farflung.core.status import StopReason
from farflung.core.subproblem import Subproblem
from farflung.core.term import Term
from farflung.core.tolerances import ROUNDING, WHOLE_WITHIN
from farflung.models.catalogue import lowered_term
from farflung.models.linear import LinearModel
from farflung.models.separation import goal_model, marked_for_scaling, with_separation
from farflung.solvers.maxsumsum.fixing import ROUNDING as ROUNDING_HEURISTIC
from farflung.solvers.mip.assembly import Assembly, Piece
from farflung.solvers.mip.runner import Outcome, Runner
from farflung.solvers.mip.single import BoundGuard
from farflung.terms.spreads import spreads_in

# Pairs of sites up to which the LP of the textbook's big-M rows is solved as well.
BIG_M_PAIRS: Limit[int] = 100_000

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
    if not (search.relays or search.closed):
        _relax_textbook(Subproblem.of(search))


def _relax_textbook(sub: Subproblem) -> None:
    """Where x is nearly whole, big-M rows bite sooner than a bound on each spread alone."""
    instance, spreads = sub.instance, spreads_in(sub.instance.terms)
    if spreads != instance.terms or len(spreads) * instance.n**2 > BIG_M_PAIRS:
        return
    models = {spread: lowered_term(spread, "textbook", instance, sub.clock) for spread in spreads}
    pieces: dict[Term, Piece] = {
        spread: Piece(marked_for_scaling(model.linear, slice(instance.n, None)))
        for spread, model in models.items()
    }
    if (bound := _solved(sub.search, Assembly(sub, pieces).linear).bound) is not None:
        BoundGuard(sub).tighten(bound)


def _solved(search: Search, linear: LinearModel) -> Outcome:
    settings = replace(search.settings, log=False)
    outcome = Runner(linear, search.clock, settings, relax=True, checked=True).run()
    search.clock.count(_ENTRY_WORK * linear.matrix.nnz)
    if outcome.stop_reason != StopReason.SOLVER_LIMIT:
        outcome.raise_if_stopped()
    return outcome


def _tighten(search: Search, relaxed: Instance) -> None:
    incumbent = Subproblem.of(search).incumbent
    parts, bound = [relaxed], -np.inf
    if any(term.needs_fixed_count for term in relaxed.terms):
        parts = [replace(relaxed, p=p, extra=0) for p in range(relaxed.p, relaxed.most + 1)]
    for part in sorted(parts, key=Instance.bound, reverse=True):
        search.clock.check()
        if part.bound() <= bound:
            break
        search.tighten(max(bound, part.bound()))
        bound = max(bound, part.bound(incumbent))
    search.tighten(bound)


def _offer_rounded(sub: Subproblem, x: Floats) -> None:
    """The sites with the largest values that do not conflict."""
    instance, chosen = sub.instance, list[int]()
    count = min(max(math.ceil(x.sum() - WHOLE_WITHIN), instance.p), instance.most)
    waiting = np.argsort(-x, kind="stable") if ROUNDING_HEURISTIC.accepts() else NO_SITES
    while len(chosen) < count and len(waiting):
        chosen.append(waiting[0])
        waiting = waiting[1:][instance.conflicts.clear_of(waiting[:1], waiting[1:])]
    if chosen:
        sub.offer(np.array(chosen))


def _cut(search: Search, linear: LinearModel, instance: Instance) -> tuple[Floats, float] | None:
    """Coefficients on x and a constant that overstate the objective, if the LP has duals."""
    outcome = _solved(search, linear)
    if outcome.state == "infeasible" and search.best is None:
        BoundGuard(Subproblem.of(search)).tighten(-np.inf)
    if outcome.values is not None:
        _offer_rounded(Subproblem(search, instance), outcome.values[: instance.n])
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
