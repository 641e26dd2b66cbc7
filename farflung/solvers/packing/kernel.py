"""Branch and bound for set packing with side constraints and a linear profit.

The count is two of the rows, so one tree serves a whole range of counts.
"""

from typing import NamedTuple

import numpy as np

from farflung.core.arrays import Floats
from farflung.core.kernels.bits import Bits, after, shared, subtract
from farflung.core.kernels.jit import kernel, step
from farflung.core.kernels.rules import (
    FREE,
    IN,
    OUT,
    Rules,
    States,
    cliques_fit,
    collect,
    count_states,
    exclude_others,
)
from farflung.core.kernels.stack import Stack, branch, hand_over
from farflung.core.tolerances import ROUNDING
from farflung.graphs.dense import drop_dominated
from farflung.solvers.packing.lagrangian import (
    Dual,
    Memo,
    Primal,
    coordinate_descent,
    dual_bound,
    load_cliques,
    load_rows,
    memo_of,
    new_dual,
    new_primal,
    proximal_step,
    save,
    separate_cliques,
    set_scales,
)

_STEP_SIZE = 4.0  # how far a reduced cost of the typical scale moves x in one step
_PASSES, _STEPS = 2, 16  # searches for cliques in one visit to a node, and steps of x before each
_PROGRESS = 0.45  # the share of the remaining gap that a visit must close to earn another
_NEARLY_WHOLE = 0.01


class Packing(NamedTuple):
    """The rules hold the conflicts, and ``-profit`` as their last row for dominance to respect."""

    profit: Floats
    constant: float  # added to the bounds on the stack
    fewest: int
    extra: int  # how many more may be chosen
    rounds: bool  # whether x is rounded, as a primal heuristic


@step
def _clear_conflicts(graph: Bits, state: States, alive: Bits) -> bool:
    """Put out the chosen sites' neighbours, and leave the free ones in ``alive``."""
    collect(state, IN, alive)
    for site in range(len(graph)):
        if state[site] == IN and shared(graph[site], alive) > 1:
            return False
    collect(state, FREE, alive)
    for site in range(len(graph)):
        if state[site] == IN:
            subtract(alive, graph[site])
    exclude_others(state, alive)
    return True


@step
def _fix_by_rows(rules: Rules, state: States) -> int:
    """Fix sites by each row's least activity. Returns how many, or -1 if one is infeasible."""
    fixed = 0
    for row in range(len(rules.limit)):
        room = rules.limit[row]
        for at in range(rules.row_start[row], rules.row_start[row + 1]):
            held, value = state[rules.row_site[at]], rules.row_value[at]
            room -= value * ((held == IN) | ((held == FREE) & (value < 0)))
        if room < 0:
            return -1
        for at in range(rules.row_start[row], rules.row_start[row + 1]):
            site, value = rules.row_site[at], rules.row_value[at]
            if abs(value) > room and state[site] == FREE:
                state[site] = IN if value < 0 else OUT
                fixed += 1
    return fixed


@step
def _fix_by_count(
    rules: Rules, row: int, room: float, state: States, fewest: int, most: int, free: int
) -> int:
    """Fill a row with its lightest ``fewest`` to ``most`` free sites, and put out the too heavy.

    Another site adds its weight, and spares the heaviest of those at best. Returns how many went,
    or -1 if even the lightest do not fit.
    """
    first, end = rules.row_start[row], rules.row_start[row + 1]
    weightless = free
    for at in range(first, end):
        held, value = state[rules.row_site[at]], rules.row_value[at]
        room -= (value - ROUNDING * abs(value)) * (held == IN)
        weightless -= held == FREE
    taken, last = 0, 0.0
    for at in range(first, end):
        value = rules.row_value[at]
        if taken >= (most if value < 0 else fewest - weightless):
            break
        if state[rules.row_site[at]] == FREE:
            room -= value - ROUNDING * abs(value)
            taken += 1
            last = value
    if room < 0:
        return -1
    spared = last if taken == most else max(last, 0.0)
    fixed = 0
    for at in range(first, end):
        site, value = rules.row_site[at], rules.row_value[at]
        if state[site] == FREE and value - spared - ROUNDING * abs(value) > room:
            state[site] = OUT
            fixed += 1
    return fixed


@step
def _fix_by_counts(packing: Packing, rules: Rules, state: States, need: float) -> int:
    """The same until some row fixes a site. The last is the profit, which must reach ``need``."""
    fewest, free = count_states(state, packing.fewest)
    most = fewest + packing.extra
    for row in range(len(rules.limit)):
        room = rules.limit[row] if row + 1 < len(rules.limit) else -need
        fixed = _fix_by_count(rules, row, room, state, fewest, most, free) if room < np.inf else 0
        if fixed:
            return fixed
    return 0


@step
def _reduce(
    packing: Packing, rules: Rules, state: States, primal: Primal, need: float
) -> tuple[bool, int]:
    """Fix what conflicts, rows and dominance allow. Returns if the node lives, and the work."""
    graph, alive = rules.conflicts, primal.alive
    work = 0
    while _clear_conflicts(graph, state, alive):
        work += 8 * len(state) + 6 * len(rules.row_site)
        fixed = _fix_by_rows(rules, state)
        if not fixed:
            fixed = _fix_by_counts(packing, rules, state, need)
        if fixed < 0:
            break
        if fixed:
            continue
        if not len(graph):
            return True, work
        work += shared(alive, alive) * (20 + 6 * len(alive))
        if not drop_dominated(graph, rules, alive, primal.joinable):
            return cliques_fit(rules, state, count_states(state, packing.fewest)[0]), work
        exclude_others(state, alive)
    return False, work


