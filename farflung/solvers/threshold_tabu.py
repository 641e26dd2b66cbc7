"""Local search for the bottleneck terms that the kernels do not know.

It is the interval search, with a heuristic's word taken for each proof.
"""

from dataclasses import replace
from functools import partial

from farflung.core import limits
from farflung.core.arrays import Ints
from farflung.core.clock import Stop
from farflung.core.component import Component, Role, only_if
from farflung.core.search import Search
from farflung.core.status import StopReason
from farflung.core.subproblem import Subproblem
from farflung.heuristics import row_weighting
from farflung.heuristics.tabu.search import (
    POLISH,
    TABU_SEARCH,
    WARM_START,
    Effort,
    improve,
    needs_thresholds,
)
from farflung.solvers.intervals import by_thresholds
from farflung.solvers.scheduler import Task, drain, interleave, once

COMPONENT = Component(
    "tabu search by thresholds",
    Role.PRIMAL,
    lambda instance: (
        TABU_SEARCH.accepts() and only_if(needs_thresholds(instance), "no term needs a threshold")
    ),
)


class Guess(Search):
    """It passes on its selections. Its bounds, and those of its branches, prove nothing."""


def explore(effort: Effort, search: Search, begun: Ints) -> None:
    each = WARM_START if effort > WARM_START else POLISH

    def guess_at(branch: Search) -> bool:
        sub, chosen = Subproblem.of(branch), begun if search.best is None else search.best
        if row_weighting.COMPONENT.accepts(sub.instance):
            row_weighting.search(sub, each.rounds)
        else:
            improve(sub, sub.instance.locate(search.instance.positions[chosen]), each)
        branch.tighten()
        return True

    quiet = replace(search.settings, progress=None)
    guess = Guess(search.instance, search.clock, quiet, search.complete, origin=search, relays=True)
    steps = by_thresholds(guess, partial(once, guess_at))
    try:
        drain(interleave(search, [Task(steps, patience=effort.rounds * limits.FULL_ROUND / 3)]))
    except Stop as stop:
        if stop.reason != StopReason.NUMERICAL:
            raise
