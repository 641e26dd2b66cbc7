"""Tabu search over swaps for one spread, with incremental evaluation and adaptive penalties.

maxminmin is searched as a sequence of feasibility problems: pairs that are no farther apart than
the record count as conflicts, and a selection with no conflict is a new record.
"""

from typing import Any, NamedTuple

import numpy as np

from farflung.core.arrays import Floats, Ints, Mask
from farflung.core.kernels.jit import kernel, step
from farflung.core.kernels.rules import Rules
from farflung.heuristics.tabu.trajectory import (
    MINMIN,
    MINSUM,
    SUMMIN,
    SUMSUM,
    draw,
    shift_load,
    violation,
    violation_change,
)


class Data(NamedTuple):
    kind: int
    away: Floats  # d[i, j], or its symmetric form where the objective has one
    back: Floats  # the transpose of away
    shorter: Floats
    near_existing: Floats
    sum_existing: Floats
    locked: Mask  # required sites
    scale: float  # the size of a typical move


class State(NamedTuple):
    chosen: Ints
    best: Ints
    tabu_until: Ints  # the move from which a site may change sides again
    closed: Floats  # -inf for chosen sites and 0 for the others
    total: Floats  # from each site to the chosen and existing ones
    conflicts: Floats
    load: Floats
    status: Any  # from ``new_status``
    scores: Floats  # scratch from here on
    nearest: Floats
    second: Floats
    after_adding: Floats


@step
def _update(data: Data, rules: Rules, state: State, site: int, sign: float) -> None:
    """Enter a site into the running sums (``sign`` 1) or take it out of them (-1)."""
    state.closed[site] = -np.inf if sign > 0 else 0.0
    if data.kind >= MINSUM:
        row, total = data.back[site], state.total
        for other in range(len(row)):
            total[other] += sign * row[other]
    below = state.status[0].conflict_below
    if below > -np.inf:
        row = data.shorter[site]
        conflicts = state.conflicts
        own = state.conflicts[site]
        for other in range(len(row)):
            conflicts[other] += sign if row[other] < below else 0.0
        conflicts[site] = own
    shift_load(rules, state.load, site, sign)


@step
def _recount(data: Data, rules: Rules, state: State) -> None:
    for site in range(len(state.total)):
        state.closed[site] = 0.0
        state.total[site] = data.sum_existing[site]
        too_near = data.kind == MINMIN and data.near_existing[site] <= state.status[0].record
        state.conflicts[site] = 1.0 if too_near else 0.0
    for row in range(len(state.load)):
        state.load[row] = -rules.limit[row]
    for site in state.chosen:
        _update(data, rules, state, site, 1.0)


@step
def _nearest_two(data: Data, state: State) -> None:
    """Each site's two least distances to the others, and the sum of minima with a site added."""
    nearest, second, after_adding = state.nearest, state.second, state.after_adding
    for site in range(len(nearest)):
        nearest[site] = second[site] = data.near_existing[site]
        after_adding[site] = 0.0
    for member in state.chosen:
        row = data.back[member]
        own = (nearest[member], second[member])
        for site in range(len(row)):
            second[site] = min(second[site], max(nearest[site], row[site]))
            nearest[site] = min(nearest[site], row[site])
        nearest[member], second[member] = own
    for member in state.chosen:
        row, near = data.away[member], nearest[member]
        for site in range(len(row)):
            after_adding[site] += min(near, row[site])


@step
def _value(data: Data, state: State) -> float:
    """The objective of the current selection; 0 for maxminmin, where only conflicts count."""
    value = np.inf if data.kind == MINSUM else 0.0
    if data.kind == SUMMIN:
        _nearest_two(data, state)
    for site in state.chosen:
        if data.kind == SUMMIN:
            value += state.nearest[site]
        elif data.kind == MINSUM:
            value = min(value, state.total[site])
        elif data.kind == SUMSUM:
            value += (state.total[site] + data.sum_existing[site]) / 2
    return value


