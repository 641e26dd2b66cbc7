"""For maxminsum, each live site's live others by falling gift, kept in short lists.

Deep in the tree few sites live, and scanning the full lists past the others would take most of the
time. So there are *tiers* of lists, each drawn from the one before and with less room. A tier
serves every node whose live sites it holds.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farflung.core.arrays import Floats, Ints
from farflung.core.kernels.jit import layout, step
from farflung.core.kernels.rules import OUT, States

_SHRINK = 0.6  # a tier's room, beside that of the one before


class Rosters(NamedTuple):
    """All tiers' lists end to end. Tier 0 is not here: it is the full lists."""

    room: Ints  # of each tier, in sites
    first: Ints  # each tier's first entry
    begin: Ints  # [tier, site]: the site's first entry, or -1 if the tier does not hold it
    end: Ints
    other: NDArray[np.int32]
    gift: Floats
    built: Ints  # one number: the last tier that is filled in


@layout
def new_rosters(n: int, most: int) -> Rosters:
    """The first tier has room for ``most`` sites at most."""
    room, first = np.zeros(32, np.int64), np.zeros(33, np.int64)
    tiers = 1
    room[1] = min(most, int(_SHRINK * n))
    while room[tiers] > 1 and tiers < 31:
        first[tiers + 1] = first[tiers] + room[tiers] ** 2
        room[tiers + 1] = int(_SHRINK * room[tiers])
        tiers += 1
    return Rosters(
        room=room[:tiers],
        first=first,
        begin=np.empty((tiers, n), np.int64),
        end=np.empty((tiers, n), np.int64),
        other=np.empty(first[tiers] + 1, np.int32),
        gift=np.empty(first[tiers] + 1),
        built=np.zeros(1, np.int64),
    )


@step
def _holds(rosters: Rosters, tier: int, state: States) -> bool:
    begin = rosters.begin[tier]
    missing = 0
    for site in range(len(state)):
        missing += (state[site] != OUT) & (begin[site] < 0)
    return not missing


@step
def tier_for(
    rosters: Rosters,
    farthest: NDArray[np.int32],
    gives: Floats,
    d: Floats,
    separation: float,
    state: States,
    live: int,
) -> tuple[int, int]:
    """The shortest lists that hold a node's live sites, and the work that they took.

    They leave out the others that are too close.
    """
    n = len(state)
    source = rosters.built[0]
    while source and not _holds(rosters, source, state):
        source -= 1
    tier = source + 1
    if tier == len(rosters.room) or live > rosters.room[tier]:
        return source, n
    others, gifts = rosters.other, rosters.gift
    entry, work = rosters.first[tier], n
    for site in range(n):
        rosters.begin[tier, site] = -1 if state[site] == OUT else entry
        if state[site] == OUT:
            continue
        if source:
            for at in range(rosters.begin[source, site], rosters.end[source, site]):
                others[entry], gifts[entry] = others[at], gifts[at]
                entry += state[others[at]] != OUT
            work += rosters.end[source, site] - rosters.begin[source, site]
        else:
            for other in farthest[site]:
                if state[other] != OUT and d[site, other] >= separation:
                    others[entry], gifts[entry] = other, gives[site, other]
                    entry += 1
            work += 2 * n
        rosters.end[tier, site] = entry
    rosters.built[0] = tier
    return tier, int(work)
