"""maxsumsum on places all over the globe, where any set of antipodal pairs is nearly optimal."""

import numpy as np

from farflung.core import tolerances
from farflung.core.arrays import Ints, largest
from farflung.core.component import Acceptance, Component, Role, only_if
from farflung.core.instance import NO_SITES, Instance
from farflung.core.limits import Limit
from farflung.core.metrics import EARTH_RADIUS_KM
from farflung.core.subproblem import Subproblem

# Swaps of opposite pairs on the globe, some tenths of a second's worth.
ANTIPODE_SWAPS: Limit[int] = 400
_HALF_WAY_ROUND = np.pi * EARTH_RADIUS_KM
_OPPOSITE = 0.95  # the share of that from which two places count as antipodes
_PARTNERS = 4  # the farthest sites that each one may be paired with


def _on_globe(instance: Instance) -> Acceptance:
    metric = instance.distances.known_metric
    return only_if(metric and metric.name == "haversine", "the distances are no great circles")


HEMISPHERE = Component("hemisphere bound", Role.BOUND, _on_globe)
ANTIPODES = Component("antipodal swaps", Role.PRIMAL, _on_globe)


def hemisphere_bound(instance: Instance) -> float:
    """An arc's share of half the globe is the chance that a random great circle parts its ends.

    A circle parts at most ``floor(p² / 4)`` pairs. The concave bound misses that floor.
    """
    linear = instance.sum_existing[largest(instance.sum_existing, instance.p)]
    arcs = _HALF_WAY_ROUND * (instance.p**2 // 4) * (1 + tolerances.TRIANGLE)
    return float(arcs + linear.sum() + tolerances.ROUNDING * np.abs(linear).sum())


def offer_antipodes(sub: Subproblem) -> None:
    """Swap sites in opposite pairs, as a lone swap upsets the balance. This ignores the rules."""
    part = sub.instance
    if part.n <= part.p:
        return
    d = part.averaged
    if d.max() < _OPPOSITE * _HALF_WAY_ROUND:
        return
    partners = [largest(row, min(_PARTNERS, part.n - 1)) for row in d]
    pairs = np.array([(site, other) for site, far in enumerate(partners) for other in far]).T
    rng = sub.search.rng
    chosen = _completed(part, pairs, NO_SITES, NO_SITES)
    for _ in range(min(ANTIPODE_SWAPS, part.n)):
        sub.clock.check()
        sub.offer(chosen)
        leaving = rng.choice(chosen, rng.integers(1, 4))
        opposite = chosen[d[np.ix_(leaving, chosen)].argmax(axis=1)]
        chosen = _completed(part, pairs, np.setdiff1d(chosen, [leaving, opposite]), leaving[:1])


def _completed(part: Instance, pairs: Ints, chosen: Ints, banned: Ints) -> Ints:
    """Add the best of the pairs for as long as one fits, and then single sites."""
    d = part.averaged
    spans = d[pairs[0], pairs[1]]
    gain = part.sum_existing + d[chosen].sum(axis=0)
    gain[banned] = -np.inf
    while len(chosen) < part.p:
        gain[chosen] = -np.inf
        together = gain[pairs].sum(axis=0) + spans
        fits = len(chosen) + 2 <= part.p and together.max() > -np.inf
        added = np.unique(pairs[:, together.argmax()]) if fits else largest(gain, 1)
        gain += d[added].sum(axis=0)
        chosen = np.concatenate([chosen, added])
    return chosen
