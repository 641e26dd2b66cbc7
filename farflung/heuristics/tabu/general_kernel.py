"""The walk: its records, its prices, and its phases, each at a threshold on maxminmin."""

from typing import Any

import numpy as np

from farflung.core.kernels.jit import kernel, step
from farflung.core.kernels.rules import Rules
from farflung.heuristics.tabu.moves import line_value, pick_move
from farflung.heuristics.tabu.one_spread_kernel import MINMIN
from farflung.heuristics.tabu.services import appraise_services
from farflung.heuristics.tabu.spreads import NOBODY, spreads_without
from farflung.heuristics.tabu.state import (
    GOAL,
    RISING,
    ROVING,
    STILL,
    State,
    flip,
    recount,
    set_threshold,
)
from farflung.heuristics.tabu.walker import draw, fine

_GRAIN = 1 << 20  # steps of a random fraction


@step
def _appraise(state: State) -> None:
    """Work out the terms, the lines' loads, the clashes and the fines of the selection."""
    tally, lines, now = state.tally[0], state.lines, state.scratch.now
    members = state.chosen[: tally.count]
    spreads_without(state.spreads, members, NOBODY, now, now)
    appraise_services(state.demand, state.served, members, now)
    for line in range(len(lines.floor)):
        lines.load[line] = -lines.floor[line]
        for member in members:
            lines.load[line] += lines.linear[line, member]
    tally.clashes = tally.fines = 0.0
    for member in members:
        too_near = state.clashes.near_existing[member] < tally.threshold
        tally.clashes += (state.clashes.crowd[member] + too_near) / 2
    for load in state.load:
        tally.fines += fine(load)
    tally.work += len(state.load) + 3 * len(state.demand.floor)


@step
def _obeys(state: State) -> bool:
    """Whether every true rule holds, which a clash with the threshold alone does not deny."""
    tally, now = state.tally[0], state.scratch.now
    wide = tally.motion != STILL and now[MINMIN] >= max(tally.separation, tally.lowest)
    obeys = not tally.fines and (wide or not tally.clashes)
    for line in range(1, len(state.lines.floor)):
        obeys = obeys and not fine(-line_value(state.lines, line, now, -np.inf))
    return bool(obeys)


@step
def _keep_records(state: State) -> bool:
    """Note a record of the phase or of the walk. True if that moved the threshold."""
    tally, now = state.tally[0], state.scratch.now
    if not _obeys(state):
        return False
    value = line_value(state.lines, GOAL, now, -np.inf)
    noise = 0.0 if tally.motion == RISING else 1e-12 * (abs(value) + tally.scale)
    if value - noise > tally.phase_record and not tally.clashes:
        tally.phase_record, tally.phase_minmin = value, now[MINMIN]
        tally.phase_move = tally.moves
    if value - noise <= tally.record:
        return False
    moves_on = tally.motion == RISING or (tally.motion == ROVING and tally.record == -np.inf)
    tally.record, tally.record_minmin = value, now[MINMIN]
    tally.record_move, tally.record_work = tally.moves, tally.work
    tally.record_count = tally.count
    for slot in range(tally.count):
        state.best[slot] = state.chosen[slot]
    if moves_on:
        threshold = np.nextafter(now[MINMIN], np.inf) if tally.motion == RISING else now[MINMIN]
        set_threshold(state.clashes, tally, state.chosen[: tally.count], threshold)
    return bool(moves_on)


@step
def _repriced(tally: Any, price: float, broken: bool) -> float:
    price *= 1.15 if broken else 0.87
    return float(min(max(price, 1e-2 * tally.scale), 1e6 * tally.scale))


@step
def _reprice(state: State) -> None:
    """What is broken grows dearer and the rest cheaper, so the walk keeps near the edge."""
    tally, lines = state.tally[0], state.lines
    tally.rule_price = _repriced(tally, tally.rule_price, tally.fines > 0)
    if tally.motion != RISING:  # where the goal is flat, this price is the unit of the others
        tally.clash_price = _repriced(tally, tally.clash_price, tally.clashes > 0)
    # Clashes that last are undone sooner by chance, as the goal keeps leading to the same sites.
    tally.heed = 0.0 if tally.clashes and tally.clash_price > tally.blind_from else 1.0
    for line in range(1, len(lines.floor)):
        short = -line_value(lines, line, state.scratch.now, tally.threshold)
        lines.price[line] = _repriced(tally, lines.price[line], fine(short) > 0)


