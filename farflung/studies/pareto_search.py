"""Two-phase Pareto local search (Lust and Teghem, 2010), which fills a front before any proof.

Tabu search under ε-constraints seeds the archive. Then every swap, add and drop from an archived
selection is tried, and those that nothing dominates join it.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from farflung.core.arrays import Ints
from farflung.core.clock import attempt
from farflung.core.component import Component, Role
from farflung.core.goal import Goal
from farflung.core.instance import Instance
from farflung.core.search import Search
from farflung.core.status import StopReason
from farflung.heuristics.interchange import values_after_adding
from farflung.heuristics.starts import Start
from farflung.heuristics.tabu.search import POLISH, WARM_START, Effort
from farflung.result import Result
from farflung.solvers.method import Method
from farflung.solvers.pipeline import conclude, maximise
from farflung.studies.axes import Axis, Choice
from farflung.studies.pareto import ParetoFront, Point
from farflung.studies.series import Series
from farflung.studies.subject import Subject

COMPONENT = Component("Pareto local search", Role.PRIMAL)

_SEEDS = 12  # values of ε that bisect the front, before its neighbourhoods are searched
_SEED_SHARE = 0.2  # of the time that is left, for one of them


class ParetoSearch:
    """``archive`` holds the nondominated among all selections that any search has met."""

    def __init__(
        self,
        subject: Subject,
        series: Series,
        axis: Axis,
        goal: Goal,
        point_of: Callable[[Choice, Result], Point],
    ) -> None:
        self.archive = ParetoFront()
        self._subject, self._series, self._axis, self._point_of = subject, series, axis, point_of
        self._instance = replace(axis.instance, goal=goal)
        self._explored: set[Point] = set()
        self._rng = np.random.default_rng(series.settings.seed)
        blank = Search(self._instance, series.clock, series.settings)
        self._source = conclude(subject.statement, blank, Method("heuristic"), None, None)

    def watch(self, search: Search) -> None:
        """Archive each incumbent of a search on the same sites."""

        def keep(_: object) -> None:
            if search.best is not None:
                self._keep(Choice(search.best, search.own_values))

        search.settings = replace(search.settings, progress=keep)

    def fill(self) -> None:
        """The ends, some points between them, and then each stretch for as long as that gains."""
        self._tabu_search(self._instance, None, WARM_START)
        self._tabu_search(replace(self._instance, goal=self._axis.goal), None, WARM_START)
        tried: set[float] = set()
        while len(tried) < _SEEDS and (stretch := self._widest(tried)):
            left, right = stretch
            self._search_at((left.f2.value + right.f2.value) / 2, right)
        gained = True
        while gained:
            self.explore()
            before, tried = set(self.archive.points), set()
            while stretch := self._widest(tried):
                self._search_at(stretch[0].next_epsilon, stretch[self._rng.integers(2)])
                self.explore()
            gained = bool(set(self.archive.points) - before)

    def explore(self) -> None:
        """Search the neighbourhood of each archived selection. Own variables would take a MIP."""
        while not self._instance.rows.own and (
            waiting := [point for point in self.archive.points if point not in self._explored]
        ):
            self._explored.add(point := waiting[self._rng.integers(len(waiting))])
            chosen = point.choice.chosen
            for slot in range(len(chosen) + (len(chosen) < self._instance.most)):
                self._series.check()
                self._extend(chosen[np.arange(len(chosen)) != slot])

    def _widest(self, tried: set[float]) -> tuple[Point, Point] | None:
        """The neighbours that lie farthest apart, of those whose left one is not yet ``tried``."""
        pairs = pairwise(self.archive.points)
        wide = [(a, b) for a, b in pairs if a.next_epsilon < b.f2.value and a.after not in tried]
        stretch = max(wide, key=lambda pair: pair[1].f2.value - pair[0].f2.value, default=None)
        tried.update([stretch[0].after] if stretch else [])
        return stretch

    def _search_at(self, epsilon: float, start: Point) -> None:
        instance = replace(self._axis.at_least(epsilon), goal=self._instance.goal)
        self._tabu_search(instance, start, POLISH)

    def _tabu_search(self, instance: Instance, near: Point | None, effort: Effort) -> None:
        self.watch(search := self._series.search(self._subject, instance, _SEED_SHARE))
        start = Start("given", instance.positions[near.choice.chosen]) if near else Start()
        method = Method("heuristic", effort=effort, searches=False)
        reason = attempt(lambda: maximise(search, method, start), search.clock)
        if reason == StopReason.INTERRUPTED:
            raise KeyboardInterrupt

    def _extend(self, rest: Ints) -> None:
        """Try ``rest`` alone and with each other site, the highest f2 first."""
        instance = self._instance
        if len(rest) >= instance.p:
            self._try(rest)
        f1, f2 = values_after_adding(instance, rest), self._axis.values_after_adding(rest)
        if instance.conflicts and len(rest):
            f1[instance.conflicts.between(rest).any(axis=0)] = -math.inf
        sites = np.argsort(-f2, kind="stable")
        while len(sites := sites[~self.archive.dominates(f2[sites], f1[sites])]):
            self._series.check()
            self._try(np.union1d(rest, sites[:1]))
            sites = sites[1:]

    def _try(self, chosen: Ints) -> None:
        if not self._instance.check(chosen).broken:
            self._keep(Choice(chosen, None))

    def _keep(self, choice: Choice) -> None:
        point = self._point_of(choice, self._source)
        if not self.archive.dominates(np.array(point.f2.value), np.array(point.f1.value)):
            self.archive.add(point)
