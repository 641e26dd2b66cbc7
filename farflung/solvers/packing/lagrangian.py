"""A weighted clique cover with prices on the rows, as a bound on a total over the chosen sites.

Each clique of conflicts and each row has a price, and a site's worth is split among those that it
is in. Any prices that are not negative give a bound, so only ``priced_bound`` has to be right. The
rest moves them towards the dual of the linear relaxation, by the proximal point method: a shadow
selection ``x`` follows the sites' gains, and each price in turn is set so that ``x`` fits its row.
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
_CAREFUL_PICKS = 6  # members of a clique that are picked by merit; the rest come in order
_CROWDED = 1.02  # the load of x from which a clique is worth a price
_TRACE = 0.02  # of x, below which a site hardly counts as chosen
_THIN_TRACE = 0.2  # the same beside a typical share, for an x that is spread thin
_MANY_SEEDS = 30  # members of a clique from which none of them need seed another
_LEAST_STAKE = 0.003  # of a site's worth; with none, prices that cancel the worths would freeze
_SETTLED, _CLOSE = 1e-13, 0.1  # misses of a row, in typical values: to leave alone, and to stop at
_MOST_ATTEMPTS = 14  # to find one price


class Memo(NamedTuple):
    """What a node hands to its children."""

    visits_owed: Floats  # one number: how often it is tightened, however little that gains
    x: Floats
    row_price: Floats
    cliques: Floats  # the price, the size and the members of each; then a zero


class Priced(NamedTuple):
    """The rules' rows and then the cliques, as ``value @ x <= room`` on a node's free sites."""

    size: Ints  # one number
    start: Ints
    site: NDArray[np.uint32]
    value: Floats
    room: Floats
    price: Floats
    typical: Floats  # the root mean square of a row's values
    key: Ints  # a hash of a clique's members
    row_of_key: Ints


class Shadow(NamedTuple):
    """The free sites, and what the prices make of them."""

    alive: Bits
    gain: Floats  # a site's worth less its tolls
    stake: Floats  # the size of its worth less the tolls of the rules alone
    pull: Floats  # x plus a multiple of the gain; clipped to [0, 1], it is the next x
    support: Bits
    seeds: Bits
    joinable: Bits


def memo_size(n: int, rows: int, graph: Bits) -> int:
    """Denser graphs have larger cliques."""
    kept = int(np.bitwise_count(graph).sum()) // _CONFLICTS_PER_KEPT
    return 2 + n + rows + min(max(kept, _KEPT[0] * len(graph)), _KEPT[1] * len(graph))


@layout
def memo_of(numbers: Floats, n: int, rows: int) -> Memo:
    prices = 1 + n
    return Memo(
        numbers[:1], numbers[1:prices], numbers[prices : prices + rows], numbers[prices + rows :]
    )


@layout
def new_priced(rules: Rules, n: int, memo_size: int) -> Priced:
    rows = len(rules.limit) + 4 * n
    entries = len(rules.row_site) + 2 * memo_size
    return Priced(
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
def new_shadow(n: int) -> Shadow:
    words = (n + 63) // 64
    return Shadow(
        np.zeros(words, np.uint64),
        np.zeros(n),
        np.zeros(n),
        np.zeros(n),
        np.zeros(words, np.uint64),
        np.zeros(words, np.uint64),
        np.zeros(words, np.uint64),
    )


@step
def load_rows(rules: Rules, state: States, memo: Memo, priced: Priced) -> None:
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
                priced.site[end], priced.value[end] = site, value
                heaviest += max(value, 0.0)
                squares += value * value
                end += 1
        binds = heaviest > room and squares > 0
        priced.room[row] = room
        priced.price[row] = memo.row_price[row] if binds else 0.0
        priced.typical[row] = np.sqrt(squares / (end - first)) if binds else 1.0
        priced.key[row] = -1
        end = end if binds else first
        priced.start[row + 1] = end
    priced.size[0] = len(rules.limit)


@step
def _grow(graph: Bits, pull: Floats, joinable: Bits, members: NDArray[np.uint32], end: int) -> int:
    """Add ``joinable`` sites to the clique that ends at ``end``, and return its new end."""
    careful_until = end + _CAREFUL_PICKS
    best = after(joinable, -1)
    while best >= 0:
        for word in range(len(joinable) if end < careful_until else 0):
            rest = joinable[word]
            while rest:
                site = 64 * word + lowest(rest)
                rest &= rest - np.uint64(1)
                if pull[site] > pull[best]:
                    best = site
        members[end] = best
        end += 1
        intersect(joinable, joinable, graph[best])
        drop(joinable, best)
        best = after(joinable, -1)
    return end


@step
def _close_clique(graph: Bits, priced: Priced, shadow: Shadow, end: int, price: float) -> int:
    """Make the members written up to ``end`` a maximal clique and list it once. Returns its end."""
    row = priced.size[0]
    first = priced.start[row]
    joinable = shadow.joinable
    intersect(joinable, shadow.alive, shadow.alive)
    for at in range(first, end):
        member = int(np.int64(priced.site[at]))
        intersect(joinable, joinable, graph[member])
        drop(joinable, member)
    end = _grow(graph, shadow.pull, joinable, priced.site, end)
    key = 0
    for at in range(first, end):
        mixed = (int(np.int64(priced.site[at])) + 1) * 2654435761 & 0x7FFFFFFF
        key += mixed * mixed >> 24
        priced.value[at] = 1.0
    slot = key % len(priced.row_of_key)
    twin = priced.row_of_key[slot]
    if twin < row and priced.key[twin] == key:
        priced.price[twin] += price
    elif end - first > 1:
        priced.row_of_key[slot], priced.key[row] = row, key
        priced.room[row] = priced.typical[row] = 1.0
        priced.price[row] = price
        priced.start[row + 1] = end
        priced.size[0] += 1
    return end


@step
def _has_space(priced: Priced, n: int) -> bool:
    row = priced.size[0]
    return bool(row < len(priced.room) and priced.start[row] + n <= len(priced.site))


@step
def load_cliques(graph: Bits, memo: Memo, priced: Priced, shadow: Shadow) -> None:
    """Take over the parent's cliques. Having lost members, they may now admit others."""
    at = 0
    while memo.cliques[at] > 0 and _has_space(priced, len(graph)):
        price, size = memo.cliques[at], int(memo.cliques[at + 1])
        first = end = priced.start[priced.size[0]]
        for place in range(at + 2, at + 2 + size):
            site = int(memo.cliques[place])
            if holds(shadow.alive, site):
                priced.site[end] = site
                end += 1
        if end > first:
            _close_clique(graph, priced, shadow, end, price)
        at += 2 + size


