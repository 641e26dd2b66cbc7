"""The separation alone, beside a goal that has more in it.

Its own methods bound it far sooner than intervals do, and find the selections at the wide end.
"""

from dataclasses import replace

from farflung.core import limits
from farflung.core.goal_bounds import goal_bound
from farflung.core.search import Search
from farflung.core.subproblem import Subproblem
from farflung.solvers.feasibility import Prove
from farflung.solvers.spacing.field import is_wide
from farflung.solvers.turns import Turns


class Widest:
    """A search without the rows on terms, so its bound holds for every allowed selection."""

    def __init__(self, origin: Search, bound: float) -> None:
        instance = origin.instance.aiming_at("maxminmin")
        self._origin = origin
        self.search = origin.aside(replace(instance, rows=instance.rows.linear))
        self.search.limit(bound)
        self._turns: Turns | None = None
        self.work = 0.0

    def _begin(self, *, beside_passes: bool) -> Turns:
        sub = Subproblem.of(self.search)
        if self._origin.best is not None:
            self.search.offer(self._origin.best, self._origin.own_values)
        self.search.limit(goal_bound(sub.instance))
        return Turns(sub, beside_passes=beside_passes)

    def doubts(self, separation: float) -> bool:
        """Whether it has yet to settle if sites can keep so far apart."""
        return separation > self.search.value and not self.search.closed

    def prove_awhile(self, prove: Prove) -> None:
        """Each turn is longer than the last, as the question in hand is lost at its end."""
        search, clock = self.search, self.search.clock
        work = max(3 * limits.INTERVAL_WORK, self.work / 2)
        self._turns = self._turns or self._begin(beside_passes=True)
        search.interlude, began = self._turns.catch_up, clock.proof_work
        try:
            search.run_until(prove, lambda: clock.proof_work >= began + work)
        finally:
            self._hand_over()
        self.work += max(work, clock.proof_work - began)

    def play_out(self) -> None:
        """For a proof that cannot pause: the sparse methods alone, where they serve."""
        if is_wide(self.search.instance.usable):
            with self.search.clock.share(0.5):
                self._begin(beside_passes=False).play_out()
            self._hand_over()

    def _hand_over(self) -> None:
        if self.search.best is not None:
            self._origin.offer(self.search.best, self.search.own_values)
