"""What Erkut and Neuman's four objectives share.

Each chosen site contributes its nearest distance (``NearestSpread``) or its total distance
(``TotalSpread``). The objective is the least of those contributions, or their sum.
"""

from abc import abstractmethod

import numpy as np

from farflung.core import limits, tolerances
from farflung.core.arrays import Floats, Ints, in_blocks, largest
from farflung.core.clock import heed_clock
from farflung.core.concavity import concave_slack, pull_of
from farflung.core.instance import Instance, Selection
from farflung.core.term import Term
from farflung.errors import InputError


class SpreadTerm(Term):
    """A spread of all candidates, on the instance's own distances. See also ``SpreadAmong``."""

    meaning: str
    aliases: tuple[str, ...]
    by_least: bool  # whether the least contribution counts, and not their sum
    needs_fixed_count = True

    def __reduce__(self) -> str:
        """Each spread is one object, which stays so on a worker."""
        return self.name.upper()

    @abstractmethod
    def to_existing(self, instance: Instance) -> Floats:
        """Each site's contribution if it were chosen alone."""

    @abstractmethod
    def _potentials_at_diameter(self, instance: Instance) -> Floats:
        """The most that each site could contribute, were every distance the longest."""

    @abstractmethod
    def _potentials(self, farthest: Floats, alone: Floats) -> Floats:
        """The contributions of sites whose distances to the others are the rows of ``farthest``."""

    @abstractmethod
    def _geometric_bound(self, instance: Instance, chosen: Ints) -> float:
        """From the properties of the metric; inf where it lacks them."""

    def pair_distances(self, away: Floats, back: Floats) -> Floats:
        """What a pair is worth to its first site, given the distances there and back."""
        return away

    def _potentials_pay(self, instance: Instance) -> bool:
        """Whether they are worth every distance, beside a finite geometric bound."""
        return instance.n <= limits.DENSE_SITES

    def _combined(self, contributions: Floats) -> Floats:
        return np.asarray(contributions.min(axis=0) if self.by_least else contributions.sum(axis=0))

    def _best(self, potentials: Floats, instance: Instance) -> float:
        if self.by_least:
            return float(potentials[largest(potentials, instance.p)].min())
        return instance.best_total(potentials)

    def bound(self, instance: Instance) -> float:
        return self._best(self._potentials_at_diameter(instance), instance)

    def sharper_bound(self, instance: Instance, chosen: Ints) -> float:
        if self.needs_fixed_count and instance.most > instance.p:
            return self.bound(instance)
        bound = self._geometric_bound(instance, chosen)
        lacking = bound == np.inf
        if instance.n <= 5 * limits.DENSE_SITES if lacking else self._potentials_pay(instance):
            bound = min(bound, self.potential_bound(instance))
        return min(bound, self.bound(instance))

    def finite_bound(self, instance: Instance) -> float:
        if self.needs_fixed_count and instance.most > instance.p:
            return self.bound(instance)
        return self.potential_bound(instance)

    def potential_bound(self, instance: Instance) -> float:
        """Erkut and Neuman's root bound for ``p`` sites: each gets its ``p - 1`` farthest."""
        n, others = instance.n, instance.p - 1
        potentials = self.to_existing(instance).copy()
        for rows in in_blocks(np.arange(n), n) if others else ():
            heed_clock()
            pairs = self.pair_distances(*instance.distances.both_ways(rows))
            pairs[np.arange(len(rows)), rows] = -np.inf
            farthest = np.partition(pairs, n - others, axis=1)[:, n - others :]
            potentials[rows] = self._potentials(farthest, potentials[rows])
        return float(self._combined(potentials[largest(potentials, instance.p)]))

    def summands(self, instance: Instance) -> Floats:
        sample = instance.distances.block(next(in_blocks(np.arange(instance.n), instance.n)))
        longest = instance.distances.longest() if instance.n > 1 else 0.0
        return np.concatenate([sample.ravel(), instance.near_existing, [longest]])

    def magnitude(self, selection: Selection) -> float:
        if self.exact:
            return super().magnitude(selection)
        among = selection.instance.distances.block(selection.chosen, selection.chosen)
        return super().magnitude(selection) - float(np.minimum(among, 0).sum())

    def identity(self) -> str | list[object]:
        return self.name

    def __repr__(self) -> str:
        return self.name


