"""A matrix model as the text of an LP or MPS file that HiGHS, SCIP, CBC and GLPK all read alike.

Each row must have one finite side, or be an equation, and at least one entry. There is no constant.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from farflung.core.arrays import Floats, Mask
from farflung.models.linear import LinearModel

Texts = Any  # an array of strings

_TERMS_PER_LINE = 4  # some readers take only 510 characters, and a name may have about 90
_HOW_TO_MAXIMISE = """\
* This model is maximised, which HiGHS and SCIP read below. The others must be told:
* CBC: cbc FILE max solve
* GLPK: delete the line OBJSENSE and the next, then glpsol --freemps FILE --max
"""


def _numbers(values: Floats, pattern: str = " {!r}") -> Texts:
    """Formatting takes most of the time, so equal numbers share it."""
    distinct, which = np.unique(values + 0.0, return_inverse=True)
    return np.array(list(map(pattern.format, distinct.tolist())), dtype=object)[which]


def _lines(*fields: Texts | str) -> str:
    """The first of each field, then the second of each, and so on."""
    table = np.empty(
        (max(len(each) for each in fields if not isinstance(each, str)), len(fields)), object
    )
    for at, field in enumerate(fields):
        table[:, at] = field
    return "".join(table.ravel().tolist())


def _sides(linear: LinearModel, at_most: str, at_least: str, equal: str) -> tuple[Texts, Texts]:
    lower, upper = linear.row_lower, linear.row_upper
    senses = np.array([at_most, at_least, equal], dtype=object)
    kind = np.where(lower == upper, 2, upper == np.inf)
    return senses[kind], _numbers(np.where(kind, lower, upper), " {!r}\n")


def _sums(matrix: sparse.csr_array, columns: Texts, before: Texts, after: Texts) -> str:
    """Each row's terms, between its two texts."""
    starts, ends = matrix.indptr[:-1], matrix.indptr[1:]
    place = np.arange(matrix.nnz) - np.repeat(starts, ends - starts)
    heads, tails = np.full((2, matrix.nnz), "", dtype=object)
    heads[place % _TERMS_PER_LINE == 0] = "\n"
    heads[starts], tails[ends - 1] = before, after
    return _lines(heads, _numbers(matrix.data, " {:+} "), columns[matrix.indices], tails)


def _is_binary(linear: LinearModel) -> Mask:
    return np.asarray(linear.integer & (linear.lower == 0) & (linear.upper == 1))


def _is_unused(linear: LinearModel) -> Mask:
    return np.asarray(np.bincount(linear.matrix.indices, minlength=linear.width) == 0)


def as_lp(linear: LinearModel, rows: Texts, columns: Texts) -> Iterator[str]:
    # Readers know only the variables that they have met in a sum, and GLPK needs an objective.
    priced = np.union1d(np.flatnonzero((linear.cost != 0) | _is_unused(linear)), [0])
    cost = sparse.csr_array((linear.cost[priced], priced, [0, len(priced)]), (1, linear.width))
    yield _sums(cost, columns, "max\n obj:" if linear.maximize else "min\n obj:", "\nst\n")
    senses, limits = _sides(linear, " <=", " >=", " =")
    yield _sums(linear.matrix, columns, " " + rows + ":", senses + limits)
    binary = _is_binary(linear)
    lower, upper = (_numbers(ends[~binary], " {:+}") for ends in (linear.lower, linear.upper))
    yield "bounds\n" + _lines(lower, " <= ", columns[~binary], " <=", upper, "\n")
    for section, members in (("binaries", binary), ("generals", linear.integer & ~binary)):
        if members.any():
            yield f"{section}\n" + _lines(" ", columns[members], "\n")
    yield "end\n"


def as_mps(linear: LinearModel, rows: Texts, columns: Texts) -> Iterator[str]:
    # Without FREE, CBC guesses for each line whether its fields have fixed places.
    name = "NAME farflung FREE\n"
    yield f"{_HOW_TO_MAXIMISE}{name}OBJSENSE\n  MAX\n" if linear.maximize else name
    senses, limits = _sides(linear, " L ", " G ", " E ")
    yield "ROWS\n N obj\n" + _lines(senses, rows, "\n") + "COLUMNS\n"
    entries, columns = linear.matrix.tocsc().tocoo(), " " + columns + " "
    priced = np.flatnonzero((linear.cost != 0) | _is_unused(linear))
    column = np.concatenate([priced, entries.col])
    row = np.append(rows, "obj")[np.concatenate([np.full(len(priced), -1), entries.row])]
    values = _numbers(np.concatenate([linear.cost[priced], entries.data]), " {!r}\n")
    order = np.argsort(column, kind="stable")
    for whole in (True, False):
        part = order[linear.integer[column[order]] == whole]
        text = _lines(columns[column[part]], row[part], values[part])
        yield f" M1 'MARKER' 'INTORG'\n{text} M2 'MARKER' 'INTEND'\n" if whole else text
    yield "RHS\n" + _lines(" RHS_V ", rows, limits) + "BOUNDS\n"
    # Both ends are always written, as readers differ on an integer's defaults.
    for ends, finite, endless in ((linear.lower, "LO", "MI"), (linear.upper, "UP", "PL")):
        known = np.isfinite(ends)
        yield _lines(f" {finite} BOUND", columns[known], _numbers(ends[known], "{!r}\n"))
        yield _lines(f" {endless} BOUND", columns[~known], "\n")
    yield "ENDATA\n"
