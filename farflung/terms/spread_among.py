"""A spread that carries distances and candidates of its own."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from farflung.core.arrays import Floats, Ints, Mask
from farflung.core.distances import Distances, PointDistances
from farflung.core.goal import Goal
from farflung.core.instance import Instance, Selection
from farflung.core.rows import Rows
from farflung.core.term import Term
from farflung.graphs.conflicts import ConflictGraph
from farflung.terms.bottleneck import Bottleneck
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

    @property
    def fewest(self) -> int:
        return 1 if len(self.existing) else 2

    def view(self, positions: Ints, p: int, most: int) -> Instance | None:
        """The members at ``positions``, when ``p`` to ``most`` of those positions are chosen."""
        kept = positions[self.members[positions]]
        fewest = max(self.fewest, p - (len(positions) - len(kept)))
        if (extra := min(most, len(kept)) - fewest) < 0:
            return None
        whole = np.array_equal(kept, np.arange(len(self.distances)))
        among = self.distances if whole else self.distances.repeated(kept)
        beside = self.distances.block(kept, self.existing)
        existing = beside.min(axis=1, initial=np.inf), beside.sum(axis=1)
        rules = ConflictGraph(among), Rows.collect([], len(kept))
        return Instance(among, kept, fewest, Goal.of(self.spread), *existing, *rules, extra)

    def value(self, selection: Selection) -> float:
        view = self.view(selection.positions, 0, len(selection.chosen))
        return view.check(np.arange(view.n)).value if view else -np.inf

    def values_after_adding(self, instance: Instance, chosen: Ints) -> Floats:
        values = np.full(instance.n, self.value(instance.check(chosen)))
        view = self.view(instance.positions, 0, instance.n)
        if view and len(held := view.locate(instance.positions[chosen])) >= self.fewest - 1:
            values[self.members[instance.positions]] = self.spread.values_after_adding(view, held)
        return values

    def bound(self, instance: Instance) -> float:
        view = self.view(instance.positions, instance.p, instance.most)
        return view.bound() if view else -np.inf

    def finite_bound(self, instance: Instance) -> float:
        view = self.view(instance.positions, instance.p, instance.most)
        return self.spread.finite_bound(view) if view else -np.inf

    def summands(self, instance: Instance) -> Floats:
        view = self.view(instance.positions, 0, instance.n)
        return self.spread.summands(view) if view else np.empty(0)

    def magnitude(self, selection: Selection) -> float:
        view = self.view(selection.positions, 0, len(selection.chosen))
        return self.spread.magnitude(view.check(np.arange(view.n))) if view else 0.0

    def as_plain(self, instance: Instance, *, to_prove: bool) -> tuple[Term, Instance] | None:
        view = self.view(instance.positions, instance.p, instance.most)
        alike = view and (view.n, view.p) == (instance.n, instance.p)
        return (self.spread, view) if view and alike else None

    @property
    def formulations(self) -> Formulations:
        from farflung.models.spread_among import FORMULATIONS

        return FORMULATIONS

    def identity(self) -> str | list[object]:
        source = self.distances
        numbers = (
            [source.embedded, source.metric.name, source.weights]
            if isinstance(source, PointDistances)
            else source.table.matrix
        )
        return [self.name, self.spread, numbers, self.members, self.existing]


class MaxMinAmong(SpreadAmong, Bottleneck):
    """At a threshold, the members that are closer conflict."""

    def at_least(self, instance: Instance, threshold: float, points: Ints) -> Instance:
        members = self.members[instance.positions]
        rows = instance.rows.requiring(Goal(sites=members.astype(float)), self.fewest, "")
        if not (view := self.view(instance.positions, 0, instance.n)):
            return replace(instance, rows=rows)
        too_near = np.zeros(instance.n)
        too_near[members] = view.near_existing < threshold
        rows = rows.requiring(Goal(sites=-too_near), 0.0, "")
        cliques = view.conflicts.at_least(threshold).cliques()
        parts = cliques.data, np.flatnonzero(members)[cliques.indices], cliques.indptr
        count = cliques.shape[0]
        rows = rows.covering(-sparse.csr_array(parts, (count, instance.n), dtype=float))
        rows.lower[len(rows) - count :] = -1
        return replace(instance, rows=rows)

    @property
    def formulations(self) -> Formulations:
        from farflung.models.spread_among import BOTTLENECK

        return BOTTLENECK


def with_plain_spread(instance: Instance, *, to_prove: bool = True) -> Instance:
    """The same selections at the same values, on the distances of its only spread.

    That spread's own searches then take it. Where there is no such form, the instance itself.
    """
    terms = instance.terms
    forms = [(term, form) for term in terms if (form := term.as_plain(instance, to_prove=to_prove))]
    if len(forms) != 1 or any(isinstance(t, SpreadTerm) for t in terms):
        return instance
    [(old, (new, view))], goal, rows = forms, instance.goal, instance.rows
    goal = replace(goal, terms={new if t is old else t: w for t, w in goal.terms.items()})
    rows = replace(rows, terms={new if t is old else t: w for t, w in rows.terms.items()})
    conflicts = instance.conflicts.measured_by(view.distances)
    return replace(view, goal=goal, rows=rows, conflicts=conflicts, extra=instance.extra)
