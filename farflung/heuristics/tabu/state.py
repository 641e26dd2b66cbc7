"""The state of general tabu search, and its incremental updates."""

from typing import Any, NamedTuple

import numpy as np

from farflung.core.arrays import Floats, Ints, Mask
from farflung.core.kernels.jit import step
from farflung.core.kernels.rules import Rules
from farflung.heuristics.tabu.services import Demand, Served, recount_services, shift_services
from farflung.heuristics.tabu.spreads import Spreads, recount_spreads, shift_spreads
from farflung.heuristics.tabu.trajectory import shift_load

# How the threshold on maxminmin moves: never, past each record, or to and fro around the record.
FIXED, RISING, OSCILLATING = range(3)
GOAL = 0  # the first of the forms


class Forms(NamedTuple):
    """The goal and then some rows, as ``weights @ terms + linear @ x - floor``.

    A row holds where that is not negative, and has a penalty of its own.
    """

    weights: Floats
    linear: Floats
    floor: Floats
    load: Floats  # all but the terms
    penalty: Floats


class Conflicts(NamedTuple):
    """The members that are too close to each site. The existing sites count as one more."""

    shorter: Floats
    near_existing: Floats
    degree: Floats
    partner: Ints  # the sum of those members' numbers, which names a single one


class Scratch(NamedTuple):
    now: Floats  # each term
    rest: Floats  # each term without the site that leaves
    swapped: Floats  # [term, the site in its place]
    form: Floats
    scores: Floats
    estimate: Floats  # of dropping each member


class State(NamedTuple):
    chosen: Ints  # the first ``count`` of them, with room for one too many
    best: Ints
    inside: Mask
    locked: Mask
    tabu_until: Ints  # the move from which a site may change sides again
    load: Floats  # of the rules, which are the rows that are not among the forms
    status: Any  # from ``new_status``
    forms: Forms
    conflicts: Conflicts
    spreads: Spreads
    demand: Demand
    served: Served
    scratch: Scratch


@step
def conflict_below(status: Any) -> float:
    return float(max(status.threshold, status.separation))


@step
def _shift_conflicts(conflicts: Conflicts, below: float, site: int, sign: float) -> None:
    if below > -np.inf:
        row, degree, partner = conflicts.shorter[site], conflicts.degree, conflicts.partner
        own = (degree[site], partner[site])
        mark = site if sign > 0 else -site
        for other in range(len(row)):
            degree[other] += sign if row[other] < below else 0.0
            partner[other] += mark if row[other] < below else 0
        degree[site], partner[site] = own


@step
def set_threshold(conflicts: Conflicts, status: Any, members: Ints, threshold: float) -> None:
    status.threshold = max(threshold, status.lowest)
    for site in range(len(conflicts.degree)):
        conflicts.degree[site] = 1.0 if conflicts.near_existing[site] < status.threshold else 0.0
        conflicts.partner[site] = 0
    for member in members:
        _shift_conflicts(conflicts, conflict_below(status), member, 1.0)
    status.work += len(members) * len(conflicts.degree)


@step
def recount(state: State, rules: Rules, threshold: float) -> None:
    """Work out everything from ``chosen``, which also clears what rounding has piled up."""
    status = state.status[0]
    members = state.chosen[: status.count]
    for site in range(len(state.inside)):
        state.inside[site] = False
    for row in range(len(state.load)):
        state.load[row] = -rules.limit[row]
    for member in members:
        state.inside[member] = True
        shift_load(rules, state.load, member, 1.0)
    recount_spreads(state.spreads, members)
    set_threshold(state.conflicts, status, members, threshold)
    status.work += recount_services(state.demand, state.served, state.inside)


@step
def flip(state: State, rules: Rules, site: int) -> None:
    """Add a site, or drop it."""
    status, chosen = state.status[0], state.chosen
    sign = -1.0 if state.inside[site] else 1.0
    state.inside[site] = sign > 0
    if sign > 0:
        chosen[status.count] = site
        status.count += 1
    else:
        status.count -= 1
        for slot in range(status.count):
            if chosen[slot] == site:
                chosen[slot] = chosen[status.count]
    shift_load(rules, state.load, site, sign)
    shift_spreads(state.spreads, chosen[: status.count], site, sign)
    _shift_conflicts(state.conflicts, conflict_below(status), site, sign)
    status.work += shift_services(state.demand, state.served, state.inside, site)
    status.work += 4 * len(state.inside)
