"""Finding any selection that obeys the rules, or proving that there is none."""

from dataclasses import replace

import numpy as np

from farflung.core.component import Component, Role, Steps, only_if
from farflung.core.goal import Goal
from farflung.core.instance import Instance
from farflung.core.search import Search
from farflung.core.subproblem import Subproblem
from farflung.heuristics.starts import explore_from_greedy
from farflung.heuristics.tabu.search import POLISH, WARM_START, improve
from farflung.solvers.maxminmin.decision import Probe, ask, question_at
from farflung.solvers.scheduler import Prove, drain
from farflung.terms.maxminmin import MAXMINMIN

COMPONENT = Component(
    "feasibility search",
    Role.PROOF,
    lambda instance: only_if(instance.goal.flat, "the goal tells selections apart"),
)


def satisfy(sub: Subproblem, probe: Probe, finish: Prove) -> Steps[None]:
    """Find any selection. A row on a term is met soonest by maximising that row."""
    search, instance = sub.search, sub.instance
    search.limit(instance.goal.constant)
    if search.closed:
        return
    if rows := search.instance.rows.scoutable:
        yield from finish(search.scout(rows[0]))
    elif instance.rows.terms:
        yield from finish(search)
    else:
        question = question_at(instance, -np.inf)
        yield from ask(search, probe, question, np.arange(instance.n), sub.offer)
    if not search.closed:
        search.tighten()


def any_selection(search: Search, instance: Instance, prove: Prove, *, guess: bool) -> Search:
    """A finished search aside, which holds a selection unless there is none."""
    # The search for maxminmin can do without a matrix, so it serves where it has a meaning.
    spread_out = instance.p > 1 and not instance.rows.terms
    goal = Goal.of(MAXMINMIN) if spread_out else Goal()
    first = search.aside(replace(instance, goal=goal), any_will_do=True)
    if guess:
        explore_from_greedy(Subproblem.of(first), POLISH)
    drain(prove(first))
    return first


def find_incumbent(search: Search, prove: Prove) -> None:
    """Give a search a finite cutoff, or prove that it has no selection."""
    if search.cutoff == -np.inf and not search.any_will_do:
        first = any_selection(search, search.instance, prove, guess=False)
        if first.best is None:
            search.tighten()
        else:
            search.offer(first.best, first.own_values)
            sub = Subproblem.of(search)
            improve(sub, sub.incumbent, WARM_START)