@step
def _score_swaps(data: Data, state: State, out: int, value: float) -> None:
    """The objective with each site in place of ``out``; for maxminsum, a bound on it."""
    scores, closed = state.scores, state.closed
    back = data.back[out]
    if data.kind == SUMMIN:
        away, near = data.away[out], state.nearest[out]
        nearest, second, after_adding = state.nearest, state.second, state.after_adding
        for site in range(len(scores)):
            own = second[site] if back[site] == nearest[site] else nearest[site]
            scores[site] = closed[site] + after_adding[site] - min(near, away[site]) + own
        for member in state.chosen:
            if member != out and back[member] == nearest[member]:
                row = data.away[member]
                before, now = nearest[member], second[member]
                for site in range(len(scores)):
                    scores[site] += min(now, row[site]) - min(before, row[site])
    elif data.kind == MINMIN:
        for site in range(len(scores)):
            scores[site] = closed[site]
    else:
        total = state.total
        rest = value - state.total[out] if data.kind == SUMSUM else 0.0
        for site in range(len(scores)):
            scores[site] = closed[site] + rest + total[site] - back[site]


@step
def _least_total(data: Data, state: State, out: int, new: int, least: float, floor: float) -> float:
    for member in state.chosen:
        if member != out:
            least = min(
                least, state.total[member] - data.back[out, member] + data.back[new, member]
            )
            if least < floor:
                break
    return least


@step
def _weakest(data: Data, state: State, penalty: float) -> float:
    """For sums over pairs: only sites that contribute at most this are tried for dropping."""
    status = state.status[0]
    least = following = np.inf
    for site in state.chosen:
        if state.tabu_until[site] <= status.moves and not data.locked[site]:
            net = (state.total[site] if data.kind == SUMSUM else 0.0) - penalty * state.conflicts[
                site
            ]
            following, least = min(following, max(least, net)), min(least, net)
    return following if data.kind == SUMSUM else least


@step
def _best_swap(
    data: Data, rules: Rules, state: State, value: float, conflicts: float, violations: float
) -> tuple[int, int, int]:
    """The slot and the new site of the best swap that is allowed, and the drops tried."""
    status = state.status[0]
    p = len(state.chosen)
    penalty = 1.0 if data.kind == MINMIN else status.penalty
    by_pairs = data.kind in (MINMIN, SUMSUM)
    limit = _weakest(data, state, penalty) if by_pairs and not violations else np.inf
    best, slot, new = -np.inf, -1, -1
    ties = tried = 0
    first = draw(status, p)
    for turn in range(p):
        out = state.chosen[(first + turn) % p]
        net = (state.total[out] if data.kind == SUMSUM else 0.0) - penalty * state.conflicts[out]
        if data.locked[out] or state.tabu_until[out] > status.moves or net > limit:
            continue
        if tried == (4 if limit < np.inf else 64):
            break
        tried += 1
        _score_swaps(data, state, out, value)
        scores, counts = state.scores, state.conflicts
        row = data.shorter[out]
        below = status.conflict_below
        rest = conflicts - counts[out]
        rest_violations = violations + violation_change(rules, state.load, out, -1.0)
        if below > -np.inf:
            for site in range(len(scores)):
                scores[site] -= penalty * (
                    rest + counts[site] - (1.0 if row[site] < below else 0.0)
                )
        shift_load(rules, state.load, out, -1.0)
        for site in range(len(scores)):
            score = scores[site]
            if score < best or score == -np.inf:
                continue
            if data.kind == MINSUM:
                own = state.total[site] - data.back[out, site]
                score += _least_total(data, state, out, site, own, best + own - score) - own
            if len(state.load) and score >= best:
                score -= status.penalty * (
                    rest_violations + violation_change(rules, state.load, site, 1.0)
                )
            allowed = state.tabu_until[site] <= status.moves or score > status.phase_record
            if score >= best and allowed:
                ties = ties + 1 if score == best else 1
                if ties == 1 or draw(status, ties) == 0:
                    best, slot, new = score, (first + turn) % p, site
        shift_load(rules, state.load, out, 1.0)
    return slot, new, tried


