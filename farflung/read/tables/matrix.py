"""Square tables of distances, with or without labels."""

import math
import re

import numpy as np
from scipy.spatial.distance import squareform

from farflung.core.arrays import Floats
from farflung.core.memory import require_memory
from farflung.core.source import Matrix, ReadColumns, Source
from farflung.errors import InputError
from farflung.read.doubts import warned
from farflung.read.tables.evidence import has_zero_diagonal, holds_similarities
from farflung.read.tables.table import Table, distinct

_MIRRORED = "one triangle is given, and holds both ways"
_MOST_SIDES = 8  # columns of names and codes that may stand before the distances


def require_matrix(count: int) -> None:
    """Refuse a count of sites, claimed or real, whose matrix would not fit."""
    what = f"a distance matrix of {count:,} sites"
    require_memory(24.0 * count**2, what, "give coordinates instead, or fewer sites")


def has_matching_labels(table: Table) -> bool:
    """Whether most of the header repeats the first column, or all of it a later one."""
    if not table.has_header or not 2 < len(table.names) > len(table) / 2:
        return False
    shared = {name.casefold() for name in table.names[1:]} & set(map(str.casefold, _sides(table)))
    return len(shared) > max(1, len(table) / 2) or _matching_side(table) is not None


def condensed_count(table: Table) -> int | None:
    """The number of sites, if the table is one row or column with a number for each pair."""
    if min(len(table), len(table.names)) > 1:
        return None
    size = len(table) * len(table.names)
    count = (1 + math.isqrt(1 + 8 * size)) // 2
    return count if count * (count - 1) == 2 * size else None


def matrix_of(table: Table, *, stated: bool) -> Matrix:
    """``stated`` says that the caller called it a matrix, which settles any doubt."""
    if count := condensed_count(table):
        require_matrix(count)
        vector = np.concatenate([table.numbers(at) for at in table.columns])
        notes = (*table.notes, "the pairs are in the order of SciPy's pdist and R's dist")
        return Matrix(squareform(vector), None, Source(format="matrix", notes=notes))
    skipped = _side_count(table)
    require_matrix(len(table))
    columns = list(table.columns[skipped:])
    side = _matching_side(table) or 0
    labels = _sides(table, side) if skipped else table.names if table.has_header else None
    if skipped and table.has_header:
        columns = _in_row_order(table, side, skipped)
    matrix = np.column_stack([table.values(at) for at in columns])
    notes = table.notes + (() if stated else doubt_similarities(matrix, "say format='matrix'"))
    upper = np.triu_indices(len(table), 1)
    if np.isnan(matrix[upper]).all() and not skipped and len(set(matrix.diagonal())) > 2:
        raise InputError("it is a triangle without its diagonal; end each row with that zero")
    np.fill_diagonal(matrix, 0)
    if any(np.isnan(half[upper]).all() for half in (matrix, matrix.T)):
        blank = np.array([table.missing(at) for at in columns]).T
        matrix = np.where(blank & np.isnan(matrix), matrix.T, matrix)
        notes += (_MIRRORED,)
    for position, at in enumerate(columns):
        table.complete(matrix[:, position], at)
    notes += mirror_over_zeros(matrix)
    others = ReadColumns({table.names[at]: table.typed(at) for at in range(skipped) if at != side})
    return Matrix(matrix, labels, Source(format="matrix", notes=notes), others or None)


def doubt_similarities(matrix: Floats, mend: str) -> tuple[str, ...]:
    if not holds_similarities(matrix):
        return ()
    note = warned(
        "each site's value with itself is its largest, as with similarities, so the most similar "
        f"sites would be chosen; take 1 - similarity instead, or {mend} if these are distances"
    )
    return (note,)


def mirror_over_zeros(matrix: Floats) -> tuple[str, ...]:
    """Fill, in place, a triangle that holds only zeros. The diagonal must be zero."""
    if np.triu(matrix).any() == np.tril(matrix).any():
        return ()
    matrix += matrix.T
    return (_MIRRORED,)


def _side_count(table: Table) -> int:
    """How many columns stand before the distances."""
    skipped = len(table.names) - len(table)
    labelled = has_matching_labels(table) and not table.mostly_numbers(0)
    if skipped in (int(labelled), 1) or _matching_side(table) is not None:
        return skipped
    if skipped == 2 and has_zero_diagonal(table, table.columns[2:]):
        return skipped
    raise InputError(
        f"a matrix is square, but this has {len(table):,} rows and "
        f"{len(table.names) - labelled:,} columns; remove any totals and notes"
    )


def _sides(table: Table, column: int = 0) -> list[str]:
    return distinct(table.labels(column))


def _matching_side(table: Table) -> int | None:
    """The column whose cells are the names of the last columns."""
    skipped = len(table.names) - len(table)
    if not table.has_header or len(table) < 2:
        return None
    names = set(table.names[skipped:])
    sides = range(min(skipped, _MOST_SIDES))
    return next((at for at in sides if set(table.labels(at)) == names), None)


def _in_row_order(table: Table, side: int, skipped: int) -> list[int]:
    names = table.names[skipped:]
    sides = _sides(table, side)
    for spelling in (str, str.casefold, _as_in_r):
        column_of = {spelling(name): at for at, name in enumerate(names, skipped)}
        if len(column_of) == len(names) and set(column_of) == set(map(spelling, sides)):
            return [column_of[spelling(label)] for label in sides]
    if _merely_counts(names) and not set(names) & set(sides):
        return list(table.columns[skipped:])
    known = set(map(str.casefold, names))
    row = next((row for row, label in enumerate(sides) if label.casefold() not in known), 0)
    raise InputError(
        f"{table.where(row, side)} names {table.cells(side)[row]!r}, which heads no column; "
        "a matrix has the same labels along both sides"
    )


def _as_in_r(label: str) -> str:
    """R turns ``New York`` into ``New.York`` and ``17`` into ``X17`` when they head a column."""
    return re.sub(r"\W", ".", label if label[:1].isalpha() else f"X{label}")


def _merely_counts(names: list[str]) -> bool:
    """As ``V1, V2, …`` and ``0, 1, …`` do."""
    stem = names[0][:-1]
    return any(names == [f"{stem}{at + base}" for at in range(len(names))] for base in (0, 1))
