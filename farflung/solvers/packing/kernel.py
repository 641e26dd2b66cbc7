"""Branch and bound for sites without conflicts that obey rows and reach a total worth.

The count is two of the rows, so one tree serves a whole range of counts.
"""

from typing import NamedTuple

import numpy as np

from farflung.core.arrays import Floats
from farflung.core.kernels.bits import Bits, after, drop, holds, intersect, put, shared, subtract
from farflung.core.kernels.jit import kernel, step
from farflung.core.kernels.rules import FREE, IN, OUT, Rules, States, count_states, take_clique
from farflung.core.kernels.stack import Stack, branch, hand_over
from farflung.core.tolerances import ROUNDING
from farflung.graphs.dense import drop_dominated
from farflung.solvers.packing.lagrangian import (
    Memo,
    Priced,
    Shadow,
    add_cliques,
    fit_prices,
    follow,
    load_cliques,
    load_rows,
    memo_of,
    new_priced,
    new_shadow,
    priced_bound,
    save,
    set_stakes,
)

_PULL = 4.0  # how far a gain as large as the typical stake moves x in one step
_PASSES, _STEPS = 2, 16  # searches for cliques in one visit to a node, and steps of x before each
_PROGRESS = 0.45  # the share of the remaining gap that a visit must close to earn another
_NEARLY_WHOLE = 0.01


class Packing(NamedTuple):
    """The rules hold the conflicts, and ``-worth`` as their last row for dominance to respect."""

    worth: Floats
    constant: float  # added to the bounds on the stack
    fewest: int
    extra: int  # how many more may be chosen
    rounds_off: bool  # whether the shadow selection is tried as an answer


@step
def _clear_conflicts(graph: Bits, state: States, alive: Bits) -> bool:
    """Put out the chosen sites' neighbours, and leave the free ones in ``alive``."""
    subtract(alive, alive)
    for site in range(len(state)):
        if state[site] == IN:
            put(alive, site)
    for site in range(len(graph)):
        if state[site] == IN and shared(graph[site], alive) > 1:
            return False
    for site in range(len(state)):
        if state[site] == FREE:
            put(alive, site)
    for site in range(len(state)):
        if state[site] == IN:
            drop(alive, site)
            if len(graph):
                subtract(alive, graph[site])
    _put_out_others(state, alive)
    return True


@step
def _put_out_others(state: States, alive: Bits) -> None:
    for site in range(len(state)):
        if state[site] == FREE and not holds(alive, site):
            state[site] = OUT


@step
def _fix_by_rows(rules: Rules, state: States) -> int:
    """Fix each site whose other value overfills a row at its lightest. Returns how many, or -1."""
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
    """The same until some row fixes a site. The last is the worth, which must reach ``need``."""
    fewest, free = count_states(state, packing.fewest)
    most = fewest + packing.extra
    for row in range(len(rules.limit)):
        room = rules.limit[row] if row + 1 < len(rules.limit) else -need
        fixed = _fix_by_count(rules, row, room, state, fewest, most, free) if room < np.inf else 0
        if fixed:
            return fixed
    return 0


@step
def _enough_cliques(rules: Rules, state: States, alive: Bits, fewest: int) -> bool:
    """A clique gives one site at most, so a cover needs as many as are still to be chosen."""
    left = count_states(state, fewest)[0]
    intersect(rules.uncovered, alive, alive)
    for _ in range(left - 1):
        take_clique(rules.conflicts, rules.uncovered, rules.clique)
    return left <= 0 or after(rules.uncovered, -1) >= 0


@step
def _reduce(
    packing: Packing, rules: Rules, state: States, shadow: Shadow, need: float
) -> tuple[bool, int]:
    """Fix what conflicts, rows and dominance allow. Returns if the node lives, and the work."""
    graph, alive = rules.conflicts, shadow.alive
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
        if not drop_dominated(graph, rules, alive, shadow.joinable):
            return _enough_cliques(rules, state, alive, packing.fewest), work
        _put_out_others(state, alive)
    return False, work


