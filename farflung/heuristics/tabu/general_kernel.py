"""General tabu search: strategic oscillation, in phases with a threshold on maxminmin."""

from typing import Any

import numpy as np

from farflung.core.kernels.jit import kernel, step
from farflung.core.kernels.rules import Rules
from farflung.heuristics.tabu.moves import form_value, pick_move
from farflung.heuristics.tabu.services import evaluate_services
from farflung.heuristics.tabu.spreads import NO_SITE, spreads_without
from farflung.heuristics.tabu.state import (
    FIXED,
    GOAL,
    OSCILLATING,
    RISING,
    State,
    flip,
    recount,
    set_threshold,
)
from farflung.heuristics.tabu.trajectory import MINMIN, draw, violation

_RESOLUTION = 1 << 20  # steps of a random fraction


@step
def _evaluate(state: State) -> None:
    """Work out the selection's terms, row activities, conflicts and violations."""
    status, forms, now = state.status[0], state.forms, state.scratch.now
    members = state.chosen[: status.count]
    spreads_without(state.spreads, members, NO_SITE, now, now)
    evaluate_services(state.demand, state.served, members, now)
    for form in range(len(forms.floor)):
        forms.load[form] = -forms.floor[form]
        for member in members:
            forms.load[form] += forms.linear[form, member]
    status.conflicts = status.violations = 0.0
    for member in members:
        too_near = state.conflicts.near_existing[member] < status.threshold
        status.conflicts += (state.conflicts.degree[member] + too_near) / 2
    for load in state.load:
        status.violations += violation(load)
    status.work += len(state.load) + 3 * len(state.demand.floor)


@step
def _is_feasible(state: State) -> bool:
    """Whether all constraints hold. A conflict that is due only to the threshold is allowed."""
    status, now = state.status[0], state.scratch.now
    wide = status.motion != FIXED and now[MINMIN] >= max(status.separation, status.lowest)
    obeys = not status.violations and (wide or not status.conflicts)
    for form in range(1, len(state.forms.floor)):
        obeys = obeys and not violation(-form_value(state.forms, form, now, -np.inf))
    return bool(obeys)


@step
def _keep_records(state: State) -> bool:
    """Note a record of the phase or of the run. True if that moved the threshold."""
    status, now = state.status[0], state.scratch.now
    if not _is_feasible(state):
        return False
    value = form_value(state.forms, GOAL, now, -np.inf)
    noise = 0.0 if status.motion == RISING else 1e-12 * (abs(value) + status.scale)
    if value - noise > status.phase_record and not status.conflicts:
        status.phase_record, status.phase_minmin = value, now[MINMIN]
        status.phase_move = status.moves
    if value - noise <= status.record:
        return False
    moves_on = status.motion == RISING or (
        status.motion == OSCILLATING and status.record == -np.inf
    )
    status.record, status.record_minmin = value, now[MINMIN]
    status.record_move, status.record_work = status.moves, status.work
    status.record_count = status.count
    for slot in range(status.count):
        state.best[slot] = state.chosen[slot]
    if moves_on:
        threshold = np.nextafter(now[MINMIN], np.inf) if status.motion == RISING else now[MINMIN]
        set_threshold(state.conflicts, status, state.chosen[: status.count], threshold)
    return bool(moves_on)


@step
def _adapted(status: Any, penalty: float, broken: bool) -> float:
    penalty *= 1.15 if broken else 0.87
    return float(min(max(penalty, 1e-2 * status.scale), 1e6 * status.scale))


@step
def _adapt_penalties(state: State) -> None:
    """Raise those of violated constraints and lower the rest, to keep near the boundary."""
    status, forms = state.status[0], state.forms
    status.row_penalty = _adapted(status, status.row_penalty, status.violations > 0)
    if status.motion != RISING:  # where the goal is flat, this penalty is the unit of the others
        status.pair_penalty = _adapted(status, status.pair_penalty, status.conflicts > 0)
    # Lasting conflicts go sooner by random moves, as the goal keeps leading to the same sites.
    status.goal_counts = (
        0.0 if status.conflicts and status.pair_penalty > status.hides_goal else 1.0
    )
    for form in range(1, len(forms.floor)):
        short = -form_value(forms, form, state.scratch.now, status.threshold)
        forms.penalty[form] = _adapted(status, forms.penalty[form], violation(short) > 0)