@step
def _relax(
    profit: Floats,
    graph: Bits,
    state: States,
    memo: Memo,
    dual: Dual,
    primal: Primal,
    need: float,
) -> tuple[float, int]:
    """Improve the multipliers. Returns the bound that ``primal.reduced`` is for, and the work."""
    rate = _STEP_SIZE / set_scales(profit, state, memo, dual, primal)
    load_cliques(graph, memo, dual, primal)
    bound = dual_bound(profit, state, dual, dual.size[0], primal.reduced)
    work = 10 * len(state) + (10 + len(primal.alive)) * dual.start[dual.size[0]]
    for site in range(len(state)):
        free = state[site] == FREE
        memo.x[site] = memo.x[site] if free else 0.0
        primal.unclipped[site] = memo.x[site] + rate * primal.reduced[site] if free else 0.0
    for _ in range(_PASSES):
        for _ in range(_STEPS if bound >= need else 0):
            work += coordinate_descent(dual, primal.unclipped, rate) + len(state) // 2
            proximal_step(memo.x, primal.unclipped)
        bound = dual_bound(profit, state, dual, dual.size[0], primal.reduced)
        work += 3 * len(state) + 2 * dual.start[dual.size[0]]
        if bound < need:
            return bound, work
        if len(graph):
            work += separate_cliques(graph, memo.x, dual, primal)
            work += coordinate_descent(dual, primal.unclipped, rate)
    save(dual, memo)
    return dual_bound(profit, state, dual, dual.size[0], primal.reduced), work


@step
def _fix_by_reduced_costs(state: States, reduced: Floats, slack: float) -> None:
    """Forcing a site against the sign of its reduced cost lowers the bound by that cost."""
    for site in range(len(state)):
        if state[site] == FREE and abs(reduced[site]) > slack:
            state[site] = IN if reduced[site] > 0 else OUT


@step
def _round(
    profit: Floats, rules: Rules, state: States, x: Floats, found: States, spare: Bits
) -> float:
    """Round ``x`` to the nearest selection. Returns its profit; -inf if a rule is broken."""
    total = 0.0
    for site in range(len(state)):
        chosen = state[site] == IN or (state[site] == FREE and x[site] > 0.5)
        found[site] = IN if chosen else OUT
        total += profit[site] * chosen
    fits = _clear_conflicts(rules.conflicts, found, spare) and _fix_by_rows(rules, found) == 0
    return total if fits else -np.inf


@step
def _site_to_branch_on(graph: Bits, state: States, x: Floats, scale: Floats) -> int:
    """The free site whose two branches both take most from ``x``, or -1."""
    best, most = -1, -np.inf
    for site in range(len(state)):
        if state[site] != FREE:
            continue
        score = 1e-9 * x[site] * scale[site]  # decides only where x is whole
        if _NEARLY_WHOLE < x[site] < 1 - _NEARLY_WHOLE:
            neighbours = scale[site]
            other = after(graph[site], -1) if len(graph) else -1
            while other >= 0:
                if state[other] == FREE:
                    neighbours += x[other] * scale[other]
                other = after(graph[site], other)
            score += x[site] * (1 - x[site]) * neighbours
        if best < 0 or score > most:
            best, most = site, score
    return best


@kernel
def explore(packing: Packing, rules: Rules, stack: Stack, need: float, budget: int) -> bool:
    """Look for a profit of at least ``need``. It pauses when the stack is full."""
    n = len(packing.profit)
    dual = new_dual(rules, n, stack.memo.shape[1])
    primal = new_primal(n)
    while 0 < stack.size[0] < len(stack.state) and budget > 0:
        top = stack.size[0] - 1
        state = stack.state[top]
        memo = memo_of(stack.memo[top], n, len(rules.limit))
        before = stack.bound[top]
        is_open = before >= need + packing.constant
        bound = -np.inf
        if is_open:
            is_open, work = _reduce(packing, rules, state, primal, need)
            budget -= work
        if is_open:
            load_rows(rules, state, memo, dual)
            bound, work = _relax(packing.profit, rules.conflicts, state, memo, dual, primal, need)
            budget -= work
        if not is_open or bound < need:
            stack.size[0] -= 1
            continue
        if after(primal.alive, -1) < 0:
            hand_over(stack)
            return True
        stack.bound[top] = min(before, bound + packing.constant)
        _fix_by_reduced_costs(state, primal.reduced, bound - need)
        memo.visits_left[0] -= 1
        closing_in = before - stack.bound[top] > _PROGRESS * (bound - need)
        if closing_in or memo.visits_left[0] > 0:
            continue
        site = _site_to_branch_on(rules.conflicts, state, memo.x, primal.scale)
        if site < 0:
            continue
        answered = packing.rounds and (
            _round(packing.profit, rules, state, memo.x, stack.found, primal.joinable) >= need
        )
        branch(stack, site, np.inf)
        budget -= 40 * n + 3 * len(rules.row_site)
        if answered:
            return True
    return False
