"""maxminmin beside other terms: a best-first search on intervals of the separation.

The best that the rest of the goal can reach never rises as the sites must keep farther apart. So
on an interval, the rest at its low end and the separation at its high end make a bound. Rows that
the separation helps get the high end too.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from farflung.core.component import Component, Role, Steps, only_if
from farflung.core.instance import Instance
from farflung.core.limits import Limit
from farflung.core.search import Search
from farflung.core.subproblem import Subproblem
from farflung.core.tolerances import ROUNDING
from farflung.solvers.maxminmin.decision import polish
from farflung.solvers.scheduler import Prove, Task, interleave
from farflung.terms.maxminmin import MAXMINMIN

COMPONENT = Component(
    "interval search",
    Role.PROOF,
    lambda instance: only_if(MAXMINMIN in instance.terms, "maxminmin is not in use"),
)

# Units of work that an interval gets, at least, before it is halved instead.
INTERVAL_WORK: Limit[float] = 1e8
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
        if goal.only is MAXMINMIN:
            least = max(least, floor / goal.terms[MAXMINMIN])
    return least


def _at(instance: Instance, least: float, most: float) -> Instance:
    """The rest of the problem where sites keep ``least`` apart and count as ``most`` apart."""
    apart = instance.keeping_apart(least, from_existing=True)
    rows = apart.rows.with_terms_at({MAXMINMIN: most}).without_slack_rows()
    return replace(apart, goal=instance.goal.with_term_at(MAXMINMIN, most), rows=rows)


class _Intervals:
    def __init__(self, search: Search, prove: Prove) -> None:
        self.search, self._prove = search, prove
        self._weight = search.instance.goal.terms.get(MAXMINMIN, 0.0)
        self._open: list[Interval] = []
        self._began = search.clock.work
        self._roams = False  # whether the next interval is the widest, for the incumbent's sake

    def add(self, low: float, high: float, bound: float, counted_as: float, finds: int = 0) -> None:
        """Open an interval, given a bound in which the separation was ``counted_as``."""
        bound -= self._weight * (counted_as - high)
        if low <= high and bound > self.search.cutoff:
            self._open.append(Interval(bound, low, high, finds))

    def report(self) -> None:
        self._open = [each for each in self._open if each.bound > self.search.cutoff]
        self.search.tighten(max((each.bound for each in self._open), default=-np.inf))

    def run(self) -> Steps[None]:
        self.report()
        while not self.search.finished:
            self.search.clock.check()
            if self._roams:
                yield from self._split(max(self._open, key=lambda each: each.high - each.low))
                self._roams = False
            else:
                yield from self._split(max(self._open, key=lambda each: (each.bound, -each.low)))
            yield
            self.report()

    @property
    def _reached(self) -> float:
        """The incumbent's separation."""
        best = self.search.best
        return -np.inf if best is None else self.search.instance.check(best).value_of(MAXMINMIN)

    def _settles(self, branch: Search, least: float, high: float) -> Steps[bool | None]:
        """Solve a branch, unless it takes so long that its interval had better be halved.

        A narrow one below the incumbent gets longer, and all the time once it is the last.
        """
        slack = self._weight * (high - least) if self._weight and least < high else 0.0
        clock = self.search.clock
        began = clock.work
        branch.elsewhere = max((each.bound for each in self._open), default=-np.inf)

        def enough() -> bool:
            spent = clock.work - began
            if spent < INTERVAL_WORK or not 0 < slack < np.inf or branch.closed:
                return False
            if branch.relaxed and branch.bound < branch.elsewhere:
                return True  # its MIP could not pause, and another interval holds the bound
            if slack > _NARROW * (branch.bound - self.search.cutoff) or least > self._reached:
                return spent >= _TRIAL_SHARE * (began - self._began)
            return spent >= _NARROW_SHARE * (began - self._began) and bool(self._open)

        return interleave(branch, [Task(self._prove(branch))], enough)

    def _split(self, interval: Interval) -> Steps[None]:
        self._open.remove(interval)
        search, (bound, low, high, finds) = self.search, interval
        if self._weight and np.isfinite(bound - search.cutoff):
            # Below this, not even the best of the rest makes up for the separation.
            lead = (bound - search.cutoff) / self._weight
            edge = high - lead - ROUNDING * (abs(high) + lead + abs(bound) / self._weight)
            rest_is_known = search.instance.goal.only
            low = min(high, max(low, self._beyond_incumbent() if rest_is_known else edge))
        leap = self._weight and finds >= _PATIENCE and low > -np.inf
        least = (low + high) / 2 if leap else low
        self.add(low, float(np.nextafter(least, -np.inf)), bound, high)
        branch, before = search.branch(_at(search.instance, least, high)), search.value
        branch.limit(bound)
        if not (yield from self._settles(branch, least, high)):
            middle = (least + high) / 2
            self.add(least, middle, branch.bound, high)
            self.add(float(np.nextafter(middle, np.inf)), high, branch.bound, high)
            self._roams = True
        elif branch.best is None or branch.value <= search.cutoff:
            if branch.bound >= bound > search.cutoff and not search.closed:
                search.give_up()  # the same question would only be asked again
            self.add(least, high, branch.bound, high)
        else:
            reached = search.instance.check(branch.best).value_of(MAXMINMIN)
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


def by_separation(search: Search, prove: Prove) -> Steps[None]:
    """``prove`` solves what is left once the separation is a number."""
    sub = Subproblem.of(search)
    high, instance = sub.finite_bound(MAXMINMIN), search.relaxed or sub.instance
    if search.relaxed:  # each interval will cost an LP, so a sharp top end pays
        widest = search.aside(instance.aiming_at(MAXMINMIN))
        widest.limit(high)
        until = search.clock.work + INTERVAL_WORK
        yield from interleave(widest, [Task(prove(widest))], lambda: search.clock.work >= until)
        high = widest.bound
    at_most = replace(instance, goal=instance.goal.with_term_at(MAXMINMIN, high))
    intervals = _Intervals(search, prove)
    bound = at_most.bound(sub.incumbent)
    intervals.add(_least_separation(search.instance), high, bound, high)
    yield from intervals.run()
