"""Chandra and Halldórsson's PREFIX: keep the best prefix of GMM, and hide the other sites."""

import numpy as np

from farflung.core.arrays import Ints
from farflung.core.clock import heed_clock
from farflung.core.instance import Instance
from farflung.core.term import Term
from farflung.heuristics.construction import farthest_first, greedy_add
from farflung.terms.maxminmin import MAXMINMIN
from farflung.terms.maxsummin import MAXSUMMIN


def prefix(instance: Instance) -> Ints:
    order = farthest_first(instance)
    if instance.p <= 2:
        return order
    radii = np.empty(instance.p - 1)
    for q in range(1, instance.p):
        heed_clock()
        radii[q - 1] = instance.distances.block(order[q : q + 1], order[:q]).min()
    q = int((np.arange(1, instance.p) * radii).argmax()) + 1
    centres = order[: q + 1]
    room = _room_beside(instance, centres, radii[q - 1] / 2)
    part = instance.restricted(room).aiming_at(MAXMINMIN)
    return room[greedy_add(part, np.searchsorted(room, centres))]


def _room_beside(instance: Instance, centres: Ints, radius: float) -> Ints:
    """The centres, all sites outside their open balls, and as few balls as make up ``p`` sites."""
    outside = len(centres)
    ball = np.full(instance.n, outside)
    for number, centre in enumerate(centres):
        heed_clock()
        ball[instance.distances.row(centre) < radius] = number
    ball[centres] = outside
    sizes = np.bincount(ball, minlength=outside + 1)
    by_preference = np.append(outside, np.argsort(-sizes[:outside], kind="stable"))
    needed = int(np.searchsorted(sizes[by_preference].cumsum(), instance.p)) + 1
    return np.flatnonzero(np.isin(ball, by_preference[:needed]))


def prefix_factors(instance: Instance) -> dict[Term | str, float]:
    """Explicit constants for the paper's O(log p), which assumes ``p <= n / 4``.

    At least ``3 q / 4`` balls then hold their centre alone, so either value is ``3 q r[q] / 8`` or
    more. As ``k`` balls of radius ``r[k]`` cover all sites, the k-th longest edge of the spanning
    tree of any selection is at most ``2 r[k] <= 2 q r[q] / k``. A matching weighs no more than that
    tree, and the nearest distances no more than the tree and its longest edge.
    """
    if 4 * instance.p > instance.n:
        return {}
    harmonic = sum(1 / k for k in range(1, instance.p))
    return {MAXSUMMIN: 16 / 3 * (harmonic + 1), "remote-matching": 16 / 3 * harmonic}
