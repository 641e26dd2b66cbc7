"""maxsummin: branch and cut on levels, with a Lagrangian bound.

With a multiplier on each clique inequality, every site picks its best level alone and the best
``p`` sites give a bound. The volume algorithm (Barahona and Anbil) finds the multipliers, and its
running average of selections shows which cuts to add and where to branch. Reduced-cost fixing
narrows each site's levels.

A linear term is the same at every level of its site, so it is taken off the site's penalty.
Branching looks at the distances alone, as only they make sites compete.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from farflung.core import limits
from farflung.core.arrays import Floats, Ints
from farflung.core.component import Component, Role, Steps
from farflung.core.instance import Instance
from farflung.core.kernels.jit import kernel, layout, step
from farflung.core.kernels.levels import Levels, Ranks, grow_clique, levels_of, lowest_levels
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
_NOTICEABLE = 0.05  # of a site's share, or of a cut's violation
_GAIN_AT_ROOT, _GAIN_PER_PASS = 0.0005, 0.2
_PASS_WORK = 200  # for each pair of many sites
_MOST_CLIQUE_WORK = 1e8  # in one pass, which cannot be interrupted


class Memo(NamedTuple):
    low: Floats  # each site's lowest level
    high: Floats
    multipliers: Floats  # of the cuts
    row_multipliers: Floats


@layout
def _memo_in(memo: Floats, n: int, cuts: int) -> Memo:
    rows = 2 * n + cuts
    return Memo(
        low=memo[:n],
        high=memo[n : 2 * n],
        multipliers=memo[2 * n : rows],
        row_multipliers=memo[rows:],
    )


class Live(NamedTuple):
    sites: Ints  # the chosen ones, then the free ones
    taken: int
    left: int
    slots: int  # how many levels they have in all


class Node(NamedTuple):
    """One node's live levels, laid end to end as *slots*, and its cuts on those slots."""

    first_slot: Ints  # for each site
    end_slot: Ints
    pick: Ints  # its best slot at the last multipliers
    highest: Ints  # its last live level
    slot_of: Ints  # [site, level]: the first live slot at or beyond it
    level: Ints  # for each slot
    distance: Floats
    profit: Floats
    reached: Floats  # 1 if the last selection has the site at this slot or beyond
    average: Floats  # the running average of reached
    best_profit: Floats  # for each site
    penalties: Floats  # for each site, from the rules' multipliers
    cut_start: Ints
    cut_slot: Ints
    violation: Floats  # for each cut, by the running average
    trial: Floats  # multipliers


