"""Rows that belong to one node: the counts that it was branched on, and cliques of conflicts."""

from typing import NamedTuple

import numpy as np

from farflung.core.arrays import Floats
from farflung.core.kernels.bits import Bits, after, drop, intersect, lowest, put, subtract
from farflung.core.kernels.jit import layout, step
from farflung.core.kernels.rules import FREE, IN, OUT, States

CLIQUE = -1  # in the place of a cluster
_NUMBERS = 4  # in a slot, beside its members


class Tallies(NamedTuple):
    """Slots for rows ``sign * (the number chosen among the members) <= cap``."""

    sign: Floats  # 0 in an empty slot
    cap: Floats
    price: Floats
    cluster: Floats
    members: Bits


def no_tallies(n: int, slots: int) -> Floats:
    return np.zeros(slots * (_NUMBERS + (n + 63) // 64))


@layout
def tallies_in(block: Floats, n: int) -> Tallies:
    """A memo is only ever copied, so its floats can hold the members' bits."""
    words = (n + 63) // 64
    slots = len(block) // (_NUMBERS + words)
    return Tallies(
        sign=block[:slots],
        cap=block[slots : 2 * slots],
        price=block[2 * slots : 3 * slots],
        cluster=block[3 * slots : 4 * slots],
        members=block[_NUMBERS * slots :].view(np.uint64).reshape((slots, words)),
    )


@step
def empty_slot(tallies: Tallies) -> int:
    """The first one, or -1."""
    for slot in range(len(tallies.sign)):
        if not tallies.sign[slot]:
            return slot
    return -1


@step
def record(tallies: Tallies, slot: int, cluster: int, sign: float, cap: float) -> None:
    """Fill a slot, but for its members."""
    tallies.sign[slot] = sign
    tallies.cap[slot] = cap
    tallies.price[slot] = 0.0
    tallies.cluster[slot] = cluster


@step
def enforce(tallies: Tallies, state: States) -> bool:
    """Fix what each row forces, and empty the slots of idle rows. False if one cannot hold."""
    for slot in range(len(tallies.sign)):
        sign = tallies.sign[slot]
        if not sign:
            continue
        members = tallies.members[slot]
        taken, free = 0, 0
        site = after(members, -1)
        while site >= 0:
            taken += state[site] == IN
            free += state[site] == FREE
            site = after(members, site)
        room = tallies.cap[slot] - (taken if sign > 0 else -taken - free)
        if room < 0:
            return False
        site = after(members, -1) if room == 0 else -1
        while site >= 0:
            if state[site] == FREE:
                state[site] = OUT if sign > 0 else IN
            site = after(members, site)
        unpriced_clique = tallies.cluster[slot] == CLIQUE and not tallies.price[slot]
        if room == 0 or room >= free or unpriced_clique:
            tallies.sign[slot] = 0.0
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


@step
def start_clique(conflicts: Bits, clique: Bits, joinable: Bits, site: int) -> None:
    subtract(clique, clique)
    put(clique, site)
    intersect(joinable, conflicts[site], conflicts[site])
    drop(joinable, site)
