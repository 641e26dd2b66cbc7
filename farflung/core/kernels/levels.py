"""Levels and clique inequalities for maxsummin.

A chosen site is *at level k* when its nearest chosen neighbour is the k-th of all sites by distance
from it, counting from 0. The events "i is at level k or beyond" and "j is at level l or beyond"
conflict if either leaves no room for the other site. Of a clique of such events at most one holds.
A clique is stored as a level for each site, with n for the sites that are not in it.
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
    distance: Floats  # [i, k]: what i contributes to maxsummin at level k
    linear: Floats  # each site's objective coefficient, whatever its level
    p: int


def levels_of(instance: Instance) -> Levels:
    """The last level, n - 1, stands for having no chosen neighbour."""
    instance.distances.require_dense(copies=12)
    d = instance.matrix.copy()
    np.fill_diagonal(d, np.inf)
    neighbour = np.argsort(d, axis=1, kind="stable")
    distance = np.minimum(np.take_along_axis(d, neighbour, axis=1), instance.near_existing[:, None])
    rank = np.empty(d.shape, dtype=np.int16)
    np.put_along_axis(rank, neighbour, np.arange(instance.n, dtype=np.int16), axis=1)
    linear = np.zeros(instance.n) if instance.goal.sites is None else instance.goal.sites
    return Levels(neighbour.astype(np.int16), rank, distance, linear.astype(float), instance.p)


def lowest_levels(instance: Instance) -> Floats:
    """Each site's first level that the separation allows."""
    separation = instance.conflicts.separation
    return np.asarray((instance.matrix < separation).sum(axis=1) - (separation > 0), dtype=float)


@kernel
def grow_clique(
    levels: Levels, mass: Floats, highest: Ints, sites: Ints, first: int, clique: Ranks, needs: Ints
) -> float:
    """Grow a maximal clique greedily from ``first``, into ``clique``. Returns its left-hand side.

    ``mass[i, k]`` is how much of site ``i`` a fractional solution has at level ``k`` or beyond, up
    to ``highest[i]``. ``needs`` is two rows of scratch space.
    """
    rank = levels.rank
    need, open_sites = needs[0], needs[1]
    clique[:] = len(clique)
    need[:] = 0
    for at in range(len(sites)):
        open_sites[at] = sites[at]
    total = 0.0
    member = first
    count = len(sites)
    while member >= 0:
        clique[member] = need[member]
        total += mass[member, need[member]]
        newest = member
        member, most, shortest = -1, -1.0, np.inf
        kept = 0
        for at in range(count):
            site = open_sites[at]
            if rank[newest, site] >= clique[newest]:
                need[site] = max(need[site], rank[site, newest] + 1)
            if site != newest and need[site] <= highest[site]:
                open_sites[kept] = site
                kept += 1
                share, distance = mass[site, need[site]], levels.distance[site, need[site]]
                if share > most or (share == most and distance < shortest):
                    member, most, shortest = site, share, distance
        count = kept
    return total
