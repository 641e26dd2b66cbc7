"""Dominance and edge clique covers on bitsets. A site's row holds itself and its neighbours."""

import numpy as np
from scipy import sparse

from farflung.core.arrays import Ints
from farflung.core.clock import heed_clock
from farflung.core.kernels.bits import (
    Bits,
    after,
    drop,
    holds,
    intersect,
    lowest,
    packed,
    put,
    shared,
    subtract,
)
from farflung.core.kernels.jit import kernel, step
from farflung.core.kernels.rules import Rules


@step
def _dominates_in_rows(rules: Rules, u: int, v: int) -> bool:
    """Whether ``u`` weighs no more than ``v`` in every row."""
    a, a_end = rules.column_start[u], rules.column_start[u + 1]
    b, b_end = rules.column_start[v], rules.column_start[v + 1]
    while a < a_end or b < b_end:
        row_a = rules.column_row[a] if a < a_end else len(rules.limit)
        row_b = rules.column_row[b] if b < b_end else len(rules.limit)
        weight_u = rules.column_value[a] if row_a <= row_b else 0.0
        weight_v = rules.column_value[b] if row_b <= row_a else 0.0
        if weight_u > weight_v:
            return False
        a, b = a + (row_a <= row_b), b + (row_b <= row_a)
    return True


@step
def drop_dominated(graph: Bits, rules: Rules, alive: Bits, candidates: Bits) -> int:
    """One pass that drops each ``v`` with a neighbour ``u`` whose conflicts are all ``v``'s too.

    A selection that holds ``v`` does not hold ``u``, and stays valid with ``u`` in its place as
    long as the rows allow it. Returns how many went.
    """
    dropped = 0
    u = after(alive, -1)
    while u >= 0:
        around = graph[u]
        intersect(candidates, around, alive)
        drop(candidates, u)
        v = after(candidates, -1)
        while v >= 0:
            for word in range(len(alive)):
                witnesses = around[word] & alive[word] & ~graph[v, word]
                if witnesses:
                    # Whatever u dominates conflicts with this witness, which clears many at once.
                    intersect(candidates, candidates, graph[64 * word + lowest(witnesses)])
                    break
            else:
                if _dominates_in_rows(rules, u, v):
                    drop(alive, v)
                    dropped += 1
            v = after(candidates, v)
        u = after(alive, u)
    return dropped


@kernel
def _dominance_pass(graph: Bits, rules: Rules, alive: Bits, candidates: Bits) -> int:
    return drop_dominated(graph, rules, alive, candidates)


def members(bits: Bits, count: int) -> Ints:
    flags = np.unpackbits(bits.astype("<u8").view(np.uint8), count=count, bitorder="little")
    return np.flatnonzero(flags)


def undominated(graph: Bits, rules: Rules, alive: Ints) -> Ints:
    """The sites among ``alive`` that dominance cannot drop."""
    flags = np.zeros((1, len(graph)), dtype=bool)
    flags[0, alive] = True
    bits = packed(flags)[0]
    while _dominance_pass(graph, rules, bits, np.zeros_like(bits)):
        heed_clock()
    return members(bits, len(graph))


@kernel
def _grow_cliques(graph: Bits, uncovered: Bits, u: int, cliques: Bits, joinable: Bits) -> int:
    """Cover the edges at ``u`` with maximal cliques, until ``cliques`` is full."""
    count = 0
    while count < len(cliques) and after(uncovered[u], -1) >= 0:
        clique = cliques[count]
        site = u
        subtract(clique, clique)
        intersect(joinable, graph[u], graph[u])
        while site >= 0:
            put(clique, site)
            intersect(joinable, joinable, graph[site])
            drop(joinable, site)
            site, best = -1, -1
            other = after(joinable, -1)
            while other >= 0:
                # Cover new edges first, and then leave the most room to grow.
                merit = len(graph) * holds(uncovered[u], other) + shared(graph[other], joinable)
                if merit > best:
                    site, best = other, merit
                other = after(joinable, other)
            # Sites that conflict with every joinable one cost nothing, so they join at once.
            size = shared(joinable, joinable)
            other = after(joinable, -1)
            while other >= 0 and best % len(graph) == size:
                if other != site and shared(graph[other], joinable) == size:
                    put(clique, other)
                    drop(joinable, other)
                    size -= 1
                    best -= 1
                other = after(joinable, other)
        site = after(clique, -1)
        while site >= 0:
            subtract(uncovered[site], clique)
            site = after(clique, site)
        count += 1
    return count


def covering_cliques(graph: Bits) -> sparse.csr_array:
    """Maximal cliques that between them hold every edge, one a row."""
    n = len(graph)
    uncovered = graph.copy()
    sites = np.arange(n)
    uncovered[sites, sites >> 6] &= ~(np.uint64(1) << (sites & 63).astype(np.uint64))
    cliques = np.zeros((8, graph.shape[1]), np.uint64)
    joinable = np.zeros(graph.shape[1], np.uint64)
    rows = [sites[:0]]
    for u in np.argsort(np.bitwise_count(graph).sum(axis=1), kind="stable").tolist():
        while count := _grow_cliques(graph, uncovered, u, cliques, joinable):
            heed_clock()
            rows += [members(clique, n) for clique in cliques[:count]]
    starts = np.cumsum([len(row) for row in rows])
    columns = np.concatenate(rows)
    return sparse.csr_array((np.ones(len(columns)), columns, starts), (len(rows) - 1, n))
