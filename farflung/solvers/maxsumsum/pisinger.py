"""Pisinger's bounds for maxsumsum, and his search with O(n) nodes.

A pair's distance may be split between its two sites in any way. Whatever the split, a chosen site
collects at most its largest shares, which bounds the sum.
"""

from typing import NamedTuple

import numpy as np

from farflung.core.arrays import Floats, Ints, largest
from farflung.core.clock import heed_clock
from farflung.core.kernels.jit import kernel
from farflung.core.kernels.rules import FREE, Rules, propagate
from farflung.core.kernels.select import top_first
from farflung.core.kernels.stack import Stack, branch, fix_by_weights, gather, hand_over
from farflung.solvers.maxsumsum.exchange import follow_fixings


def share_bound(shares: Floats, linear: Floats, p: int) -> tuple[float, Ints, Ints]:
    """u1 where row ``j`` holds site ``j``'s shares, with the best sites and their partners."""
    n = len(shares)
    others = shares.copy()
    np.fill_diagonal(others, -np.inf)
    partners = np.argpartition(others, n - p, axis=1)[:, n - p + 1 :]
    potentials = linear + np.take_along_axis(others, partners, axis=1).sum(axis=1)
    chosen = largest(potentials, p)
    return float(potentials[chosen].sum()), chosen, partners[chosen]


def reformulated(shares: Floats, linear: Floats, p: int, rounds: int) -> tuple[float, Floats]:
    """u2 and its split: a share that is counted on one side only moves to the other."""
    best, kept = np.inf, shares
    shares = shares.copy()
    pairs = shares + shares.T
    pairs -= min(0.0, pairs.min())
    for number in range(1, rounds + 1):
        heed_clock()
        bound, chosen, partners = share_bound(shares, linear, p)
        if bound < best:
            best, kept = bound, shares.copy()
        rows, columns = np.repeat(chosen, p - 1), partners.ravel()
        move = pairs[rows, columns] / (2 * number)
        shares[rows, columns] -= move
        shares[columns, rows] += move
    return best, kept


class Shares(NamedTuple):
    """Sites are numbered in the order of branching."""

    pairs: Floats
    linear: Floats
    best_sums: Floats  # [first, k, j]: the k largest shares of j among the sites from first on
    p: int


def tabulated(pairs: Floats, linear: Floats, shares: Floats, p: int) -> Shares:
    """The order of branching is fixed, so a table takes the place of Pisinger's linked lists."""
    n = len(pairs)
    best_sums = np.zeros((n, p, n))
    tops = np.full((p, n), -np.inf)
    for first in reversed(range(n)):
        heed_clock()
        tops[0] = shares[:, first]
        tops[0, first] = -np.inf
        tops.sort(axis=0)
        best_sums[first, 1:] = np.cumsum(tops[:0:-1], axis=0)
    return Shares(pairs, linear, best_sums, p)


@kernel
def explore(data: Shares, rules: Rules, stack: Stack, cutoff: float, budget: int) -> bool:
    """A memo holds 1 for the sites counted in so far, and then each site's distance to those."""
    n = len(data.linear)
    potentials = np.zeros(n)
    chosen, free = np.zeros(n, np.int64), np.zeros(n, np.int64)
    has_rules = len(rules.limit) or len(rules.conflicts)
    while stack.size[0] and budget > 0:
        top = stack.size[0] - 1
        state = stack.state[top]
        counted, product = stack.memo[top, :n], stack.memo[top, n:]
        budget -= 6 * n + 8 * len(rules.row_site)
        alive = not has_rules or propagate(rules, state, data.p) >= 0
        taken, count = gather(state, chosen, free)
        left = data.p - taken
        if not alive or not 0 <= left <= count:
            stack.size[0] -= 1
            continue
        follow_fixings(data.pairs, state, counted, product)
        first = free[0]
        bound = least = runner_up = 0.0
        for site in chosen[:taken]:
            bound += data.linear[site] + product[site] / 2
        if left:
            best_sums = data.best_sums[first, left - 1]
            for site in free[:count]:
                potentials[site] = data.linear[site] + product[site] + best_sums[site]
            rest, least, runner_up = top_first(potentials, free, count, left)
            bound += rest
        if bound <= cutoff:
            stack.size[0] -= 1
        elif not left:
            hand_over(stack)
            return True
        else:
            fix_by_weights(state, potentials, free, count, least, runner_up, bound - cutoff)
            if state[first] == FREE:
                branch(stack, first, bound)
    return False
