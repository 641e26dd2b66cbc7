"""A problem in arrays, as the solvers see it, with the one checker of selections."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from farflung.core.arrays import Floats, Ints, in_blocks
from farflung.core.clock import heeding
from farflung.core.distances import Distances, MatrixDistances
from farflung.core.goal import Goal, Term
from farflung.core.neighbours import nearest
from farflung.core.rows import Rows
from farflung.core.spreads import REPORTED_DISTANCES, SUMS, nearest_values, sum_values
from farflung.errors import InputError

NO_SITES: Ints = np.empty(0, dtype=np.int64)


class Verdict(NamedTuple):
    scores: dict[str, float]
    broken: list[str]
    separation: float  # the least distance among the chosen sites
    value: float  # of the goal, without the part of the analyst's variables
    terms: dict[Term, float]  # the scores, and each service in use


@dataclass(frozen=True, eq=False)
class Instance:
    """Candidates are numbered from 0; ``positions`` says where each stands in the ``Sites``."""

    distances: Distances
    positions: Ints  # ascending
    p: int  # the fewest sites to choose
    goal: Goal
    near_existing: Floats  # inf without existing sites
    sum_existing: Floats  # NaN where no spread is in use and the sums would take long
    separation: float  # -inf for none
    rows: Rows
    extra: int = 0  # how many more than p may be chosen

    def __post_init__(self) -> None:
        if not self._knows_sums and (wanted := SUMS.intersection(self.terms)):
            raise InputError(
                f"with so many existing sites, {min(wanted)} must be stated in the Problem itself"
            )

    @property
    def _knows_sums(self) -> bool:
        return not np.isnan(self.sum_existing[:1]).any()

    @property
    def n(self) -> int:
        return len(self.positions)

    @property
    def most(self) -> int:
        return min(self.p + self.extra, max(self.n, self.p))

    @property
    def objective(self) -> str:
        return self.goal.spread

    @property
    def terms(self) -> list[Term]:
        """Those of the goal and of the rows."""
        return list({**self.goal.terms, **self.rows.terms})

    @property
    def spreads(self) -> list[str]:
        return [term for term in self.terms if isinstance(term, str)]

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
    def separated(self) -> bool:
        return self.separation > -np.inf

    @property
    def has_rules(self) -> bool:
        return self.separated or len(self.rows) > 0

    @property
    def separation_rule(self) -> str:
        return f"min_separation={self.separation:g}"

    def check(self, chosen: Ints, *, report: bool = True) -> Verdict:
        """Recompute a non-empty selection's values from the distances, and test every rule.

        A sum spread that is in no use is scored only for a ``report``, and only if that is quick.
        """
        quick = len(chosen) ** 2 <= REPORTED_DISTANCES and self._knows_sums
        summed = (report and quick) or not SUMS.isdisjoint(self.terms)
        with heeding(None):  # a selection is checked even when the time is up
            among, total = self._among(chosen, summed=summed)
        scores = nearest_values(np.minimum(among, self.near_existing[chosen]))
        if total is not None:
            scores |= sum_values(total, self.sum_existing[chosen])
        terms = {
            term: scores[term] if isinstance(term, str) else term.value(self.positions[chosen])
            for term in (*scores, *self.terms)
        }
        broken = self.rows.broken(chosen, terms)
        if not (self.p <= len(chosen) <= self.most and np.diff(np.sort(chosen)).all()):
            broken.append(f"p={(self.p, self.p + self.extra) if self.extra else self.p}")
        if among.min() < self.separation:
            broken.append(self.separation_rule)
        return Verdict(scores, broken, float(among.min()), self.goal.value(terms, chosen), terms)

    def _among(self, chosen: Ints, *, summed: bool) -> tuple[Floats, Floats | None]:
        """Each chosen site's least distance to another, and if asked for its sum of distances."""
        if not summed:
            return nearest(self.distances, chosen, chosen).distance, None
        among, total = np.empty((2, len(chosen)))
        for part in in_blocks(np.arange(len(chosen)), len(chosen)):
            block = self.distances.block(chosen[part], chosen)
            total[part] = block.sum(axis=1)
            block[np.arange(len(part)), part] = np.inf
            among[part] = block.min(axis=1)
        return among, total

    def restricted(self, keep: Ints, settled: Ints = NO_SITES) -> Instance:
        """The problem on the ascending candidates ``keep``, with ``settled`` ones already chosen.

        Settled sites act as existing ones. That is exact for maxsumsum, up to a constant, and
        exact for every objective when there are none. The caller keeps out sites too close to them.
        """
        near, total = self.near_existing[keep], self.sum_existing[keep]
        for part in in_blocks(settled, len(keep)):
            away, back = self.distances.both_ways(part, keep)
            near = np.minimum(near, np.minimum(away, back).min(axis=0))
            total = total + (away.sum(axis=0) + back.sum(axis=0)) / 2
        return replace(
            self,
            distances=self.distances if len(keep) == self.n else self.distances.take(keep),
            positions=self.positions[keep],
            p=self.p - len(settled),
            goal=self.goal.restricted(keep),
            near_existing=near,
            sum_existing=total,
            rows=self.rows.restricted(keep, settled).without_slack_rows(),
        )

    @cached_property
    def usable(self) -> Instance:
        """The same problem without the candidates that a single row rules out."""
        return self.restricted(np.flatnonzero(~self.rows.forced[1])) if len(self.rows) else self

    def aiming_at(self, spread: str) -> Instance:
        return replace(self, goal=Goal.of(spread))

    @property
    def has_first_stage(self) -> bool:
        """The first stage ignores existing sites, which a rule on a nearest distance must see."""
        nearest = {"maxminmin", "maxsummin"} & set(self.rows.terms)
        return not (nearest and np.isfinite(self.near_existing[0]))

    def for_separation(self) -> Instance:
        """Kuby's first stage: the largest separation among chosen sites that the rows allow.

        Without ``has_first_stage``, the rows on terms are left out.
        """
        far = np.full(self.n, np.inf)
        rows = self.rows if self.has_first_stage else self.rows.linear
        goal = Goal.of("maxminmin")
        return replace(self, goal=goal, near_existing=far, separation=-np.inf, rows=rows)

    def locate(self, positions: Ints) -> Ints:
        """The candidates that stand at ``positions``; positions with no candidate are skipped."""
        return np.flatnonzero(np.isin(self.positions, positions))