@step
def save(priced: Priced, memo: Memo) -> None:
    """Keep the prices, and as many of the cliques that have one as fit."""
    for row in range(len(memo.row_price)):
        memo.row_price[row] = priced.price[row]
    end = 0
    for row in range(len(memo.row_price), priced.size[0]):
        first = priced.start[row]
        size = priced.start[row + 1] - first
        if priced.price[row] > 0 and end + 2 + size < len(memo.cliques):
            memo.cliques[end], memo.cliques[end + 1] = priced.price[row], size
            for place in range(size):
                memo.cliques[end + 2 + place] = priced.site[first + place]
            end += 2 + size
    memo.cliques[end] = 0.0


@step
def add_cliques(graph: Bits, x: Floats, priced: Priced, shadow: Shadow) -> int:
    """Grow a clique from each site of ``x``, and list those that it crowds. Returns the work."""
    support, seeds, joinable = shadow.support, shadow.seeds, shadow.joinable
    intersect(support, shadow.alive, shadow.alive)
    mass = squares = 0.0
    for share in x:
        mass += share
        squares += share * share
    trace = min(_TRACE, _THIN_TRACE * squares / mass) if mass else _TRACE
    for site in range(len(graph)):
        if x[site] < trace:
            drop(support, site)
    intersect(seeds, support, support)
    members = 0
    seed = after(seeds, -1)
    while seed >= 0 and _has_space(priced, len(graph)):
        first = priced.start[priced.size[0]]
        priced.site[first] = seed
        intersect(joinable, support, graph[seed])
        drop(joinable, seed)
        end = _grow(graph, x, joinable, priced.site, first + 1)
        load = 0.0
        for at in range(first, end):
            load += x[priced.site[at]]
        if load > _CROWDED or end - first > _MANY_SEEDS:
            for at in range(first, end):
                drop(seeds, int(np.int64(priced.site[at])))
        if load > _CROWDED:
            end = _close_clique(graph, priced, shadow, end, 0.0)
        members += end - first
        seed = after(seeds, seed)
    return members * (30 + 3 * len(seeds))


