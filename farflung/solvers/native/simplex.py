"""A dense simplex tableau inside a kernel, whose rows and columns come and go.

It only proposes prices. Whoever uses them works out the bound anew, so no proof rests on it.
"""

from typing import NamedTuple

import numpy as np

from farflung.core.arrays import Floats, Ints
from farflung.core.kernels.jit import layout, step

_ZERO, _FEASIBLE, _LEAST_PIVOT = 1e-12, 1e-9, 1e-7
_LOSS_PER_VALUE = 0.05  # the usual size of a reduced cost, beside that of a variable


class Tableau(NamedTuple):
    """``basic = value - body @ nonbasic``, where the objective falls by ``loss @ nonbasic``."""

    body: Floats
    value: Floats
    loss: Floats  # for a row's slack, this is its price
    basic: Ints  # the caller's names for the variables, none of which may be negative
    nonbasic: Ints
    size: Ints  # the rows and the columns in use
    value_shift: Floats
    loss_shift: Floats


@layout
def new_tableau(rows: int, columns: int) -> Tableau:
    return Tableau(
        body=np.empty((rows, columns)),
        value=np.zeros(rows),
        loss=np.zeros(columns),
        basic=np.zeros(rows, np.int64),
        nonbasic=np.zeros(columns, np.int64),
        size=np.zeros(2, np.int64),
        value_shift=np.zeros(rows),
        loss_shift=np.zeros(columns),
    )


@step
def subtract(target: Floats, factor: float, source: Floats, count: int) -> None:
    for at in range(count):
        target[at] -= factor * source[at]


@step
def _eliminate(target: Floats, source: Floats, column: int, count: int) -> float:
    factor = float(target[column])
    target[column] = 0.0
    subtract(target, factor, source, count)
    return factor


@step
def pivot(lp: Tableau, row: int, column: int) -> int:
    """Exchange a basic and a nonbasic variable. Returns the work done."""
    rows, columns = lp.size[0], lp.size[1]
    source = lp.body[row]
    inverse = 1 / source[column]
    source[column] = 1.0
    for at in range(columns):
        source[at] *= inverse
    lp.value[row] *= inverse
    lp.value_shift[row] *= inverse
    touched = 0
    for other in range(rows):
        if other != row and abs(lp.body[other, column]) > _ZERO:
            factor = _eliminate(lp.body[other], source, column, columns)
            lp.value[other] -= factor * lp.value[row]
            lp.value_shift[other] -= factor * lp.value_shift[row]
            touched += 1
    _eliminate(lp.loss, source, column, columns)
    _eliminate(lp.loss_shift, source, column, columns)
    lp.basic[row], lp.nonbasic[column] = lp.nonbasic[column], lp.basic[row]
    return int(touched * (columns // 3 + 10) + 4 * (rows + columns))


@step
def _first_to_block(amounts: Floats, shifts: Floats, at: float, rates: Floats, sign: float) -> int:
    """The ratio test on ``amounts + at * shifts``, which fall at ``sign * rates``; or -1."""
    first, least = -1, np.inf
    for entry in range(len(rates)):
        rate = sign * rates[entry]
        amount = max(amounts[entry] + at * shifts[entry], 0.0) + _ZERO
        if rate > _LEAST_PIVOT and amount < least * rate:
            first, least = entry, amount / rate
    return first


@step
def _last_to_fit(amounts: Floats, shifts: Floats, count: int) -> tuple[int, float]:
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
    """Shifts as long as the edges favour the steepest ones, and uneven shifts break ties."""
    rows, columns = lp.size[0], lp.size[1]
    for column in range(columns):
        lp.loss_shift[column] = 1.0
    for row in range(rows):
        length = 1.0
        for column in range(columns):
            square = lp.body[row, column] ** 2
            length += square
            lp.loss_shift[column] += square
        lp.value_shift[row] = np.sqrt(length) * (1 + row * 37 % 101 / 500)
    for column in range(columns):
        uneven = 1 + column * 37 % 101 / 500
        lp.loss_shift[column] = _LOSS_PER_VALUE * np.sqrt(lp.loss_shift[column]) * uneven


@step
def optimise(lp: Tableau) -> int:
    """Dantzig's self-dual method, which starts from any basis. Returns the work done.

    Enough of the shifts makes the basis optimal, and each pivot lets it do with less of them.
    """
    rows, columns = lp.size[0], lp.size[1]
    _choose_shifts(lp)
    work = int(rows * columns)
    for _ in range(rows + columns + 20):
        row, for_row = _last_to_fit(lp.value, lp.value_shift, rows)
        column, for_column = _last_to_fit(lp.loss, lp.loss_shift, columns)
        if for_row > for_column:
            column = _first_to_block(lp.loss, lp.loss_shift, for_row, lp.body[row, :columns], -1.0)
        elif column >= 0:
            row = _first_to_block(lp.value, lp.value_shift, for_column, lp.body[:rows, column], 1.0)
        if row < 0 or column < 0:
            break
        work += pivot(lp, row, column)
    return work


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
    lp.loss[column] = lp.loss[last]
    lp.nonbasic[column] = lp.nonbasic[last]


@step
def evict(lp: Tableau, row: int) -> int:
    """Remove a basic variable by the pivot that disturbs the prices least. Returns the work."""
    rates = lp.body[row, : lp.size[1]]
    sign = 1.0 if lp.value[row] >= 0 else -1.0
    column = _first_to_block(lp.loss, lp.loss, 0.0, rates, sign)
    if column < 0:
        column = _first_to_block(lp.loss, lp.loss, 0.0, rates, -sign)
    if column < 0:
        return 0
    work = pivot(lp, row, column)
    drop_column(lp, column)
    return work
