"""From what the caller gave, or from nothing, to a checked incumbent."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from farflung.core.arrays import Ints
from farflung.core.instance import NO_SITES
from farflung.core.rows import Rows
from farflung.core.search import Search
from farflung.core.status import WarmStart
from farflung.core.subproblem import Subproblem
from farflung.graphs.conflicts import ConflictGraph
from farflung.heuristics import approximation
from farflung.heuristics.construction import greedy_drop
from farflung.heuristics.interchange import greedy, interchange
from farflung.heuristics.tabu.search import WARM_START, Effort, greedy_selection, guided, improve
from farflung.report.violations import OWN_ROWS
from farflung.terms.maxminmin import MAXMINMIN
from farflung.terms.spreads import first_spread

NAMES = ("tabu", "interchange", "greedy-drop", *approximation.NAMES)


def is_heuristic(name: str) -> bool:
    return name in NAMES or approximation.is_name(name)


class Start(NamedTuple):
    """Where to begin: a heuristic's name, "none", or the source of some positions in the sites."""

    source: str = "tabu"
    positions: Ints | None = None


def first_selection(sub: Subproblem, begun: Ints = NO_SITES) -> Ints:
    """Offer a greedy selection that holds the required sites and then ``begun``."""
    chosen = greedy_selection(sub, begun)
    sub.offer(chosen)
    return chosen


def explore_from_greedy(sub: Subproblem, effort: Effort) -> None:
    if sub.instance.n >= sub.instance.p:
        improve(sub, first_selection(sub), effort)


def construct(sub: Subproblem, name: str) -> Ints:
    """Run a classical heuristic as published. These know nothing of the side constraints."""
    instance = sub.instance.aiming_at(first_spread(guided(sub.instance).goal.terms) or MAXMINMIN)
    if name not in ("interchange", "greedy-drop"):
        chosen, sub.search.guarantee = approximation.approximate(name, instance)
        sub.offer(chosen)
        return chosen
    first = greedy(instance) if name == "interchange" else greedy_drop(instance)
    free = ConflictGraph(instance.distances)
    bare = replace(instance, conflicts=free, rows=Rows.collect([], instance.n), extra=0)
    return interchange(bare, first, sub.offer)


class WarmStarter:
    """The steps to a first incumbent. Each notes where that came from, even when it is cut short.

    A first selection may take all of the time, and each later step a ``share`` of what is left.
    """

    def __init__(self, sub: Subproblem, start: Start, share: float = 1.0) -> None:
        self._sub, self._start, self._share = sub, start, share
        self._given: float | None = None  # the value of the selection that was asked for
        self._chosen = NO_SITES
        self._broken: tuple[str, ...] = ()  # the pipeline names the rules that need no solver
        self._is_named = start.positions is None and start.source != "tabu"
        self.wants_improving = False

    @contextmanager
    def _noting(self, source: str) -> Iterator[None]:
        search, given = self._sub.search, self._start.positions
        try:
            if given is not None and self._given is None:
                search.offer(chosen := search.instance.locate(given))
                self._given = search.value
                if search.refused is not None and np.array_equal(search.refused, chosen):
                    self._broken = (OWN_ROWS,)
            yield
        finally:
            if search.best is not None:
                if self._given is not None and search.value > self._given:
                    source += ", repaired" if self._given == -np.inf else ", improved"
                value = search.instance.goal.sign * search.value
                search.start = WarmStart(source, value, broken=self._broken)

    @property
    def _begun(self) -> Ints:
        given = self._start.positions
        return NO_SITES if given is None else self._sub.instance.locate(given)

    def grow_by(self, greedy: Callable[[Ints], object]) -> None:
        """Let another greedy heuristic complete the caller's selection."""
        with self._noting("greedy" if self._start.positions is None else self._start.source):
            greedy(self._begun)

    def construct(self) -> None:
        """The caller's selection and a greedy one that grows from it, or a named heuristic's."""
        sub, search = self._sub, self._sub.search
        with self._noting(self._start.source):
            if sub.instance.n < sub.instance.p or search.closed:
                return
            if self._is_named:
                with search.clock.share(self._share):
                    self._chosen = construct(sub, self._start.source)
                    self._given = search.value
                if search.best is not None:
                    return
            if not len(self._chosen):
                self._chosen = first_selection(sub, self._begun)
            self.wants_improving = True

    def improve(self, effort: Effort) -> None:
        with self._noting(self._start.source), self._sub.clock.share(self._share):
            improve(self._sub, self._chosen, WARM_START if self._is_named else effort)

    @property
    def wants_repair(self) -> bool:
        """Tabu search sees the analyst's variables only at their bounds, and not their cost."""
        search = self._sub.search
        unseen = search.refused is not None or search.instance.goal.own is not None
        return self.wants_improving and unseen and not search.closed

    def repair_by(self, repair: Callable[[Search, Ints], None]) -> None:
        search = self._sub.search
        tried = search.instance.locate(self._sub.instance.positions[self._chosen])
        with self._noting(self._start.source), search.clock.share(self._share):
            repair(search, tried if search.refused is None else search.refused)
