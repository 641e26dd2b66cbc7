"""Scoring adds, drops and swaps: the goal, less penalties for conflicts and violated rows.

maxminmin is flat under most moves. So it counts as at least the threshold, and each pair that is
closer than that is a conflict.
"""

from typing import Any

import numpy as np

from farflung.core.arrays import Floats
from farflung.core.kernels.jit import step
from farflung.core.kernels.rules import Rules
from farflung.heuristics.tabu.services import FIRST_SERVICE, swapped_services
from farflung.heuristics.tabu.spreads import NO_SITE, spreads_without, swapped_spreads
from farflung.heuristics.tabu.state import GOAL, Forms, Scratch, State, conflict_below
from farflung.heuristics.tabu.trajectory import (
    MINMIN,
    MINSUM,
    SUMMIN,
    draw,
    shift_load,
    violation,
    violation_change,
)


@step
def form_value(forms: Forms, form: int, terms: Floats, threshold: float) -> float:
    value = forms.load[form]
    for term in range(len(terms)):
        if forms.weights[form, term]:
            counted = max(terms[term], threshold) if term == MINMIN else terms[term]
            value += forms.weights[form, term] * counted
    return float(value)


@step
def _take_out(state: State, out: int) -> None:
    """Work out the terms without ``out``."""
    now, rest = state.scratch.now, state.scratch.rest
    spreads_without(state.spreads, state.chosen[: state.status[0].count], out, now, rest)
    for term in range(FIRST_SERVICE, len(now)):
        rest[term] = now[term] - (0.0 if out == NO_SITE else state.served.loss[term, out])


@step
def _score_drop(state: State, rules: Rules, out: int) -> float:
    status, forms = state.status[0], state.forms
    _take_out(state, out)
    score = -status.pair_penalty * (status.conflicts - state.conflicts.degree[out])
    score -= status.row_penalty * (
        status.violations + violation_change(rules, state.load, out, -1.0)
    )
    for form in range(len(forms.floor)):
        value = form_value(forms, form, state.scratch.rest, status.threshold)
        value -= forms.linear[form, out]
        if form != GOAL:
            score -= forms.penalty[form] * violation(-value)
        elif status.goal_counts:
            score += value
    return float(score)


@step
def _score_forms(forms: Forms, scratch: Scratch, out: int, status: Any) -> None:
    scores, threshold = scratch.scores, status.threshold
    for site in range(0 if status.goal_counts else len(scores)):
        scores[site] = 0.0
    for form in range(GOAL if status.goal_counts else GOAL + 1, len(forms.floor)):
        values = scores if form == GOAL else scratch.form
        linear = forms.linear[form]
        rest = forms.load[form] - (0.0 if out == NO_SITE else linear[out])
        for site in range(len(values)):
            values[site] = rest + linear[site]
        for term in range(len(scratch.now)):
            weight, swapped = forms.weights[form, term], scratch.swapped[term]
            least = threshold if term == MINMIN else -np.inf
            for site in range(len(values) if weight else 0):
                values[site] += weight * max(swapped[site], least)
        penalty = forms.penalty[form]
        for site in range(len(values) if form != GOAL else 0):
            scores[site] -= penalty * violation(-values[site])


@step
def _score_swaps(state: State, out: int) -> None:
    """Score each site in place of ``out``, without the penalty on ``rules``."""
    status, scratch = state.status[0], state.scratch
    members = state.chosen[: status.count]
    _take_out(state, out)
    status.work += swapped_spreads(state.spreads, members, out, scratch.rest, scratch.swapped)
    status.work += swapped_services(state.demand, state.served, out, scratch.rest, scratch.swapped)
    _score_forms(state.forms, scratch, out, status)
    status.work += 200 + len(scratch.scores) * (2 + len(state.forms.floor))
    below = conflict_below(status)
    if below > -np.inf:
        scores, degree = scratch.scores, state.conflicts.degree
        row, penalty = state.conflicts.shorter[out], status.pair_penalty
        gone = 0.0 if out == NO_SITE else 1.0
        rest = status.conflicts - gone * degree[out]
        for site in range(len(scores)):
            scores[site] -= penalty * (rest + degree[site] - (gone if row[site] < below else 0.0))


