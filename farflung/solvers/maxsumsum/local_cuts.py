"""Local cuts: the counts that a node was branched on, and cliques of conflicts."""

from typing import NamedTuple

import numpy as np

from farflung.core.arrays import Floats
from farflung.core.kernels.bits import Bits, after, drop, intersect, lowest, put
from farflung.core.kernels.jit import layout, step
from farflung.core.kernels.rules import FREE, IN, OUT, States

CLIQUE = -1  # in the place of a cluster
_NUMBERS = 4  # in a slot, beside its members


class LocalCuts(NamedTuple):
    """Slots for rows ``sign * (the number chosen among the members) <= limit``."""

    sign: Floats  # 0 in an empty slot
    limit: Floats
    multiplier: Floats
    cluster: Floats
    members: Bits


def no_cuts(n: int, slots: int) -> Floats:
    return np.zeros(slots * (_NUMBERS + (n + 63) // 64))


@layout
def cuts_in(block: Floats, n: int) -> LocalCuts:
    """A memo is only ever copied, so its floats can hold the members' bits."""
    words = (n + 63) // 64
    slots = len(block) // (_NUMBERS + words)
    return LocalCuts(
        sign=block[:slots],
        limit=block[slots : 2 * slots],
        multiplier=block[2 * slots : 3 * slots],
        cluster=block[3 * slots : 4 * slots],
        members=block[_NUMBERS * slots :].view(np.uint64).reshape((slots, words)),
    )


@step
def empty_slot(cuts: LocalCuts) -> int:
    """The first one, or -1."""
    for slot in range(len(cuts.sign)):
        if not cuts.sign[slot]:
            return slot
    return -1


@step
def record(cuts: LocalCuts, slot: int, cluster: int, sign: float, limit: float) -> None:
    """Fill a slot, but for its members."""
    cuts.sign[slot] = sign
    cuts.limit[slot] = limit
    cuts.multiplier[slot] = 0.0
    cuts.cluster[slot] = cluster


@step
def enforce(cuts: LocalCuts, state: States) -> bool:
    """Fix what each row forces, and empty the slots of idle rows. False if one cannot hold."""
    for slot in range(len(cuts.sign)):
        sign = cuts.sign[slot]
        if not sign:
            continue
        members = cuts.members[slot]
        taken, free = 0, 0
        site = after(members, -1)
        while site >= 0:
            taken += state[site] == IN
            free += state[site] == FREE
            site = after(members, site)
        room = cuts.limit[slot] - (taken if sign > 0 else -taken - free)
        if room < 0:
            return False
        site = after(members, -1) if room == 0 else -1
        while site >= 0:
            if state[site] == FREE:
                state[site] = OUT if sign > 0 else IN
            site = after(members, site)
        idle_clique = cuts.cluster[slot] == CLIQUE and not cuts.multiplier[slot]
        if room == 0 or room >= free or idle_clique:
            cuts.sign[slot] = 0.0
    return True


@step
def grow_clique(conflicts: Bits, clique: Bits, joinable: Bits, among: Bits, key: Floats) -> float:
    """Move sites of ``among`` from ``joinable`` into a clique, by ``key``. Returns their keys' sum.

    Only sites that conflict with every member stay joinable.
    """
    total = 0.0
    while True:
        best = -1
        for word in range(len(joinable)):
            bits = joinable[word] & among[word]
            while bits:
                site = 64 * word + lowest(bits)
                bits &= bits - np.uint64(1)
                if best < 0 or key[site] > key[best]:
                    best = site
        if best < 0:
            return total
        total += key[best]
        put(clique, best)
        intersect(joinable, joinable, conflicts[best])
        drop(joinable, best)