@step
def _move(state: State, rules: Rules, out: int, new: int) -> None:
    tally = state.tally[0]
    if new != NOBODY:
        flip(state, rules, new)
        stay = draw(tally, 2 + min(tally.tenure, tally.count // 4))
        state.barred_until[new] = tally.moves + 1 + (out == NOBODY) + stay
    if out != NOBODY:
        flip(state, rules, out)
        away = min(tally.tenure, (len(state.inside) - tally.count) // 4)
        state.barred_until[out] = tally.moves + 2 + away + draw(tally, away + 1)


@step
def _next_threshold(state: State) -> float:
    """Just past what was reached, or some way to either side of the record: mostly a short way."""
    tally = state.tally[0]
    if tally.motion != ROVING:
        return float(tally.threshold)
    anchor = tally.record_minmin if tally.record > -np.inf else state.scratch.now[MINMIN]
    least = anchor
    for near in state.spreads.closest.first:
        least = min(least, near)
    way = (anchor - least + tally.stride) * (draw(tally, _GRAIN) / _GRAIN) ** 3
    choice = draw(tally, 5)
    if choice < 2:
        return float(anchor - way if tally.record > -np.inf else -np.inf)
    if choice == 2:
        return float(anchor + way / 3)
    reached = tally.phase_minmin if tally.phase_record > -np.inf else anchor
    return float(np.nextafter(reached, np.inf))


@step
def _start_phase(state: State, rules: Rules) -> None:
    """Shake the current selection, or the record, and go on at another threshold and tenure."""
    tally, prices = state.tally[0], state.lines.price
    threshold = _next_threshold(state)
    if tally.record > -np.inf and draw(tally, 2):
        tally.count = tally.record_count
        for slot in range(tally.count):
            state.chosen[slot] = state.best[slot]
    recount(state, rules, threshold)
    for _ in range(1 + draw(tally, 2 + (tally.count >> draw(tally, 5)))):
        out = state.chosen[draw(tally, tally.count)]
        new = draw(tally, len(state.inside))
        kind = draw(tally, 4)
        if state.locked[out] or (kind == 0 and tally.count < tally.most):
            out = NOBODY
        if state.inside[new] or (kind == 1 and tally.count > tally.least):
            new = NOBODY
        if tally.least <= tally.count + (new != NOBODY) - (out != NOBODY) <= tally.most:
            _move(state, rules, out, new)
    # A threshold that was out of reach has driven the prices up.
    tally.clash_price = np.sqrt(tally.clash_price * tally.scale)
    if tally.motion != RISING and not draw(tally, 3):
        tally.clash_price = 1e4 * tally.scale  # a tight packing, once left, is hard to find again
    for line in range(len(prices)):
        prices[line] = np.sqrt(prices[line] * tally.scale)
    tally.phase_move = tally.moves
    tally.phase_record = -np.inf
    tally.tenure = 2 << draw(tally, 4)


@kernel
def roam(state: State, rules: Rules, budget: int, moves: int, work: int) -> None:
    """Move until the ``budget`` is spent, or so many ``moves`` or such ``work`` set no record."""
    tally = state.tally[0]
    if not tally.work:
        recount(state, rules, tally.threshold)
    end, first_move = tally.work + budget, tally.moves
    while True:
        _appraise(state)
        if _keep_records(state):
            continue
        tired = tally.moves - tally.record_move >= moves or tally.work - tally.record_work >= work
        if tired or not budget or (tally.work >= end and tally.moves > first_move):
            return
        if tally.moves - tally.phase_move > 20 + tally.count * (
            20 if tally.motion == RISING else 3
        ):
            _start_phase(state, rules)
            continue
        _reprice(state)
        pick_move(state, rules)
        _move(state, rules, tally.pick_out, tally.pick_new)
        tally.moves += 1
