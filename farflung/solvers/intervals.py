"""maxminmin beside other terms: a best-first search on intervals of the separation.

The best that the rest of the goal can reach never rises as the sites must keep farther apart. So
on an interval, the rest at its low end and the separation at its high end make a bound. Rows that
the separation helps get the high end too.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from farflung.core import limits
from farflung.core.goal import Goal
from farflung.core.goal_bounds import finite_bound, goal_bound
from farflung.core.instance import Instance
from farflung.core.search import Search
from farflung.core.subproblem import Subproblem
from farflung.core.tolerances import ROUNDING
from farflung.heuristics.tabu import POLISH, improve
from farflung.solvers.feasibility import Prove
from farflung.solvers.threshold import polish
from farflung.solvers.widest import Widest

SEPARATION = "maxminmin"
_PATIENCE = 2  # finds in a row at an interval's low end, before its middle is tried
_NARROW = 0.2  # the share of an interval's gap that its width must cause, for halving to pay
# Of all the work so far, what a branch gets before its interval is halved: a wide and a narrow one.
_TRIAL_SHARE, _NARROW_SHARE = 0.1, 0.5


class Interval(NamedTuple):
    """The selections whose maxminmin value lies from ``low`` to ``high``."""

    bound: float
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
    def __init__(self, search: Search, prove: Prove, high: float) -> None:
        self.search, self._prove = search, prove
        self._weight = search.instance.goal.terms.get(SEPARATION, 0.0)
        self._open: list[Interval] = []
        self._began = search.clock.proof_work
        self._widest = Widest(search, high)
        self._roams = False  # whether the next interval is the widest, for the incumbent's sake

    def add(self, low: float, high: float, bound: float, counted_as: float, finds: int = 0) -> None:
        """Open an interval, given a bound in which the separation was ``counted_as``."""
        bound -= self._weight * (counted_as - high)
        if low <= high and bound > self.search.cutoff:
            self._open.append(Interval(bound, low, high, finds))

    def report(self) -> None:
        self._open = [each for each in self._open if each.bound > self.search.cutoff]
        self.search.tighten(max((each.bound for each in self._open), default=-np.inf))

    @property
    def _work(self) -> float:
        return self.search.clock.proof_work - self._began

    def run(self) -> None:
        """Once the intervals have proved slow, the separation alone gets half of the work."""
        search, widest = self.search, self._widest
        self.report()
        if self._weight and not (search.interlude or search.origin or search.finished):
            self._learn(widest.play_out)
        while not search.finished:
            search.clock.check()
            best = max(self._open, key=lambda each: (each.bound, -each.low))
            due = search.interlude and self._work >= 2 * widest.work + limits.INTERVAL_WORK
            if due and self._weight and widest.doubts(best.high):
                self._learn(lambda: widest.prove_awhile(self._prove))
            elif self._roams:
                self._split(max(self._open, key=lambda each: each.high - each.low))
                self._roams = False
            else:
                self._split(best)

    def _learn(self, step: Callable[[], None]) -> None:
        """Cut the intervals off at the widest search's bound, and adapt its selection."""
        alone = self._widest.search
        before = alone.value
        try:
            step()
        finally:
            uncut, self._open = self._open, []
            for bound, low, high, finds in uncut:
                self.add(low, min(high, alone.bound), bound, high, finds)
            self.report()
        if alone.best is not None and alone.value > before and not self.search.closed:
            sub = Subproblem.of(
                self.search.branch(_at(self.search.instance, alone.value, alone.value))
            )
            improve(sub, sub.instance.locate(alone.instance.positions[alone.best]), POLISH)
            self.report()

    def _settles(self, branch: Search, least: float, high: float) -> bool:
        """Solve a branch, unless it takes so long that its interval had better be halved.

        A narrow one that surely holds selections gets longer, and all the time once it is the last.
        """
        slack = self._weight * (high - least) if self._weight and least < high else 0.0
        began = self._work

        def enough() -> bool:
            spent = self._work - began
            if spent < limits.INTERVAL_WORK or not 0 < slack < np.inf or branch.closed:
                return False
            if slack > _NARROW * (branch.bound - self.search.cutoff) or self._widest.doubts(least):
                return spent >= _TRIAL_SHARE * began
            return spent >= _NARROW_SHARE * began and bool(self._open)

        return branch.run_until(self._prove, enough)

    def _split(self, interval: Interval) -> None:
        self._open.remove(interval)
        search, (bound, low, high, finds) = self.search, interval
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
        if not self._settles(branch, least, high):
            middle = (least + high) / 2
            self.add(least, middle, branch.bound, high)
            self.add(float(np.nextafter(middle, np.inf)), high, branch.bound, high)
            self._roams = True
        elif branch.best is None or branch.value <= search.cutoff:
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
            self.report()

    def _beyond_incumbent(self) -> float:
        """Where the goal is the separation alone, the least that beats the cutoff."""
        search = self.search
        edge = (search.cutoff - search.instance.goal.constant) / self._weight
        return float(np.nextafter(edge, np.inf))


def by_separation(search: Search, prove: Prove) -> None:
    """``prove`` solves what is left once the separation is a number."""
    sub, check = Subproblem.of(search), search.clock.check
    high = finite_bound(sub, SEPARATION)
    at_most = replace(sub.instance, goal=sub.instance.goal.with_term_at(SEPARATION, high))
    intervals = _Intervals(search, prove, high)
    bound = goal_bound(at_most, sub.incumbent, check)
    intervals.add(_least_separation(search.instance), high, bound, high)
    intervals.run()
