"""A heavy independent set of a sparse graph, by annealing. A move costs only its neighbourhood."""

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

# First and last temperatures, as shares of the entering vertex's weight. Equal weights need less
# heat, as they can be exchanged for nothing.
_EQUAL_HEATS, _UNEQUAL_HEATS = (0.1, 0.06), (0.22, 0.07)
_LEANING = 0.15  # the share of its weight that a vertex gains if a relaxation takes it whole
_NOISE = 2**15  # random numbers in the table that the sweeps read, each from another place
LEG = 200  # sweeps between two merges with the best set

RECOMBINATION = Component("optimal recombination", Role.PRIMAL)


class Walk(NamedTuple):
    chosen: Mask
    blocked: Floats  # the weight of each vertex's chosen neighbours


@step
def _leave(graph: Graph, weights: Floats, walk: Walk, vertex: int) -> None:
    walk.chosen[vertex] = False
    weight = weights[vertex]
    for at in range(graph.starts[vertex], graph.starts[vertex + 1]):
        walk.blocked[np.uint32(graph.ends[np.uint64(at)])] -= weight


@kernel
def _sweep(
    graph: Graph, weights: Floats, walk: Walk, heats: Floats, noise: Floats, shifts: Ints
) -> None:
    """At each heat, let each vertex in turn try to push its chosen neighbours out."""
    for turn in range(len(heats)):
        heat, shift = heats[turn], shifts[turn]
        for vertex in range(len(weights)):
            weight = weights[vertex]
            strength = weight * (1 + heat * noise[(vertex + shift) & (_NOISE - 1)])
            if (walk.blocked[vertex] >= strength) | walk.chosen[vertex]:
                continue
            walk.chosen[vertex] = True
            for at in range(graph.starts[vertex], graph.starts[vertex + 1]):
                other = np.uint32(graph.ends[np.uint64(at)])
                walk.blocked[other] += weight
                if walk.chosen[other]:
                    _leave(graph, weights, walk, int(np.int64(other)))


def anneal(
    graph: Graph,
    weights: Floats,
    best: Mask,
    sweeps: int,
    rng: np.random.Generator,
    shares: Floats | float = 0.0,
) -> Iterator[Mask]:
    """Warm the independent set ``best`` and cool it again. Yields ever heavier ones.

    The walk leans towards the vertices that have large ``shares`` in a relaxation.
    """
    if not len(weights):
        return
    appeal = weights * (1 + _LEANING * shares)
    inside = np.flatnonzero(best)
    walk = Walk(best.copy(), np.asarray(appeal[inside] @ as_matrix(graph)[inside], dtype=float))
    hot, cold = _UNEQUAL_HEATS if np.ptp(weights) else _EQUAL_HEATS
    heats = np.append(np.geomspace(hot, cold, sweeps), np.zeros(3))
    for leg in np.array_split(np.arange(len(heats)), 1 + sweeps // LEG):
        noise = rng.logistic(size=_NOISE)
        for turns in in_blocks(leg, size_of(graph), limits.FULL_ROUND):
            heed_clock()
            _sweep(graph, appeal, walk, heats[turns], noise, rng.integers(_NOISE, size=len(turns)))
        before = best
        if RECOMBINATION.accepts():
            best = merged(graph, weights, best, walk.chosen)
        elif weights @ walk.chosen > weights @ best:
            best = walk.chosen.copy()
        if (best != before).any():
            yield best
