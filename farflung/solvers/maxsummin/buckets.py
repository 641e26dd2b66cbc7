"""maxsummin's distances in a byte each, and chains of sites on those.

A chosen site's *grade* is that of the distance to its nearest chosen neighbour. A *chain* gives
each site a grade such that, of any two, one at its grade or beyond has the other too close to be
chosen. So at most one site reaches its grade in the chain.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farflung.core.arrays import Floats, Ints, in_blocks
from farflung.core.clock import heed_clock
from farflung.core.instance import Instance
from farflung.core.kernels.jit import kernel, step

Bytes = NDArray[np.uint8]
GRADES = 256  # no distance has the last one
_SHIFT = 47  # leaves five bits of a mantissa, for 32 grades from a distance to its double
_TRACE = 1e-4  # of a site's share, below which it has no say in a chain
_OVERFULL = 1.05
MANNERS = 3  # in which a chain picks its next member: by share, around its seed, or by grade
_BY_SHARE, _AROUND = 0, 1


class Grades(NamedTuple):
    beyond: Bytes  # [i, j]: the least grade at which either has the other too close
    farthest: Bytes  # the largest of those, for each site
    worth: Floats  # [i, k]: the most that i earns at grade k, or -inf if it cannot have that


class Seed(NamedTuple):
    site: int
    manner: int
    taste: Floats  # a random factor on each site's share


def grade_of(distances: Floats, floor: float) -> Ints:
    """It never falls as the distance rises, since the bits of positive floats keep their order."""
    bits = np.maximum(distances, floor, dtype=float).view(np.int64)
    return np.asarray(np.minimum((bits - np.float64(floor).view(np.int64)) >> _SHIFT, GRADES - 2))


def grades_of(instance: Instance, floor: float) -> Grades:
    """For two or more chosen sites. Distances up to the positive ``floor`` share a grade."""
    n = instance.n
    beyond, worth = np.empty((n, n), dtype=np.uint8), np.full(n * GRADES, -np.inf)
    for rows in in_blocks(np.arange(n), n):
        heed_clock()
        away, back = instance.distances.both_ways(rows)
        grades = grade_of(away, floor)
        beyond[rows] = 1 + (grades if back is away else np.maximum(grades, grade_of(back, floor)))
        nearest = np.where(away >= instance.conflicts.separation, away, -np.inf)
        nearest[np.arange(len(rows)), rows] = -np.inf
        # The other chosen sites all lie at the nearest's distance or beyond.
        place = max(0, n - instance.p + 1)
        nearest[nearest > np.partition(nearest, place, axis=1)[:, [place]]] = -np.inf
        np.maximum.at(worth, (GRADES * rows[:, None] + grades).ravel(), nearest.ravel())
    capped = np.minimum(worth.reshape(n, GRADES), instance.near_existing[:, None])
    return Grades(beyond, beyond.max(axis=1), capped)


@step
def _join(beyond: Bytes, site: int, need: Bytes, chain: Bytes) -> None:
    """Whoever this site does not rule out at its grade must now rule it out to join."""
    grade, row = need[site], beyond[site]
    chain[site] = grade
    for other in range(len(need)):
        need[other] = max(need[other], row[other] if row[other] > grade else np.uint8(0))


@step
def _grow(
    beyond: Bytes, share: Floats, seed: Seed, waiting: Ints, need: Bytes, chain: Bytes
) -> float:
    """Begin a chain with the sites that have a share in it, and return their total."""
    count = len(chain)
    for site in range(count):
        waiting[site], need[site], chain[site] = site, 0, GRADES - 1
    member, total = seed.site, 0.0
    while member >= 0:
        total += share[member, need[member]]
        _join(beyond, member, need, chain)
        newest, member, most, kept = member, -1, -np.inf, 0
        for at in range(count):
            site = waiting[at]
            held = share[site, need[site]]
            if site != newest and held > _TRACE:
                waiting[kept] = site
                kept += 1
                merit = held * seed.taste[site]
                if seed.manner != _BY_SHARE:
                    merit -= beyond[seed.site, site] if seed.manner == _AROUND else need[site]
                if merit > most:
                    member, most = site, merit
        count = kept
    return total


@step
def _complete(grades: Grades, order: Ints, starts: Ints, need: Bytes, chain: Bytes) -> None:
    """Let the other sites join, the least needy first, so that high grades pay for their room."""
    for grade in range(GRADES + 1):
        starts[grade] = 0
    for grade in need:
        starts[grade + 1] += 1
    for grade in range(GRADES):
        starts[grade + 1] += starts[grade]
    for site in range(len(need)):
        order[starts[need[site]]] = site
        starts[need[site]] += 1
    for site in order:
        if chain[site] == GRADES - 1:
            chain[site] = need[site]
            if need[site] < grades.farthest[site]:
                _join(grades.beyond, site, need, chain)


@kernel
def overfull_chains(
    grades: Grades, share: Floats, sites: Ints, manners: Ints, taste: Floats, chains: Bytes
) -> int:
    """Try a chain from each of ``sites``. Writes those that ``share`` overfills; returns how many.

    ``share[i, k]`` is how much of site ``i`` stands at grade ``k`` or beyond.
    """
    n = len(share)
    listed, starts = np.empty(n, np.int64), np.empty(GRADES + 1, np.int64)
    need = np.empty(n, np.uint8)
    found = 0
    for at in range(len(sites)):
        seed = Seed(sites[at], manners[at], taste[sites[at] :])
        if _grow(grades.beyond, share, seed, listed, need, chains[found]) >= _OVERFULL:
            _complete(grades, listed, starts, need, chains[found])
            found += 1
    return found
