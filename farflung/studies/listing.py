"""Finding every selection near the optimum, by enumeration, swaps and exclusion rows."""

import heapq
import math
from dataclasses import replace

import numpy as np

from farflung.constraints import Linear
from farflung.core import limits, tolerances
from farflung.core.arrays import Ints
from farflung.core.instance import Instance
from farflung.core.spreads import OBJECTIVES
from farflung.core.status import Status, StopReason
from farflung.heuristics.interchange import values_after_adding
from farflung.result import Result
from farflung.solvers.native.enumeration import Enumeration
from farflung.studies.series import Series

Chosen = tuple[int, ...]


def rounding(instance: Instance, chosen: Ints, value: float) -> float:
    """How far apart two values may be and still count as a tie."""
    if instance.objective == "maxminmin":
        return tolerances.ROUNDING * abs(value)
    cancelled = -np.minimum(instance.distances.block(chosen, chosen), 0).sum()
    return float(tolerances.ROUNDING * (abs(value) + cancelled))


class Listing:
    """The best ``limit`` selections whose values are within a share of the best."""

    def __init__(self, first: Result, limit: float, within: float, series: Series) -> None:
        assert first.value is not None
        self._problem = problem = replace(first.problem, min_separation=first.min_separation)
        self._instance = instance = problem._instance.usable
        self._first, self._limit, self._within, self._series = first, limit, within, series
        chosen = instance.locate(problem.sites._positions(first.selected, "the selection"))
        self._tie, self.best = rounding(instance, chosen, first.value), first.value
        self._scores: dict[Chosen, dict[str, float]] = {}
        self._weakest_first: list[tuple[float, Chosen]] = []
        self._unswapped: list[Chosen] = []
        self._best_left_out = -math.inf
        self._offer(chosen)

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

    def rows(self) -> list[tuple[tuple[object, ...], dict[str, float]]]:
        """Each selection's labels and scores, the best first."""
        kept = sorted((-v, chosen) for v, chosen in self._weakest_first if v >= self._least)
        return [(self._labels(chosen), self._scores[chosen]) for _, chosen in kept]

    def search(self) -> None:
        if self._first.status != Status.OPTIMAL:
            return
        if not (self._instance.n <= limits.LISTED_SITES and self._enumerate()):
            self._exclude()
        if self.cut_short:
            self._series.fall_short(StopReason.FINISHED)

    def _labels(self, chosen: Chosen) -> tuple[object, ...]:
        return self._problem.sites._labels_at(self._instance.positions[list(chosen)])

    def _offer(self, chosen: Ints) -> bool:
        if (key := tuple(sorted(chosen.tolist()))) in self._scores:
            return False
        scores, broken, *_ = self._instance.check(np.array(key))
        if broken or (value := scores[self._instance.objective]) < self._floor:
            return False
        self.best, self._scores[key] = max(self.best, value), scores
        self._unswapped.append(key)
        heapq.heappush(self._weakest_first, (value, key))
        if len(self._scores) > self._limit:
            value, key = heapq.heappop(self._weakest_first)
            self._best_left_out = max(self._best_left_out, value)
            del self._scores[key]
        return True

    def _enumerate(self) -> bool:
        """Erkut and Neuman's search, for as long as it keeps finding. True if that settles it."""
        instance, objective = self._instance, OBJECTIVES.index(self._instance.objective)
        if instance.objective == "maxminmin":
            # As a separation, the floor also brings in the bound from cliques of conflicts.
            instance = replace(instance, separation=max(instance.separation, self._floor))
        tree, idle = Enumeration(instance, np.full(4, np.inf), batch=256), 0
        while not (tree.finished or self._full):
            if idle == limits.LISTING_PATIENCE:
                return False
            self._series.check()
            tree.floors[objective] = self._floor
            finds = [self._offer(chosen) for chosen in tree.advance().chosen]
            idle = 0 if any(finds) else idle + 1
        return True

    def _swap(self) -> None:
        """Add whatever single swaps lead to. That is most near-optima, and costs no solve."""
        while self._unswapped and not self._full:
            if (chosen := self._unswapped.pop()) not in self._scores:
                continue
            for out in range(len(chosen)):
                self._series.check()
                rest = np.delete(chosen, out)
                values = values_after_adding(self._instance, rest)
                for site in np.flatnonzero(values >= self._floor):
                    if values[site] >= self._floor:  # which rises on the way
                        self._series.check()
                        self._offer(np.append(rest, site))

    def _exclude(self) -> None:
        """Solve with every listed selection ruled out, until the best of the rest is too poor."""
        problem = self._problem
        while True:
            self._swap()
            if self._full:
                return
            listed = [
                Linear(
                    dict.fromkeys(self._labels(chosen), 1), at_most=len(chosen) - 1, name="listed"
                )
                for chosen in self._scores
            ]
            rest = self._series.solve(replace(problem, constraints=[*problem.constraints, *listed]))
            positions = problem.sites._positions(rest.selected, "the selection")
            if not (rest.selected and self._offer(self._instance.locate(positions))):
                return
