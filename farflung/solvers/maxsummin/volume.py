"""maxsummin: branch and cut on levels, with a Lagrangian bound.

With a price on each chain cut, every site picks its best level alone and the best ``p`` sites give
a bound. The volume algorithm (Barahona and Anbil) finds the prices, and its running average of
selections shows which chains to add and where to branch. The same prices narrow each site's levels.

A linear term is earned at every level of its site alike, so it comes off the site's toll. Worths
stay plain distances, and branching looks at those alone, as only they make sites compete.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from farflung.core import limits
from farflung.core.arrays import Floats, Ints
from farflung.core.component import Component, Role, Steps
from farflung.core.instance import Instance
from farflung.core.kernels.jit import kernel, layout, step
from farflung.core.kernels.levels import Levels, Ranks, grow_chain, levels_of, lowest_levels
from farflung.core.kernels.rules import (
    FREE,
    IN,
    OUT,
    Rules,
    States,
    dualise_rows,
    propagate,
    subgradient_step,
)
from farflung.core.kernels.select import top_first
from farflung.core.kernels.stack import Stack, branch, gather, hand_over
from farflung.core.search import Search
from farflung.core.subproblem import Subproblem
from farflung.solvers.aspiration import maximise_with_aspiration
from farflung.solvers.maxsummin.level_node import narrow
from farflung.solvers.native import focused, guided_by
from farflung.solvers.tree import Tree, new_stack, rules_of
from farflung.terms.maxsummin import MAXSUMMIN

_ITERATIONS, _ITERATIONS_AT_ROOT = 40, 120
_NOTICEABLE = 0.05  # of a site's share, or of a cut's overuse
_GAIN_AT_ROOT, _GAIN_PER_PASS = 0.0005, 0.2
_PASS_WORK = 200  # for each pair of many sites
_MOST_CHAIN_WORK = 1e8  # in one pass, which cannot be interrupted


class Earnings(NamedTuple):
    levels: Levels
    linear: Floats  # for each chosen site, whatever its level


class Memo(NamedTuple):
    low: Floats  # each site's lowest level
    high: Floats
    prices: Floats  # of the cuts
    row_prices: Floats


@layout
def _memo_in(memo: Floats, n: int, cuts: int) -> Memo:
    rows = 2 * n + cuts
    return Memo(
        low=memo[:n], high=memo[n : 2 * n], prices=memo[2 * n : rows], row_prices=memo[rows:]
    )


@layout
def _prices_in(memos: Floats, n: int, cuts: int) -> Floats:
    """The prices of the cuts at every node of a stack."""
    return memos[:, 2 * n : 2 * n + cuts]


class Live(NamedTuple):
    sites: Ints  # the chosen ones, then the free ones
    taken: int
    left: int
    slots: int  # how many levels they have in all


class Node(NamedTuple):
    """One node's live levels, laid end to end as *slots*, and its cuts on those slots."""

    first_slot: Ints  # for each site
    end_slot: Ints
    pick: Ints  # its best slot at the last prices
    highest: Ints
    slot_of: Ints  # [site, level]: the first live slot at or beyond it
    level: Ints  # for each slot
    worth: Floats
    profit: Floats
    reached: Floats  # 1 if the last selection has the site at this slot or beyond
    average: Floats  # the running average of reached
    best_profit: Floats  # for each site
    tolls: Floats
    cut_start: Ints
    cut_slot: Ints
    overuse: Floats  # for each cut, by the running average
    trial: Floats


@layout
def _new_node(n: int, cuts: int) -> Node:
    return Node(
        first_slot=np.zeros(n, np.int64),
        end_slot=np.zeros(n, np.int64),
        pick=np.zeros(n, np.int64),
        highest=np.zeros(n, np.int64),
        slot_of=np.empty((n, n), np.int64),
        level=np.empty(n * n, np.int64),
        worth=np.empty(n * n),
        profit=np.empty(n * n),
        reached=np.empty(n * n),
        average=np.empty(n * n),
        best_profit=np.zeros(n),
        tolls=np.zeros(n),
        cut_start=np.empty(cuts + 1, np.int64),
        cut_slot=np.empty(cuts * n, np.int64),
        overuse=np.zeros(cuts),
        trial=np.zeros(cuts),
    )


