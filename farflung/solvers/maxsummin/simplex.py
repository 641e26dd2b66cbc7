"""A dense simplex tableau inside a kernel, whose rows and columns come and go.

It only proposes duals. Whoever uses them works out the bound anew, so no proof rests on it.

A pivot is a rank-one update of the body. Memory is what limits that, so a few such updates wait and
are then made in one pass. The body is up to date only after ``flush``.
"""

from typing import NamedTuple

import numpy as np

from farflung.core.arrays import Floats, Ints
from farflung.core.kernels.jit import layout, step

_ZERO, _FEASIBLE, _LEAST_PIVOT = 1e-12, 1e-9, 1e-7
_WAITING = 6  # updates; ``flush`` spells out as many
_REDUCED_PER_VALUE = 0.05  # the usual size of a reduced cost, beside that of a variable


class Tableau(NamedTuple):
    """``basic = value - body @ nonbasic``, and the objective falls by ``reduced @ nonbasic``."""

    body: Floats
    value: Floats
    reduced: Floats  # costs; that of a row's slack is the row's dual
    basic: Ints  # the caller's names for the variables, none of which may be negative
    nonbasic: Ints
    size: Ints  # the rows and the columns in use, and the updates that wait
    value_shift: Floats  # the perturbations of the self-dual method
    reduced_shift: Floats
    columns: Floats  # of each waiting update, and then of the next pivot
    rows: Floats


@layout
def new_tableau(rows: int, columns: int) -> Tableau:
    return Tableau(
        body=np.empty((rows, columns)),
        value=np.zeros(rows),
        reduced=np.zeros(columns),
        basic=np.zeros(rows, np.int64),
        nonbasic=np.zeros(columns, np.int64),
        size=np.zeros(3, np.int64),
        value_shift=np.zeros(rows),
        reduced_shift=np.zeros(columns),
        columns=np.zeros((_WAITING, rows)),
        rows=np.zeros((_WAITING, columns)),
    )


@step
def subtract(target: Floats, factor: float, source: Floats, count: int) -> None:
    for at in range(count):
        target[at] -= factor * source[at]


@step
def fetch_row(lp: Tableau, row: int) -> None:
    """Make a row, as it is after the waiting updates, that of the next pivot."""
    columns, target, source = lp.size[1], lp.rows[lp.size[2]], lp.body[row]
    for at in range(columns):
        target[at] = source[at]
    for update in range(lp.size[2]):
        subtract(target, lp.columns[update, row], lp.rows[update], columns)


@step
def fetch_column(lp: Tableau, column: int) -> None:
    rows, target = lp.size[0], lp.columns[lp.size[2]]
    for at in range(rows):
        target[at] = lp.body[at, column]
    for update in range(lp.size[2]):
        subtract(target, lp.rows[update, column], lp.columns[update], rows)


