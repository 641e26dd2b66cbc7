"""Taking a goal apart until a method's own search can finish it."""

from abc import ABC, abstractmethod

import numpy as np

from farflung.core.goal_bounds import around_spread
from farflung.core.search import Search
from farflung.core.subproblem import Subproblem
from farflung.solvers.boxes import maxminmin_search
from farflung.solvers.counts import by_count
from farflung.solvers.intervals import SEPARATION, by_separation
from farflung.solvers.threshold import Accept, Question, ask, question_at


class Prover(ABC):
    """An exact method. It answers threshold questions, and finishes goals without maxminmin."""

    large_probes = False  # whether it copes with graphs of thousands of near-duplicate sites

    @abstractmethod
    def probe(self, search: Search, question: Question, accept: Accept) -> bool | None: ...

    @abstractmethod
    def finish(self, search: Search) -> None:
        """Close a search with no maxminmin term, whose count is fixed if it has another spread."""

    def prove(self, search: Search) -> None:
        """Close any search, or raise ``Stop``."""
        instance, goal = search.instance, search.instance.goal
        sub = Subproblem.of(search)
        if sub.instance.n < sub.instance.p:
            search.tighten()
        if search.closed:
            return
        if instance.most > instance.p and set(instance.spreads) - {SEPARATION}:
            by_count(search, self.prove, self.prove)
        elif goal.pure and goal.spread == SEPARATION and not instance.rows.terms:
            maxminmin_search(
                around_spread(sub, SEPARATION), self.probe, large_probes=self.large_probes
            )
        elif SEPARATION in instance.terms:
            by_separation(search, self.prove)
        elif goal.flat:
            self._satisfy(sub)
        else:
            self.finish(search)

    def _satisfy(self, sub: Subproblem) -> None:
        """Find any selection. A row on a term is met soonest by maximising that row."""
        search, instance = sub.search, sub.instance
        search.limit(instance.goal.constant)
        if search.closed:
            return
        if rows := search.instance.rows.scoutable:
            scout = search.scout(rows[0])
            self.finish(scout)
            if not scout.closed:
                search.give_up()
        elif instance.rows.terms:
            self.finish(search)
        else:
            question = question_at(instance, -np.inf)
            ask(search, self.probe, question, np.arange(instance.n), sub.offer)
        if not search.closed:
            search.tighten()
