"""A problem in arrays, as the solvers see it, with the one checker of selections."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from farflung.core.arrays import Floats, Ints, in_blocks
from farflung.core.clock import heeding
from farflung.core.distances import Distances, MatrixDistances
from farflung.core.goal import Goal
from farflung.core.neighbours import nearest
from farflung.core.rows import Rows
from farflung.core.term import Term

if TYPE_CHECKING:
    from farflung.graphs.conflicts import ConflictGraph

NO_SITES: Ints = np.empty(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Instance:
    """Candidates are numbered from 0; ``positions`` says where each stands in the ``Sites``."""

    distances: Distances
    positions: Ints  # ascending
    p: int  # the fewest sites to choose
    goal: Goal
    near_existing: Floats  # inf without existing sites
    sum_existing: Floats  # NaN where no spread is in use and the sums would take long
    conflicts: ConflictGraph
    rows: Rows
    extra: int = 0  # how many more than p may be chosen

    def __post_init__(self) -> None:
        for term in self.terms:
            term.validate(self)

    @property
    def n(self) -> int:
        return len(self.positions)

    @property
    def most(self) -> int:
        return min(self.p + self.extra, max(self.n, self.p))

    @property
    def terms(self) -> list[Term]:
        """Those of the goal and of the rows."""
        return list({**self.goal.terms, **self.rows.terms})

    @property
    def matrix(self) -> Floats:
        """All distances. Shared, so never write to it."""
        return self.distances.table.matrix

    @property
    def symmetric(self) -> bool:
        return not isinstance(self.distances, MatrixDistances) or self.distances.table.symmetric

    @property
    def shorter(self) -> Floats:
        return self.distances.table.shorter

    @property
    def averaged(self) -> Floats:
        return self.distances.table.averaged

    @property
    def has_rules(self) -> bool:
        return bool(self.conflicts) or len(self.rows) > 0

    def check(self, chosen: Ints) -> Selection:
        return Selection(self, chosen)

    def best_total(self, values: Floats) -> float:
        """The largest sum of as many of ``values`` as may be chosen."""
        falling = np.sort(values)[::-1]
        return float(falling[: self.p].sum() + falling[self.p : self.most].clip(0).sum())

    def bound(self, chosen: Ints | None = None) -> float:
        """The sum of a bound on each part of the goal. With any selection, it is sharper."""
        goal, own = self.goal, self.rows.own
        bound = goal.constant
        for term, weight in goal.terms.items():
            bound += weight * (
                term.bound(self) if chosen is None else term.sharper_bound(self, chosen)
            )
        if goal.sites is not None:
            bound += self.best_total(goal.sites)
        if goal.own is not None and own:
            used = goal.own != 0
            bound += float(goal.own[used] @ np.where(goal.own > 0, own.upper, own.lower)[used])
        return bound

    def restricted(self, keep: Ints, settled: Ints = NO_SITES) -> Instance:
        """The problem on the ascending candidates ``keep``, with ``settled`` ones already chosen.

        Settled sites act as existing ones. That is exact for maxsumsum, up to a constant, and
        exact for every objective when there are none. The caller keeps out their conflicts.
        """
        near, total = self.near_existing[keep], self.sum_existing[keep]
        for part in in_blocks(settled, len(keep)):
            away, back = self.distances.both_ways(part, keep)
            near = np.minimum(near, np.minimum(away, back).min(axis=0))
            total = total + (away.sum(axis=0) + back.sum(axis=0)) / 2
        conflicts = self.conflicts if len(keep) == self.n else self.conflicts.take(keep)
        return replace(
            self,
            distances=conflicts.distances,
            positions=self.positions[keep],
            p=self.p - len(settled),
            goal=self.goal.restricted(keep),
            near_existing=near,
            sum_existing=total,
            conflicts=conflicts,
            rows=self.rows.restricted(keep, settled).without_slack_rows(),
        )

    @cached_property
    def usable(self) -> Instance:
        """The same problem without the candidates that a single row rules out."""
        return self.restricted(np.flatnonzero(~self.rows.forced[1])) if len(self.rows) else self

    def aiming_at(self, term: Term) -> Instance:
        return replace(self, goal=Goal.of(term))

    def separated_by(self, distance: float) -> Instance:
        """With this separation in place of its own; -inf for none."""
        return replace(self, conflicts=replace(self.conflicts, separation=distance))

    def keeping_apart(self, distance: float, *, from_existing: bool = False) -> Instance:
        """With the further rule that chosen sites keep this far apart."""
        rows = self.rows
        if from_existing and (too_near := self.near_existing < distance).any():
            rows = rows.requiring(Goal(sites=-too_near.astype(float)), 0.0, "")
        return replace(self, conflicts=self.conflicts.at_least(distance), rows=rows)

    def locate(self, positions: Ints) -> Ints:
        """The candidates that stand at ``positions``; positions with no candidate are skipped."""
        return np.flatnonzero(np.isin(self.positions, positions))


class Selection:
    """Some of an instance's sites. Each value is recomputed from the data when it is first read.

    The clock never cuts that short, so a selection is checked even when the time is up.
    """

    def __init__(self, instance: Instance, chosen: Ints) -> None:
        self.instance, self.chosen = instance, chosen
        self.known: dict[Term, float] = {}

    @property
    def positions(self) -> Ints:
        return self.instance.positions[self.chosen]

    @cached_property
    def nearest(self) -> Floats:
        """Each site's least distance to another chosen one."""
        with heeding(None):
            return nearest(self.instance.distances, self.chosen, self.chosen).distance

    @cached_property
    def totals(self) -> Floats:
        """Each site's sum of distances to the chosen ones."""
        chosen, block = self.chosen, self.instance.distances.block
        with heeding(None):
            parts = in_blocks(chosen, len(chosen))
            return np.concatenate([np.empty(0), *(block(part, chosen).sum(1) for part in parts)])

    @property
    def separation(self) -> float:
        return float(self.nearest.min())

    def value_of(self, term: Term) -> float:
        if term not in self.known:
            with heeding(None):
                self.known[term] = term.value(self)
        return self.known[term]

    def score(self, goal: Goal) -> float:
        """A goal's value, without the part of the analyst's variables."""
        linear = 0.0 if goal.sites is None else float(goal.sites[self.chosen].sum())
        terms = sum(weight * self.value_of(term) for term, weight in goal.terms.items())
        return terms + linear + goal.constant

    @property
    def value(self) -> float:
        return self.score(self.instance.goal)

    @cached_property
    def broken(self) -> list[str]:
        """The names of the rules that it breaks."""
        instance, chosen = self.instance, self.chosen
        p, extra, rows = instance.p, instance.extra, instance.rows
        broken = rows.broken(chosen, {term: self.value_of(term) for term in rows.terms})
        if not (p <= len(chosen) <= instance.most and np.diff(np.sort(chosen)).all()):
            broken.append(f"p={(p, p + extra) if extra else p}")
        return broken + instance.conflicts.broken_by(self)
