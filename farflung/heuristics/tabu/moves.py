"""Scoring adds, drops and swaps: the goal, less the price of each clash and each broken row.

maxminmin is flat under most moves. So it counts as at least the threshold, and each pair that is
closer than that is a clash.
"""

from typing import Any

import numpy as np

from farflung.core.arrays import Floats
from farflung.core.kernels.jit import step
from farflung.core.kernels.rules import Rules
from farflung.heuristics.tabu.one_spread_kernel import MINMIN, MINSUM, SUMMIN
from farflung.heuristics.tabu.services import FIRST_SERVICE, swapped_services
from farflung.heuristics.tabu.spreads import NOBODY, spreads_without, swapped_spreads
from farflung.heuristics.tabu.state import GOAL, Lines, Scratch, State, clash_below
from farflung.heuristics.tabu.walker import draw, extra_fine, fine, shift_load


@step
def line_value(lines: Lines, line: int, terms: Floats, threshold: float) -> float:
    value = lines.load[line]
    for term in range(len(terms)):
        if lines.weights[line, term]:
            counted = max(terms[term], threshold) if term == MINMIN else terms[term]
            value += lines.weights[line, term] * counted
    return float(value)


@step
def _take_out(state: State, out: int) -> None:
    """Work out the terms without ``out``."""
    now, rest = state.scratch.now, state.scratch.rest
    spreads_without(state.spreads, state.chosen[: state.tally[0].count], out, now, rest)
    for term in range(FIRST_SERVICE, len(now)):
        rest[term] = now[term] - (0.0 if out == NOBODY else state.served.loss[term, out])


@step
def _score_drop(state: State, rules: Rules, out: int) -> float:
    tally, lines = state.tally[0], state.lines
    _take_out(state, out)
    score = -tally.clash_price * (tally.clashes - state.clashes.crowd[out])
    score -= tally.rule_price * (tally.fines + extra_fine(rules, state.load, out, -1.0))
    for line in range(len(lines.floor)):
        value = line_value(lines, line, state.scratch.rest, tally.threshold)
        value -= lines.linear[line, out]
        if line != GOAL:
            score -= lines.price[line] * fine(-value)
        elif tally.heed:
            score += value
    return float(score)


@step
def _score_lines(lines: Lines, scratch: Scratch, out: int, tally: Any) -> None:
    scores, threshold = scratch.scores, tally.threshold
    for site in range(0 if tally.heed else len(scores)):
        scores[site] = 0.0
    for line in range(GOAL if tally.heed else GOAL + 1, len(lines.floor)):
        values = scores if line == GOAL else scratch.line
        linear = lines.linear[line]
        rest = lines.load[line] - (0.0 if out == NOBODY else linear[out])
        for site in range(len(values)):
            values[site] = rest + linear[site]
        for term in range(len(scratch.now)):
            weight, swapped = lines.weights[line, term], scratch.swapped[term]
            least = threshold if term == MINMIN else -np.inf
            for site in range(len(values) if weight else 0):
                values[site] += weight * max(swapped[site], least)
        price = lines.price[line]
        for site in range(len(values) if line != GOAL else 0):
            scores[site] -= price * fine(-values[site])


@step
def _score_swaps(state: State, out: int) -> None:
    """Score each site in place of ``out``, but for the fines of the rules."""
    tally, scratch = state.tally[0], state.scratch
    members = state.chosen[: tally.count]
    _take_out(state, out)
    tally.work += swapped_spreads(state.spreads, members, out, scratch.rest, scratch.swapped)
    tally.work += swapped_services(state.demand, state.served, out, scratch.rest, scratch.swapped)
    _score_lines(state.lines, scratch, out, tally)
    tally.work += 200 + len(scratch.scores) * (2 + len(state.lines.floor))
    below = clash_below(tally)
    if below > -np.inf:
        scores, crowd = scratch.scores, state.clashes.crowd
        row, price = state.clashes.shorter[out], tally.clash_price
        gone = 0.0 if out == NOBODY else 1.0
        rest = tally.clashes - gone * crowd[out]
        for site in range(len(scores)):
            scores[site] -= price * (rest + crowd[site] - (gone if row[site] < below else 0.0))


