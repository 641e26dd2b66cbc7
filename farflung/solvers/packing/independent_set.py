"""The relaxation of a thinning problem to a maximum-weight independent set."""

from functools import cached_property

import numpy as np
from scipy import sparse

from farflung.core.arrays import Floats, Ints
from farflung.core.clock import heeding
from farflung.core.instance import NO_SITES
from farflung.core.subproblem import Subproblem
from farflung.core.tolerances import PROOF_TOLERANCE
from farflung.heuristics.sparse_greedy import Greedy


class NodePacking:
    """The required sites, and any set of ``useful`` ones without a conflict.

    That drops the count and every other row, so its bounds hold for the search. Its selections
    may break those rules, and are then repaired. Sites are numbered as in ``sub``.
    """

    def __init__(self, sub: Subproblem) -> None:
        instance = sub.instance
        assert instance.goal.sites is not None
        self.sub = sub
        self.weights: Floats = instance.goal.sites
        self.conflicts = instance.conflicts
        self.required = np.flatnonzero(instance.rows.forced[0])
        every = np.arange(instance.n)
        with heeding(None):  # a first selection depends on it
            clear = self.conflicts.clear_of(self.required, every)
        matrix, limit, _ = instance.rows.one_sided
        unmet = (np.diff(matrix.indptr) == 0) & (limit < 0)  # no site can help such a row
        self.impossible = bool(unmet.any() or not clear[self.required].all())
        self.free = np.delete(every, np.append(self.required, every[~clear]))
        self.useful = self.free[self.weights[self.free] > 0]
        self.binding = False  # whether the last selection broke a rule that was dropped

    def offer(self, chosen: Ints) -> None:
        instance, whole = self.sub.instance, np.append(self.required, chosen)
        counted = instance.p <= len(whole) <= instance.most
        self.binding = not counted or bool(instance.rows.broken(whole, {}))
        if self._value(chosen) <= self.sub.value:
            return
        if self.binding:
            self.fill(chosen)
        else:
            self.sub.offer(whole)

    def limit(self, chosen: Ints, slack: float) -> None:
        """Note that no allowed set of free sites outweighs ``chosen`` by more than ``slack``."""
        sub, bound = self.sub, self._value(chosen) + slack
        if sub.search.best is None and bound < self._least_value:
            sub.tighten()
        else:
            sub.search.limit(sub.in_search(bound))

    def fill(self, first: Ints = NO_SITES) -> Ints:
        """Offer a greedy selection that prefers the sites ``first``, even when it is cut short."""
        preferred = np.isin(self.free, first)[self._order]
        order = np.concatenate([self._order[preferred], self._order[~preferred]])
        picks = [NO_SITES]
        try:
            for some in self._greedy.picks(order, self.weights[self.free] > 0):
                picks.append(self.free[some])
        finally:
            chosen = np.concatenate(picks)
            if self._value(chosen) > self.sub.value:
                self.sub.offer(np.append(self.required, chosen))
        return chosen

    def _value(self, chosen: Ints) -> float:
        """Added up in the checker's order, so that a bound with no slack meets the value."""
        return self.sub.instance.check(np.sort(np.append(self.required, chosen))).value

    @cached_property
    def _least_value(self) -> float:
        """No selection with an allowed count is worth less, so a lower bound leaves none."""
        instance = self.sub.instance
        least = -instance.best_total(-self.weights)
        play = PROOF_TOLERANCE / 10 * (np.abs(self.weights).sum() + abs(instance.goal.constant))
        return float(least + instance.goal.constant - play)

    @cached_property
    def rules(self) -> tuple[sparse.csr_array, Floats]:
        """``matrix @ x <= limit`` on the free sites, with the two ends of the count."""
        instance, held = self.sub.instance, len(self.required)
        rows = instance.rows.restricted(self.free, self.required).without_slack_rows()
        return rows.with_count(instance.p - held, instance.most - held)

    @cached_property
    def _greedy(self) -> Greedy:
        return Greedy(self.conflicts, self.free, *self.rules)

    @cached_property
    def _order(self) -> Ints:
        """By weight for the room taken in the rows, then from one side across, which packs well."""
        matrix, limit = self.rules
        scarcity = np.divide(1, limit, out=np.zeros(len(limit)), where=limit > 0)
        merit = self.weights[self.free] / (scarcity @ matrix.maximum(0) + 1 / self.sub.instance.n)
        chart = self.conflicts.chart
        return np.lexsort((chart.along(self.free) if chart else self.free, -merit))