@step
def _lay_out(
    levels: Levels, node: Node, sites: Ints, state: States, memo: Memo, pool: Ranks
) -> tuple[int, int]:
    """Fill in the node's slots and cuts, and return how many slots and cut entries it has."""
    slot = 0
    for site in sites:
        node.first_slot[site] = slot
        for level in range(int(memo.high[site]) + 1):
            node.slot_of[site, level] = slot
            if level >= memo.low[site] and state[levels.neighbour[site, level]] != OUT:
                node.level[slot], node.worth[slot] = level, levels.worth[site, level]
                node.average[slot] = 0.0
                node.highest[site] = level
                slot += 1
        node.end_slot[site] = slot
    entry = 0
    for cut in range(len(pool)):
        node.cut_start[cut] = entry
        for site in sites:
            if pool[cut, site] <= node.highest[site]:
                node.cut_slot[entry] = node.slot_of[site, pool[cut, site]]
                entry += 1
        if entry < node.cut_start[cut] + 2:
            entry = node.cut_start[cut]
            memo.prices[cut] = 0.0
    node.cut_start[len(pool)] = entry
    return slot, entry


@step
def _evaluate(node: Node, live: Live, prices: Floats) -> tuple[float, float, float]:
    """The bound at these prices, and ``top_first``'s two edges among the free sites."""
    profit = node.profit
    bound = 0.0
    for slot in range(live.slots):
        profit[slot] = 0.0
    for cut in range(len(prices)):
        price = prices[cut]
        if price:
            bound += price
            for entry in range(node.cut_start[cut], node.cut_start[cut + 1]):
                profit[node.cut_slot[entry]] += price
    for site in live.sites:
        paid = node.tolls[site]
        best, pick = -np.inf, 0
        for slot in range(node.first_slot[site], node.end_slot[site]):
            paid += profit[slot]
            profit[slot] = node.worth[slot] - paid
            if profit[slot] > best:
                best, pick = profit[slot], slot
        node.best_profit[site], node.pick[site] = best, pick
    free = live.sites[live.taken :]
    rest, least, runner_up = top_first(node.best_profit, free, len(free), live.left)
    for site in live.sites[: live.taken]:
        bound += node.best_profit[site]
    return bound + rest, least, runner_up


@step
def _blend(node: Node, live: Live, share: float) -> None:
    """Mix the last selection into the running averages."""
    for slot in range(live.slots):
        node.reached[slot] = 0.0
    for site in live.sites[: live.taken + live.left]:
        for slot in range(node.first_slot[site], node.pick[site] + 1):
            node.reached[slot] = 1.0
    for slot in range(live.slots):
        node.average[slot] += share * (node.reached[slot] - node.average[slot])
    for cut in range(len(node.overuse)):
        use = -1.0
        for entry in range(node.cut_start[cut], node.cut_start[cut + 1]):
            use += node.reached[node.cut_slot[entry]]
        node.overuse[cut] += share * (use - node.overuse[cut])


@step
def _descend(node: Node, live: Live, prices: Floats, cutoff: float, most: int) -> int:
    """Lower the bound by the volume algorithm. Returns the iterations made."""
    best = _evaluate(node, live, prices)[0]
    boldness = 0.7
    _blend(node, live, 1.0)
    for iteration in range(most):
        norm = 0.0
        for cut in range(len(prices)):
            if prices[cut] > 0 or node.overuse[cut] > 0:
                norm += node.overuse[cut] ** 2
        if best <= cutoff or norm < 1e-9:
            return iteration
        length = boldness * (best - cutoff + 0.002 * abs(cutoff)) / norm
        for cut in range(len(prices)):
            node.trial[cut] = max(0.0, prices[cut] + length * node.overuse[cut])
        bound = _evaluate(node, live, node.trial)[0]
        _blend(node, live, max(0.015, 1 / (iteration + 2)))
        if bound < best:
            best = bound
            boldness = min(2.0, boldness * 1.2)
            for cut in range(len(prices)):
                prices[cut] = node.trial[cut]
        else:
            boldness *= 0.92
    return most


