"""Tabu search on a conflict graph for any number of sites that fit a few rows.

A move drops a site, or pushes one in and its chosen neighbours out. So there is never a conflict,
and the walk goes by how far the rows are overfilled.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from farflung.core import limits
from farflung.core.arrays import Floats, Ints, Mask
from farflung.core.component import Component, Role
from farflung.core.kernels.bits import Bits, lowest
from farflung.core.kernels.jit import kernel, step
from farflung.core.search import Search

_TENURE, _TENURE_SPREAD = 7, 15  # moves for which a site that has moved may not be picked again
_KICK_EVERY = 100  # moves, of which one is random
_RELUCTANCE = 0.5  # to a plain drop, in typical weights; dropping light sites leads nowhere
_URGING, _LEAST_URGENCY = 1.01, 0.1  # for each move that leaves a row overfilled; beside the most
_DRAWS = 4096  # random numbers for one run of the kernel, which it goes round and round
_CALL_WORK = 30_000  # what Python spends on one run

PUSH_SEARCH = Component("push tabu search", Role.PRIMAL)


class Walk(NamedTuple):
    graph: Bits  # without rows when there are no conflicts at all
    weights: Floats  # for each row and site
    chosen: Mask
    load: Floats  # of each row
    change: Floats  # in each row's load, by each site's move
    urgency: Floats  # of each row
    barred_until: Ints
    moves: Ints  # one number
    scores: Floats  # scratch space


@step
def _flip(walk: Walk, site: int) -> None:
    sign = -1.0 if walk.chosen[site] else 1.0
    walk.chosen[site] = not walk.chosen[site]
    for row in range(len(walk.load)):
        weight = sign * walk.weights[row, site]
        walk.load[row] += weight
        # A graph lists each site among its own neighbours, which makes up the second half.
        walk.change[row, site] -= weight if len(walk.graph) else 2 * weight
        for word in range(walk.graph.shape[1]):
            rest = walk.graph[site, word]
            while rest:
                walk.change[row, 64 * word + lowest(rest)] -= weight
                rest &= rest - np.uint64(1)


@step
def _move(walk: Walk, site: int, tenure: int) -> None:
    for word in range(0 if walk.chosen[site] else walk.graph.shape[1]):
        rest = walk.graph[site, word]
        while rest:
            other = 64 * word + lowest(rest)
            rest &= rest - np.uint64(1)
            if walk.chosen[other]:
                _flip(walk, other)
                walk.barred_until[other] = walk.moves[0] + tenure
    _flip(walk, site)
    walk.barred_until[site] = walk.moves[0] + tenure


@step
def _best_move(walk: Walk, limit: Floats, first: int) -> int:
    """The allowed move that leaves the least overfilled. Ties go to the next from ``first``."""
    scores, now = walk.scores, walk.moves[0]
    for site in range(len(scores)):
        scores[site] = np.inf if walk.barred_until[site] > now else _RELUCTANCE * walk.chosen[site]
    for row in range(len(limit)):
        over, urgency, change = walk.load[row] - limit[row], walk.urgency[row], walk.change[row]
        for site in range(len(scores)):
            scores[site] += urgency * max(over + change[site], 0.0)
    best, least = first, scores[first]
    for site in range(len(scores)):
        if scores[site] <= least and (scores[site] < least or best < first <= site):
            best, least = site, scores[site]
    return best


@step
def _fits(walk: Walk, limit: Floats) -> bool:
    """Whether no row is overfilled. Those that are become more urgent than the others."""
    fits, most = True, 0.0
    for row in range(len(limit)):
        if walk.load[row] > limit[row]:
            walk.urgency[row] *= _URGING
            fits = False
        most = max(most, walk.urgency[row])
    for row in range(len(limit)):
        walk.urgency[row] = max(walk.urgency[row] / most, _LEAST_URGENCY)
    return fits


@kernel
def push(walk: Walk, limit: Floats, draws: Ints, moves: int) -> int:
    """Move until the rows fit, and return how many of ``moves`` are left then; or else -1."""
    n = len(walk.chosen)
    for made in range(moves):
        if _fits(walk, limit):
            return moves - made
        draw = draws[made % len(draws)] + made // len(draws)
        walk.moves[0] += 1
        kick = walk.moves[0] % _KICK_EVERY == 0
        site = draw % n if kick else _best_move(walk, limit, draw % n)
        _move(walk, site, _TENURE + draw // n % _TENURE_SPREAD)
    return -1


class Pusher:
    """A walk under ``matrix @ x <= limit`` that can be run a while, left, and taken up again."""

    def __init__(self, search: Search, graph: Bits, matrix: sparse.csr_array, used: Mask) -> None:
        weights = matrix[used].toarray()
        rows, n = weights.shape
        sizes = np.abs(weights).sum(axis=1) / np.maximum(np.count_nonzero(weights, axis=1), 1)
        self._sizes = np.where(sizes > 0, sizes, 1.0)
        weights /= self._sizes[:, None]
        self._walk = Walk(
            graph=graph,
            weights=weights,
            chosen=np.zeros(n, dtype=bool),
            load=np.zeros(rows),
            change=weights.copy(),
            urgency=np.ones(rows),
            barred_until=np.zeros(n, dtype=np.int64),
            moves=np.zeros(1, dtype=np.int64),
            scores=np.zeros(n),
        )
        self._search, self._used = search, used
        crowd = int(np.bitwise_count(graph).sum()) // n
        self._move_work = 100 + n + rows * (n // 4 + 4 * crowd)

    def find(self, limit: Floats, work: float) -> Ints | None:
        """A selection that fits, up to rounding, unless ``work`` more is done first."""
        clock = self._search.clock
        until = clock.work + work
        while clock.work < until:
            clock.check()
            moves = 1 + int(min(until - clock.work, limits.FULL_ROUND)) // self._move_work
            draws = self._search.rng.integers(2**62, size=min(moves, _DRAWS))
            with self._search.route.running(PUSH_SEARCH):
                left = push(self._walk, limit[self._used] / self._sizes, draws, moves)
            clock.count(_CALL_WORK + (moves - max(left, 0)) * self._move_work)
            if left >= 0:
                return np.flatnonzero(self._walk.chosen)
        return None


def new_walk(search: Search, graph: Bits, matrix: sparse.csr_array, limit: Floats) -> Pusher | None:
    """A walk on the rows that ``limit`` lets be overfilled, unless sites are few or rows many."""
    binding = matrix.maximum(0).sum(axis=1) > limit
    if matrix.shape[1] < limits.GUESS_SITES or binding.sum() > limits.WALKED_ROWS:
        return None
    return Pusher(search, graph, matrix, binding) if PUSH_SEARCH.accepts() else None