@step
def _move(state: State, rules: Rules, out: int, new: int) -> None:
    status = state.status[0]
    if new != NO_SITE:
        flip(state, rules, new)
        stay = draw(status, 2 + min(status.tenure, status.count // 4))
        state.tabu_until[new] = status.moves + 1 + (out == NO_SITE) + stay
    if out != NO_SITE:
        flip(state, rules, out)
        away = min(status.tenure, (len(state.inside) - status.count) // 4)
        state.tabu_until[out] = status.moves + 2 + away + draw(status, away + 1)


@step
def _next_threshold(state: State) -> float:
    """Just past what was reached, or some way to either side of the record: mostly a short way."""
    status = state.status[0]
    if status.motion != OSCILLATING:
        return float(status.threshold)
    anchor = status.record_minmin if status.record > -np.inf else state.scratch.now[MINMIN]
    least = anchor
    for near in state.spreads.closest.first:
        least = min(least, near)
    way = (anchor - least + status.stride) * (draw(status, _RESOLUTION) / _RESOLUTION) ** 3
    choice = draw(status, 5)
    if choice < 2:
        return float(anchor - way if status.record > -np.inf else -np.inf)
    if choice == 2:
        return float(anchor + way / 3)
    reached = status.phase_minmin if status.phase_record > -np.inf else anchor
    return float(np.nextafter(reached, np.inf))


@step
def _start_phase(state: State, rules: Rules) -> None:
    """Perturb the current selection, or the record, and go on at another threshold and tenure."""
    status, penalties = state.status[0], state.forms.penalty
    threshold = _next_threshold(state)
    if status.record > -np.inf and draw(status, 2):
        status.count = status.record_count
        for slot in range(status.count):
            state.chosen[slot] = state.best[slot]
    recount(state, rules, threshold)
    for _ in range(1 + draw(status, 2 + (status.count >> draw(status, 5)))):
        out = state.chosen[draw(status, status.count)]
        new = draw(status, len(state.inside))
        kind = draw(status, 4)
        if state.locked[out] or (kind == 0 and status.count < status.most):
            out = NO_SITE
        if state.inside[new] or (kind == 1 and status.count > status.least):
            new = NO_SITE
        if status.least <= status.count + (new != NO_SITE) - (out != NO_SITE) <= status.most:
            _move(state, rules, out, new)
    # A threshold that was out of reach has driven the penalties up.
    status.pair_penalty = np.sqrt(status.pair_penalty * status.scale)
    if status.motion != RISING and not draw(status, 3):
        status.pair_penalty = (
            1e4 * status.scale
        )  # a tight packing, once left, is hard to find again
    for form in range(len(penalties)):
        penalties[form] = np.sqrt(penalties[form] * status.scale)
    status.phase_move = status.moves
    status.phase_record = -np.inf
    status.tenure = 2 << draw(status, 4)


@kernel
def tabu_search(state: State, rules: Rules, moves: int, work: int, budget: int) -> bool:
    """Move until the ``budget`` is spent. True if ``moves`` or ``work`` have set no record."""
    status = state.status[0]
    if not status.work:
        recount(state, rules, status.threshold)
    end, first_move = status.work + budget, status.moves
    while True:
        _evaluate(state)
        if _keep_records(state):
            continue
        stalled = (
            status.moves - status.record_move >= moves or status.work - status.record_work >= work
        )
        if stalled or not budget or (status.work >= end and status.moves > first_move):
            return bool(stalled)
        phase_length = 20 + status.count * (20 if status.motion == RISING else 3)
        if status.moves - status.phase_move > phase_length:
            _start_phase(state, rules)
            continue
        _adapt_penalties(state)
        pick_move(state, rules)
        _move(state, rules, status.pick_out, status.pick_new)
        status.moves += 1
