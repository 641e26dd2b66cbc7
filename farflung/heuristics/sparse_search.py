"""Simulated annealing for a maximum-weight independent set. A move costs only its degree."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from farflung.core import limits
from farflung.core.arrays import Floats, Ints, Mask, in_blocks
from farflung.core.clock import heed_clock
from farflung.core.component import Component, Role
from farflung.core.kernels.jit import kernel, step
from farflung.graphs.sparse import Graph, as_matrix, size_of
from farflung.heuristics.sparse_merge import merged

# First and last temperatures, as shares of the entering vertex's weight. Equal weights need lower
# ones, as they can be exchanged for nothing.
_EQUAL_RANGE, _UNEQUAL_RANGE = (0.1, 0.06), (0.22, 0.07)
_BIAS = 0.15  # the share of its weight that a vertex gains if a relaxation takes it whole
_NOISE = 2**15  # random numbers in the table that the sweeps read, each from another place
MERGE_SWEEPS = 200  # sweeps between two merges with the best set

RECOMBINATION = Component("optimal recombination", Role.PRIMAL)


class State(NamedTuple):
    chosen: Mask
    blocked: Floats  # the weight of each vertex's chosen neighbours


@step
def _leave(graph: Graph, weights: Floats, state: State, vertex: int) -> None:
    state.chosen[vertex] = False
    weight = weights[vertex]
    for at in range(graph.starts[vertex], graph.starts[vertex + 1]):
        state.blocked[np.uint32(graph.ends[np.uint64(at)])] -= weight


@kernel
def _sweep(
    graph: Graph, weights: Floats, state: State, cooling: Floats, noise: Floats, shifts: Ints
) -> None:
    """At each temperature, try to insert each vertex in turn and drop its chosen neighbours."""
    for turn in range(len(cooling)):
        temperature, shift = cooling[turn], shifts[turn]
        for vertex in range(len(weights)):
            weight = weights[vertex]
            strength = weight * (1 + temperature * noise[(vertex + shift) & (_NOISE - 1)])
            if (state.blocked[vertex] >= strength) | state.chosen[vertex]:
                continue
            state.chosen[vertex] = True
            for at in range(graph.starts[vertex], graph.starts[vertex + 1]):
                other = np.uint32(graph.ends[np.uint64(at)])
                state.blocked[other] += weight
                if state.chosen[other]:
                    _leave(graph, weights, state, int(np.int64(other)))


def anneal(
    graph: Graph,
    weights: Floats,
    best: Mask,
    sweeps: int,
    rng: np.random.Generator,
    shares: Floats | float = 0.0,
) -> Iterator[Mask]:
    """Run one cooling schedule from the independent set ``best``. Yields ever heavier ones.

    Moves are biased towards the vertices that have large ``shares`` in a relaxation.
    """
    if not len(weights):
        return
    biased = weights * (1 + _BIAS * shares)
    inside = np.flatnonzero(best)
    state = State(best.copy(), np.asarray(biased[inside] @ as_matrix(graph)[inside], dtype=float))
    hot, cold = _UNEQUAL_RANGE if np.ptp(weights) else _EQUAL_RANGE
    cooling = np.append(np.geomspace(hot, cold, sweeps), np.zeros(3))
    for stage in np.array_split(np.arange(len(cooling)), 1 + sweeps // MERGE_SWEEPS):
        noise = rng.logistic(size=_NOISE)
        for turns in in_blocks(stage, size_of(graph), limits.FULL_ROUND):
            heed_clock()
            _sweep(
                graph, biased, state, cooling[turns], noise, rng.integers(_NOISE, size=len(turns))
            )
        before = best
        if RECOMBINATION.accepts():
            best = merged(graph, weights, best, state.chosen)
        elif weights @ state.chosen > weights @ best:
            best = state.chosen.copy()
        if (best != before).any():
            yield best
