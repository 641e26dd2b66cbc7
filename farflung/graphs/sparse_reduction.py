"""Kernelisation for a maximum-weight independent set: dominance and neighbourhood removal."""

from typing import NamedTuple

import numpy as np

from farflung.core import limits
from farflung.core.arrays import Floats, Ints, Mask
from farflung.core.clock import heed_clock
from farflung.core.component import Component, Role
from farflung.core.kernels.jit import kernel, step
from farflung.graphs.sparse import Graph


class Reduction(NamedTuple):
    alive: Mask
    taken: Mask
    degree: Ints  # among the living
    waiting: Mask  # whether a vertex has lost a neighbour since it was last looked at
    queue: Ints  # a ring of those
    served: Ints  # one number: how many have left the queue
    joined: Ints  # one number: how many have entered it


@step
def _drop(graph: Graph, state: Reduction, vertex: int) -> None:
    state.alive[vertex] = False
    for at in range(graph.starts[vertex], graph.starts[vertex + 1]):
        other = graph.ends[at]
        state.degree[other] -= 1
        if state.alive[other] and not state.waiting[other]:
            state.waiting[other] = True
            state.queue[state.joined[0] % len(state.queue)] = other
            state.joined[0] += 1


@step
def _dominates(graph: Graph, alive: Mask, vertex: int, other: int) -> tuple[bool, int]:
    """Whether each living neighbour of ``vertex`` is ``other`` or one of its own; and the work."""
    first, stop = graph.starts[other], graph.starts[other + 1]
    theirs = first
    for at in range(graph.starts[vertex], graph.starts[vertex + 1]):
        mine = graph.ends[at]
        if alive[mine] and mine != other:
            while theirs < stop and graph.ends[theirs] < mine:
                theirs += 1
            if theirs == stop or graph.ends[theirs] != mine:
                return False, theirs - first + at - graph.starts[vertex]
    return True, 2 * (stop - first)


@kernel
def _reduce(graph: Graph, weights: Floats, state: Reduction, work: int) -> None:
    while state.served[0] < state.joined[0] and work > 0:
        vertex = state.queue[state.served[0] % len(state.queue)]
        state.served[0] += 1
        state.waiting[vertex] = False
        if not state.alive[vertex]:
            continue
        around = 0.0
        for at in range(graph.starts[vertex], graph.starts[vertex + 1]):
            other = np.int64(graph.ends[at])
            work -= 4
            if not state.alive[other]:
                continue
            if weights[other] <= weights[vertex] and state.degree[other] >= state.degree[vertex]:
                dominated, cost = _dominates(graph, state.alive, vertex, int(other))
                work -= 2 * cost
                if dominated:
                    _drop(graph, state, int(other))
                    continue
            around += weights[other]
        if weights[vertex] >= around:
            state.taken[vertex] = True
            state.alive[vertex] = False
            for at in range(graph.starts[vertex], graph.starts[vertex + 1]):
                if state.alive[graph.ends[at]]:
                    _drop(graph, state, int(np.int64(graph.ends[at])))


KERNELISATION = Component("kernelisation", Role.BOUND)


def reduced(graph: Graph, weights: Floats) -> tuple[Ints, Ints]:
    """The vertices to take, and those left to decide, for positive weights.

    A vertex is dropped when a neighbour is as heavy and has no other conflicts than it has, as that
    neighbour can take its place in any set. A vertex as heavy as all of its neighbours together is
    taken, as it can take the place of whichever of them a set holds.
    """
    if not KERNELISATION.accepts():
        return np.empty(0, np.int64), np.arange(len(weights))
    n = len(weights)
    degree = np.diff(graph.starts)
    state = Reduction(
        alive=np.ones(n, dtype=bool),
        taken=np.zeros(n, dtype=bool),
        degree=degree,
        waiting=np.ones(n, dtype=bool),
        queue=np.arange(n),
        served=np.array([0]),
        joined=np.array([n]),
    )
    while state.served[0] < state.joined[0]:
        heed_clock()
        _reduce(graph, weights, state, limits.FULL_ROUND)
    return np.flatnonzero(state.taken), np.flatnonzero(state.alive)
