"""The rows of the concave relaxation, in an augmented Lagrangian (the method of multipliers).

A row's multiplier is its estimate plus ``rho`` times its violation, or else zero. The multipliers
thus follow each step of the ascent and push it back, and between passes they become the new
estimates. None is negative, so adding each times its row's slack never lowers a selection that
obeys the rows.
"""

from typing import NamedTuple

import numpy as np

from farflung.core.arrays import Floats, Ints, Mask
from farflung.core.kernels.bits import Bits, after, drop, intersect, put, shared, subtract
from farflung.core.kernels.jit import layout, step
from farflung.core.kernels.rules import Rules
from farflung.core.tolerances import REORDERING
from farflung.solvers.maxsumsum.exchange import add_multiple
from farflung.solvers.maxsumsum.local_cuts import CLIQUE, LocalCuts, empty_slot, grow_clique, record

_LEAST_VIOLATION = 0.03  # by how many sites a new clique must be the most violated one at its seed


class DualisedRows(NamedTuple):
    """The rows that matter at a node, dense, and scaled so that no weight exceeds 1."""

    size: Ints  # one number
    weights: Floats  # [row, site]
    limit: Floats
    activity: Floats
    estimate: Floats
    multiplier: Floats
    unit: Floats  # what the row was divided by
    source: Ints  # a row of the rules, or ~slot for a local cut
    penalties: Floats  # multiplier @ weights
    squares: Floats  # of each site's weights, summed
    curvatures: Floats  # what the rows add to the second derivative of an exchange with each site
    admitted: Mask  # for each row of the rules
    rule_activities: Floats
    free: Bits
    support: Bits
    joinable: Bits


@layout
def new_rows(n: int, rules: int, most: int) -> DualisedRows:
    words = (n + 63) // 64
    return DualisedRows(
        size=np.zeros(1, np.int64),
        weights=np.empty((most, n)),
        limit=np.zeros(most),
        activity=np.zeros(most),
        estimate=np.zeros(most),
        multiplier=np.zeros(most),
        unit=np.zeros(most),
        source=np.zeros(most, np.int64),
        penalties=np.zeros(n),
        squares=np.zeros(n),
        curvatures=np.zeros(n),
        admitted=np.zeros(rules, np.bool_),
        rule_activities=np.zeros(rules),
        free=np.zeros(words, np.uint64),
        support=np.zeros(words, np.uint64),
        joinable=np.zeros(words, np.uint64),
    )


@step
def _open_row(rows: DualisedRows, source: int, limit: float, multiplier: float, unit: float) -> int:
    row = rows.size[0]
    rows.size[0] += 1
    rows.source[row] = source
    rows.unit[row] = unit
    rows.limit[row] = limit / unit
    rows.estimate[row] = multiplier * unit
    rows.weights[row, :] = 0.0
    return int(row)


@step
def _admit_rule(rows: DualisedRows, rules: Rules, rule: int, multiplier: float) -> None:
    first, end = rules.row_start[rule], rules.row_start[rule + 1]
    if first == end or rows.size[0] == len(rows.limit):
        return
    unit = max(-rules.row_value[first], rules.row_value[end - 1])
    row = _open_row(rows, rule, rules.limit[rule], multiplier, unit)
    rows.admitted[rule] = True
    for at in range(first, end):
        weight = rules.row_value[at] / unit
        rows.weights[row, rules.row_site[at]] = weight
        rows.squares[rules.row_site[at]] += weight**2


@step
def _admit_cut(rows: DualisedRows, cuts: LocalCuts, slot: int) -> None:
    # The margin outweighs whatever rounding does to a multiplier, however high that is.
    limit = cuts.limit[slot] + REORDERING * len(rows.penalties)
    row = _open_row(rows, ~slot, limit, cuts.multiplier[slot], 1.0)
    site = after(cuts.members[slot], -1)
    while site >= 0:
        rows.weights[row, site] = cuts.sign[slot]
        rows.squares[site] += 1
        site = after(cuts.members[slot], site)


@step
def admit_active(rows: DualisedRows, rules: Rules, multipliers: Floats, cuts: LocalCuts) -> None:
    """Start a node with its local cuts, and with the rules that have a positive multiplier."""
    rows.size[0] = 0
    rows.squares[:] = 0.0
    rows.curvatures[:] = 0.0
    for slot in range(len(cuts.sign)):
        if cuts.sign[slot]:
            _admit_cut(rows, cuts, slot)
    for rule in range(len(multipliers)):
        rows.admitted[rule] = False
        if multipliers[rule] > 0:
            _admit_rule(rows, rules, rule, multipliers[rule])


@step
def admit_violated(rows: DualisedRows, rules: Rules, y: Floats) -> None:
    """Add the rules that ``y`` violates."""
    rows.rule_activities[:] = 0.0
    for site in range(len(y) if len(rules.limit) else 0):
        if y[site]:
            for at in range(rules.column_start[site], rules.column_start[site + 1]):
                rows.rule_activities[rules.column_row[at]] += y[site] * rules.column_value[at]
    for rule in range(len(rules.limit)):
        if rows.rule_activities[rule] > rules.limit[rule] and not rows.admitted[rule]:
            _admit_rule(rows, rules, rule, 0.0)