class NearestSpread(SpreadTerm):
    def to_existing(self, instance: Instance) -> Floats:
        return instance.near_existing

    def value(self, selection: Selection) -> float:
        existing = selection.instance.near_existing[selection.chosen]
        return float(self._combined(np.minimum(selection.nearest, existing)))

    def values_after_adding(self, instance: Instance, chosen: Ints) -> Floats:
        near = np.minimum(instance.check(chosen).nearest, instance.near_existing[chosen])
        values = np.empty(instance.n)
        for part in in_blocks(np.arange(instance.n), len(chosen)):
            away, back = instance.distances.both_ways(chosen, part)
            own = np.minimum(back.min(axis=0, initial=np.inf), instance.near_existing[part])
            values[part] = self._combined(np.vstack([np.minimum(near[:, None], away), own]))
        return values

    def _potentials_at_diameter(self, instance: Instance) -> Floats:
        reach = instance.distances.longest() if instance.p > 1 else np.inf
        return np.minimum(reach, instance.near_existing)

    def _potentials(self, farthest: Floats, alone: Floats) -> Floats:
        return np.asarray(np.minimum(farthest.min(axis=1), alone))

    def _potentials_pay(self, instance: Instance) -> bool:
        """Beside a cover by many balls they are loose."""
        many = instance.p >= limits.SPARSE_COUNT
        return instance.n <= (limits.SPARSE_SITES if many else limits.DENSE_SITES)

    def _geometric_bound(self, instance: Instance, chosen: Ints) -> float:
        """A covering bound, under the triangle inequality.

        If ``k - 1`` balls of radius ``r`` cover all sites, two of any ``k`` share a ball, so the
        k-th largest nearest distance is at most ``2 r``.
        """
        metric = instance.distances.known_metric
        if metric is None or not metric.triangle or instance.p < 2:
            return np.inf
        gap = np.full(instance.n, np.inf)
        centre, spans = 0, []
        for _ in range(instance.p - 1):
            heed_clock()
            np.minimum(gap, instance.distances.row(centre), out=gap)
            centre = int(gap.argmax())
            spans.append(2 * gap[centre] * (1 + tolerances.TRIANGLE) + 3 * metric.rounding)
        return float(self._combined(np.array([spans[0], *spans])))


class TotalSpread(SpreadTerm):
    pair_share = 1.0  # of a pair's distance, in the contribution of each of its sites

    @abstractmethod
    def as_pair_sum(self, instance: Instance) -> tuple[Floats, float]:
        """``(linear, factor)`` with ``value <= factor (linear @ x + x @ averaged @ x / 2)``."""

    def to_existing(self, instance: Instance) -> Floats:
        return instance.sum_existing

    def validate(self, instance: Instance) -> None:
        if np.isnan(instance.sum_existing[:1]).any():
            raise InputError(
                f"with so many existing sites, {self.name} must be stated in the Problem itself"
            )

    def _potentials_at_diameter(self, instance: Instance) -> Floats:
        share = self.pair_share * (instance.most - 1)
        return instance.sum_existing + (share * instance.distances.longest() if share else 0)

    def _potentials(self, farthest: Floats, alone: Floats) -> Floats:
        return np.asarray(self.pair_share * farthest.sum(axis=1) + alone)

    def _geometric_bound(self, instance: Instance, chosen: Ints) -> float:
        """On a concave metric, the sum over pairs lies below its tangent at any selection."""
        if (slack := concave_slack(instance)) == np.inf:
            return np.inf
        y = np.zeros(instance.n)
        # The tangent is a bound only at a point whose sum is p.
        y[chosen if len(chosen) == instance.p else np.arange(instance.p)] = 1
        pull, (linear, factor) = pull_of(instance, y), self.as_pair_sum(instance)
        gradient = pull + linear
        return factor * float(gradient[largest(gradient, instance.p)].sum() - pull @ y / 2 + slack)
