"""Prices for the rows of the concave relaxation, by the method of multipliers.

A row's price is its anchor plus ``firmness`` times its overuse, or else zero. The prices thus
follow each step of the ascent and push it back, and between passes the anchors move up to them.
None is negative, so adding each price times its row's slack never lowers a selection that obeys
the rows.
"""

from typing import NamedTuple

import numpy as np

from farflung.core.arrays import Floats, Ints, Mask
from farflung.core.kernels.bits import Bits, after, put, shared, subtract
from farflung.core.kernels.jit import layout, step
from farflung.core.kernels.rules import Rules
from farflung.core.tolerances import REORDERING
from farflung.solvers.maxsumsum.local_cuts import (
    CLIQUE,
    Tallies,
    empty_slot,
    grow_clique,
    record,
    start_clique,
)

_OVERFULL = 0.03  # by how many sites a new clique must be the most overfull one at its seed


class Penalties(NamedTuple):
    """The rows that matter at a node, dense, and scaled so that no weight exceeds 1."""

    size: Ints  # one number
    weights: Floats  # [row, site]
    limit: Floats
    load: Floats
    anchor: Floats
    price: Floats
    unit: Floats  # what the row was divided by
    source: Ints  # a row of the rules, or ~slot for a tally
    tolls: Floats  # price @ weights
    squares: Floats  # of each site's weights, summed
    bends: Floats  # what the rows add to the second derivative of an exchange with each site
    admitted: Mask  # for each row of the rules
    rule_loads: Floats
    free: Bits
    support: Bits
    joinable: Bits


@layout
def new_penalties(n: int, rules: int, most: int) -> Penalties:
    words = (n + 63) // 64
    return Penalties(
        size=np.zeros(1, np.int64),
        weights=np.empty((most, n)),
        limit=np.zeros(most),
        load=np.zeros(most),
        anchor=np.zeros(most),
        price=np.zeros(most),
        unit=np.zeros(most),
        source=np.zeros(most, np.int64),
        tolls=np.zeros(n),
        squares=np.zeros(n),
        bends=np.zeros(n),
        admitted=np.zeros(rules, np.bool_),
        rule_loads=np.zeros(rules),
        free=np.zeros(words, np.uint64),
        support=np.zeros(words, np.uint64),
        joinable=np.zeros(words, np.uint64),
    )


@step
def _add_multiple(target: Floats, factor: float, row: Floats) -> None:
    for site in range(len(target)):
        target[site] += factor * row[site]


@step
def _clear(numbers: Floats) -> None:
    for at in range(len(numbers)):
        numbers[at] = 0.0


@step
def _open_row(rows: Penalties, source: int, limit: float, price: float, unit: float) -> int:
    row = rows.size[0]
    rows.size[0] += 1
    rows.source[row] = source
    rows.unit[row] = unit
    rows.limit[row] = limit / unit
    rows.anchor[row] = price * unit
    _clear(rows.weights[row])
    return int(row)


@step
def _admit_rule(rows: Penalties, rules: Rules, rule: int, price: float) -> None:
    first, end = rules.row_start[rule], rules.row_start[rule + 1]
    if first == end or rows.size[0] == len(rows.limit):
        return
    unit = max(-rules.row_value[first], rules.row_value[end - 1])
    row = _open_row(rows, rule, rules.limit[rule], price, unit)
    rows.admitted[rule] = True
    for at in range(first, end):
        weight = rules.row_value[at] / unit
        rows.weights[row, rules.row_site[at]] = weight
        rows.squares[rules.row_site[at]] += weight**2


@step
def _admit_tally(rows: Penalties, tallies: Tallies, slot: int) -> None:
    # The play outweighs whatever rounding does to a price, however high that is.
    limit = tallies.cap[slot] + REORDERING * len(rows.tolls)
    row = _open_row(rows, ~slot, limit, tallies.price[slot], 1.0)
    site = after(tallies.members[slot], -1)
    while site >= 0:
        rows.weights[row, site] = tallies.sign[slot]
        rows.squares[site] += 1
        site = after(tallies.members[slot], site)


@step
def admit_priced(rows: Penalties, rules: Rules, prices: Floats, tallies: Tallies) -> None:
    """Start a node with its tallies, and with the rules that have a price."""
    rows.size[0] = 0
    _clear(rows.squares)
    _clear(rows.bends)
    for slot in range(len(tallies.sign)):
        if tallies.sign[slot]:
            _admit_tally(rows, tallies, slot)
    for rule in range(len(prices)):
        rows.admitted[rule] = False
        if prices[rule] > 0:
            _admit_rule(rows, rules, rule, prices[rule])


@step
def admit_broken(rows: Penalties, rules: Rules, y: Floats) -> None:
    """Add the rules that ``y`` breaks."""
    _clear(rows.rule_loads)
    for site in range(len(y) if len(rules.limit) else 0):
        if y[site]:
            for at in range(rules.column_start[site], rules.column_start[site + 1]):
                rows.rule_loads[rules.column_row[at]] += y[site] * rules.column_value[at]
    for rule in range(len(rules.limit)):
        if rows.rule_loads[rule] > rules.limit[rule] and not rows.admitted[rule]:
            _admit_rule(rows, rules, rule, 0.0)


