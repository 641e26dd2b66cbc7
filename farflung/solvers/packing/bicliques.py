"""Branching on two camps of sites, where each site of one conflicts with each site of the other.

A selection keeps out of one camp or the other. Putting a single site out only moves its share to
a near-duplicate, so the *near* camp is a site with its likes, and the *far* camp is the neighbours
that they all have.
"""

from typing import NamedTuple

import numpy as np

from farflung.core.arrays import Floats, Ints
from farflung.core.kernels.bits import Bits, after, drop, holds, intersect, lowest, shared, subtract
from farflung.core.kernels.jit import layout, step
from farflung.core.kernels.rules import OUT
from farflung.core.kernels.stack import Stack, split

_LEAST_DEPTH = 0.05  # of unlikeness: how far a share moves even from the edge of its camp


class Camps(NamedTuple):
    near: Bits
    far: Bits
    likes: Ints  # the site, then its neighbours by rising unlikeness
    unlikeness: Floats  # of each: the share of the site's conflicts that it does not have
    released: Floats  # the x that leaves the far camp as each one joins the near
    far_stake: Floats  # what emptying the far camp then costs


@layout
def new_camps(n: int) -> Camps:
    words = (n + 63) // 64
    return Camps(
        near=np.zeros(words, np.uint64),
        far=np.zeros(words, np.uint64),
        likes=np.zeros(n, np.int64),
        unlikeness=np.zeros(n + 1),
        released=np.zeros(n),
        far_stake=np.zeros(n),
    )


@step
def _list_likes(graph: Bits, free: Bits, site: int, reach: float, camps: Camps) -> int:
    """Returns how many there are. The far camp begins as the site and all its neighbours."""
    around, likes, unlikeness = camps.far, camps.likes, camps.unlikeness
    intersect(around, graph[site], free)
    crowd = shared(around, around)
    likes[0], unlikeness[0] = site, 0.0
    count = 1
    other = after(around, -1)
    while other >= 0:
        unlike = 1 - shared(around, graph[other]) / crowd
        if unlike < reach and other != site:
            at = count
            while unlikeness[at - 1] > unlike:
                likes[at], unlikeness[at] = likes[at - 1], unlikeness[at - 1]
                at -= 1
            likes[at], unlikeness[at] = other, unlike
            count += 1
        other = after(around, other)
    unlikeness[count] = reach
    return count


@step
def _release(far: Bits, around: Bits, x: Floats, member: int) -> float:
    """Keep only a new member's neighbours in the far camp. Returns the x that has left."""
    released = x[member] if holds(far, member) else 0.0
    drop(far, member)
    for word in range(len(far)):
        gone = far[word] & ~around[word]
        far[word] &= around[word]
        while gone:
            released += x[64 * word + lowest(gone)]
            gone &= gone - np.uint64(1)
    return float(released)


@step
def best_camp(
    graph: Bits, free: Bits, x: Floats, site: int, reach: float, camps: Camps
) -> tuple[float, int]:
    """A score and the size of the near camp: the travel of x out of one camp, times the other's."""
    count = _list_likes(graph, free, site, reach, camps)
    likes, unlikeness = camps.likes, camps.unlikeness
    for at in range(count):
        camps.released[at] = _release(camps.far, graph[likes[at]], x, likes[at])
    held = travel = 0.0
    other = after(camps.far, -1)
    while other >= 0:
        held += x[other]
        other = after(camps.far, other)
    for at in range(count - 1, -1, -1):
        travel += held * (unlikeness[at + 1] - unlikeness[at])
        camps.far_stake[at] = travel + _LEAST_DEPTH * held
        held += camps.released[at]
    held = travel = best = 0.0
    size = 0
    for at in range(count):
        held += x[likes[at]]
        travel += held * (unlikeness[at + 1] - unlikeness[at])
        score = (travel + _LEAST_DEPTH * held) * camps.far_stake[at]
        if score > best:
            best, size = score, at + 1
    return best, size


@step
def branch_on_camps(
    graph: Bits, free: Bits, stack: Stack, site: int, reach: float, size: int, camps: Camps
) -> None:
    """Search the top node without the far camp, and later without the near one.

    A size from ``best_camp`` leaves some x in the far camp, so neither is empty.
    """
    near, far = camps.near, camps.far
    _list_likes(graph, free, site, reach, camps)
    for member in camps.likes[:size]:
        intersect(far, far, graph[member])
        drop(far, member)
    intersect(near, free, free)
    subtract(near, far)
    other = after(far, -1)
    while other >= 0:
        intersect(near, near, graph[other])
        other = after(far, other)
    child = split(stack, np.inf)
    for other in range(len(graph)):
        if holds(far, other):
            stack.state[child, other] = OUT
        elif holds(near, other):
            stack.state[child - 1, other] = OUT
