"""The Lagrangian bound for set packing, with the rows and clique inequalities dualised.

Any multipliers that are not negative give a bound, so only ``dual_bound`` has to be right. The rest
moves them towards the dual optimum of the linear relaxation, by the proximal point method: a
fractional ``x`` follows the reduced costs, and each multiplier in turn is set so that ``x``
satisfies its row.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farflung.core.arrays import Floats, Ints
from farflung.core.kernels.bits import Bits, after, drop, holds, intersect, lowest
from farflung.core.kernels.jit import layout, step
from farflung.core.kernels.rules import FREE, IN, Rules, States
from farflung.core.tolerances import ROUNDING

_KEPT = 16, 48  # numbers for each site in which a node hands its cliques on: at least and at most
_CONFLICTS_PER_KEPT = 8
_GREEDY_PICKS = 6  # members of a clique that are picked by their x; the rest come in order
_VIOLATED = 1.02  # the activity from which a clique inequality is added
_SUPPORT = 0.02  # of x, below which a site hardly counts as chosen
_THIN_SUPPORT = 0.2  # the same beside a typical share, for an x that is spread thin
_MANY_SEEDS = 30  # members of a clique from which none of them need seed another
_LEAST_SCALE = 0.003  # of a site's profit; with none, multipliers that cancel it would freeze
_SETTLED, _CLOSE = (
    1e-13,
    0.1,
)  # residuals of a row, in typical values: to leave alone, and to stop at
_MOST_ATTEMPTS = 14  # to find one multiplier


class Memo(NamedTuple):
    """What a node hands to its children."""

    visits_left: Floats  # one number: rounds of bounding before it may branch
    x: Floats
    row_multiplier: Floats
    cliques: Floats  # the multiplier, the size and the members of each; then a zero


class Dual(NamedTuple):
    """The rules' rows and then the cliques, as ``value @ x <= room`` on a node's free sites."""

    size: Ints  # one number
    start: Ints
    site: NDArray[np.uint32]
    value: Floats
    room: Floats
    multiplier: Floats
    typical: Floats  # the root mean square of a row's values
    key: Ints  # a hash of a clique's members
    row_of_key: Ints


class Primal(NamedTuple):
    """The free sites, and their reduced costs."""

    alive: Bits
    reduced: Floats  # a site's profit less its Lagrangian penalties
    scale: Floats  # the size of its reduced cost without the cliques
    unclipped: Floats  # x plus a multiple of the reduced cost; clipped to [0, 1], it is the next x
    support: Bits
    seeds: Bits
    joinable: Bits


def memo_size(n: int, rows: int, graph: Bits) -> int:
    """Denser graphs have larger cliques."""
    kept = int(np.bitwise_count(graph).sum()) // _CONFLICTS_PER_KEPT
    return 2 + n + rows + min(max(kept, _KEPT[0] * len(graph)), _KEPT[1] * len(graph))


@layout
def memo_of(numbers: Floats, n: int, rows: int) -> Memo:
    split = 1 + n
    return Memo(
        numbers[:1], numbers[1:split], numbers[split : split + rows], numbers[split + rows :]
    )


@layout
def new_dual(rules: Rules, n: int, memo_size: int) -> Dual:
    rows = len(rules.limit) + 4 * n
    entries = len(rules.row_site) + 2 * memo_size
    return Dual(
        np.zeros(1, np.int64),
        np.zeros(rows + 1, np.int64),
        np.zeros(entries, np.uint32),
        np.zeros(entries),
        np.zeros(rows),
        np.zeros(rows),
        np.zeros(rows),
        np.zeros(rows, np.int64),
        np.zeros(4 * rows + 1, np.int64),
    )


@layout
def new_primal(n: int) -> Primal:
    words = (n + 63) // 64
    return Primal(
        np.zeros(words, np.uint64),
        np.zeros(n),
        np.zeros(n),
        np.zeros(n),
        np.zeros(words, np.uint64),
        np.zeros(words, np.uint64),
        np.zeros(words, np.uint64),
    )


@step
def load_rows(rules: Rules, state: States, memo: Memo, dual: Dual) -> None:
    """Begin with the rules' rows. One that the free sites cannot break is left empty."""
    end = 0
    for row in range(len(rules.limit)):
        first = end
        room = rules.limit[row]
        heaviest = squares = 0.0
        for at in range(rules.row_start[row], rules.row_start[row + 1]):
            site, value = rules.row_site[at], rules.row_value[at]
            if state[site] == IN:
                room -= value
            elif state[site] == FREE:
                dual.site[end], dual.value[end] = site, value
                heaviest += max(value, 0.0)
                squares += value * value
                end += 1
        binds = heaviest > room and squares > 0
        dual.room[row] = room
        dual.multiplier[row] = memo.row_multiplier[row] if binds else 0.0
        dual.typical[row] = np.sqrt(squares / (end - first)) if binds else 1.0
        dual.key[row] = -1
        end = end if binds else first
        dual.start[row + 1] = end
    dual.size[0] = len(rules.limit)


