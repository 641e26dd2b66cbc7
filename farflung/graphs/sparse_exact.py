"""The heaviest independent sets of components so small that a set of vertices is one word."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farflung.core.arrays import Floats, Ints, Mask
from farflung.core.clock import heed_clock
from farflung.core.kernels.bits import lowest, ones
from farflung.core.kernels.jit import kernel, step
from farflung.core.limits import Limit
from farflung.graphs.sparse import Graph

# Nodes, some milliseconds' worth, for the search of a component that fits in one word.
SMALL_COMPONENT_NODES: Limit[int] = 20_000
WORD = 64
Words = NDArray[np.uint64]
_ONE, _NONE = np.uint64(1), np.uint64(0)


class Small(NamedTuple):
    """One component in its own numbering, and the stack of its search."""

    neighbours: Words
    weights: Floats
    unpaid: Floats  # scratch
    open: Words
    taken: Words
    earned: Floats


@step
def _cover(small: Small, open_: np.uint64) -> float:
    """Pay off every open vertex by prices on cliques. A set collects each price at most once."""
    rest = open_
    while rest:
        small.unpaid[lowest(rest)] = small.weights[lowest(rest)]
        rest &= rest - _ONE
    total = 0.0
    while open_:
        price = small.unpaid[lowest(open_)]
        total += price
        common = open_
        while common:
            member = lowest(common)
            small.unpaid[member] -= price
            if small.unpaid[member] <= 0:
                open_ &= ~(_ONE << np.uint64(member))
            common &= small.neighbours[member]
    return total


@step
def _most_crowded(small: Small, open_: np.uint64) -> int:
    best, most, rest = 0, -1, open_
    while rest:
        crowd = ones(small.neighbours[lowest(rest)] & open_)
        if crowd > most:
            best, most = lowest(rest), crowd
        rest &= rest - _ONE
    return best


@step
def _search(small: Small, size: int, best: np.uint64, nodes: int) -> tuple[np.uint64, int]:
    """The heaviest set found, and the nodes left over; -1 if they ran out."""
    record = 0.0
    small.open[0] = small.taken[0] = _NONE
    small.earned[0] = 0.0
    for vertex in range(size):
        small.open[0] |= _ONE << np.uint64(vertex)
        if (best >> np.uint64(vertex)) & _ONE:
            record += small.weights[vertex]
    top = 0
    while top >= 0:
        if nodes == 0:
            return best, -1
        nodes -= 1
        open_, earned = small.open[top], small.earned[top]
        if earned > record:
            best, record = small.taken[top], earned
        if earned + _cover(small, open_) <= record:
            top -= 1
            continue
        vertex = _most_crowded(small, open_)
        bit = _ONE << np.uint64(vertex)
        small.open[top] = open_ & ~bit
        small.open[top + 1] = open_ & ~bit & ~small.neighbours[vertex]
        small.taken[top + 1] = small.taken[top] | bit
        small.earned[top + 1] = earned + small.weights[vertex]
        top += 1
    return best, nodes


class Listing(NamedTuple):
    members: Ints  # the vertices, by component
    starts: Ints  # of each component among them
    place: Ints  # of each vertex within its component


@kernel
def _solve_each(
    graph: Graph,
    weights: Floats,
    listing: Listing,
    wanted: Ints,
    chosen: Mask,
    solved: Mask,
    small: Small,
    nodes: int,
) -> int:
    """Stops once about ``nodes`` are spent in all. Returns how many components it has tried."""
    spent = 0
    for tried in range(len(wanted)):
        if spent >= nodes:
            return tried
        first = listing.starts[wanted[tried]]
        size = listing.starts[wanted[tried] + 1] - first
        best = _NONE
        for place in range(size):
            vertex = listing.members[first + place]
            small.weights[place] = weights[vertex]
            small.neighbours[place] = _NONE
            for at in range(graph.starts[vertex], graph.starts[vertex + 1]):
                small.neighbours[place] |= _ONE << np.uint64(listing.place[graph.ends[at]])
            if chosen[vertex]:
                best |= _ONE << np.uint64(place)
        best, left = _search(small, size, best, nodes)
        for place in range(size):
            chosen[listing.members[first + place]] = (best >> np.uint64(place)) & _ONE != _NONE
        solved[wanted[tried]] = left >= 0
        spent += nodes - left
    return len(wanted)


def solve_small(graph: Graph, weights: Floats, component: Ints, chosen: Mask) -> Mask:
    """Improve the independent set ``chosen`` in place. Says in which components it is now best."""
    sizes = np.bincount(component)
    members = np.argsort(component, kind="stable")
    starts = np.concatenate([[0], sizes.cumsum()])
    place = np.empty_like(members)
    place[members] = np.arange(len(members)) - starts[component[members]]
    listing = Listing(members, starts, place)
    small = Small(
        neighbours=np.zeros(WORD, dtype=np.uint64),
        weights=np.zeros(WORD),
        unpaid=np.zeros(WORD),
        open=np.zeros(WORD + 1, dtype=np.uint64),
        taken=np.zeros(WORD + 1, dtype=np.uint64),
        earned=np.zeros(WORD + 1),
    )
    solved = np.zeros(len(sizes), dtype=bool)
    wanted = np.flatnonzero(sizes <= WORD)
    nodes = SMALL_COMPONENT_NODES
    while len(wanted):
        heed_clock()
        tried = _solve_each(graph, weights, listing, wanted, chosen, solved, small, nodes)
        wanted = wanted[tried:]
    return solved
