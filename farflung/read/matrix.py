"""Square tables of distances, with or without labels."""

import numpy as np

from farflung.core.memory import require_memory
from farflung.core.source import Matrix, Source
from farflung.errors import InputError
from farflung.read.cells import is_void
from farflung.read.table import Table, distinct


def require_matrix(count: int) -> None:
    """Refuse a count of sites, claimed or real, whose matrix would not fit."""
    what = f"a distance matrix of {count:,} sites"
    require_memory(24.0 * count**2, what, "give coordinates instead, or fewer sites")


def has_matching_labels(table: Table) -> bool:
    """Whether most of the header repeats the first column, in any order."""
    if not table.has_header or not 2 < len(table.names) > len(table) / 2:
        return False
    shared = {name.casefold() for name in table.names[1:]} & set(map(str.casefold, _sides(table)))
    return len(shared) > max(1, len(table) / 2)


def has_zero_diagonal(table: Table) -> bool:
    skipped = len(table.names) - len(table)
    if len(table) < 2 or skipped not in (0, 1):
        return False
    if skipped and table.mostly_numbers(0) and not table.has_header:
        return False
    return all(is_void(table.cells(row + skipped)[row]) for row in range(len(table)))


def matrix_of(table: Table) -> Matrix:
    count = len(table)
    labelled = has_matching_labels(table) and not table.mostly_numbers(0)
    if (skipped := len(table.names) - count) not in (int(labelled), 1):
        raise InputError(
            f"a matrix is square, but this has {count:,} rows and {len(table.names) - labelled:,} "
            "columns; remove any totals and notes"
        )
    require_matrix(count)
    columns = list(table.columns[skipped:])
    labels = _sides(table) if skipped else table.names if table.has_header else None
    if skipped and table.has_header:
        columns = _in_row_order(table)
    matrix = np.column_stack([table.values(at) for at in columns])
    np.fill_diagonal(matrix, 0)
    notes = table.notes
    upper = np.triu_indices(count, 1)
    if any(np.isnan(half[upper]).all() for half in (matrix, matrix.T)):
        blank = np.array([[not cell for cell in table.cells(at)] for at in columns]).T
        matrix = np.where(blank & np.isnan(matrix), matrix.T, matrix)
        notes += ("one triangle is given, and holds both ways",)
    for position, at in enumerate(columns):
        table.complete(matrix[:, position], at)
    return Matrix(matrix, labels, Source(format="matrix", notes=notes))


def _sides(table: Table) -> list[str]:
    return distinct(table.labels(0))


def _in_row_order(table: Table) -> list[int]:
    names = table.names[1:]
    sides = _sides(table)
    if set(names) != set(sides) and len(set(map(str.casefold, sides))) == len(sides):
        names, sides = ([label.casefold() for label in labels] for labels in (names, sides))
    column_of = {name: at for at, name in enumerate(names, 1)}
    for row, label in enumerate(sides):
        if label not in column_of:
            raise InputError(
                f"{table.where(row, 0)} names {table.cells(0)[row]!r}, which heads no column; "
                "a matrix has the same labels along both sides"
            )
    return [column_of[label] for label in sides]
