"""Tabu search over swaps for one spread, with incremental evaluation and a price on broken rules.

maxminmin is searched as a run of feasibility problems: pairs that are no farther apart than the
record count as clashes, and a selection with no clash is a new record.
"""

from typing import Any, NamedTuple

import numpy as np

from farflung.core.arrays import Floats, Ints, Mask
from farflung.core.kernels.jit import kernel, step
from farflung.core.kernels.rules import Rules
from farflung.heuristics.tabu.walker import draw, extra_fine, fine, shift_load

MINMIN, SUMMIN, MINSUM, SUMSUM = range(4)  # in the order of OBJECTIVES

TALLY = np.dtype(
    [(name, np.int64) for name in ("moves", "record_move", "phase_move", "tenure", "random")]
    + [(name, np.float64) for name in ("record", "phase_record", "clash_below", "price")]
)


class Landscape(NamedTuple):
    kind: int
    away: Floats  # d[i, j], or its symmetric form where the objective has one
    back: Floats  # the transpose of away
    shorter: Floats
    near_existing: Floats
    sum_existing: Floats
    locked: Mask  # required sites
    scale: float  # the size of a typical move


class Walk(NamedTuple):
    chosen: Ints
    best: Ints
    barred_until: Ints  # the move from which a site may change sides again
    closed: Floats  # -inf for chosen sites and 0 for the others
    total: Floats  # from each site to the chosen and existing ones
    clashes: Floats
    load: Floats
    tally: Any  # one TALLY record
    scores: Floats  # scratch from here on
    nearest: Floats
    second: Floats
    after_adding: Floats


@step
def _account(land: Landscape, rules: Rules, walk: Walk, site: int, sign: float) -> None:
    """Enter a site into the running sums (``sign`` 1) or take it out of them (-1)."""
    walk.closed[site] = -np.inf if sign > 0 else 0.0
    if land.kind >= MINSUM:
        row, total = land.back[site], walk.total
        for other in range(len(row)):
            total[other] += sign * row[other]
    below = walk.tally[0].clash_below
    if below > -np.inf:
        row = land.shorter[site]
        clashes = walk.clashes
        own = walk.clashes[site]
        for other in range(len(row)):
            clashes[other] += sign if row[other] < below else 0.0
        clashes[site] = own
    shift_load(rules, walk.load, site, sign)


@step
def _recount(land: Landscape, rules: Rules, walk: Walk) -> None:
    for site in range(len(walk.total)):
        walk.closed[site] = 0.0
        walk.total[site] = land.sum_existing[site]
        too_near = land.kind == MINMIN and land.near_existing[site] <= walk.tally[0].record
        walk.clashes[site] = 1.0 if too_near else 0.0
    for row in range(len(walk.load)):
        walk.load[row] = -rules.limit[row]
    for site in walk.chosen:
        _account(land, rules, walk, site, 1.0)


@step
def _nearest_two(land: Landscape, walk: Walk) -> None:
    """Each site's two least distances to the others, and the sum of minima with a site added."""
    nearest, second, after_adding = walk.nearest, walk.second, walk.after_adding
    for site in range(len(nearest)):
        nearest[site] = second[site] = land.near_existing[site]
        after_adding[site] = 0.0
    for member in walk.chosen:
        row = land.back[member]
        own = (nearest[member], second[member])
        for site in range(len(row)):
            second[site] = min(second[site], max(nearest[site], row[site]))
            nearest[site] = min(nearest[site], row[site])
        nearest[member], second[member] = own
    for member in walk.chosen:
        row, near = land.away[member], nearest[member]
        for site in range(len(row)):
            after_adding[site] += min(near, row[site])


@step
def _value(land: Landscape, walk: Walk) -> float:
    """The objective of the current selection; 0 for maxminmin, where only clashes count."""
    value = np.inf if land.kind == MINSUM else 0.0
    if land.kind == SUMMIN:
        _nearest_two(land, walk)
    for site in walk.chosen:
        if land.kind == SUMMIN:
            value += walk.nearest[site]
        elif land.kind == MINSUM:
            value = min(value, walk.total[site])
        elif land.kind == SUMSUM:
            value += (walk.total[site] + land.sum_existing[site]) / 2
    return value


