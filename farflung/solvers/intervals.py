"""maxminmin beside other terms: a best-first search on intervals of the separation.

The best that the rest of the goal can reach never rises as the sites must keep farther apart. So
on an interval, the rest at its low end and the separation at its high end make a bound. Rows that
the separation helps get the high end too.
"""

import heapq
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from farflung.core.goal import Goal
from farflung.core.goal_bounds import finite_bound, goal_bound
from farflung.core.instance import Instance
from farflung.core.search import Search
from farflung.core.subproblem import Subproblem
from farflung.core.tolerances import ROUNDING
from farflung.solvers.threshold import polish

SEPARATION = "maxminmin"
_PATIENCE = 2  # finds in a row at an interval's low end, before its middle is tried


class Interval(NamedTuple):
    """The selections whose maxminmin value lies from ``low`` to ``high``."""

    priority: float  # the negative of their bound
    low: float
    high: float
    finds: int  # in a row, on the way up to here


def _least_separation(instance: Instance) -> float:
    """What the rows that hold nothing else ask for."""
    least = -np.inf
    for row in instance.rows.with_terms:
        goal, floor = instance.rows.as_goal(row)
        if goal.pure and goal.spread == SEPARATION:
            least = max(least, floor / goal.terms[SEPARATION])
    return least


def _at(instance: Instance, least: float, most: float) -> Instance:
    """The rest of the problem where sites keep ``least`` apart and count as ``most`` apart."""
    rows = instance.rows.with_terms_at({SEPARATION: most})
    if (too_near := instance.near_existing < least).any():
        rows = rows.requiring(Goal(sites=-too_near.astype(float)), 0.0, "")
    return replace(
        instance,
        goal=instance.goal.with_term_at(SEPARATION, most),
        separation=max(instance.separation, least),
        rows=rows.without_slack_rows(),
    )


class _Intervals:
    def __init__(self, search: Search, prove: Callable[[Search], None]) -> None:
        self.search, self._prove = search, prove
        self._weight = search.instance.goal.terms.get(SEPARATION, 0.0)
        self._open: list[Interval] = []

    def add(self, low: float, high: float, bound: float, counted_as: float, finds: int = 0) -> None:
        """Open an interval, given a bound in which the separation was ``counted_as``."""
        bound -= self._weight * (counted_as - high)
        if low <= high and bound > self.search.cutoff:
            heapq.heappush(self._open, Interval(-bound, low, high, finds))

    def report(self) -> None:
        self.search.tighten(-self._open[0].priority if self._open else -np.inf)

    def split_best(self) -> None:
        search, (priority, low, high, finds) = self.search, heapq.heappop(self._open)
        bound = -priority
        if self._weight and np.isfinite(bound - search.cutoff):
            # Below this, not even the best of the rest makes up for the separation.
            lead = (bound - search.cutoff) / self._weight
            edge = high - lead - ROUNDING * (abs(high) + lead + abs(bound) / self._weight)
            rest_is_known = search.instance.goal.pure
            low = min(high, max(low, self._beyond_incumbent() if rest_is_known else edge))
        leap = self._weight and finds >= _PATIENCE and low > -np.inf
        least = (low + high) / 2 if leap else low
        self.add(low, float(np.nextafter(least, -np.inf)), bound, high)
        branch, before = search.branch(_at(search.instance, least, high)), search.value
        branch.limit(bound)
        self._prove(branch)
        if branch.best is None or branch.value <= search.cutoff:
            if branch.bound >= bound > search.cutoff and not search.closed:
                search.give_up()  # the same question would only be asked again
            self.add(least, high, branch.bound, high)
        else:
            reached = search.instance.check(branch.best).scores[SEPARATION]
            if reached >= high and not search.closed:
                search.give_up()  # it should have been the new incumbent
            self.add(least, min(reached, high), branch.bound, high)
            self.add(float(np.nextafter(reached, np.inf)), high, branch.bound, high, finds + 1)
        self.report()
        if search.value > before:
            polish(Subproblem.of(search))

    def _beyond_incumbent(self) -> float:
        """Where the goal is the separation alone, the least that beats the cutoff."""
        search = self.search
        edge = (search.cutoff - search.instance.goal.constant) / self._weight
        return float(np.nextafter(edge, np.inf))


def by_separation(search: Search, prove: Callable[[Search], None]) -> None:
    """``prove`` solves what is left once the separation is a number."""
    sub, check = Subproblem.of(search), search.clock.check
    high = finite_bound(sub, SEPARATION)
    at_most = replace(sub.instance, goal=sub.instance.goal.with_term_at(SEPARATION, high))
    intervals = _Intervals(search, prove)
    bound = goal_bound(at_most, sub.incumbent, check)
    intervals.add(_least_separation(search.instance), high, bound, high)
    intervals.report()
    while not search.finished:
        check()
        intervals.split_best()