@step
def _grow(
    graph: Bits, unclipped: Floats, joinable: Bits, members: NDArray[np.uint32], end: int
) -> int:
    """Add ``joinable`` sites to the clique that ends at ``end``, and return its new end."""
    greedy_until = end + _GREEDY_PICKS
    best = after(joinable, -1)
    while best >= 0:
        for word in range(len(joinable) if end < greedy_until else 0):
            rest = joinable[word]
            while rest:
                site = 64 * word + lowest(rest)
                rest &= rest - np.uint64(1)
                if unclipped[site] > unclipped[best]:
                    best = site
        members[end] = best
        end += 1
        intersect(joinable, joinable, graph[best])
        drop(joinable, best)
        best = after(joinable, -1)
    return end


@step
def _close_clique(graph: Bits, dual: Dual, primal: Primal, end: int, multiplier: float) -> int:
    """Make the members written up to ``end`` a maximal clique and list it once. Returns its end."""
    row = dual.size[0]
    first = dual.start[row]
    joinable = primal.joinable
    intersect(joinable, primal.alive, primal.alive)
    for at in range(first, end):
        member = int(np.int64(dual.site[at]))
        intersect(joinable, joinable, graph[member])
        drop(joinable, member)
    end = _grow(graph, primal.unclipped, joinable, dual.site, end)
    key = 0
    for at in range(first, end):
        mixed = (int(np.int64(dual.site[at])) + 1) * 2654435761 & 0x7FFFFFFF
        key += mixed * mixed >> 24
        dual.value[at] = 1.0
    slot = key % len(dual.row_of_key)
    twin = dual.row_of_key[slot]
    if twin < row and dual.key[twin] == key:
        dual.multiplier[twin] += multiplier
    elif end - first > 1:
        dual.row_of_key[slot], dual.key[row] = row, key
        dual.room[row] = dual.typical[row] = 1.0
        dual.multiplier[row] = multiplier
        dual.start[row + 1] = end
        dual.size[0] += 1
    return end


@step
def _has_space(dual: Dual, n: int) -> bool:
    row = dual.size[0]
    return bool(row < len(dual.room) and dual.start[row] + n <= len(dual.site))


@step
def load_cliques(graph: Bits, memo: Memo, dual: Dual, primal: Primal) -> None:
    """Take over the parent's cliques. Having lost members, they may now admit others."""
    at = 0
    while memo.cliques[at] > 0 and _has_space(dual, len(graph)):
        multiplier, size = memo.cliques[at], int(memo.cliques[at + 1])
        first = end = dual.start[dual.size[0]]
        for place in range(at + 2, at + 2 + size):
            site = int(memo.cliques[place])
            if holds(primal.alive, site):
                dual.site[end] = site
                end += 1
        if end > first:
            _close_clique(graph, dual, primal, end, multiplier)
        at += 2 + size


@step
def save(dual: Dual, memo: Memo) -> None:
    """Keep the multipliers, and as many of the cliques that have one as fit."""
    for row in range(len(memo.row_multiplier)):
        memo.row_multiplier[row] = dual.multiplier[row]
    end = 0
    for row in range(len(memo.row_multiplier), dual.size[0]):
        first = dual.start[row]
        size = dual.start[row + 1] - first
        if dual.multiplier[row] > 0 and end + 2 + size < len(memo.cliques):
            memo.cliques[end], memo.cliques[end + 1] = dual.multiplier[row], size
            for place in range(size):
                memo.cliques[end + 2 + place] = dual.site[first + place]
            end += 2 + size
    memo.cliques[end] = 0.0


@step
def separate_cliques(graph: Bits, x: Floats, dual: Dual, primal: Primal) -> int:
    """Grow a clique from each site of ``x``, and add those that it violates. Returns the work."""
    support, seeds, joinable = primal.support, primal.seeds, primal.joinable
    intersect(support, primal.alive, primal.alive)
    mass = squares = 0.0
    for share in x:
        mass += share
        squares += share * share
    least = min(_SUPPORT, _THIN_SUPPORT * squares / mass) if mass else _SUPPORT
    for site in range(len(graph)):
        if x[site] < least:
            drop(support, site)
    intersect(seeds, support, support)
    members = 0
    seed = after(seeds, -1)
    while seed >= 0 and _has_space(dual, len(graph)):
        first = dual.start[dual.size[0]]
        dual.site[first] = seed
        intersect(joinable, support, graph[seed])
        drop(joinable, seed)
        end = _grow(graph, x, joinable, dual.site, first + 1)
        load = 0.0
        for at in range(first, end):
            load += x[dual.site[at]]
        if load > _VIOLATED or end - first > _MANY_SEEDS:
            for at in range(first, end):
                drop(seeds, int(np.int64(dual.site[at])))
        if load > _VIOLATED:
            end = _close_clique(graph, dual, primal, end, 0.0)
        members += end - first
        seed = after(seeds, seed)
    return members * (30 + 3 * len(seeds))


