"""A spread that carries distances and candidates of its own."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from farflung.core.arrays import Floats, Ints, Mask
from farflung.core.distances import Distances, PointDistances
from farflung.core.goal import Goal
from farflung.core.instance import Instance, Selection
from farflung.core.rows import Rows
from farflung.core.term import Term
from farflung.core.tolerances import COUNT_ROOM
from farflung.graphs.conflicts import ConflictGraph
from farflung.graphs.spacings import Spacing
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

    def _needed(self, instance: Instance) -> int:
        """The fewest members in any selection, as far as quotas on disjoint groups tell."""
        matrix, limit, _ = instance.rows.one_sided
        inside = self.members[instance.positions]
        outside, members, others = ~inside, 0, 0
        for row in np.flatnonzero(np.isfinite(limit) & (np.diff(matrix.indptr) > 0)):
            entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
            group, values = matrix.indices[entries], matrix.data[entries]
            if values.min() < values.max():
                continue
            most = np.floor(limit[row] / abs(values[0]) + COUNT_ROOM)
            if values[0] > 0 and most < outside[group].sum():
                others, outside[group] = others + most, False
            elif values[0] < 0 and most < 0 and inside[group].all():
                members, inside[group] = members - most, False
        return int(min(max(self.fewest, members, instance.p - others - outside.sum()), instance.n))

    def relaxation(self, instance: Instance) -> Instance | None:
        """More members could only be closer."""
        needed = self._needed(instance)
        members = instance.positions[self.members[instance.positions]]
        return self.view(members, needed, needed)

    def at_least(self, instance: Instance, threshold: float, points: Ints) -> Instance:
        members = self.members[instance.positions]
        rows, conflicts = instance.rows, instance.conflicts
        if not members.all() or instance.p < self.fewest:
            rows = rows.requiring(Goal(sites=members.astype(float)), self._needed(instance), "")
        beside = self.distances.block(instance.positions, self.existing)
        if (too_near := members & (beside < threshold).any(axis=1)).any():
            rows = rows.requiring(Goal(sites=-too_near.astype(float)), 0.0, "")
        if threshold > -np.inf:
            table = np.array([[-np.inf, -np.inf], [-np.inf, threshold]])
            spacing = Spacing.by_group("", "", self.distances, self.members.astype(np.int64), table)
            conflicts = conflicts.with_spacings(
                [*conflicts.spacings, spacing.take(instance.positions)]
            )
        return replace(instance, rows=rows, conflicts=conflicts)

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