@layout
def _new_node(n: int, cuts: int) -> Node:
    return Node(
        first_slot=np.zeros(n, np.int64),
        end_slot=np.zeros(n, np.int64),
        pick=np.zeros(n, np.int64),
        highest=np.zeros(n, np.int64),
        slot_of=np.empty((n, n), np.int64),
        level=np.empty(n * n, np.int64),
        distance=np.empty(n * n),
        profit=np.empty(n * n),
        reached=np.empty(n * n),
        average=np.empty(n * n),
        best_profit=np.zeros(n),
        penalties=np.zeros(n),
        cut_start=np.empty(cuts + 1, np.int64),
        cut_slot=np.empty(cuts * n, np.int64),
        violation=np.zeros(cuts),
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
                node.level[slot], node.distance[slot] = level, levels.distance[site, level]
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
            memo.multipliers[cut] = 0.0
    node.cut_start[len(pool)] = entry
    return slot, entry


@step
def _evaluate(node: Node, live: Live, multipliers: Floats) -> tuple[float, float, float]:
    """The Lagrangian bound, and the last value in and the first out among the free sites."""
    profit = node.profit
    bound = 0.0
    profit[: live.slots] = 0.0
    for cut in range(len(multipliers)):
        multiplier = multipliers[cut]
        if multiplier:
            bound += multiplier
            for entry in range(node.cut_start[cut], node.cut_start[cut + 1]):
                profit[node.cut_slot[entry]] += multiplier
    for site in live.sites:
        penalty = node.penalties[site]
        best, pick = -np.inf, 0
        for slot in range(node.first_slot[site], node.end_slot[site]):
            penalty += profit[slot]
            profit[slot] = node.distance[slot] - penalty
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
    node.reached[: live.slots] = 0.0
    for site in live.sites[: live.taken + live.left]:
        node.reached[node.first_slot[site] : node.pick[site] + 1] = 1.0
    for slot in range(live.slots):
        node.average[slot] += share * (node.reached[slot] - node.average[slot])
    for cut in range(len(node.violation)):
        use = -1.0
        for entry in range(node.cut_start[cut], node.cut_start[cut + 1]):
            use += node.reached[node.cut_slot[entry]]
        node.violation[cut] += share * (use - node.violation[cut])


@step
def _volume_algorithm(node: Node, live: Live, multipliers: Floats, cutoff: float, most: int) -> int:
    """Lower the bound by the volume algorithm. Returns the iterations made."""
    best = _evaluate(node, live, multipliers)[0]
    step_factor = 0.7
    _blend(node, live, 1.0)
    for iteration in range(most):
        norm = 0.0
        for cut in range(len(multipliers)):
            if multipliers[cut] > 0 or node.violation[cut] > 0:
                norm += node.violation[cut] ** 2
        if best <= cutoff or norm < 1e-9:
            return iteration
        length = step_factor * (best - cutoff + 0.002 * abs(cutoff)) / norm
        for cut in range(len(multipliers)):
            node.trial[cut] = max(0.0, multipliers[cut] + length * node.violation[cut])
        bound = _evaluate(node, live, node.trial)[0]
        _blend(node, live, max(0.015, 1 / (iteration + 2)))
        if bound < best:
            best = bound
            step_factor = min(2.0, step_factor * 1.2)
            for cut in range(len(multipliers)):
                multipliers[cut] = node.trial[cut]
        else:
            step_factor *= 0.92
    return most


@step
def _fix_by_reduced_cost(
    node: Node, live: Live, state: States, memo: Memo, least: float, runner_up: float, slack: float
) -> None:
    """Drop the levels at either end, and the sites, whose reduced cost reaches ``slack``."""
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
def _vacant_cut(node: Node, on_stack: Floats) -> int:
    """The slackest cut, from among those with no multiplier at any open node if there are any."""
    top = len(on_stack) - 1
    vacant, least = -1, 0.0
    for cut in range(len(node.violation)):
        if node.violation[cut] < least and not on_stack[top, cut]:
            use = node.violation[cut]
            for below in range(top):
                if on_stack[below, cut]:
                    use *= 1e-3
                    break
            if use < least:
                vacant, least = cut, use
                if use == -1:
                    break
    if vacant >= 0:
        on_stack[:, vacant] = 0.0
    return vacant


@step
def _add_cliques(
    levels: Levels,
    node: Node,
    live: Live,
    pool: Ranks,
    on_stack: Floats,
    mass: Floats,
    clique: Ranks,
    needs: Ints,
) -> int:
    """Put cliques that the running average violates into the pool. Returns the work done."""
    n = len(clique)
    work = 0
    for site in live.sites:
        for level in range(node.highest[site] + 1):
            mass[site, level] = node.average[node.slot_of[site, level]]
    count = len(live.sites)
    for at in range(count):
        first = live.sites[at]
        if mass[first, 0] < _NOTICEABLE or work > _MOST_CLIQUE_WORK:
            continue
        work += count * max(20, count - 300)  # on many sites, a clique takes quadratic time
        violation = grow_clique(levels, mass, node.highest, live.sites, first, clique, needs) - 1
        for cut in range(len(node.violation) if violation > _NOTICEABLE else 0):
            if abs(node.violation[cut] - violation) < 1e-9:  # the same cut, or as good as
                violation = 0.0
        cut = _vacant_cut(node, on_stack) if violation > _NOTICEABLE else -1
        if cut >= 0:
            node.violation[cut] = violation
            for site in range(n):
                pool[cut, site] = clique[site]
    return work


@step
def _site_to_branch_on(node: Node, live: Live, state: States) -> int:
    """The free site that adds most to the running average without being certain, or -1."""
    best, most = -1, -np.inf
    for site in live.sites:
        first = node.first_slot[site]
        reach = node.average[first] * abs(node.distance[first])
        for slot in range(first + 1, node.end_slot[site]):
            reach += node.average[slot] * (node.distance[slot] - node.distance[slot - 1])
        if state[site] == FREE and reach * (1.001 - node.average[first]) > most:
            best, most = site, reach * (1.001 - node.average[first])
    return best


@kernel
def explore(levels: Levels, rules: Rules, stack: Stack, cutoff: float, budget: int) -> bool:
    n, cuts = len(levels.rank), len(stack.pool)
    node = _new_node(n, cuts)
    listed, free = np.zeros(n, np.int64), np.zeros(n, np.int64)
    shares = np.zeros(n)
    mass = np.empty((n, n))
    clique = np.empty(n, np.int16)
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
        constant = dualise_rows(rules, memo.row_multipliers, node.penalties)
        for site in sites:
            node.penalties[site] -= levels.linear[site]
        most = _ITERATIONS if top or taken else _ITERATIONS_AT_ROOT
        most = max(3, min(most, 10**8 // (slots + entries)))  # keep a pass short on many sites
        iterations = _volume_algorithm(node, live, memo.multipliers, cutoff - constant, most)
        bound, least, runner_up = _evaluate(node, live, memo.multipliers)
        bound += constant
        budget -= (iterations + 2) * 3 * (slots + entries + 2 * cuts) + cuts * count
        if bound <= cutoff:
            stack.size[0] -= 1
            continue
        before = stack.bound[top]
        stack.bound[top] = min(before, bound)
        _fix_by_reduced_cost(node, live, state, memo, least, runner_up, bound - cutoff)
        on_stack = stack.memo[: top + 1, 2 * n : 2 * n + cuts]
        budget -= _add_cliques(levels, node, live, stack.pool, on_stack, mass, clique, needs)
        shares[:] = 0.0
        for site in sites:
            shares[site] = node.average[node.first_slot[site]]
        subgradient_step(rules, memo.row_multipliers, shares, (bound - cutoff) / 2)
        # While the gap shrinks fast, another pass is cheaper than two children.
        enough = _GAIN_PER_PASS if top or taken else _GAIN_AT_ROOT
        site = _site_to_branch_on(node, live, state)
        if site >= 0 and bound - cutoff > (1 - enough) * (before - cutoff):
            branch(stack, site, bound)
    return False


def _tree_of(search: Search, instance: Instance) -> Tree:
    n = instance.n
    rules = rules_of(instance)
    cuts = min(max(3 * n, n * n // 30), 3000)
    memo = Memo(
        low=lowest_levels(instance),
        high=np.full(n, n - instance.p),  # the other chosen sites must fit beyond the level
        multipliers=np.zeros(cuts),
        row_multipliers=np.zeros(len(rules.limit)),
    )
    stack = new_stack(np.zeros(n, dtype=np.int8), np.concatenate(memo), instance.p, cuts)
    node_work = _PASS_WORK * n * n if n >= limits.BUCKET_LP_SITES else 0
    return Tree(search, explore, levels_of(instance), rules, stack, node_work=node_work)


COMPONENT = Component("Lagrangian branch and cut", Role.PROOF, partial(guided_by, MAXSUMMIN))


def prove(sub: Subproblem) -> Steps[None]:
    sub = focused(sub)
    yield from maximise_with_aspiration(sub, _tree_of(sub.search, sub.instance))
