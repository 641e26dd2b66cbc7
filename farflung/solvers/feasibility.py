"""Finding any selection that obeys the rules, or proving that there is none."""

from dataclasses import replace

import numpy as np

from farflung.core.goal import Goal
from farflung.core.instance import Instance
from farflung.core.search import Search
from farflung.core.subproblem import Subproblem
from farflung.heuristics.starts import explore_from_greedy
from farflung.heuristics.tabu.search import POLISH, WARM_START, improve
from farflung.solvers.scheduler import Prove, drain
from farflung.terms.maxminmin import MAXMINMIN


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
