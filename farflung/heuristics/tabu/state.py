"""A selection with all that is kept up about it, and the steps that change it."""

from typing import Any, NamedTuple

import numpy as np

from farflung.core.arrays import Floats, Ints, Mask
from farflung.core.kernels.jit import step
from farflung.core.kernels.rules import Rules
from farflung.heuristics.tabu.services import Demand, Served, recount_services, shift_services
from farflung.heuristics.tabu.spreads import Spreads, recount_spreads, shift_spreads
from farflung.heuristics.tabu.walker import shift_load

# How the threshold on maxminmin moves: never, past each record, or to and fro around the record.
STILL, RISING, ROVING = range(3)
GOAL = 0  # the first line

_WHOLE = (
    *("least", "most", "motion", "width"),  # fixed; width is the number of drops tried in a move
    *("count", "moves", "work", "tenure", "random", "phase_move"),
    *("record_count", "record_move", "record_work"),
    *("pick_out", "pick_new", "pick_ties"),  # the best move so far
)
_REAL = (
    *("separation", "lowest", "scale", "stride"),  # fixed; lowest is the least threshold
    *("blind_from", "heed"),  # the price of a clash from which the goal is not heeded; 1 or 0
    *("threshold", "clashes", "fines", "clash_price", "rule_price", "pick_score"),
    *("record", "record_minmin", "phase_record", "phase_minmin"),
)
TALLY = np.dtype([(name, np.int64) for name in _WHOLE] + [(name, np.float64) for name in _REAL])


class Lines(NamedTuple):
    """The goal and then some rows, as ``weights @ terms + linear @ x - floor``.

    A row holds where that is not negative, and has a price of its own.
    """

    weights: Floats
    linear: Floats
    floor: Floats
    load: Floats  # all but the terms
    price: Floats


class Clashes(NamedTuple):
    """The members that are too close to each site. The existing sites count as one more."""

    shorter: Floats
    near_existing: Floats
    crowd: Floats
    partner: Ints  # the sum of those members' numbers, which names a single one


class Scratch(NamedTuple):
    now: Floats  # each term
    rest: Floats  # each term without the site that leaves
    swapped: Floats  # [term, the site in its place]
    line: Floats
    scores: Floats
    promise: Floats  # of dropping each member


class State(NamedTuple):
    chosen: Ints  # the first ``count`` of them, with room for one too many
    best: Ints
    inside: Mask
    locked: Mask
    barred_until: Ints  # the move from which a site may change sides again
    load: Floats  # of the rules, which are the rows that are no lines
    tally: Any  # one TALLY record
    lines: Lines
    clashes: Clashes
    spreads: Spreads
    demand: Demand
    served: Served
    scratch: Scratch


@step
def clash_below(tally: Any) -> float:
    return float(max(tally.threshold, tally.separation))


@step
def _shift_clashes(clashes: Clashes, below: float, site: int, sign: float) -> None:
    if below > -np.inf:
        row, crowd, partner = clashes.shorter[site], clashes.crowd, clashes.partner
        own = (crowd[site], partner[site])
        mark = site if sign > 0 else -site
        for other in range(len(row)):
            crowd[other] += sign if row[other] < below else 0.0
            partner[other] += mark if row[other] < below else 0
        crowd[site], partner[site] = own


@step
def set_threshold(clashes: Clashes, tally: Any, members: Ints, threshold: float) -> None:
    tally.threshold = max(threshold, tally.lowest)
    for site in range(len(clashes.crowd)):
        clashes.crowd[site] = 1.0 if clashes.near_existing[site] < tally.threshold else 0.0
        clashes.partner[site] = 0
    for member in members:
        _shift_clashes(clashes, clash_below(tally), member, 1.0)
    tally.work += len(members) * len(clashes.crowd)


@step
def recount(state: State, rules: Rules, threshold: float) -> None:
    """Work out everything from ``chosen``, which also clears what rounding has piled up."""
    tally = state.tally[0]
    members = state.chosen[: tally.count]
    for site in range(len(state.inside)):
        state.inside[site] = False
    for row in range(len(state.load)):
        state.load[row] = -rules.limit[row]
    for member in members:
        state.inside[member] = True
        shift_load(rules, state.load, member, 1.0)
    recount_spreads(state.spreads, members)
    set_threshold(state.clashes, tally, members, threshold)
    tally.work += recount_services(state.demand, state.served, state.inside)


@step
def flip(state: State, rules: Rules, site: int) -> None:
    """Add a site, or drop it."""
    tally, chosen = state.tally[0], state.chosen
    sign = -1.0 if state.inside[site] else 1.0
    state.inside[site] = sign > 0
    if sign > 0:
        chosen[tally.count] = site
        tally.count += 1
    else:
        tally.count -= 1
        for slot in range(tally.count):
            if chosen[slot] == site:
                chosen[slot] = chosen[tally.count]
    shift_load(rules, state.load, site, sign)
    shift_spreads(state.spreads, chosen[: tally.count], site, sign)
    _shift_clashes(state.clashes, clash_below(tally), site, sign)
    tally.work += shift_services(state.demand, state.served, state.inside, site)
    tally.work += 4 * len(state.inside)
