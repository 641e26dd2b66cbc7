"""Reduced-cost fixing for maxminsum by a trimmed mean: the totals of a few remote sites left out.

Remote sites have totals far above the least, and so spoil the mean of all. But the mean of any of
the totals bounds their least. Let ``k`` of the outliers be chosen, and give every other site its
``k`` longest distances to them. The mean of the others' totals is then at most a sum over pairs,
which lies below its tangents for a concave metric. Each ``k`` is bounded in turn.
"""

import numpy as np

from farflung.core import tolerances
from farflung.core.arrays import Floats, Ints, Mask, indicator, largest
from farflung.core.component import Component, Role, only_if
from farflung.core.concavity import concave_slack
from farflung.core.limits import Limit
from farflung.core.subproblem import Subproblem

# Sites from which the trimmed mean is tried, and the most outliers that it leaves out.
OUTLIER_SITES: Limit[int] = 200
MOST_OUTLIERS: Limit[int] = 40
_STEPS_PER_CHOICE = 6

OUTLIERS = Component(
    "trimmed-mean bound",
    Role.BOUND,
    lambda part: (
        only_if(part.n >= max(OUTLIER_SITES, 2 * part.p), "the sites are few")
        and only_if(concave_slack(part) < np.inf, "the metric is not concave")
    ),
)


def _ascend(d: Floats, linear: Floats, y: Floats, steps: int) -> None:
    """Raise ``linear @ y + y @ d @ y / 2`` by moving shares from one site to another."""
    gradient = linear + y[y > 0] @ d[y > 0]
    for _ in range(steps):
        up = np.where(y < 1, gradient, -np.inf).argmax()
        down = np.where(y > 0, gradient, np.inf).argmin()
        slope = gradient[up] - gradient[down]
        if y[up] >= 1 or not slope > 0:
            return
        length = min(y[down], 1 - y[up])
        if 2 * d[up, down] * length > slope:
            length = slope / (2 * d[up, down])
        y[up] += length
        y[down] -= length
        gradient += length * (d[up] - d[down])


def _without(
    sub: Subproblem, outliers: Ints, priority: Floats, to_beat: float
) -> tuple[float, Mask] | None:
    """The bound that leaves these sites' totals out, or None if it is no lower than ``to_beat``.

    With it come the sites that a selection above the cutoff may hold. Each ascent starts from
    those with the highest ``priority``.
    """
    part = sub.instance
    d = part.matrix
    term = np.zeros(part.n) if part.goal.sites is None else part.goal.sites
    reaches = -np.sort(-d[outliers], axis=0)
    extras = -np.sort(-term[outliers])
    kept = np.zeros(part.n, dtype=bool)
    kept[outliers] = True
    highest = -np.inf
    for k in range(len(outliers), -1, -1):
        sub.clock.check()
        others = part.p - k
        linear = (part.sum_existing + reaches[:k].sum(axis=0) + others * term) / 2
        linear[outliers] = -np.inf
        # The tangent is a bound only at a point whose sum is the count.
        y = indicator(largest(np.where(linear > -np.inf, priority, -np.inf), others), part.n)
        _ascend(d, linear, y, _STEPS_PER_CHOICE * others)
        product = y[y > 0] @ d[y > 0]
        gradient = linear + product
        top = gradient[largest(gradient, others)]
        pairs = top.sum() - product @ y / 2 + concave_slack(part)
        bound = float(2 * pairs / others + extras[:k].sum())
        bound += tolerances.REORDERING * (np.abs(top).sum() + product @ y)
        if bound >= to_beat:
            return None
        highest = max(highest, bound)
        kept |= bound - 2 * np.maximum(top.min() - gradient, 0) / others > sub.cutoff
    return highest, kept


def fix_by_trimmed_mean(sub: Subproblem) -> Subproblem:
    """Try ever more of the sites with the largest totals as outliers."""
    part = sub.instance
    y = indicator(np.arange(part.p), part.n)
    _ascend(part.matrix, part.sum_existing / 2, y, 2 * _STEPS_PER_CHOICE * part.p)
    totals = part.sum_existing + y[y > 0] @ part.matrix[y > 0]
    priority = totals + y * np.ptp(totals)
    bound, kept = np.inf, np.ones(part.n, dtype=bool)
    count = 1
    while count < min(part.p, MOST_OUTLIERS + 1) and not sub.closed:
        if trimmed := _without(sub, largest(totals, count), priority, bound):
            bound, kept = trimmed[0], kept & trimmed[1]
            sub.tighten(bound)
        count += 1 + count // 4
    if np.count_nonzero(kept) < part.p:
        sub.tighten()
    return sub if sub.closed else sub.within(np.flatnonzero(kept))