@step
def _fullest_clique(rows: Penalties, site: int) -> float:
    """The highest load of a row that holds ``site`` to one choice, or 1."""
    fullest = 1.0
    for row in range(rows.size[0]):
        if rows.weights[row, site] == 1 and rows.source[row] < 0 and rows.limit[row] < 2:
            fullest = max(fullest, rows.load[row])
    return fullest


@step
def admit_cliques(
    rows: Penalties, tallies: Tallies, conflicts: Bits, free: Ints, y: Floats, gradient: Floats
) -> int:
    """Add cliques that ``y`` overfills, as no selection holds two sites of one. Returns the work.

    Each is then extended by the sites to which its excess would most like to move.
    """
    subtract(rows.free, rows.free)
    subtract(rows.support, rows.support)
    for site in free:
        put(rows.free, site)
        if y[site] > 0:
            put(rows.support, site)
    work = 0
    seed = after(rows.support, -1)
    slot = empty_slot(tallies)
    while seed >= 0 and slot >= 0 and rows.size[0] < len(rows.limit):
        clique = tallies.members[slot]
        start_clique(conflicts, clique, rows.joinable, seed)
        load = y[seed] + grow_clique(conflicts, clique, rows.joinable, rows.support, y)
        work += 100 + 20 * len(clique)
        if load > 1 + _OVERFULL and load > _fullest_clique(rows, seed) + _OVERFULL:
            work += len(y) + shared(rows.joinable, rows.free) ** 2
            grow_clique(conflicts, clique, rows.joinable, rows.free, gradient)
            record(tallies, slot, CLIQUE, 1.0, 1.0)
            _admit_tally(rows, tallies, slot)
            rows.load[rows.size[0] - 1] = load
            slot = empty_slot(tallies)
        seed = after(rows.support, seed)
    return work


@step
def _pressure(rows: Penalties, row: int, firmness: float) -> float:
    return float(rows.anchor[row] + firmness * (rows.load[row] - rows.limit[row]))


@step
def set_prices(rows: Penalties, y: Floats, firmness: float) -> None:
    """Compute the loads, prices and tolls afresh."""
    _clear(rows.tolls)
    _clear(rows.load[: rows.size[0]])
    for site in range(len(y) if rows.size[0] else 0):
        if y[site]:
            for row in range(rows.size[0]):
                rows.load[row] += y[site] * rows.weights[row, site]
    for row in range(rows.size[0]):
        rows.price[row] = max(0.0, _pressure(rows, row, firmness))
        if rows.price[row]:
            _add_multiple(rows.tolls, rows.price[row], rows.weights[row])


@step
def set_bends(rows: Penalties, up: int, firmness: float) -> int:
    """For exchanges that raise ``up``, as if every row had a price. Returns the passes made."""
    for site in range(len(rows.bends)):
        rows.bends[site] = firmness * (rows.squares[up] + rows.squares[site])
    passes = 1
    for row in range(rows.size[0]):
        if rows.weights[row, up]:
            _add_multiple(rows.bends, -2 * firmness * rows.weights[row, up], rows.weights[row])
            passes += 1
    return passes


@step
def bend_within(rows: Penalties, up: int, down: int, length: float, firmness: float) -> float:
    """The most that the rows add to the second derivative along an exchange of this length."""
    bend = 0.0
    for row in range(rows.size[0]):
        change = rows.weights[row, up] - rows.weights[row, down]
        if change and _pressure(rows, row, firmness) + firmness * max(0.0, change * length) > 0:
            bend += firmness * change**2
    return bend


@step
def follow_exchange(rows: Penalties, up: int, down: int, length: float, firmness: float) -> int:
    """Keep the loads, prices and tolls true. Returns the passes made over the sites."""
    passes = 0
    for row in range(rows.size[0]):
        change = rows.weights[row, up] - rows.weights[row, down]
        if change:
            rows.load[row] += change * length
            price = max(0.0, _pressure(rows, row, firmness))
            if price != rows.price[row]:
                _add_multiple(rows.tolls, price - rows.price[row], rows.weights[row])
                rows.price[row] = price
                passes += 1
    return passes


@step
def standing(rows: Penalties) -> tuple[float, float, float, float]:
    """The prices times the slacks, and the sum, sum of squares and most of price less anchor."""
    credit = drift = squares = most = 0.0
    for row in range(rows.size[0]):
        credit += rows.price[row] * (rows.limit[row] - rows.load[row])
        away = abs(rows.price[row] - rows.anchor[row])
        drift += away
        squares += away**2
        most = max(most, away)
    return credit, drift, squares, most


@step
def move_anchors(rows: Penalties, prices: Floats, tallies: Tallies) -> None:
    """Anchor each row at its price, and note that in the node."""
    for row in range(rows.size[0]):
        rows.anchor[row] = rows.price[row]
        if rows.source[row] >= 0:
            prices[rows.source[row]] = rows.price[row] / rows.unit[row]
        else:
            tallies.price[~rows.source[row]] = rows.price[row]
