"""Finding any selection that obeys the rules, or proving that there is none."""

import numpy as np

from farflung.core.instance import Instance
from farflung.core.search import Search
from farflung.core.subproblem import Subproblem
from farflung.heuristics.starts import explore_from_greedy
from farflung.heuristics.tabu import POLISH, WARM_START, improve
from farflung.solvers.boxes import maxminmin_search
from farflung.solvers.threshold import Probe


def any_selection(search: Search, instance: Instance, probe: Probe, *, guess: bool) -> Search:
    """A finished search aside, which holds a selection unless there is none."""
    first = search.aside(instance.aiming_at("maxminmin"), any_will_do=True)
    sub = Subproblem.of(first)
    if guess:
        explore_from_greedy(sub, POLISH)
    maxminmin_search(sub, probe)
    return first


def find_incumbent(search: Search, probe: Probe) -> bool:
    """Give a search a finite cutoff, or prove that it has no selection. True if work is left."""
    if search.cutoff == -np.inf:
        first = any_selection(search, search.instance, probe, guess=False)
        if first.best is None:
            search.tighten()
        else:
            search.offer(first.best, first.own_values)
            sub = Subproblem.of(search)
            improve(sub, sub.incumbent, WARM_START)
    return not search.closed
