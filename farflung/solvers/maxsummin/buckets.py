"""maxsummin's distances in buckets of a byte each, and clique inequalities on those.

A chosen site's *bucket* is that of the distance to its nearest chosen neighbour. A clique gives
each site a bucket such that, of any two, one in its bucket or beyond has the other too close to be
chosen. So at most one site reaches its bucket in the clique.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farflung.core.arrays import Floats, Ints, in_blocks
from farflung.core.clock import heed_clock
from farflung.core.instance import Instance
from farflung.core.kernels.jit import kernel, step

Bytes = NDArray[np.uint8]
BUCKETS = 256  # no distance has the last one
_SHIFT = 47  # leaves five bits of a mantissa, for 32 buckets from a distance to its double
_TRACE = 1e-4  # of a site's share, below which it joins a clique only by lifting
_VIOLATED = 1.05
STRATEGIES = 3  # for a clique's next member: by share, around its seed, or by bucket
_BY_SHARE, _AROUND = 0, 1


class Buckets(NamedTuple):
    beyond: Bytes  # [i, j]: the least bucket at which either has the other too close
    farthest: Bytes  # the largest of those, for each site
    distance: (
        Floats  # [i, k]: the most that i contributes in bucket k, or -inf if it cannot have that
    )


class Seed(NamedTuple):
    site: int
    strategy: int
    noise: Floats  # a random factor on each site's share


def bucket_of(distances: Floats, floor: float) -> Ints:
    """It never falls as the distance rises, since the bits of positive floats keep their order."""
    bits = np.maximum(distances, floor, dtype=float).view(np.int64)
    return np.asarray(np.minimum((bits - np.float64(floor).view(np.int64)) >> _SHIFT, BUCKETS - 2))


def buckets_of(instance: Instance, floor: float) -> Buckets:
    """For two or more chosen sites. Distances up to the positive ``floor`` share a bucket."""
    n = instance.n
    beyond, distance = np.empty((n, n), dtype=np.uint8), np.full(n * BUCKETS, -np.inf)
    for rows in in_blocks(np.arange(n), n):
        heed_clock()
        away, back = instance.distances.both_ways(rows)
        buckets = bucket_of(away, floor)
        beyond[rows] = 1 + (
            buckets if back is away else np.maximum(buckets, bucket_of(back, floor))
        )
        nearest = np.where(away >= instance.conflicts.separation, away, -np.inf)
        nearest[np.arange(len(rows)), rows] = -np.inf
        # The other chosen sites all lie at the nearest's distance or beyond.
        place = max(0, n - instance.p + 1)
        nearest[nearest > np.partition(nearest, place, axis=1)[:, [place]]] = -np.inf
        np.maximum.at(distance, (BUCKETS * rows[:, None] + buckets).ravel(), nearest.ravel())
    capped = np.minimum(distance.reshape(n, BUCKETS), instance.near_existing[:, None])
    return Buckets(beyond, beyond.max(axis=1), capped)


@step
def _join(beyond: Bytes, site: int, need: Bytes, clique: Bytes) -> None:
    """A site that this one leaves room for may only join at a bucket that conflicts with it."""
    bucket, row = need[site], beyond[site]
    clique[site] = bucket
    for other in range(len(need)):
        need[other] = max(need[other], row[other] if row[other] > bucket else np.uint8(0))


@step
def _grow(
    beyond: Bytes, share: Floats, seed: Seed, waiting: Ints, need: Bytes, clique: Bytes
) -> float:
    """Grow a clique greedily on the sites with a share, and return its left-hand side."""
    count = len(clique)
    for site in range(count):
        waiting[site], need[site], clique[site] = site, 0, BUCKETS - 1
    member, total = seed.site, 0.0
    while member >= 0:
        total += share[member, need[member]]
        _join(beyond, member, need, clique)
        newest, member, most, kept = member, -1, -np.inf, 0
        for at in range(count):
            site = waiting[at]
            held = share[site, need[site]]
            if site != newest and held > _TRACE:
                waiting[kept] = site
                kept += 1
                merit = held * seed.noise[site]
                if seed.strategy != _BY_SHARE:
                    merit -= beyond[seed.site, site] if seed.strategy == _AROUND else need[site]
                if merit > most:
                    member, most = site, merit
        count = kept
    return total


@step
def _lift(buckets: Buckets, order: Ints, starts: Ints, need: Bytes, clique: Bytes) -> None:
    """Lift the clique to the other sites, in the order of the lowest bucket that each can take."""
    starts[:] = 0
    for bucket in need:
        starts[bucket + 1] += 1
    for bucket in range(BUCKETS):
        starts[bucket + 1] += starts[bucket]
    for site in range(len(need)):
        order[starts[need[site]]] = site
        starts[need[site]] += 1
    for site in order:
        if clique[site] == BUCKETS - 1:
            clique[site] = need[site]
            if need[site] < buckets.farthest[site]:
                _join(buckets.beyond, site, need, clique)


@kernel
def violated_cliques(
    buckets: Buckets, share: Floats, sites: Ints, strategies: Ints, noise: Floats, cliques: Bytes
) -> int:
    """Try a clique from each of ``sites``. Writes those that ``share`` violates; returns how many.

    ``share[i, k]`` is how much of site ``i`` stands in bucket ``k`` or beyond.
    """
    n = len(share)
    listed, starts = np.empty(n, np.int64), np.empty(BUCKETS + 1, np.int64)
    need = np.empty(n, np.uint8)
    found = 0
    for at in range(len(sites)):
        seed = Seed(sites[at], strategies[at], noise[sites[at] :])
        if _grow(buckets.beyond, share, seed, listed, need, cliques[found]) >= _VIOLATED:
            _lift(buckets, listed, starts, need, cliques[found])
            found += 1
    return found