@step
def _score_swaps(land: Landscape, walk: Walk, out: int, value: float) -> None:
    """The objective with each site in place of ``out``; for maxminsum, a bound on it."""
    scores, closed = walk.scores, walk.closed
    back = land.back[out]
    if land.kind == SUMMIN:
        away, near = land.away[out], walk.nearest[out]
        nearest, second, after_adding = walk.nearest, walk.second, walk.after_adding
        for site in range(len(scores)):
            own = second[site] if back[site] == nearest[site] else nearest[site]
            scores[site] = closed[site] + after_adding[site] - min(near, away[site]) + own
        for member in walk.chosen:
            if member != out and back[member] == nearest[member]:
                row = land.away[member]
                before, now = nearest[member], second[member]
                for site in range(len(scores)):
                    scores[site] += min(now, row[site]) - min(before, row[site])
    elif land.kind == MINMIN:
        for site in range(len(scores)):
            scores[site] = closed[site]
    else:
        total = walk.total
        rest = value - walk.total[out] if land.kind == SUMSUM else 0.0
        for site in range(len(scores)):
            scores[site] = closed[site] + rest + total[site] - back[site]


@step
def _least_total(
    land: Landscape, walk: Walk, out: int, new: int, least: float, floor: float
) -> float:
    for member in walk.chosen:
        if member != out:
            least = min(least, walk.total[member] - land.back[out, member] + land.back[new, member])
            if least < floor:
                break
    return least


@step
def _weakest(land: Landscape, walk: Walk, price: float) -> float:
    """For sums over pairs: only the sites that give at most this are worth dropping."""
    tally = walk.tally[0]
    least = following = np.inf
    for site in walk.chosen:
        if walk.barred_until[site] <= tally.moves and not land.locked[site]:
            worth = (walk.total[site] if land.kind == SUMSUM else 0.0) - price * walk.clashes[site]
            following, least = min(following, max(least, worth)), min(least, worth)
    return following if land.kind == SUMSUM else least


@step
def _best_swap(
    land: Landscape, rules: Rules, walk: Walk, value: float, clashes: float, fines: float
) -> tuple[int, int, int]:
    """The slot and the new site of the best swap that is allowed, and the drops tried."""
    tally = walk.tally[0]
    p = len(walk.chosen)
    price = 1.0 if land.kind == MINMIN else tally.price
    by_pairs = land.kind in (MINMIN, SUMSUM)
    limit = _weakest(land, walk, price) if by_pairs and not fines else np.inf
    best, slot, new = -np.inf, -1, -1
    ties = tried = 0
    first = draw(tally, p)
    for turn in range(p):
        out = walk.chosen[(first + turn) % p]
        worth = (walk.total[out] if land.kind == SUMSUM else 0.0) - price * walk.clashes[out]
        if land.locked[out] or walk.barred_until[out] > tally.moves or worth > limit:
            continue
        if tried == (4 if limit < np.inf else 64):
            break
        tried += 1
        _score_swaps(land, walk, out, value)
        scores, counts = walk.scores, walk.clashes
        row = land.shorter[out]
        below = tally.clash_below
        rest = clashes - counts[out]
        rest_fines = fines + extra_fine(rules, walk.load, out, -1.0)
        if below > -np.inf:
            for site in range(len(scores)):
                scores[site] -= price * (rest + counts[site] - (1.0 if row[site] < below else 0.0))
        shift_load(rules, walk.load, out, -1.0)
        for site in range(len(scores)):
            score = scores[site]
            if score < best or score == -np.inf:
                continue
            if land.kind == MINSUM:
                own = walk.total[site] - land.back[out, site]
                score += _least_total(land, walk, out, site, own, best + own - score) - own
            if len(walk.load) and score >= best:
                score -= tally.price * (rest_fines + extra_fine(rules, walk.load, site, 1.0))
            allowed = walk.barred_until[site] <= tally.moves or score > tally.phase_record
            if score >= best and allowed:
                ties = ties + 1 if score == best else 1
                if ties == 1 or draw(tally, ties) == 0:
                    best, slot, new = score, (first + turn) % p, site
        shift_load(rules, walk.load, out, 1.0)
    return slot, new, tried


