"""Which selections an open node holds, by what its search keeps beside the fixed sites."""

import numpy as np

from farflung.solvers.maxminsum import regions
from farflung.solvers.maxsummin import branch_and_price
from farflung.solvers.maxsummin.level_node import memo_in
from farflung.solvers.services import marginal_search


def _within_levels(data, stack, at, chosen):
    """Each site is at a level that is left, every ball is filled, and no chain is overused."""
    rank = data.levels.rank
    memo = memo_in(stack.memo[at], len(rank), data.rows)
    levels = rank[np.ix_(chosen, chosen)].min(axis=1)
    filled = (
        centre in chosen or rank[centre, chosen].min() < memo.ball[centre]
        for centre in np.flatnonzero(memo.ball)
    )
    left = (memo.low[chosen] <= levels) & (levels <= memo.high[chosen])
    use = (stack.pool[:, chosen] <= levels).sum(axis=1)
    return left.all() and all(filled) and use.max() <= 1


def _within_quotas(data, stack, at, chosen):
    memo = regions._memo_in(stack.memo[at], len(data.d))
    counts = np.bincount(memo.region[chosen].astype(int), minlength=data.p)
    return np.array_equal(counts, memo.quota)


def _among_children_left(data, stack, at, chosen):
    """Once a node has listed its free sites, it holds only completions that reach the next."""
    memo, first = stack.memo[at], marginal_search.SITES
    listed = memo[first::2][: int(memo[marginal_search.LISTED])]
    waiting = listed[int(memo[marginal_search.NEXT]) :]
    right_count = len(chosen) == memo[marginal_search.COUNT]
    return right_count and (not len(listed) or np.isin(waiting, chosen).any())


def memo_allows(tree, stack, at, mask):
    tests = {
        branch_and_price.explore: _within_levels,
        regions.explore: _within_quotas,
        marginal_search.explore: _among_children_left,
    }
    test = tests.get(tree.explore)
    return not test or test(tree.data, stack, at, np.flatnonzero(mask))