@step
def _consider(status: Any, score: float, out: int, new: int) -> None:
    if score >= status.pick_score:
        status.pick_ties = status.pick_ties + 1 if score == status.pick_score else 1
        if status.pick_ties == 1 or draw(status, status.pick_ties) == 0:
            status.pick_score = score
            status.pick_out, status.pick_new = out, new


@step
def _consider_swaps(state: State, rules: Rules, out: int) -> None:
    status, scores = state.status[0], state.scratch.scores
    violations = status.violations
    if out != NO_SITE:
        violations += violation_change(rules, state.load, out, -1.0)
        shift_load(rules, state.load, out, -1.0)
    for site in range(len(scores)):
        score = scores[site]
        if score < status.pick_score or state.inside[site] or state.tabu_until[site] > status.moves:
            continue
        if len(state.load):
            score -= status.row_penalty * (
                violations + violation_change(rules, state.load, site, 1.0)
            )
            status.work += 5 + 2 * (rules.column_start[site + 1] - rules.column_start[site])
        _consider(status, score, out, site)
    if out != NO_SITE:
        shift_load(rules, state.load, out, 1.0)


@step
def _weigh_drops(state: State, rules: Rules) -> None:
    """From the scores of the adds, guess each member's best swap. Consider its drop on the way.

    The guess is the drop plus the best add, where a site that conflicts with this member alone
    is spared that penalty.
    """
    status, conflicts = state.status[0], state.conflicts
    scores, estimate = state.scratch.scores, state.scratch.estimate
    members = state.chosen[: status.count]
    best_add = -np.inf
    for member in members:
        estimate[member] = -np.inf
    for site in range(len(scores)):
        if not state.inside[site] and state.tabu_until[site] <= status.moves:
            best_add = max(best_add, scores[site])
            if conflicts.degree[site] == 1 and conflicts.near_existing[site] >= status.threshold:
                partner = conflicts.partner[site]
                estimate[partner] = max(estimate[partner], scores[site] + status.pair_penalty)
    for member in members:
        if state.locked[member] or state.tabu_until[member] > status.moves:
            estimate[member] = -np.inf
        else:
            alone = _score_drop(state, rules, member)
            estimate[member] = alone + max(best_add, estimate[member])
            if status.count > status.least:
                _consider(status, alone, member, NO_SITE)
    by_member = state.spreads.used[SUMMIN] or state.spreads.used[MINSUM]
    status.work += 3 * len(scores) + status.count * (60 + status.count * by_member)


@step
def _next_drop(state: State, by_chance: bool) -> int:
    """The most promising member that is yet to be tried, or any such."""
    status, estimate = state.status[0], state.scratch.estimate
    out, best = NO_SITE, -np.inf
    first = draw(status, status.count)
    for turn in range(status.count):
        member = state.chosen[(first + turn) % status.count]
        if estimate[member] > best:
            out, best = member, estimate[member]
            if by_chance:
                break
    if out != NO_SITE:
        estimate[out] = -np.inf
    return int(out)


@step
def pick_move(state: State, rules: Rules) -> None:
    """Put the best allowed move into the status."""
    status = state.status[0]
    status.pick_score = -np.inf
    status.pick_out = status.pick_new = NO_SITE
    status.pick_ties = 0
    _score_swaps(state, NO_SITE)
    if status.count < status.most:
        _consider_swaps(state, rules, NO_SITE)
    _weigh_drops(state, rules)
    # The guesses leave out how a new site repairs rows, so more are tried while any is violated.
    for turn in range(status.width * (3 if status.violations else 1)):
        out = _next_drop(state, turn % 3 == 2)
        if out == NO_SITE:
            break
        _score_swaps(state, out)
        _consider_swaps(state, rules, out)