@step
def _keep_record(land: Landscape, rules: Rules, walk: Walk, value: float) -> None:
    tally = walk.tally[0]
    for slot in range(len(walk.chosen)):
        walk.best[slot] = walk.chosen[slot]
    tally.record, tally.record_move = value, tally.moves
    if land.kind == MINMIN:
        tally.record = np.inf
        for site in walk.chosen:
            tally.record = min(tally.record, land.near_existing[site])
            for other in walk.chosen:
                if other != site:
                    tally.record = min(tally.record, land.shorter[site, other])
        tally.clash_below = max(tally.clash_below, np.nextafter(tally.record, np.inf))
        tally.phase_record = -np.inf
        _recount(land, rules, walk)


@step
def _start_phase(land: Landscape, rules: Rules, walk: Walk) -> None:
    """Shake the current selection, or the record, and go on with another tenure."""
    tally = walk.tally[0]
    p, n = len(walk.chosen), len(walk.closed)
    if tally.record > -np.inf and draw(tally, 2):
        for slot in range(p):
            walk.chosen[slot] = walk.best[slot]
    _recount(land, rules, walk)
    for _ in range(2 + draw(tally, 1 + p // (1 + draw(tally, 4)))):
        slot, site = draw(tally, p), draw(tally, n)
        if not walk.closed[site] and not land.locked[walk.chosen[slot]]:
            _swap(land, rules, walk, slot, site)
    tally.phase_move = tally.moves
    tally.phase_record = -np.inf
    tally.tenure = 3 << draw(tally, 4)


@step
def _swap(land: Landscape, rules: Rules, walk: Walk, slot: int, site: int) -> None:
    tally = walk.tally[0]
    out = walk.chosen[slot]
    p = len(walk.chosen)
    _account(land, rules, walk, out, -1.0)
    _account(land, rules, walk, site, 1.0)
    walk.chosen[slot] = site
    away = min(tally.tenure, (len(walk.closed) - p) // 4)
    walk.barred_until[out] = tally.moves + 2 + away + draw(tally, away + 1)
    walk.barred_until[site] = tally.moves + 1 + draw(tally, 2 + min(tally.tenure, p // 4))


@kernel
def wander(land: Landscape, rules: Rules, walk: Walk, budget: int, patience: int) -> None:
    """Move until the work ``budget`` is spent or ``patience`` moves have set no record."""
    tally = walk.tally[0]
    p, n = len(walk.chosen), len(walk.closed)
    _recount(land, rules, walk)
    while budget > 0 and tally.moves - tally.record_move < patience:
        value = _value(land, walk)
        clashes = fines = 0.0
        for site in walk.chosen:
            too_near = land.kind == MINMIN and land.near_existing[site] <= tally.record
            clashes += (walk.clashes[site] + too_near) / 2
        for load in walk.load:
            fines += fine(load)
        budget -= n * (2 + 2 * p * (land.kind == SUMMIN)) + len(walk.load)
        better = land.kind == MINMIN or value - 1e-12 * abs(value) > tally.record
        if better and not clashes and not fines:
            _keep_record(land, rules, walk, value)
            if land.kind == MINMIN:
                budget -= n * p
                continue
        broken = fines > 0 or (clashes > 0 and land.kind != MINMIN)
        floor = 0.5 if land.kind == MINMIN else land.scale / 100
        tally.price = min(max(tally.price * (1.1 if broken else 0.8), floor), 1e4 * floor)
        clash_price = 1.0 if land.kind == MINMIN else tally.price
        standing = value - tally.price * fines - clashes * clash_price
        if standing - 1e-12 * abs(standing) > tally.phase_record and not broken:
            tally.phase_record, tally.phase_move = standing, tally.moves
        slot, site, tried = _best_swap(land, rules, walk, value, clashes, fines)
        budget -= tried * (3 * n + len(rules.column_row))
        if slot >= 0:
            _swap(land, rules, walk, slot, site)
        tally.moves += 1
        phase_length = 20 * p if land.kind in (MINMIN, SUMSUM) else 20 + 2 * p
        if tally.moves - tally.phase_move > phase_length:
            _start_phase(land, rules, walk)