@step
def flush(lp: Tableau) -> int:
    """Make the waiting updates. Returns the work done."""
    rows, columns = lp.size[0], lp.size[1]
    if not lp.size[2]:
        return 0
    left, right = lp.columns, lp.rows
    for update in range(lp.size[2], _WAITING):
        left[update, :rows] = 0.0
        right[update, :columns] = 0.0
    r0, r1, r2, r3, r4, r5 = right[0], right[1], right[2], right[3], right[4], right[5]
    for row in range(rows):
        a, b, c = left[0, row], left[1, row], left[2, row]
        d, e, f = left[3, row], left[4, row], left[5, row]
        line = lp.body[row]
        for at in range(columns):
            first = a * r0[at] + b * r1[at] + c * r2[at]
            line[at] -= first + (d * r3[at] + e * r4[at] + f * r5[at])
    lp.size[2] = 0
    return int(rows * (columns // 2 + 10))


@step
def pivot(lp: Tableau, row: int, column: int) -> int:
    """Exchange a basic and a nonbasic variable, both just fetched. Returns the work done."""
    rows, columns = lp.size[0], lp.size[1]
    down, across = lp.columns[lp.size[2]], lp.rows[lp.size[2]]
    inverse = 1 / across[column]
    # With these two entries, the same product also rewrites the pivot's own row and column.
    down[row] -= 1
    across[column] += 1
    subtract(lp.value, lp.value[row] * inverse, down, rows)
    subtract(lp.value_shift, lp.value_shift[row] * inverse, down, rows)
    for at in range(columns):
        across[at] *= inverse
    subtract(lp.reduced, lp.reduced[column], across, columns)
    subtract(lp.reduced_shift, lp.reduced_shift[column], across, columns)
    lp.basic[row], lp.nonbasic[column] = lp.nonbasic[column], lp.basic[row]
    lp.size[2] += 1
    return int(6 * (rows + columns)) + (flush(lp) if lp.size[2] == _WAITING else 0)


@step
def _ratio_test(amounts: Floats, shifts: Floats, at: float, rates: Floats, sign: float) -> int:
    """The ratio test on ``amounts + at * shifts``, which fall at ``sign * rates``; or -1."""
    first, least = -1, np.inf
    for entry in range(len(rates)):
        rate = sign * rates[entry]
        amount = max(amounts[entry] + at * shifts[entry], 0.0) + _ZERO
        if rate > _LEAST_PIVOT and amount < least * rate:
            first, least = entry, amount / rate
    return first


@step
def _next_breakpoint(amounts: Floats, shifts: Floats, count: int) -> tuple[int, float]:
    """The negative amount that needs the most of its shift to reach zero, and how much; or -1."""
    last, most = -1, 0.0
    for entry in range(count):
        if amounts[entry] < -_FEASIBLE:
            needed = -amounts[entry] / max(shifts[entry], _ZERO)
            if needed > most:
                last, most = entry, needed
    return last, most


@step
def _choose_shifts(lp: Tableau) -> None:
    """Perturbations as long as the edges favour the steepest ones, and uneven ones break ties."""
    rows, columns = lp.size[0], lp.size[1]
    lp.reduced_shift[:columns] = 1.0
    for row in range(rows):
        length = 1.0
        for column in range(columns):
            square = lp.body[row, column] ** 2
            length += square
            lp.reduced_shift[column] += square
        lp.value_shift[row] = np.sqrt(length) * (1 + row * 37 % 101 / 500)
    for column in range(columns):
        uneven = 1 + column * 37 % 101 / 500
        lp.reduced_shift[column] = _REDUCED_PER_VALUE * np.sqrt(lp.reduced_shift[column]) * uneven


@step
def optimise(lp: Tableau) -> int:
    """Dantzig's parametric self-dual simplex, which starts from any basis. Returns the work.

    A large multiple of the shifts makes the basis optimal, and each pivot lowers that multiple.
    """
    rows, columns = lp.size[0], lp.size[1]
    _choose_shifts(lp)
    work = int(rows * columns)
    for _ in range(rows + columns + 20):
        row, for_row = _next_breakpoint(lp.value, lp.value_shift, rows)
        column, for_column = _next_breakpoint(lp.reduced, lp.reduced_shift, columns)
        down, across = lp.columns[lp.size[2], :rows], lp.rows[lp.size[2], :columns]
        if for_row > for_column:
            fetch_row(lp, row)
            column = _ratio_test(lp.reduced, lp.reduced_shift, for_row, across, -1.0)
            fetch_column(lp, max(column, 0))
        elif column >= 0:
            fetch_column(lp, column)
            row = _ratio_test(lp.value, lp.value_shift, for_column, down, 1.0)
            fetch_row(lp, max(row, 0))
        if row < 0 or column < 0:
            break
        work += pivot(lp, row, column)
    return work + flush(lp)


@step
def drop_row(lp: Tableau, row: int) -> None:
    lp.size[0] -= 1
    last = lp.size[0]
    for column in range(lp.size[1]):
        lp.body[row, column] = lp.body[last, column]
    lp.value[row] = lp.value[last]
    lp.basic[row] = lp.basic[last]


@step
def drop_column(lp: Tableau, column: int) -> None:
    lp.size[1] -= 1
    last = lp.size[1]
    for row in range(lp.size[0]):
        lp.body[row, column] = lp.body[row, last]
    lp.reduced[column] = lp.reduced[last]
    lp.nonbasic[column] = lp.nonbasic[last]


@step
def evict(lp: Tableau, row: int) -> int:
    """Remove a basic variable by the pivot that disturbs the duals least. Returns the work."""
    rates = lp.body[row, : lp.size[1]]
    sign = 1.0 if lp.value[row] >= 0 else -1.0
    column = _ratio_test(lp.reduced, lp.reduced, 0.0, rates, sign)
    if column < 0:
        column = _ratio_test(lp.reduced, lp.reduced, 0.0, rates, -sign)
    if column < 0:
        return 0
    fetch_row(lp, row)
    fetch_column(lp, column)
    work = pivot(lp, row, column)
    work += flush(lp)
    drop_column(lp, column)
    return work
