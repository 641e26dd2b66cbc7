"""A solution pool of all near-optima, filled by enumeration, swaps and no-good cuts."""

import heapq
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from farflung.core.arrays import Ints
from farflung.core.goal import Goal
from farflung.core.instance import Instance, Selection
from farflung.core.limits import Limit
from farflung.core.rows import Row, Rows
from farflung.core.search import Search
from farflung.core.status import Status, StopReason
from farflung.core.tolerances import ROUNDING
from farflung.graphs.conflicts import ConflictGraph
from farflung.heuristics.interchange import moves_from
from farflung.heuristics.starts import Start
from farflung.result import Result
from farflung.solvers.enumeration import Enumeration
from farflung.studies.axes import Choice, goal_value
from farflung.studies.series import Series
from farflung.studies.subject import Subject
from farflung.terms.maxminmin import MAXMINMIN
from farflung.terms.spreads import SPREADS

# Sites up to which alternatives are enumerated, and rounds without a find before solves take over.
LISTED_SITES: Limit[int] = 2000
LISTING_PATIENCE: Limit[int] = 100
Chosen = tuple[int, ...]


class Listed(NamedTuple):
    value: float  # of the goal, as it is maximised
    selection: Selection  # of the subject's own instance


class SolutionPool:
    """The best ``limit`` selections whose values are within a share of the best.

    Each later objective must be within that share of its value at the optimum too.
    """

    def __init__(
        self, subject: Subject, first: Search, limit: float, within: float, series: Series
    ) -> None:
        assert first.best is not None
        self._subject = subject
        self._first = first
        self._limit = limit
        self._within = within
        self._series = series
        instance, choice = first.instance, Choice(first.best, first.own_values)
        for goal in subject.statement.then:
            value, tie = goal_value(goal, instance, choice)
            rows = instance.rows.requiring(goal, value - within * abs(value) - tie, "")
            instance = replace(instance, rows=rows)
        self._staged = instance
        self._instance = instance.usable
        self.best, self._tie = goal_value(instance.goal, instance, choice)
        self._listed: dict[Chosen, None] = {}  # in the order in which they came
        self._weakest_first: list[tuple[float, Chosen]] = []
        self._unswapped: list[Chosen] = []
        self._best_left_out = -math.inf
        self._searched = False
        self._refused: set[Chosen] = set()  # by the analyst's variables, which takes a solve
        chosen = self._instance.locate(instance.positions[first.best])
        self._keep(tuple(chosen.tolist()), self.best)

    @property
    def cut_short(self) -> bool:
        """Whether the limit left out a selection that belongs in the list."""
        return self._best_left_out >= self._least

    @property
    def _least(self) -> float:
        return self.best - self._within * abs(self.best) - self._tie

    @property
    def _cutoff(self) -> float:
        """What a selection must reach to change the list."""
        if not self.cut_short:
            return self._least
        return max(self._least, math.nextafter(self._weakest_first[0][0] + self._tie, math.inf))

    @property
    def _full(self) -> bool:
        return self._cutoff > self.best

    def is_ranked(self, value: float) -> bool:
        """Whether every better selection is sure to be listed."""
        return self._searched or value >= self.best - self._tie

    def rows(self) -> list[Listed]:
        """The best first."""
        kept = sorted((-v, chosen) for v, chosen in self._weakest_first if v >= self._least)
        whole = self._first.instance
        places = np.searchsorted(whole.positions, self._instance.positions)
        return [Listed(-loss + 0.0, whole.check(places[list(key)])) for loss, key in kept]

    def search(self) -> None:
        """Fill the pool. The first selection must be proved optimal."""
        instance = self._instance
        enumerable = instance.goal.only in SPREADS and instance.p == instance.most
        if not (enumerable and instance.n <= LISTED_SITES and self._enumerate()):
            self._solve_with_cuts()
        self._searched = self._series.stop_reason == StopReason.PROVED
        if self.cut_short:
            self._series.fall_short(StopReason.FINISHED)

    def _offer(self, chosen: Ints) -> bool:
        key = tuple(sorted(chosen.tolist()))
        if key in self._listed or key in self._refused:
            return False
        instance, chosen = self._instance, np.array(key)
        selection = instance.check(chosen)
        value = selection.value
        if selection.broken or (instance.goal.own is None and value < self._cutoff):
            return False
        if instance.rows.own:
            search = self._series.search(self._subject, instance)
            search.offer(chosen)
            value = search.value
            if value < self._cutoff:
                self._refused.add(key)
                return False
        self._keep(key, value)
        return True

    def _keep(self, key: Chosen, value: float) -> None:
        self.best = max(self.best, value)
        self._listed[key] = None
        self._unswapped.append(key)
        heapq.heappush(self._weakest_first, (value, key))
        if len(self._listed) > self._limit:
            value, key = heapq.heappop(self._weakest_first)
            self._best_left_out = max(self._best_left_out, value)
            del self._listed[key]

    @property
    def _spread_cutoff(self) -> float:
        """The cutoff for the spread itself, where the goal is a multiple of one."""
        goal = self._instance.goal
        cutoff = self._cutoff - goal.constant - ROUNDING * abs(goal.constant)
        return cutoff / next(iter(goal.terms.values()))

    def _enumerate(self) -> bool:
        """Erkut and Neuman's search, for as long as it keeps finding. True if that settles it."""
        instance, objective = self._instance, SPREADS.index(self._instance.goal.only)
        if instance.goal.only is MAXMINMIN:
            # As a separation, the cutoff also brings in the bound from cliques of conflicts.
            instance = instance.keeping_apart(self._spread_cutoff)
        tree, idle = Enumeration(instance, np.full(4, np.inf), batch=256), 0
        # Each refusal by the analyst's variables cost a solve, so cuts soon do better.
        while not (tree.finished or self._full):
            if idle == LISTING_PATIENCE or len(self._refused) > LISTING_PATIENCE:
                return False
            self._series.check()
            tree.floors[objective] = self._spread_cutoff
            finds = [self._offer(chosen) for chosen in tree.advance().chosen]
            idle = 0 if any(finds) else idle + 1
        return True

    def _swap(self) -> None:
        """Add whatever single moves lead to. That is most near-optima, and costs no solve."""
        instance = self._instance
        while self._unswapped and not self._full:
            if (chosen := self._unswapped.pop()) not in self._listed:
                continue
            for moved in moves_from(instance, np.array(chosen), lambda: self._cutoff):
                self._series.check()
                self._offer(moved)

    def _solve_with_cuts(self) -> None:
        """Solve with a no-good cut for each listed selection, until the optimum is too poor."""
        while True:
            if self._instance.goal.own is None:  # else only a solve tells a move's value
                self._swap()
            if self._full:
                return
            search = self._series.search(self._subject, self._with_no_good_cuts())
            search.limit(self._first.bound)
            self._series.finish(self._subject, search, Start())
            if search.best is None or search.value < self._cutoff:
                return
            chosen = self._instance.locate(search.instance.positions[search.best])
            self._keep(tuple(chosen.tolist()), search.value)

    def _with_no_good_cuts(self) -> Instance:
        """Each cut asks that a listed selection lose a site or, where the count is free, gain one.

        It has all candidates, as a model's formulation was declared on them.
        """
        usable, whole = self._instance, self._staged
        places = np.searchsorted(whole.positions, usable.positions)
        listed = []
        for key in self._listed:
            kept = np.full(whole.n, -1.0 if len(key) < whole.most else 0.0)
            kept[places[list(key)]] = 1
            columns = np.flatnonzero(kept)
            listed.append(
                Row("listed", "listed", key, columns, kept[columns], -np.inf, len(key) - 1)
            )
        return replace(whole, rows=_joined(whole.rows, Rows.collect(listed, whole.n)))