@step
def _fullest_clique(rows: DualisedRows, site: int) -> float:
    """The highest activity of a clique inequality on ``site``, or 1."""
    fullest = 1.0
    for row in range(rows.size[0]):
        if rows.weights[row, site] == 1 and rows.source[row] < 0 and rows.limit[row] < 2:
            fullest = max(fullest, rows.activity[row])
    return fullest


@step
def admit_cliques(
    rows: DualisedRows, cuts: LocalCuts, conflicts: Bits, free: Ints, y: Floats, gradient: Floats
) -> int:
    """Add clique inequalities of the conflict graph that ``y`` violates. Returns the work.

    Each is then extended by the sites with the largest gradient, to which ``y`` would move next.
    """
    subtract(rows.free, rows.free)
    subtract(rows.support, rows.support)
    for site in free:
        put(rows.free, site)
        if y[site] > 0:
            put(rows.support, site)
    work = 0
    seed = after(rows.support, -1)
    slot = empty_slot(cuts)
    while seed >= 0 and slot >= 0 and rows.size[0] < len(rows.limit):
        clique = cuts.members[slot]
        subtract(clique, clique)
        put(clique, seed)
        intersect(rows.joinable, conflicts[seed], conflicts[seed])
        drop(rows.joinable, seed)
        activity = y[seed] + grow_clique(conflicts, clique, rows.joinable, rows.support, y)
        work += 100 + 20 * len(clique)
        if (
            activity > 1 + _LEAST_VIOLATION
            and activity > _fullest_clique(rows, seed) + _LEAST_VIOLATION
        ):
            work += len(y) + shared(rows.joinable, rows.free) ** 2
            grow_clique(conflicts, clique, rows.joinable, rows.free, gradient)
            record(cuts, slot, CLIQUE, 1.0, 1.0)
            _admit_cut(rows, cuts, slot)
            rows.activity[rows.size[0] - 1] = activity
            slot = empty_slot(cuts)
        seed = after(rows.support, seed)
    return work


@step
def _unclipped(rows: DualisedRows, row: int, rho: float) -> float:
    return float(rows.estimate[row] + rho * (rows.activity[row] - rows.limit[row]))


@step
def set_multipliers(rows: DualisedRows, y: Floats, rho: float) -> None:
    """Compute the activities, multipliers and penalties afresh."""
    rows.penalties[:] = 0.0
    rows.activity[: rows.size[0]] = 0.0
    for site in range(len(y) if rows.size[0] else 0):
        if y[site]:
            for row in range(rows.size[0]):
                rows.activity[row] += y[site] * rows.weights[row, site]
    for row in range(rows.size[0]):
        rows.multiplier[row] = max(0.0, _unclipped(rows, row, rho))
        if rows.multiplier[row]:
            add_multiple(rows.penalties, rows.multiplier[row], rows.weights[row])


@step
def set_curvatures(rows: DualisedRows, up: int, rho: float) -> int:
    """For exchanges that raise ``up``, as if every row were active. Returns the passes made."""
    for site in range(len(rows.curvatures)):
        rows.curvatures[site] = rho * (rows.squares[up] + rows.squares[site])
    passes = 1
    for row in range(rows.size[0]):
        if rows.weights[row, up]:
            add_multiple(rows.curvatures, -2 * rho * rows.weights[row, up], rows.weights[row])
            passes += 1
    return passes


@step
def curvature_within(rows: DualisedRows, up: int, down: int, length: float, rho: float) -> float:
    """The most that the rows add to the second derivative along an exchange of this length."""
    curvature = 0.0
    for row in range(rows.size[0]):
        change = rows.weights[row, up] - rows.weights[row, down]
        if change and _unclipped(rows, row, rho) + rho * max(0.0, change * length) > 0:
            curvature += rho * change**2
    return curvature


@step
def follow_exchange(rows: DualisedRows, up: int, down: int, length: float, rho: float) -> int:
    """Update the activities, multipliers and penalties. Returns the passes over the sites."""
    passes = 0
    for row in range(rows.size[0]):
        change = rows.weights[row, up] - rows.weights[row, down]
        if change:
            rows.activity[row] += change * length
            multiplier = max(0.0, _unclipped(rows, row, rho))
            if multiplier != rows.multiplier[row]:
                add_multiple(rows.penalties, multiplier - rows.multiplier[row], rows.weights[row])
                rows.multiplier[row] = multiplier
                passes += 1
    return passes


@step
def residuals(rows: DualisedRows) -> tuple[float, float, float, float]:
    """Multipliers times slacks, and the 1-norm, squared 2-norm and maximum of their drift."""
    complementarity = drift = squares = most = 0.0
    for row in range(rows.size[0]):
        complementarity += rows.multiplier[row] * (rows.limit[row] - rows.activity[row])
        away = abs(rows.multiplier[row] - rows.estimate[row])
        drift += away
        squares += away**2
        most = max(most, away)
    return complementarity, drift, squares, most


@step
def move_estimates(rows: DualisedRows, multipliers: Floats, cuts: LocalCuts) -> None:
    """Take the multipliers as the new estimates, and note them in the node."""
    for row in range(rows.size[0]):
        rows.estimate[row] = rows.multiplier[row]
        if rows.source[row] >= 0:
            multipliers[rows.source[row]] = rows.multiplier[row] / rows.unit[row]
        else:
            cuts.multiplier[~rows.source[row]] = rows.multiplier[row]
