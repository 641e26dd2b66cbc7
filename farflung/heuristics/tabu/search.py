"""Two seeded runs of tabu search in step, on the whole problem or on pools of candidates."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from farflung.core import limits
from farflung.core.arrays import Ints
from farflung.core.component import Component, Role, only_if
from farflung.core.goal import Goal
from farflung.core.instance import Instance
from farflung.core.kernels.threads import side_by_side
from farflung.core.limits import Limit
from farflung.core.subproblem import Subproblem
from farflung.core.term import Term
from farflung.heuristics.construction import greedy_add
from farflung.heuristics.greedy import greedy_by_goal
from farflung.heuristics.interchange import interchange
from farflung.heuristics.tabu import general, one_spread
from farflung.heuristics.tabu.pools import pool_around
from farflung.terms.bottleneck import bottlenecks_in
from farflung.terms.covering import Covering
from farflung.terms.maxminmin import MAXMINMIN
from farflung.terms.service import Service
from farflung.terms.spread import SpreadTerm
from farflung.terms.spread_among import with_plain_spread
from farflung.terms.spreads import SPREADS

# Sites from which a second thread pays for tabu search.
THREADED_SITES: Limit[int] = 50


class Effort(NamedTuple):
    patience: float  # moves without a record before giving up, as a multiple of n × p
    rounds: int  # the most rounds of work
    pools: int  # pools without a gain before giving up, on large problems
    share: float = 1.0  # of a full round, in each of its rounds


BRIEF = Effort(0.05, 1, 1, 0.1)
POLISH = Effort(0.05, 2, 1)
WARM_START = Effort(0.5, 8, 2)
THOROUGH = Effort(15, 300, 4)
IDLE = Effort(0, 0, 0)
_POOLING_WORK = 10  # for each distance from a chosen site

TABU_SEARCH = Component("tabu search", Role.PRIMAL)
GENERAL_KERNEL = Component("general tabu kernel", Role.PRIMAL)
INTERCHANGE = Component(
    "interchange",
    Role.PRIMAL,
    lambda instance: only_if(_uncompiled(instance), "tabu search knows every term"),
)


def _uncompiled(instance: Instance) -> list[Term]:
    """The terms that the kernels cannot evaluate."""
    return [term for term in instance.terms if not isinstance(term, SpreadTerm | Service)]


def needs_thresholds(instance: Instance) -> bool:
    """Whether some of them are bottlenecks, which solvers/threshold_tabu.py turns into rows."""
    return bool(bottlenecks_in(_uncompiled(instance)))


def _compiled_part(instance: Instance) -> Instance:
    """Without those terms, and without the rows that hold one."""
    goal, kept = instance.goal, np.ones(len(instance.rows), dtype=bool)
    for term in (uncompiled := _uncompiled(instance)):
        goal = goal.with_term_at(term, 0.0)
        kept &= instance.rows.terms.get(term, 0.0) == 0
    return replace(instance, goal=goal, rows=instance.rows.where(kept)) if uncompiled else instance


def guided(instance: Instance) -> Instance:
    """The instance with the goal that the heuristics maximise, which has no own variables."""
    goal = instance.goal
    if goal.guide:
        goal = replace(goal.guide, sites=goal.guide.sites if goal.sites is None else goal.sites)
    if goal.own is not None:
        goal = replace(goal, own=None)
    if goal.flat and instance.p > 1 and not instance.rows.terms:
        goal = Goal.of(MAXMINMIN)
    return instance if goal is instance.goal else replace(instance, goal=goal)


def greedy_selection(sub: Subproblem, begun: Ints) -> Ints:
    """A selection of an allowed size that holds the required sites and then ``begun``."""
    instance = guided(sub.instance)
    begun = np.concatenate([np.flatnonzero(instance.rows.forced[0]), begun])
    plain = instance.goal.only in SPREADS and instance.most == instance.p
    grow = greedy_add if plain else greedy_by_goal
    return grow(instance, begun, sub.offer)


def improve(sub: Subproblem, chosen: Ints, effort: Effort) -> None:
    """Search from ``chosen``, which may break rules or be too few, and offer what is found."""
    instance = sub.instance
    if sub.closed or instance.n < max(instance.p, 1) or instance.most < 1:
        return
    if len(chosen) < max(instance.p, 1):
        chosen = greedy_selection(sub, chosen)
    if needs_thresholds(instance):  # most moves leave such a term flat
        sub.offer(chosen)
        return
    if effort.rounds and TABU_SEARCH.accepts():
        with sub.search.route.running(TABU_SEARCH):
            _run_in_pools(sub, chosen, effort)
    if effort.rounds and not sub.closed and INTERCHANGE.accepts(instance):
        with sub.search.route.running(INTERCHANGE):
            _interchange(sub, chosen)


def _interchange(sub: Subproblem, chosen: Ints) -> None:
    """A row on a term that no selection has met so far is maximised first."""
    instance, rows = guided(sub.instance), sub.instance.rows
    for row in (row for row in rows.scoutable if sub.search.best is None):
        by_row = replace(instance, goal=rows.as_goal(row)[0], rows=rows.linear)
        chosen = interchange(by_row, chosen, sub.offer)
    begun = sub.incumbent if len(sub.incumbent) >= instance.p else chosen
    interchange(instance, begun, sub.offer)


def _run_in_pools(sub: Subproblem, chosen: Ints, effort: Effort) -> None:
    instance = sub.instance
    only_covering = instance.terms and all(isinstance(term, Covering) for term in instance.terms)
    if instance.n <= limits.DENSE_SITES or (only_covering and not instance.conflicts):  # no matrix
        _run(sub, chosen, effort)
        return
    failures = 0
    for _ in range(5 * effort.pools):
        before = sub.value
        pool, held = pool_around(sub.search, guided(instance), chosen)
        sub.clock.count(_POOLING_WORK * instance.n * len(chosen))
        inside = np.flatnonzero(np.isin(pool, chosen))
        _run(sub.around(pool, held), inside, min(effort, WARM_START))
        if len(sub.incumbent) >= max(instance.p, 1):
            chosen = sub.incumbent
        failures = 0 if sub.value > before else failures + 1
        if failures == effort.pools or sub.closed:
            return


def _run(sub: Subproblem, chosen: Ints, effort: Effort) -> None:
    part = guided(_compiled_part(with_plain_spread(guided(sub.instance), to_prove=False)))
    locked = part.rows.forced[0]
    count = min(len(chosen), part.most)
    chosen = np.concatenate([np.flatnonzero(locked), chosen[~locked[chosen]]])[:count]
    if one_spread.COMPONENT.accepts(part) and part.p > 0:
        trajectories = one_spread.trajectories(sub.search, part, chosen, effort.patience)
    elif GENERAL_KERNEL.accepts():
        trajectories = general.trajectories(replace(sub, instance=part), chosen, effort.patience)
    else:
        interchange(part, chosen, sub.offer)
        return
    work = 1 + int(effort.share * (limits.FULL_ROUND - 1))
    tasks = [partial(trajectory.advance, work) for trajectory in trajectories]
    trajectories[0].advance(0)  # compile on this thread, where Ctrl-C arrives
    offered = -np.inf
    with side_by_side(1 if part.n < THREADED_SITES else sub.settings.threads) as run:
        for _ in range(effort.rounds):
            sub.clock.check()
            stalled = run(tasks)
            leader = max(trajectories, key=lambda trajectory: trajectory.record)
            if leader.record > offered:
                offered = leader.record
                sub.offer(leader.best)
            if sub.closed or all(stalled):
                return
            sub.clock.count(limits.FULL_ROUND)
