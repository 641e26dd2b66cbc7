"""Square tables of distances, with or without labels."""

import math
import re
from itertools import chain

import numpy as np
from scipy.spatial.distance import squareform

from farflung.core.arrays import Floats
from farflung.core.memory import require_memory
from farflung.core.source import Matrix, ReadColumns, Source
from farflung.errors import InputError
from farflung.read.hints import note
from farflung.read.options import Options
from farflung.read.tables.evidence import has_zero_diagonal
from farflung.read.tables.placeholders import fill_gaps, warn_of_similarities
from farflung.read.tables.table import Table, distinct

_EDGE_COLUMNS = 8  # of names and codes, which may stand before or after the distances


def require_matrix(count: int) -> None:
    """Refuse a count of sites, claimed or real, whose matrix would not fit."""
    what = f"a distance matrix of {count:,} sites"
    require_memory(24.0 * count**2, what, "give coordinates instead, or fewer sites")


def has_matching_labels(table: Table) -> bool:
    """Whether most of the header repeats the first column, or all of it a later one."""
    if not table.has_header or not 2 < len(table.names) > len(table) / 2:
        return False
    shared = {*map(str.casefold, table.names[1:])} & {*map(str.casefold, _row_labels(table))}
    return len(shared) > max(1, len(table) / 2) or _label_column(table) is not None


def condensed_count(table: Table) -> int | None:
    """The number of sites, if the table is one row or column with a number for each pair."""
    if min(len(table), len(table.names)) != 1:
        return None
    size = len(table) * len(table.names)
    count = (1 + math.isqrt(1 + 8 * size)) // 2
    return count if count * (count - 1) == 2 * size else None


def matrix_of(table: Table, options: Options) -> Matrix:
    if count := condensed_count(table):
        require_matrix(count)
        vector = np.concatenate([table.distances(at) for at in table.columns])
        matrix = squareform(vector)
        note("the pairs are in the order of SciPy's pdist and R's dist")
        fill_gaps(matrix, options.missing, "sites {} and {} have no distance".format)
        return Matrix(matrix, None, Source(format="matrix"))
    side, columns = _layout(table)
    require_matrix(len(table))
    header = table.names if table.has_header else None
    labels = header if side is None else _row_labels(table, side)
    matrix = np.column_stack([table.distances(at, row) for row, at in enumerate(columns)])
    if not options.format:
        warn_of_similarities(matrix, "say format='matrix'")
    upper = np.triu_indices(len(table), 1)
    if np.isnan(matrix[upper]).all() and side is None and len(set(matrix.diagonal())) > 2:
        raise InputError("it is a triangle without its diagonal; end each row with that zero")
    np.fill_diagonal(matrix, 0)
    mirror_lone_triangle(matrix)
    fill_gaps(matrix, options.missing, lambda row, at: f"{table.where(row, columns[at])} is empty")
    further = sorted(set(table.columns) - {side, *columns})
    others = ReadColumns({table.names[at]: table.typed(at) for at in further})
    return Matrix(matrix, labels, Source(format="matrix"), others or None)


def mirror_lone_triangle(matrix: Floats) -> None:
    """Fill, in place, a triangle that is all NaN or all zero from the other one."""
    upper = np.triu_indices(len(matrix), 1)
    for empty, given in ((matrix, matrix.T), (matrix.T, matrix)):
        if np.isnan(empty[upper]).all() or (
            not empty[upper].any() and np.nan_to_num(given[upper]).any()
        ):
            empty[upper] = given[upper]
            note("one triangle is given, and holds both ways")
            return


def _layout(table: Table) -> tuple[int | None, list[int]]:
    """The column of labels, if there is one, and the column of distances to each row's site."""
    if (side := _label_column(table)) is not None:
        return side, list(map(table.names.index, table.labels(side)))
    skipped = len(table.names) - len(table)
    columns = list(table.columns[skipped:])
    labelled = has_matching_labels(table) and not table.mostly_numbers(0)
    if skipped == 0 and not labelled:
        return None, columns
    if skipped == 1 or (skipped == 2 and has_zero_diagonal(table, columns)):
        return 0, _in_row_order(table, skipped) if table.has_header else columns
    raise InputError(
        f"a matrix is square, but this has {len(table):,} rows and "
        f"{len(table.names) - labelled:,} columns; remove any totals and notes"
    )


def _row_labels(table: Table, column: int = 0) -> list[str]:
    return distinct(table.labels(column))


def _label_column(table: Table) -> int | None:
    """The column, near either edge, whose cells name one other column each."""
    if table.has_header and 2 <= len(table) < len(table.names):
        for at in chain(table.columns[:_EDGE_COLUMNS], table.columns[-_EDGE_COLUMNS:]):
            if len((set(table.names) - {table.names[at]}) & set(table.labels(at))) == len(table):
                return at
    return None


def _in_row_order(table: Table, skipped: int) -> list[int]:
    """The columns of the first column's labels, which the header spells in another way."""
    names = table.names[skipped:]
    labels = _row_labels(table)
    for spelling in (str, str.casefold, _as_in_r):
        column_of = {spelling(name): at for at, name in enumerate(names, skipped)}
        if len(column_of) == len(names) and set(column_of) == set(map(spelling, labels)):
            return [column_of[spelling(label)] for label in labels]
    if _are_serial(names) and not set(names) & set(labels):
        return list(table.columns[skipped:])
    known = set(map(str.casefold, names))
    row = next((row for row, label in enumerate(labels) if label.casefold() not in known), 0)
    raise InputError(
        f"{table.where(row, 0)} names {table.cells(0)[row]!r}, which heads no column; "
        "a matrix has the same labels along both sides"
    )


def _as_in_r(label: str) -> str:
    """R turns ``New York`` into ``New.York`` and ``17`` into ``X17`` when they head a column."""
    return re.sub(r"\W", ".", label if label[:1].isalpha() else f"X{label}")


def _are_serial(names: list[str]) -> bool:
    """As ``V1, V2, …`` and ``0, 1, …`` do."""
    stem = names[0][:-1]
    return any(names == [f"{stem}{at + base}" for at in range(len(names))] for base in (0, 1))
