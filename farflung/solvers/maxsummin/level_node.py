"""The data and the nodes of ``branch_and_price``, and propagation at a node.

A *ball* is a site and its nearest neighbours before some level. A node may require a chosen site in
each of some balls, one for each centre at most.
"""

from typing import NamedTuple

from farflung.core.arrays import Floats
from farflung.core.kernels.jit import layout, step
from farflung.core.kernels.levels import Levels, Ranks
from farflung.core.kernels.rules import FREE, IN, OUT, Rules, States, propagate


class SearchData(NamedTuple):
    levels: Levels
    ranked: Ranks  # levels.rank, transposed
    d: Floats
    scale: float  # of the objective coefficients
    rows: int  # the most in an LP
    rounds: int  # the most at a node below the root


class Memo(NamedTuple):
    low: Floats  # each site's lowest level
    high: Floats
    ball: Floats  # for each centre, the level at which its required ball ends; 0 for none
    rounds: Floats  # two numbers: the node's rounds so far, and those of them with cuts
    mark: Floats  # one number: the LP's value some rounds ago
    is_root: Floats  # one number
    size: Floats  # the rest is the LP's basis, as in a Tableau
    basic: Floats
    nonbasic: Floats


@layout
def memo_in(memo: Floats, n: int, rows: int) -> Memo:
    rest = memo[3 * n :]
    return Memo(
        low=memo[:n],
        high=memo[n : 2 * n],
        ball=memo[2 * n : 3 * n],
        rounds=rest[:2],
        mark=rest[2:3],
        is_root=rest[3:4],
        size=rest[4:6],
        basic=rest[6 : 6 + rows],
        nonbasic=rest[6 + rows :],
    )


@step
def in_ball(rank: Ranks, centre: int, end: int, site: int) -> bool:
    return bool(site == centre or rank[centre, site] < end)


@step
def member(neighbour: Ranks, centre: int, at: int) -> int:
    """A ball that ends at level ``end`` has the members 0 to ``end``."""
    return int(neighbour[centre, at - 1]) if at else centre


@step
def narrow(neighbour: Ranks, ranked: Ranks, state: States, low: Floats, high: Floats) -> int:
    """Make levels and fixings agree. Returns the sites fixed, or -1 for a contradiction."""
    n = len(state)
    fixed = 0
    for site in range(n):
        if state[site] == IN:
            for level in range(int(low[site])):
                other = neighbour[site, level]
                if state[other] == IN:
                    return -1
                fixed += state[other] == FREE
                state[other] = OUT
            for other in range(n):
                high[other] = min(high[other], ranked[site, other])
    for site in range(n):
        if state[site] != OUT:
            while low[site] <= high[site] and state[neighbour[site, int(low[site])]] == OUT:
                low[site] += 1
            if low[site] > high[site]:
                if state[site] == IN:
                    return -1
                state[site] = OUT
                fixed += 1
    return fixed


@step
def _fill_ball(data: SearchData, state: States, memo: Memo, centre: int, farthest: Ranks) -> int:
    """Some member is chosen, so no site's nearest lies beyond them all. Returns as ``narrow``."""
    n = len(state)
    farthest[:] = 0
    count, last = 0, 0
    for at in range(int(memo.ball[centre]) + 1):
        inside = member(data.levels.neighbour, centre, at)
        if state[inside] != OUT:
            count += 1
            last = inside
            ranked = data.ranked[inside]
            for site in range(n):
                farthest[site] = max(farthest[site], ranked[site])
    if not count:
        return -1
    if count == 1:
        state[last] = IN
        memo.ball[centre] = 0
        return 1
    for site in range(n):
        memo.high[site] = min(memo.high[site], farthest[site])
    return 0


@step
def propagate_levels(
    data: SearchData, rules: Rules, state: States, memo: Memo, scratch: Ranks
) -> int:
    """Fix what the rules, balls and levels force. Returns the sites left to choose, or -1."""
    while True:
        left = propagate(rules, state, data.levels.p)
        if left <= 0:
            return left
        fixed = 0
        for centre in range(len(state)):
            if memo.ball[centre]:
                filled = _fill_ball(data, state, memo, centre, scratch)
                if filled < 0:
                    return -1
                fixed += filled
        narrowed = narrow(data.levels.neighbour, data.ranked, state, memo.low, memo.high)
        if narrowed < 0:
            return -1
        if not fixed + narrowed:
            return left