@step
def _relax(
    worth: Floats,
    graph: Bits,
    state: States,
    memo: Memo,
    priced: Priced,
    shadow: Shadow,
    need: float,
) -> tuple[float, int]:
    """Improve the prices. Returns the bound, which ``shadow.gain`` goes with, and the work."""
    rate = _PULL / set_stakes(worth, state, memo, priced, shadow)
    load_cliques(graph, memo, priced, shadow)
    bound = priced_bound(worth, state, priced, priced.size[0], shadow.gain)
    work = 10 * len(state) + (10 + len(shadow.alive)) * priced.start[priced.size[0]]
    for site in range(len(state)):
        free = state[site] == FREE
        memo.x[site] = memo.x[site] if free else 0.0
        shadow.pull[site] = memo.x[site] + rate * shadow.gain[site] if free else 0.0
    for _ in range(_PASSES):
        for _ in range(_STEPS if bound >= need else 0):
            work += fit_prices(priced, shadow.pull, rate) + len(state) // 2
            follow(memo.x, shadow.pull)
        bound = priced_bound(worth, state, priced, priced.size[0], shadow.gain)
        work += 3 * len(state) + 2 * priced.start[priced.size[0]]
        if bound < need:
            return bound, work
        if len(graph):
            work += add_cliques(graph, memo.x, priced, shadow)
            work += fit_prices(priced, shadow.pull, rate)
    save(priced, memo)
    return priced_bound(worth, state, priced, priced.size[0], shadow.gain), work


@step
def _fix_by_gains(state: States, gain: Floats, slack: float) -> None:
    """The bound takes just the sites that gain, so the other choice for one costs it that gain."""
    for site in range(len(state)):
        if state[site] == FREE and abs(gain[site]) > slack:
            state[site] = IN if gain[site] > 0 else OUT


@step
def _round_off(
    worth: Floats, rules: Rules, state: States, x: Floats, found: States, spare: Bits
) -> float:
    """Choose the sites that ``x`` mostly holds. Returns their worth; -inf if a rule is broken."""
    total = 0.0
    for site in range(len(state)):
        chosen = state[site] == IN or (state[site] == FREE and x[site] > 0.5)
        found[site] = IN if chosen else OUT
        total += worth[site] * chosen
    fits = _clear_conflicts(rules.conflicts, found, spare) and _fix_by_rows(rules, found) == 0
    return total if fits else -np.inf


@step
def _site_to_branch_on(graph: Bits, state: States, x: Floats, stake: Floats) -> int:
    """The free site whose two branches both take most from ``x``, or -1."""
    best, most = -1, -np.inf
    for site in range(len(state)):
        if state[site] != FREE:
            continue
        score = 1e-9 * x[site] * stake[site]  # decides only where x is whole
        if _NEARLY_WHOLE < x[site] < 1 - _NEARLY_WHOLE:
            rivals = stake[site]
            other = after(graph[site], -1) if len(graph) else -1
            while other >= 0:
                if state[other] == FREE:
                    rivals += x[other] * stake[other]
                other = after(graph[site], other)
            score += x[site] * (1 - x[site]) * rivals
        if best < 0 or score > most:
            best, most = site, score
    return best


@kernel
def explore(packing: Packing, rules: Rules, stack: Stack, need: float, budget: int) -> bool:
    """Look for selections worth at least ``need``. It pauses when the stack is full."""
    n = len(packing.worth)
    priced = new_priced(rules, n, stack.memo.shape[1])
    shadow = new_shadow(n)
    while 0 < stack.size[0] < len(stack.state) and budget > 0:
        top = stack.size[0] - 1
        state = stack.state[top]
        memo = memo_of(stack.memo[top], n, len(rules.limit))
        before = stack.bound[top]
        lives = before >= need + packing.constant
        bound = -np.inf
        if lives:
            lives, work = _reduce(packing, rules, state, shadow, need)
            budget -= work
        if lives:
            load_rows(rules, state, memo, priced)
            bound, work = _relax(packing.worth, rules.conflicts, state, memo, priced, shadow, need)
            budget -= work
        if not lives or bound < need:
            stack.size[0] -= 1
            continue
        if after(shadow.alive, -1) < 0:
            hand_over(stack)
            return True
        stack.bound[top] = min(before, bound + packing.constant)
        _fix_by_gains(state, shadow.gain, bound - need)
        memo.visits_owed[0] -= 1
        closing_in = before - stack.bound[top] > _PROGRESS * (bound - need)
        if closing_in or memo.visits_owed[0] > 0:
            continue
        site = _site_to_branch_on(rules.conflicts, state, memo.x, shadow.stake)
        if site < 0:
            continue
        answered = packing.rounds_off and (
            _round_off(packing.worth, rules, state, memo.x, stack.found, shadow.joinable) >= need
        )
        branch(stack, site, np.inf)
        budget -= 40 * n + 3 * len(rules.row_site)
        if answered:
            return True
    return False