@step
def _keep_record(data: Data, rules: Rules, state: State, value: float) -> None:
    status = state.status[0]
    for slot in range(len(state.chosen)):
        state.best[slot] = state.chosen[slot]
    status.record, status.record_move = value, status.moves
    if data.kind == MINMIN:
        status.record = np.inf
        for site in state.chosen:
            status.record = min(status.record, data.near_existing[site])
            for other in state.chosen:
                if other != site:
                    status.record = min(status.record, data.shorter[site, other])
        status.conflict_below = max(status.conflict_below, np.nextafter(status.record, np.inf))
        status.phase_record = -np.inf
        _recount(data, rules, state)


@step
def _start_phase(data: Data, rules: Rules, state: State) -> None:
    """Perturb the current selection, or the record, and go on with another tenure."""
    status = state.status[0]
    p, n = len(state.chosen), len(state.closed)
    if status.record > -np.inf and draw(status, 2):
        for slot in range(p):
            state.chosen[slot] = state.best[slot]
    _recount(data, rules, state)
    for _ in range(2 + draw(status, 1 + p // (1 + draw(status, 4)))):
        slot, site = draw(status, p), draw(status, n)
        if not state.closed[site] and not data.locked[state.chosen[slot]]:
            _swap(data, rules, state, slot, site)
    status.phase_move = status.moves
    status.phase_record = -np.inf
    status.tenure = 3 << draw(status, 4)


@step
def _swap(data: Data, rules: Rules, state: State, slot: int, site: int) -> None:
    status = state.status[0]
    out = state.chosen[slot]
    p = len(state.chosen)
    _update(data, rules, state, out, -1.0)
    _update(data, rules, state, site, 1.0)
    state.chosen[slot] = site
    away = min(status.tenure, (len(state.closed) - p) // 4)
    state.tabu_until[out] = status.moves + 2 + away + draw(status, away + 1)
    state.tabu_until[site] = status.moves + 1 + draw(status, 2 + min(status.tenure, p // 4))


@kernel
def tabu_search(data: Data, rules: Rules, state: State, patience: int, budget: int) -> bool:
    """Move until the work ``budget`` is spent. True if ``patience`` moves have set no record."""
    status = state.status[0]
    p, n = len(state.chosen), len(state.closed)
    _recount(data, rules, state)
    while budget > 0 and status.moves - status.record_move < patience:
        value = _value(data, state)
        conflicts = violations = 0.0
        for site in state.chosen:
            too_near = data.kind == MINMIN and data.near_existing[site] <= status.record
            conflicts += (state.conflicts[site] + too_near) / 2
        for load in state.load:
            violations += violation(load)
        budget -= n * (2 + 2 * p * (data.kind == SUMMIN)) + len(state.load)
        better = data.kind == MINMIN or value - 1e-12 * abs(value) > status.record
        if better and not conflicts and not violations:
            _keep_record(data, rules, state, value)
            if data.kind == MINMIN:
                budget -= n * p
                continue
        broken = violations > 0 or (conflicts > 0 and data.kind != MINMIN)
        floor = 0.5 if data.kind == MINMIN else data.scale / 100
        status.penalty = min(max(status.penalty * (1.1 if broken else 0.8), floor), 1e4 * floor)
        pair_penalty = 1.0 if data.kind == MINMIN else status.penalty
        penalised = value - status.penalty * violations - conflicts * pair_penalty
        if penalised - 1e-12 * abs(penalised) > status.phase_record and not broken:
            status.phase_record, status.phase_move = penalised, status.moves
        slot, site, tried = _best_swap(data, rules, state, value, conflicts, violations)
        budget -= tried * (3 * n + len(rules.column_row))
        if slot >= 0:
            _swap(data, rules, state, slot, site)
        status.moves += 1
        phase_length = 20 * p if data.kind in (MINMIN, SUMSUM) else 20 + 2 * p
        if status.moves - status.phase_move > phase_length:
            _start_phase(data, rules, state)
    return bool(status.moves - status.record_move >= patience)
