"""Finding every selection near the optimum, by enumeration, swaps and exclusion rows."""

import heapq
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from farflung.core import limits
from farflung.core.arrays import Ints
from farflung.core.instance import Instance, Verdict
from farflung.core.rows import Row, Rows
from farflung.core.search import Search
from farflung.core.spreads import OBJECTIVES
from farflung.core.status import StopReason
from farflung.core.tolerances import ROUNDING
from farflung.heuristics.starts import Start
from farflung.solvers.native.enumeration import Enumeration
from farflung.studies.moves import remainders, values_with_each
from farflung.studies.series import Series
from farflung.studies.subject import Subject
from farflung.studies.worth import Choice, worth

Chosen = tuple[int, ...]


class Listed(NamedTuple):
    chosen: Ints  # among the candidates of the subject's own instance
    value: float  # of the goal, as it is maximised
    verdict: Verdict


class Listing:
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
            value, tie = worth(goal, instance, choice)
            rows = instance.rows.requiring(goal, value - within * abs(value) - tie, "")
            instance = replace(instance, rows=rows)
        self._staged = instance
        self._instance = instance.usable
        self.best, self._tie = worth(instance.goal, instance, choice)
        self._verdicts: dict[Chosen, Verdict] = {}
        self._weakest_first: list[tuple[float, Chosen]] = []
        self._unswapped: list[Chosen] = []
        self._best_left_out = -math.inf
        self._searched = False
        self._refused: set[Chosen] = set()  # by the analyst's variables, which takes a solve
        chosen = self._instance.locate(instance.positions[first.best])
        self._keep(tuple(chosen.tolist()), self.best, self._instance.check(chosen))

    @property
    def cut_short(self) -> bool:
        """Whether the limit left out a selection that belongs in the list."""
        return self._best_left_out >= self._least

    @property
    def _least(self) -> float:
        return self.best - self._within * abs(self.best) - self._tie

    @property
    def _floor(self) -> float:
        """What a selection must reach to change the list."""
        if not self.cut_short:
            return self._least
        return max(self._least, math.nextafter(self._weakest_first[0][0] + self._tie, math.inf))

    @property
    def _full(self) -> bool:
        return self._floor > self.best

    def is_ranked(self, value: float) -> bool:
        """Whether every better selection is sure to be listed."""
        return self._searched or value >= self.best - self._tie

    def rows(self) -> list[Listed]:
        """The best first."""
        kept = sorted((-v, chosen) for v, chosen in self._weakest_first if v >= self._least)
        whole, positions = self._first.instance.positions, self._instance.positions
        return [
            Listed(np.searchsorted(whole, positions[list(key)]), -loss + 0.0, self._verdicts[key])
            for loss, key in kept
        ]

    def search(self) -> None:
        """For a first selection that is proved optimal."""
        instance = self._instance
        enumerable = instance.goal.pure and instance.p == instance.most
        if not (enumerable and instance.n <= limits.LISTED_SITES and self._enumerate()):
            self._exclude()
        self._searched = self._series.stop_reason == StopReason.PROVED
        if self.cut_short:
            self._series.fall_short(StopReason.FINISHED)

    def _offer(self, chosen: Ints) -> bool:
        key = tuple(sorted(chosen.tolist()))
        if key in self._verdicts or key in self._refused:
            return False
        instance, chosen = self._instance, np.array(key)
        verdict = instance.check(chosen)
        value = verdict.value
        if verdict.broken or (instance.goal.own is None and value < self._floor):
            return False
        if instance.rows.own:
            search = self._series.search(self._subject, instance)
            search.offer(chosen)
            value = search.value
            if value < self._floor:
                self._refused.add(key)
                return False
        self._keep(key, value, verdict)
        return True

    def _keep(self, key: Chosen, value: float, verdict: Verdict) -> None:
        self.best = max(self.best, value)
        self._verdicts[key] = verdict
        self._unswapped.append(key)
        heapq.heappush(self._weakest_first, (value, key))
        if len(self._verdicts) > self._limit:
            value, key = heapq.heappop(self._weakest_first)
            self._best_left_out = max(self._best_left_out, value)
            del self._verdicts[key]

    @property
    def _spread_floor(self) -> float:
        """The floor for the spread itself, where the goal is a multiple of one."""
        goal = self._instance.goal
        floor = self._floor - goal.constant - ROUNDING * abs(goal.constant)
        return floor / goal.terms[goal.spread]

    def _enumerate(self) -> bool:
        """Erkut and Neuman's search, for as long as it keeps finding. True if that settles it."""
        instance, objective = self._instance, OBJECTIVES.index(self._instance.objective)
        if instance.objective == "maxminmin":
            # As a separation, the floor also brings in the bound from cliques of conflicts.
            instance = replace(instance, separation=max(instance.separation, self._spread_floor))
        tree, idle = Enumeration(instance, np.full(4, np.inf), batch=256), 0
        # Each refusal by the analyst's variables cost a solve, so exclusion soon does better.
        while not (tree.finished or self._full):
            if idle == limits.LISTING_PATIENCE or len(self._refused) > limits.LISTING_PATIENCE:
                return False
            self._series.check()
            tree.floors[objective] = self._spread_floor
            finds = [self._offer(chosen) for chosen in tree.advance().chosen]
            idle = 0 if any(finds) else idle + 1
        return True

    def _swap(self) -> None:
        """Add whatever single moves lead to. That is most near-optima, and costs no solve."""
        instance = self._instance
        while self._unswapped and not self._full:
            if (chosen := self._unswapped.pop()) not in self._verdicts:
                continue
            for rest in remainders(instance, np.array(chosen)):
                self._series.check()
                if instance.p <= len(rest) < len(chosen):
                    self._offer(rest)
                values = values_with_each(instance, rest)
                for site in np.flatnonzero(values >= self._floor):
                    if values[site] >= self._floor:  # which rises on the way
                        self._series.check()
                        self._offer(np.append(rest, site))

    def _exclude(self) -> None:
        """Solve with every listed selection ruled out, until the best of the rest is too poor."""
        while True:
            if self._instance.goal.own is None:  # else only a solve tells a move's value
                self._swap()
            if self._full:
                return
            search = self._series.search(self._subject, self._unlisted())
            search.limit(self._first.bound)
            self._series.finish(self._subject, search, Start())
            if search.best is None or search.value < self._floor:
                return
            chosen = self._instance.locate(search.instance.positions[search.best])
            self._keep(tuple(chosen.tolist()), search.value, self._instance.check(chosen))

    def _unlisted(self) -> Instance:
        """Each row asks that a listed selection lose a site or, where the count is free, gain one.

        It has all candidates, as a model's formulation was declared on them.
        """
        usable, whole = self._instance, self._staged
        places = np.searchsorted(whole.positions, usable.positions)
        listed = []
        for key in self._verdicts:
            kept = np.full(whole.n, -1.0 if len(key) < whole.most else 0.0)
            kept[places[list(key)]] = 1
            columns = np.flatnonzero(kept)
            listed.append(
                Row("listed", "listed", key, columns, kept[columns], -np.inf, len(key) - 1)
            )
        return replace(whole, rows=_joined(whole.rows, Rows.collect(listed, whole.n)))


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