def distinct_plans(
    series: Series,
    subject: Subject,
    first: tuple[Search, Result],
    differ: int,
    apart: float | None,
    within: float | None,
) -> Iterator[tuple[float, Result]]:
    """The optimum, and then again and again the best with ``differ`` sites new to each before it.

    The list ends with a plan that is not proved, as all later ones would depend on it.
    """
    (search, result), problem = first, subject.statement.problem
    assert search.best is not None
    instance, everyone = search.instance, np.arange(search.instance.n)
    best, tie = goal_value(instance.goal, instance, Choice(search.best, search.own_values))
    least = -math.inf if within is None else best - within * abs(best) - tie
    near = ConflictGraph(instance.distances, problem._at_least(apart))
    while search.best is not None and search.value >= least:
        yield search.value, result
        if result.status != Status.OPTIMAL:
            return
        new = near.clear_of(search.best, everyone) if near else np.ones(instance.n, dtype=bool)
        new[search.best] = False
        instance = replace(
            instance, rows=instance.rows.requiring(Goal(sites=new.astype(float)), differ, "")
        )
        bound, search = search.bound, series.search(subject, instance)
        search.limit(bound)
        result = series.finish(subject, search, Start(), subject.statement.then)


def _joined(rows: Rows, added: Rows) -> Rows:
    """With more rows, which are on the sites alone."""
    own = rows.own
    if own:
        blank = sparse.csr_array((len(added), len(own.lower)))
        own = own._replace(matrix=sparse.vstack([own.matrix, blank], format="csr"))
    return Rows(
        sparse.vstack([rows.matrix, added.matrix], format="csr"),
        np.concatenate([rows.lower, added.lower]),
        np.concatenate([rows.upper, added.upper]),
        rows.rules + added.rules,
        rows.keys + added.keys,
        own,
        {term: np.pad(column, (0, len(added))) for term, column in rows.terms.items()},
    )
