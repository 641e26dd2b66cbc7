"""Levels and chain cuts for maxsummin.

A chosen site is *at level k* when its nearest chosen neighbour is the k-th of all sites by distance
from it, counting from 0. A *chain* gives each of some sites a level such that, of any two, one at
that level or beyond has the other too close to be chosen. So at most one member reaches its level.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farflung.core.arrays import Floats, Ints
from farflung.core.instance import Instance
from farflung.core.kernels.jit import kernel

Ranks = NDArray[np.int16]


class Levels(NamedTuple):
    neighbour: Ranks  # [i, k]: the k-th nearest site to i
    rank: Ranks  # [i, j]: the level at which j is that site
    worth: Floats  # [i, k]: near(i) at level k
    p: int


def levels_of(instance: Instance) -> Levels:
    """The last level, n - 1, stands for having no chosen neighbour."""
    instance.distances.require_dense(copies=12)
    d = instance.matrix.copy()
    np.fill_diagonal(d, np.inf)
    neighbour = np.argsort(d, axis=1, kind="stable")
    worth = np.minimum(np.take_along_axis(d, neighbour, axis=1), instance.near_existing[:, None])
    rank = np.empty(d.shape, dtype=np.int16)
    np.put_along_axis(rank, neighbour, np.arange(instance.n, dtype=np.int16), axis=1)
    return Levels(neighbour.astype(np.int16), rank, worth, instance.p)


def lowest_levels(instance: Instance) -> Floats:
    """Each site's first level that the separation allows."""
    separation = instance.conflicts.separation
    return np.asarray((instance.matrix < separation).sum(axis=1) - (separation > 0), dtype=float)


@kernel
def grow_chain(
    levels: Levels, mass: Floats, highest: Ints, sites: Ints, first: int, chain: Ranks, needs: Ints
) -> float:
    """Write a maximal chain from ``first`` into ``chain`` (n for outsiders); return its mass.

    ``mass[i, k]`` is how much of site ``i`` stands at level ``k`` or beyond, up to ``highest[i]``.
    ``needs`` is two rows of scratch space.
    """
    rank = levels.rank
    need, open_sites = needs[0], needs[1]
    for site in range(len(chain)):
        chain[site] = len(chain)
        need[site] = 0
    for at in range(len(sites)):
        open_sites[at] = sites[at]
    total = 0.0
    member = first
    count = len(sites)
    while member >= 0:
        chain[member] = need[member]
        total += mass[member, need[member]]
        newest = member
        member, most, cheapest = -1, -1.0, np.inf
        kept = 0
        for at in range(count):
            site = open_sites[at]
            if rank[newest, site] >= chain[newest]:
                need[site] = max(need[site], rank[site, newest] + 1)
            if site != newest and need[site] <= highest[site]:
                open_sites[kept] = site
                kept += 1
                share, worth = mass[site, need[site]], levels.worth[site, need[site]]
                if share > most or (share == most and worth < cheapest):
                    member, most, cheapest = site, share, worth
        count = kept
    return total
