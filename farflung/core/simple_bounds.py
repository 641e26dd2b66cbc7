"""Bounds that need no search. They hold for any ``p`` sites, whatever the rules."""

from collections.abc import Callable

import numpy as np

from farflung.core import limits, tolerances
from farflung.core.arrays import Floats, Ints, in_blocks, largest
from farflung.core.instance import Instance


def site_potentials(instance: Instance, checkpoint: Callable[[], None]) -> Floats:
    """The most that each site can contribute, with the ``p - 1`` sites farthest from it."""
    n, others, objective = instance.n, instance.p - 1, instance.objective
    nearest, total = np.full(n, np.inf), np.zeros(n)
    for rows in in_blocks(np.arange(n), n) if others else ():
        checkpoint()
        away, back = instance.distances.both_ways(rows)
        if objective == "maxsumsum":
            away = (away + back) / 4
        elif objective == "maxminmin":
            away = np.minimum(away, back)
        away[np.arange(len(rows)), rows] = -np.inf
        farthest = np.partition(away, n - others, axis=1)[:, n - others :]
        nearest[rows], total[rows] = farthest.min(axis=1), farthest.sum(axis=1)
    if objective.endswith("min"):
        return np.asarray(np.minimum(nearest, instance.near_existing))
    return total + instance.sum_existing


def _combined(potentials: Floats, instance: Instance) -> float:
    top = potentials[largest(potentials, instance.p)]
    return float(top.min() if instance.objective.startswith("maxmin") else top.sum())


def potential_bound(instance: Instance, checkpoint: Callable[[], None] = lambda: None) -> float:
    """Erkut and Neuman's bound at the root of their search."""
    return _combined(site_potentials(instance, checkpoint), instance)


def covering_bound(instance: Instance, checkpoint: Callable[[], None]) -> float:
    """For the two nearest-neighbour objectives under the triangle inequality.

    If ``k - 1`` balls of radius ``r`` cover all sites, two of any ``k`` share a ball, so the
    k-th largest nearest distance is at most ``2 r``.
    """
    metric = instance.distances.known_metric
    if metric is None or not metric.triangle or instance.p < 2:
        return np.inf
    gap = np.full(instance.n, np.inf)
    centre, spans = 0, []
    for _ in range(instance.p - 1):
        checkpoint()
        np.minimum(gap, instance.distances.row(centre), out=gap)
        centre = int(gap.argmax())
        spans.append(2 * gap[centre] * (1 + tolerances.TRIANGLE) + 3 * metric.rounding)
    return _combined(np.array([spans[0], *spans]), instance)


def pull_of(instance: Instance, y: Floats, checkpoint: Callable[[], None]) -> Floats:
    """``averaged @ y``, from the rows where ``y`` is not zero."""
    pull = np.zeros(instance.n)
    for rows in in_blocks(np.flatnonzero(y), instance.n):
        checkpoint()
        away, back = instance.distances.both_ways(rows)
        pull += y[rows] @ (away if away is back else (away + back) / 2)
    return pull


def concave_slack(instance: Instance) -> float:
    """How far the sum over pairs can rise above a tangent: inf unless the metric is concave.

    Rounding changes each distance by at most ``r``, and two selections differ in ``2 p`` sites.
    """
    metric = instance.distances.known_metric
    return 2 * metric.rounding * instance.p**2 if metric and metric.concave else np.inf


def sum_terms(instance: Instance) -> tuple[Floats, float]:
    """``linear`` and ``factor`` with ``value <= factor * (linear @ x + x @ averaged @ x / 2)``.

    For maxminsum that is the mean of the totals; for maxsumsum it is the value itself.
    """
    if instance.objective == "maxsumsum":
        return instance.sum_existing, 1.0
    return instance.sum_existing / 2, 2 / instance.p


def tangent_bound(instance: Instance, chosen: Ints, checkpoint: Callable[[], None]) -> float:
    """For the two sum objectives on a concave metric: the tangent at a selection."""
    if (slack := concave_slack(instance)) == np.inf:
        return np.inf
    y = np.zeros(instance.n)
    # The tangent is a bound only at a point whose sum is p.
    y[chosen if len(chosen) == instance.p else np.arange(instance.p)] = 1
    pull, (linear, factor) = pull_of(instance, y, checkpoint), sum_terms(instance)
    gradient = pull + linear
    return factor * float(gradient[largest(gradient, instance.p)].sum() - pull @ y / 2 + slack)


def cheap_bound(instance: Instance, chosen: Ints, checkpoint: Callable[[], None]) -> float:
    """The best of the bounds above that is affordable. ``chosen`` is any selection."""
    if instance.objective.endswith("min"):
        bound = covering_bound(instance, checkpoint)
    else:
        bound = tangent_bound(instance, chosen, checkpoint)
    # Beside a cover by many balls, the potentials are too loose to be worth every distance.
    covered = instance.objective.endswith("min") and instance.p >= limits.SPACED_COUNT
    affordable = limits.SPACED_SITES if covered else limits.DENSE_SITES
    if instance.n <= (5 * limits.DENSE_SITES if bound == np.inf else affordable):
        bound = min(bound, potential_bound(instance, checkpoint))
    return min(bound, diameter_bound(instance))


def diameter_bound(instance: Instance) -> float:
    """A bound in linear time (quadratic for a stored matrix), for when there is no time."""
    longest = instance.distances.longest()
    if instance.objective.endswith("min"):
        reach = longest if instance.p > 1 else np.inf
        return _combined(np.minimum(reach, instance.near_existing), instance)
    share = (instance.p - 1) / (2 if instance.objective == "maxsumsum" else 1)
    return _combined(instance.sum_existing + (share * longest if share else 0), instance)