@step
def dual_bound(profit: Floats, state: States, dual: Dual, rows: int, reduced: Floats) -> float:
    """The bound from the first ``rows`` multipliers. Also sets the ``reduced`` costs.

    Adding ``multiplier × (room − value @ x)`` never lowers the profit of a selection that satisfies
    the row. The sum is a constant plus its sites' reduced costs. Every term is rounded up.
    """
    bound = 0.0
    for site in range(len(state)):
        reduced[site] = profit[site] + ROUNDING * abs(profit[site])
    for row in range(rows):
        multiplier = dual.multiplier[row]
        if multiplier > 0:
            bound += multiplier * (dual.room[row] + ROUNDING * abs(dual.room[row]))
            for at in range(dual.start[row], dual.start[row + 1]):
                value = dual.value[at]
                reduced[dual.site[at]] -= multiplier * (value - ROUNDING * abs(value))
    for site in range(len(state)):
        if state[site] == IN or (state[site] == FREE and not reduced[site] <= 0):
            bound += reduced[site]
    return bound if np.isfinite(bound) else np.inf


@step
def set_scales(profit: Floats, state: States, memo: Memo, dual: Dual, primal: Primal) -> float:
    """Set each free site's ``scale``, and return their mean under ``x``."""
    dual_bound(profit, state, dual, len(memo.row_multiplier), primal.reduced)
    total = mass = 0.0
    for site in range(len(state)):
        primal.unclipped[site] = memo.x[site] if state[site] == FREE else 0.0
        if state[site] == FREE:
            primal.scale[site] = abs(primal.reduced[site]) + _LEAST_SCALE * abs(profit[site])
            total += (memo.x[site] + _SUPPORT) * primal.scale[site]
            mass += memo.x[site] + _SUPPORT
    return total / mass if total > 0 else 1.0


@step
def _safeguarded(multiplier: float, move: float, low: float, high: float) -> float:
    """Make the move if it stays between two multipliers known to be too low and too high."""
    tried = max(multiplier + move, 0.0)
    return tried if low < tried < high else (max(low, 0.0) + high) / 2


@step
def coordinate_descent(dual: Dual, unclipped: Floats, rate: float) -> int:
    """Set each multiplier in turn so that its row is about tight at ``x``. Returns the work.

    The activity falls piecewise linearly with the multiplier. Newton's steps are kept within a
    trust region that doubles, as they would go astray where it is flat.
    """
    site, value = dual.site, dual.value
    work = 0
    for row in range(dual.size[0]):
        first, end = np.uint64(dual.start[row]), np.uint64(dual.start[row + 1])
        multiplier, typical = dual.multiplier[row], dual.typical[row]
        low, high = -1.0, np.inf
        reach = 1 / (rate * typical)
        shift, allowed = 0.0, _SETTLED * typical
        for attempt in range(_MOST_ATTEMPTS if end > first else 0):
            excess, slope = -dual.room[row], 0.0
            for at in range(first, end):
                moved = unclipped[site[at]] - shift * value[at]
                unclipped[site[at]] = moved
                x = min(max(moved, 0.0), 1.0)
                excess += value[at] * x
                slope += value[at] * value[at] * (x == moved)
            work += 10 + 2 * (dual.start[row + 1] - dual.start[row])
            dual.multiplier[row] = multiplier
            if abs(excess) <= allowed or (excess < 0 and multiplier == 0):
                break
            if attempt == 0:
                allowed += min(_CLOSE * typical, abs(excess) / 2)
            low, high = (multiplier, high) if excess > 0 else (low, multiplier)
            newton = excess / (rate * slope) if slope else excess * np.inf
            move = min(max(newton, -reach), reach)
            multiplier = _safeguarded(multiplier, move, low, high)
            shift = rate * (multiplier - dual.multiplier[row])
            reach *= 2
    return work


@step
def proximal_step(x: Floats, unclipped: Floats) -> None:
    """Move ``x`` to the clipped point. The reduced costs stay, so ``unclipped`` moves as far."""
    for site in range(len(x)):
        target = min(max(unclipped[site], 0.0), 1.0)
        unclipped[site] += target - x[site]
        x[site] = target