@step
def _trim(
    node: Node, live: Live, state: States, memo: Memo, least: float, runner_up: float, slack: float
) -> None:
    """Drop the levels at either end, and the sites, that would cost the bound its slack."""
    low, high = memo.low, memo.high
    for site in live.sites:
        best = node.best_profit[site]
        floor = (best if state[site] == IN else max(best, least)) - slack
        low[site], high[site] = len(state), -1
        for slot in range(node.first_slot[site], node.end_slot[site]):
            if node.profit[slot] > floor or (node.profit[slot] == best and best >= least):
                low[site], high[site] = min(low[site], node.level[slot]), node.level[slot]
        if state[site] == FREE and best - runner_up >= slack:
            state[site] = IN


@step
def _vacant_cut(node: Node, open_prices: Floats) -> int:
    """The least used cut, from among those that no open node has a price on if there are any."""
    top = len(open_prices) - 1
    vacant, least = -1, 0.0
    for cut in range(len(node.overuse)):
        if node.overuse[cut] < least and not open_prices[top, cut]:
            use = node.overuse[cut]
            for below in range(top):
                if open_prices[below, cut]:
                    use *= 1e-3
                    break
            if use < least:
                vacant, least = cut, use
                if use == -1:
                    break
    for depth in range(top + 1 if vacant >= 0 else 0):
        open_prices[depth, vacant] = 0.0
    return vacant


@step
def _add_chains(
    levels: Levels,
    node: Node,
    live: Live,
    pool: Ranks,
    open_prices: Floats,
    mass: Floats,
    chain: Ranks,
    needs: Ints,
) -> int:
    """Put chains that the running average overuses into the pool. Returns the work done."""
    n = len(chain)
    work = 0
    for site in live.sites:
        for level in range(node.highest[site] + 1):
            mass[site, level] = node.average[node.slot_of[site, level]]
    count = len(live.sites)
    for at in range(count):
        first = live.sites[at]
        if mass[first, 0] < _NOTICEABLE or work > _MOST_CHAIN_WORK:
            continue
        work += count * max(20, count - 300)  # on many sites, a chain takes quadratic time
        overuse = grow_chain(levels, mass, node.highest, live.sites, first, chain, needs) - 1
        for cut in range(len(node.overuse) if overuse > _NOTICEABLE else 0):
            if abs(node.overuse[cut] - overuse) < 1e-9:  # the same cut, or as good as
                overuse = 0.0
        cut = _vacant_cut(node, open_prices) if overuse > _NOTICEABLE else -1
        if cut >= 0:
            node.overuse[cut] = overuse
            for site in range(n):
                pool[cut, site] = chain[site]
    return work


@step
def _site_to_branch_on(node: Node, live: Live, state: States) -> int:
    """The free site that adds most to the running average without being certain, or -1."""
    best, most = -1, -np.inf
    for site in live.sites:
        first = node.first_slot[site]
        reach = node.average[first] * abs(node.worth[first])
        for slot in range(first + 1, node.end_slot[site]):
            reach += node.average[slot] * (node.worth[slot] - node.worth[slot - 1])
        if state[site] == FREE and reach * (1.001 - node.average[first]) > most:
            best, most = site, reach * (1.001 - node.average[first])
    return best