@step
def priced_bound(worth: Floats, state: States, priced: Priced, rows: int, gain: Floats) -> float:
    """A bound from the first ``rows`` prices, with each free site's gain under them.

    A selection that fits a row loses nothing by being paid ``price × (room − value @ x)``. Its
    total is then a constant plus its sites' gains. Every term is rounded up.
    """
    bound = 0.0
    for site in range(len(state)):
        gain[site] = worth[site] + ROUNDING * abs(worth[site])
    for row in range(rows):
        price = priced.price[row]
        if price > 0:
            bound += price * (priced.room[row] + ROUNDING * abs(priced.room[row]))
            for at in range(priced.start[row], priced.start[row + 1]):
                value = priced.value[at]
                gain[priced.site[at]] -= price * (value - ROUNDING * abs(value))
    for site in range(len(state)):
        if state[site] == IN or (state[site] == FREE and not gain[site] <= 0):
            bound += gain[site]
    return bound if np.isfinite(bound) else np.inf


@step
def set_stakes(worth: Floats, state: States, memo: Memo, priced: Priced, shadow: Shadow) -> float:
    """Weigh the sites under the rules' prices, and return the stake of a typical one in ``x``."""
    priced_bound(worth, state, priced, len(memo.row_price), shadow.gain)
    total = mass = 0.0
    for site in range(len(state)):
        shadow.pull[site] = memo.x[site] if state[site] == FREE else 0.0
        if state[site] == FREE:
            shadow.stake[site] = abs(shadow.gain[site]) + _LEAST_STAKE * abs(worth[site])
            total += (memo.x[site] + _TRACE) * shadow.stake[site]
            mass += memo.x[site] + _TRACE
    return total / mass if total > 0 else 1.0


@step
def _next_price(price: float, move: float, low: float, high: float) -> float:
    """Make the move if it stays between two prices known to be too low and too high."""
    tried = max(price + move, 0.0)
    return tried if low < tried < high else (max(low, 0.0) + high) / 2


@step
def fit_prices(priced: Priced, pull: Floats, rate: float) -> int:
    """Set each price in turn so that ``x`` about fills its row. Returns the work.

    The load falls piecewise linearly with the price. Newton's steps are kept within a reach that
    doubles, as they would go astray where it is flat.
    """
    site, value = priced.site, priced.value
    work = 0
    for row in range(priced.size[0]):
        first, end = np.uint64(priced.start[row]), np.uint64(priced.start[row + 1])
        price, typical = priced.price[row], priced.typical[row]
        low, high = -1.0, np.inf
        reach = 1 / (rate * typical)
        shift, allowed = 0.0, _SETTLED * typical
        for attempt in range(_MOST_ATTEMPTS if end > first else 0):
            excess, slope = -priced.room[row], 0.0
            for at in range(first, end):
                moved = pull[site[at]] - shift * value[at]
                pull[site[at]] = moved
                x = min(max(moved, 0.0), 1.0)
                excess += value[at] * x
                slope += value[at] * value[at] * (x == moved)
            work += 10 + 2 * (priced.start[row + 1] - priced.start[row])
            priced.price[row] = price
            if abs(excess) <= allowed or (excess < 0 and price == 0):
                break
            if attempt == 0:
                allowed += min(_CLOSE * typical, abs(excess) / 2)
            low, high = (price, high) if excess > 0 else (low, price)
            newton = excess / (rate * slope) if slope else excess * np.inf
            move = min(max(newton, -reach), reach)
            price = _next_price(price, move, low, high)
            shift = rate * (price - priced.price[row])
            reach *= 2
    return work


@step
def follow(x: Floats, pull: Floats) -> None:
    """Move ``x`` to where it is pulled. The gains stay, so the pull moves as far."""
    for site in range(len(x)):
        target = min(max(pull[site], 0.0), 1.0)
        pull[site] += target - x[site]
        x[site] = target
