"""A matrix model as the text of an LP or MPS file that HiGHS, SCIP, CBC and GLPK all read alike.

Each row must have one finite side, or be an equation, and at least one entry. There is no constant.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from farflung.core.arrays import Floats
from farflung.models.linear import LinearModel

Texts = Any  # an array of strings

_AT_ONCE = 20_000  # patterns, as formatting them one by one takes twice the time
_TERMS_PER_LINE = 4  # some readers take only 510 characters, and a name may have about 90
_HOW_TO_MAXIMISE = """\
* This model is maximised, which HiGHS and SCIP read below. The others must be told:
* CBC: cbc FILE max solve
* GLPK: delete the line OBJSENSE and the next, then glpsol --freemps FILE --max
"""


def _lines(pattern: str, *fields: Any) -> Iterator[str]:
    """The pattern with the first of each field, then with the second of each, and so on."""
    for first in range(0, len(fields[0]), _AT_ONCE):
        parts = [field[first : first + _AT_ONCE].tolist() for field in fields]
        cells = [None] * (len(parts) * len(parts[0]))
        for at, part in enumerate(parts):
            cells[at :: len(parts)] = part
        yield pattern * len(parts[0]) % tuple(cells)


def _sides(linear: LinearModel, *senses: str) -> tuple[Texts, Floats]:
    """``senses`` are the words for at most, at least and equal."""
    lower, upper = linear.row_lower, linear.row_upper
    kind = np.where(lower == upper, 2, upper == np.inf)
    return np.array(senses, dtype=object)[kind], np.where(kind, lower, upper) + 0.0


def _sums(matrix: sparse.csr_array, columns: Texts, before: Texts) -> Iterator[str]:
    """Each row's text ``before`` it, and its terms."""
    heads, starts = np.full(matrix.nnz, "", dtype=object), matrix.indptr[:-1]
    place = np.arange(matrix.nnz) - np.repeat(starts, np.diff(matrix.indptr))
    heads[place % _TERMS_PER_LINE == 0], heads[starts] = "\n", before
    return _lines("%s %+.15g %s", heads, matrix.data, columns[matrix.indices])


def _objective(linear: LinearModel) -> sparse.csr_array:
    """With some zeros: readers know no variable that is in no sum, and GLPK needs one."""
    unused = np.bincount(linear.matrix.indices, minlength=linear.width) == 0
    priced = np.union1d(np.flatnonzero((linear.cost != 0) | unused), [0])
    return sparse.csr_array((linear.cost[priced], priced, [0, len(priced)]), (1, linear.width))


def as_lp(linear: LinearModel, rows: Texts, columns: Texts) -> Iterator[str]:
    cost = _objective(linear)
    yield from _sums(cost, columns, "max\n obj:" if linear.maximize else "min\n obj:")
    # Between two sums stand the side of one row and the name of the next.
    sides = "".join(_lines(" %s:| %s %.15g\n", rows, *_sides(linear, "<=", ">=", "=")))
    *between, last = f"\nst\n{sides}".split("|")
    yield from _sums(linear.matrix, columns, np.array(between, dtype=object))
    binary = linear.integer & (linear.lower == 0) & (linear.upper == 1)
    yield f"{last}bounds\n"
    bounds = linear.lower[~binary], columns[~binary], linear.upper[~binary]
    yield from _lines(" %+.15g <= %s <= %+.15g\n", *bounds)
    for section, members in (("binaries", binary), ("generals", linear.integer & ~binary)):
        yield f"{section}\n" * bool(members.any())
        yield from _lines(" %s\n", columns[members])
    yield "end\n"


def as_mps(linear: LinearModel, rows: Texts, columns: Texts) -> Iterator[str]:
    # Without FREE, CBC guesses for each line whether its fields have fixed places.
    name = "NAME farflung FREE\n"
    yield f"{_HOW_TO_MAXIMISE}{name}OBJSENSE\n  MAX\n" if linear.maximize else name
    senses, limits = _sides(linear, "L", "G", "E")
    yield "ROWS\n N obj\n"
    yield from _lines(" %s %s\n", senses, rows)
    cost = _objective(linear)
    matrix, names = sparse.vstack([cost, linear.matrix], "csr").tocsc(), np.append(["obj"], rows)
    for whole, marker in (
        (True, "COLUMNS\n M1 'MARKER' 'INTORG'"),
        (False, " M2 'MARKER' 'INTEND'"),
    ):
        part = matrix[:, linear.integer == whole].tocoo()
        owners = columns[linear.integer == whole][part.col]
        yield f"{marker}\n"
        yield from _lines(" %s %s %.15g\n", owners, names[part.row], part.data)
    yield "RHS\n"
    yield from _lines(" RHS_V %s %.15g\n", rows, limits)
    yield "BOUNDS\n"
    # Both ends are always written, as readers differ on an integer's defaults.
    for ends, finite, endless in ((linear.lower, "LO", "MI"), (linear.upper, "UP", "PL")):
        known = np.isfinite(ends)
        yield from _lines(f" {finite} BOUND %s %.15g\n", columns[known], ends[known])
        yield from _lines(f" {endless} BOUND %s\n", columns[~known])
    yield "ENDATA\n"