@kernel
def explore(data: Earnings, rules: Rules, stack: Stack, cutoff: float, budget: int) -> bool:
    levels = data.levels
    n, cuts = len(levels.rank), len(stack.pool)
    node = _new_node(n, cuts)
    listed, free = np.zeros(n, np.int64), np.zeros(n, np.int64)
    shares = np.zeros(n)
    mass = np.empty((n, n))
    chain = np.empty(n, np.int16)
    needs = np.empty((2, n), np.int64)
    while stack.size[0] and budget > 0:
        top = stack.size[0] - 1
        state = stack.state[top]
        memo = _memo_in(stack.memo[top], n, cuts)
        left = 0 if stack.bound[top] > cutoff else -1
        fixed = 1
        while left >= 0 and fixed > 0:
            left = propagate(rules, state, levels.p)
            ranked = levels.rank.T
            fixed = narrow(levels.neighbour, ranked, state, memo.low, memo.high) if left > 0 else 0
        budget -= 20 * n + 8 * len(rules.row_site)
        if left < 0 or fixed < 0:
            stack.size[0] -= 1
            continue
        if left == 0:
            hand_over(stack)
            return True
        taken, count = gather(state, listed, free)
        for at in range(count):
            listed[taken + at] = free[at]
        sites = listed[: taken + count]
        slots, entries = _lay_out(levels, node, sites, state, memo, stack.pool)
        live = Live(sites, taken, left, slots)
        credit = dualise_rows(rules, memo.row_prices, node.tolls)
        for site in sites:
            node.tolls[site] -= data.linear[site]
        most = _ITERATIONS if top or taken else _ITERATIONS_AT_ROOT
        most = max(3, min(most, 10**8 // (slots + entries)))  # keep a pass short on many sites
        iterations = _descend(node, live, memo.prices, cutoff - credit, most)
        bound, least, runner_up = _evaluate(node, live, memo.prices)
        bound += credit
        budget -= (iterations + 2) * 3 * (slots + entries + 2 * cuts) + cuts * count
        if bound <= cutoff:
            stack.size[0] -= 1
            continue
        before = stack.bound[top]
        stack.bound[top] = min(before, bound)
        _trim(node, live, state, memo, least, runner_up, bound - cutoff)
        open_prices = _prices_in(stack.memo[: top + 1], n, cuts)
        budget -= _add_chains(levels, node, live, stack.pool, open_prices, mass, chain, needs)
        for site in range(n):
            shares[site] = 0.0
        for site in sites:
            shares[site] = node.average[node.first_slot[site]]
        subgradient_step(rules, memo.row_prices, shares, (bound - cutoff) / 2)
        # While the gap shrinks fast, another pass is cheaper than two children.
        enough = _GAIN_PER_PASS if top or taken else _GAIN_AT_ROOT
        site = _site_to_branch_on(node, live, state)
        if site >= 0 and bound - cutoff > (1 - enough) * (before - cutoff):
            branch(stack, site, bound)
    return False


def _tree_of(search: Search, instance: Instance) -> Tree:
    n = instance.n
    linear = instance.goal.sites
    data = Earnings(levels_of(instance), np.zeros(n) if linear is None else linear.astype(float))
    rules = rules_of(instance)
    cuts = min(max(3 * n, n * n // 30), 3000)
    memo = Memo(
        low=lowest_levels(instance),
        high=np.full(n, n - instance.p),  # the other chosen sites must fit beyond the level
        prices=np.zeros(cuts),
        row_prices=np.zeros(len(rules.limit)),
    )
    stack = new_stack(np.zeros(n, dtype=np.int8), np.concatenate(memo), instance.p, cuts)
    node_work = _PASS_WORK * n * n if n >= limits.CHAINED_SITES else 0
    return Tree(search, explore, data, rules, stack, node_work=node_work)


COMPONENT = Component("Lagrangian branch and cut", Role.PROOF, partial(guided_by, MAXSUMMIN))


def prove(sub: Subproblem) -> Steps[None]:
    sub = focused(sub)
    yield from maximise_with_aspiration(sub, _tree_of(sub.search, sub.instance))
