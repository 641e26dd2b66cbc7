"""The optimum with each site forced in, and with it forced out, from solves that share their work.

Every selection that is met gives a value to the sites in it and to those outside. A solve asks
for the best selection that holds any site that is still open, so its optimum bounds all of those.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import count

import numpy as np
from scipy import sparse

from farflung.core.arrays import Ints, Mask, indicator
from farflung.core.clock import heed_clock
from farflung.core.goal import Goal
from farflung.core.instance import Instance
from farflung.core.limits import Limit
from farflung.core.search import Search
from farflung.heuristics.interchange import values_after_adding
from farflung.studies.axes import Choice, goal_value
from farflung.studies.series import Series
from farflung.studies.subject import Subject

IN, OUT = 0, 1
# One in so many solves asks about all open sites even where none tie, so that their bounds fall.
SHARED_SOLVES: Limit[int] = 16
_SWAPS_AT_ONCE = 2000  # that are checked with no look at the clock


class SiteValues:
    """``value`` and ``bound`` have a row for ``IN`` and one for ``OUT``, as the goal is maximised.

    Whatever cannot exceed ``cutoff`` needs no value.
    """

    def __init__(self, subject: Subject, instance: Instance, bound: float, cutoff: float) -> None:
        self.subject, self.instance, self.cutoff = subject, instance, cutoff
        self.value = np.full((2, instance.n), -np.inf)
        self.bound = np.full((2, instance.n), bound)
        self._tie = np.zeros((2, instance.n))
        self._best = np.full((2, instance.n), -1)  # among the selections that were met
        self._met: list[Choice] = []
        # The best swap that brings each site in: its unchecked value, the selection, and the slot.
        self._promise, self._swap = np.full(instance.n, -np.inf), np.zeros((instance.n, 2), int)
        self._scanned = 0

    @property
    def settled(self) -> Mask:
        return np.asarray(self.bound <= np.maximum(self.value + self._tie, self.cutoff))

    def meet(self, choice: Choice) -> None:
        """Take in a selection that obeys every rule."""
        value, tie = goal_value(self.instance.goal, self.instance, choice)
        inside = indicator(choice.chosen, self.instance.n) > 0
        better = np.array([inside, ~inside]) & (self.value < value)
        if better.any():
            self._best[better], self.value[better], self._tie[better] = len(self._met), value, tie
            self._met.append(choice)

    def scan_swaps(self) -> None:
        """From the latest selection. With the analyst's variables, only a solve can value them."""
        if self._scanned == len(self._met) or self.instance.rows.own:
            return
        instance, chosen, self._scanned = self.instance, self._met[-1].chosen, len(self._met)
        for out in range(len(chosen) + (len(chosen) < instance.most)):
            heed_clock()
            rest = chosen[np.arange(len(chosen)) != out]
            values = values_after_adding(instance, rest)
            better = (values > self._promise) & _may_join(instance, rest)
            self._promise[better], self._swap[better] = values[better], (self._scanned - 1, out)

    def check_swaps(self, among: Mask, least: float = -np.inf) -> bool:
        """Check those that promise a site a better value, of ``least`` or more. False if none."""
        promising = (
            among & (self._promise >= least) & (self._promise > (self.value + self._tie)[IN])
        )
        for site in np.flatnonzero(promising)[:_SWAPS_AT_ONCE]:
            origin, out = self._swap[site]
            chosen, self._promise[site] = self._met[origin].chosen, -np.inf
            chosen = np.union1d(chosen[np.arange(len(chosen)) != out], [site])
            if not self.instance.check(chosen).broken:
                self.meet(Choice(chosen, None))
        return bool(promising.any())

    def settle(self, series: Series, asked: Mask, report: Callable[[], object]) -> None:
        for site in np.flatnonzero(asked & ~self.settled[OUT]):
            if not self.settled[OUT, site]:
                left_out = Goal(sites=-indicator(np.array([site]), self.instance.n))
                rows = self.instance.rows.requiring(left_out, 0.0, "")
                self._solve(series, replace(self.instance, rows=rows), OUT, np.array([site]))
        waiting, solves = asked.copy(), count()
        while (waiting := waiting & ~self.settled[IN]).any():
            series.check()
            report()
            self.scan_swaps()
            sites = np.flatnonzero(waiting)
            lead = max(self.value[IN, sites].max(), self._promise[sites].max(), self.cutoff)
            if self.check_swaps(waiting, lead := lead - self._tie[IN].max()):
                continue
            # Where one site leads alone, little would be shared, and fixing it is the easier solve.
            leaders = sites[self.value[IN, sites] >= lead]
            if next(solves) % SHARED_SOLVES and len(leaders) == 1 and self.cutoff == -np.inf:
                sites = leaders
            holding = sparse.csr_array(indicator(sites, self.instance.n)[None])
            instance = replace(self.instance, rows=self.instance.rows.covering(holding))
            best = self._solve(series, instance, IN, sites).best
            # Where the numbers allow no proof, the others may still get theirs.
            waiting[sites if best is None else np.intersect1d(sites, best)] = False

    def _solve(self, series: Series, instance: Instance, side: int, sites: Ints) -> Search:
        """The instance holds every selection that has one of ``sites`` on that side."""
        search = series.search(self.subject, instance)
        search.cutoff = self.cutoff
        leader = sites[self.value[side, sites].argmax()]
        if self._best[side, leader] >= 0:
            search.offer(*self._met[self._best[side, leader]])
        known = search.value
        search.limit(self.bound[side, sites].max())
        series.close(self.subject, search, cold=side == IN and known > -np.inf)
        bound = max(search.value, self.cutoff) if search.closed else search.bound
        self.bound[side, sites] = np.minimum(self.bound[side, sites], bound)
        if search.best is not None and search.value > known:
            self.meet(Choice(search.best, search.own_values))
        return search

    def settled_on(self, asked: Mask, series: Series) -> "SiteValues":
        """A worker's part. Only the findings travel back."""
        series.run(lambda: self.settle(series, asked, lambda: None))
        del self.subject, self.instance, self._met
        return self

    def merge(self, other: "SiteValues") -> None:
        """Take in what a worker found."""
        better = other.value > self.value
        self.value[better], self._tie[better] = other.value[better], other._tie[better]
        self.bound = np.minimum(self.bound, other.bound)


def _may_join(instance: Instance, rest: Ints) -> Mask:
    """The sites that would keep the rules beside ``rest``, up to rounding."""
    n, rows = instance.n, instance.rows
    allowed = np.ones(n, dtype=bool)
    if instance.conflicts:
        allowed = instance.conflicts.clear_of(rest, np.arange(n))
    if len(rows):
        matrix, limit, _ = rows.one_sided
        room = limit - matrix @ indicator(rest, n)
        each = np.repeat(room, np.diff(matrix.indptr))
        newly_broken = 1.0 * (matrix.data > each) - (each < 0)
        allowed &= np.bincount(matrix.indices, newly_broken, n) + (room < 0).sum() == 0
    for row in rows.with_terms.tolist():
        goal, floor = rows.as_goal(row)
        allowed &= values_after_adding(replace(instance, goal=goal), rest) > floor
    return allowed