@step
def _consider(tally: Any, score: float, out: int, new: int) -> None:
    if score >= tally.pick_score:
        tally.pick_ties = tally.pick_ties + 1 if score == tally.pick_score else 1
        if tally.pick_ties == 1 or draw(tally, tally.pick_ties) == 0:
            tally.pick_score = score
            tally.pick_out, tally.pick_new = out, new


@step
def _consider_swaps(state: State, rules: Rules, out: int) -> None:
    tally, scores = state.tally[0], state.scratch.scores
    fines = tally.fines
    if out != NOBODY:
        fines += extra_fine(rules, state.load, out, -1.0)
        shift_load(rules, state.load, out, -1.0)
    for site in range(len(scores)):
        score = scores[site]
        if score < tally.pick_score or state.inside[site] or state.barred_until[site] > tally.moves:
            continue
        if len(state.load):
            score -= tally.rule_price * (fines + extra_fine(rules, state.load, site, 1.0))
            tally.work += 5 + 2 * (rules.column_start[site + 1] - rules.column_start[site])
        _consider(tally, score, out, site)
    if out != NOBODY:
        shift_load(rules, state.load, out, 1.0)


@step
def _weigh_drops(state: State, rules: Rules) -> None:
    """From the scores of the adds, guess each member's best swap. Consider its drop on the way.

    The guess is the drop plus the best add, where a site that clashes with this member alone is
    spared that price.
    """
    tally, clashes = state.tally[0], state.clashes
    scores, promise = state.scratch.scores, state.scratch.promise
    members = state.chosen[: tally.count]
    best_add = -np.inf
    for member in members:
        promise[member] = -np.inf
    for site in range(len(scores)):
        if not state.inside[site] and state.barred_until[site] <= tally.moves:
            best_add = max(best_add, scores[site])
            if clashes.crowd[site] == 1 and clashes.near_existing[site] >= tally.threshold:
                partner = clashes.partner[site]
                promise[partner] = max(promise[partner], scores[site] + tally.clash_price)
    for member in members:
        if state.locked[member] or state.barred_until[member] > tally.moves:
            promise[member] = -np.inf
        else:
            alone = _score_drop(state, rules, member)
            promise[member] = alone + max(best_add, promise[member])
            if tally.count > tally.least:
                _consider(tally, alone, member, NOBODY)
    by_member = state.spreads.used[SUMMIN] or state.spreads.used[MINSUM]
    tally.work += 3 * len(scores) + tally.count * (60 + tally.count * by_member)


@step
def _next_drop(state: State, by_chance: bool) -> int:
    """The most promising member that is yet to be tried, or any such."""
    tally, promise = state.tally[0], state.scratch.promise
    out, best = NOBODY, -np.inf
    first = draw(tally, tally.count)
    for turn in range(tally.count):
        member = state.chosen[(first + turn) % tally.count]
        if promise[member] > best:
            out, best = member, promise[member]
            if by_chance:
                break
    if out != NOBODY:
        promise[out] = -np.inf
    return int(out)


@step
def pick_move(state: State, rules: Rules) -> None:
    """Put the best allowed move into the tally."""
    tally = state.tally[0]
    tally.pick_score = -np.inf
    tally.pick_out = tally.pick_new = NOBODY
    tally.pick_ties = 0
    _score_swaps(state, NOBODY)
    if tally.count < tally.most:
        _consider_swaps(state, rules, NOBODY)
    _weigh_drops(state, rules)
    # The guesses leave out how a new site mends the rules, so more are tried while those break.
    for turn in range(tally.width * (3 if tally.fines else 1)):
        out = _next_drop(state, turn % 3 == 2)
        if out == NOBODY:
            break
        _score_swaps(state, out)
        _consider_swaps(state, rules, out)
