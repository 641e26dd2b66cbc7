"""A spread that carries distances and candidates of its own."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from farflung.core.arrays import Floats, Ints, Mask
from farflung.core.distances import Distances
from farflung.core.goal import Goal
from farflung.core.instance import Instance, Selection
from farflung.core.rows import Rows
from farflung.core.term import Term
from farflung.graphs.conflicts import ConflictGraph
from farflung.terms.spread import SpreadTerm

if TYPE_CHECKING:
    from farflung.models.base import Formulations


@dataclass(frozen=True, eq=False)
class SpreadAmong(Term):
    """The spread of the chosen members. Without two, or one beside an existing one, it is -inf."""

    spread: SpreadTerm
    distances: Distances  # among all sites, by position
    members: Mask  # by position
    existing: Ints  # the positions of the existing members
    name = "spread"

    def view(self, positions: Ints, p: int, most: int) -> Instance | None:
        """The members at ``positions``, when ``p`` to ``most`` of those positions are chosen."""
        kept = positions[self.members[positions]]
        fewest = max(1 if len(self.existing) else 2, p - (len(positions) - len(kept)))
        if (extra := min(most, len(kept)) - fewest) < 0:
            return None
        among, beside = self.distances.take(kept), self.distances.block(kept, self.existing)
        existing = beside.min(axis=1, initial=np.inf), beside.sum(axis=1)
        rules = ConflictGraph(among), Rows.collect([], len(kept))
        return Instance(among, kept, fewest, Goal.of(self.spread), *existing, *rules, extra)

    def value(self, selection: Selection) -> float:
        view = self.view(selection.positions, 0, len(selection.chosen))
        return view.check(np.arange(view.n)).value if view else -np.inf

    def bound(self, instance: Instance) -> float:
        view = self.view(instance.positions, instance.p, instance.most)
        return view.bound() if view else -np.inf

    def finite_bound(self, instance: Instance) -> float:
        view = self.view(instance.positions, instance.p, instance.most)
        return self.spread.finite_bound(view) if view else -np.inf

    def summands(self, instance: Instance) -> Floats:
        view = self.view(instance.positions, 0, instance.n)
        return self.spread.summands(view) if view else np.empty(0)

    @property
    def formulations(self) -> Formulations:
        from farflung.models.spread_among import FORMULATIONS

        return FORMULATIONS
