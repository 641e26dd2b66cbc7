"""What the content of a table suggests, where its header does not tell or may mislead."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from farflung.core.arrays import Floats
from farflung.read.tables import headers
from farflung.read.tables.cells import is_pair, is_zero_or_blank
from farflung.read.tables.table import Table

_SAMPLE = 50  # rows that show how a column is written
_TOTALS = ("total", "totals", "grandtotal", "sum", "average", "mean", "summe", "gesamt")


def has_zero_diagonal(table: Table, columns: Sequence[int]) -> bool:
    if not len(columns) == len(table) > 1:
        return False
    return all(is_zero_or_blank(table.cells(at)[row]) for row, at in enumerate(columns))


def holds_distances(table: Table, columns: Sequence[int]) -> bool:
    """Whether these are far likelier to be a matrix than coordinates that have some zeros."""
    if len(table) < 3 or not has_zero_diagonal(table, columns):
        return False
    square = np.nan_to_num([table.values(at) for at in columns], posinf=0)
    upper = np.triu_indices(len(table), 1)
    halves = square[upper], square.T[upper]
    if square.min() < 0 or not square.any():
        return False
    if np.allclose(*halves):
        return bool(2 * np.count_nonzero(halves[0]) > len(halves[0]))
    return all(half.all() or not half.any() for half in halves)


def holds_similarities(square: Floats) -> bool:
    """Whether each site is nearest to itself only if large means near.

    One huge number down the diagonal is the usual way to forbid staying put, and does not count.
    """
    own = square.diagonal()
    if not (own > 0).all() or (own.min() == own.max() and own[0] > 100) or np.isinf(own).any():
        return False
    return not (square > own[:, None] * (1 + 1e-6)).any()


def melted_columns(table: Table) -> list[int] | None:
    """The two ends and the value, if the rows are every pair among some sites.

    A square grid of points has such rows too, but its values do not single out the diagonal.
    """
    numbered = len(table.names) == 4 and headers.is_identifier(table.names[0])
    columns = list(table.columns[numbered:])
    if len(columns) != 3 or len(table) < 6 or not table.mostly_numbers(columns[2]):
        return None
    tails, heads = table.cells(columns[0]), table.cells(columns[1])
    count = len({*tails, *heads})
    if not count * (count - 1) // 2 <= len(table) <= count**2:
        return None
    own = np.array([tail == head for tail, head in zip(tails, heads, strict=True)])
    pairs = {frozenset(pair) for pair in zip(tails, heads, strict=True)}
    if own.sum() not in (0, count) or len(pairs) - own.sum() != count * (count - 1) // 2:
        return None
    values = table.values(columns[2])
    if own.any() and (len(set(values[own])) > 1 or (values[~own] == values[own][0]).mean() > 0.6):
        return None
    return columns


def numbering_column(table: Table, columns: list[int]) -> int | None:
    """The one of these bare columns that may hold the sites' numbers and be no coordinate."""
    if len(columns) < 3 or len(table) < 3:
        return None
    values = {at: np.nan_to_num(table.values(at)) for at in columns}
    whole = [at for at in columns if not (values[at] % 1).any()]
    for at in whole:
        if len(np.unique(values[at])) < len(table):
            continue
        counting = np.array_equal(values[at] - (values[at][0] == 1), np.arange(len(table)))
        rising = len(table) > 5 and (values[at][1:] > values[at][:-1]).all()
        if len(whole) <= len(columns) - 2 or (at == columns[0] and (counting or rising)):
            return at
    return None


def measured_columns(table: Table) -> list[int]:
    """The columns of numbers, without those that their header calls identifiers."""
    numeric = filter(table.mostly_numbers, table.columns)
    return [at for at in numeric if not headers.is_identifier(table.names[at])]


def is_constant_within(table: Table, column: int, groups: int) -> bool:
    """Whether ``column`` has one value for each value of the column ``groups``."""
    keys = table.cells(groups)
    return len(set(zip(keys, table.cells(column), strict=True))) == len(set(keys))


def totals_row(table: Table, columns: Sequence[int], *, in_all: bool) -> int | None:
    """The last or first row, if it is called a total and sums or averages the others.

    It must do so in one of ``columns``, or ``in_all`` of them.
    """
    for row in (len(table) - 1, 0) if len(table) > 2 and columns else ():
        if any(headers.key(table.cells(at)[row]) in _TOTALS for at in table.columns):
            values = np.nan_to_num([table.values(at) for at in columns], posinf=0)
            sums = np.delete(values, row, axis=1).sum(axis=1)
            agree = np.isclose(values[:, row], [sums, sums / (len(table) - 1)], 1e-3).any(axis=0)
            if agree.all() if in_all else (agree & (sums != 0)).any():
                return row
    return None


def may_be_coordinate(table: Table, column: int) -> bool:
    """Whether it has fractions, or is as large as a national grid's metres, unlike most counts."""
    values = np.nan_to_num(table.values(column), nan=1e5)
    return bool((values % 1).any() or np.abs(values).min() >= 1e4)


def pair_columns(table: Table) -> list[int]:
    """The columns that hold two coordinates in each cell."""
    samples = ([cell for cell in table.cells(at)[:_SAMPLE] if cell] for at in table.columns[:200])
    return [at for at, cells in enumerate(samples) if 2 * sum(map(is_pair, cells)) > len(cells)]


def degree_columns(table: Table) -> tuple[list[int], bool] | None:
    """The only two neighbours that are written as degrees are, and whether their order is sure.

    The latitude comes first. It is sure when only the other passes 90.
    """
    reach = {}
    for at in measured_columns(table):
        cells = table.cells(at)[:_SAMPLE]
        if 2 * sum(bool(re.search(r"[.,]\d{4}", cell)) for cell in cells) > len(cells):
            reach[at] = np.abs(np.nan_to_num(table.values(at))).max()
    pairs = [
        [left, right]
        for left, right in pairwise(at for at in reach if reach[at] <= 180)
        if right == left + 1 and min(reach[left], reach[right]) <= 90
    ]
    if len(pairs) != 1:
        return None
    columns = sorted(pairs[0], key=lambda at: reach[at] > 90)
    return columns, bool(reach[columns[1]] > 90)


def look_like_degrees(latitudes: Floats, longitudes: Floats) -> bool:
    """Fractions on the globe that keep away from the origin, or that span the world.

    Made-up and local coordinates tend to start at the origin or to lie around it.
    """
    if np.abs(latitudes).max() > 90 or np.abs(longitudes).max() > 180:
        return False
    if not ((latitudes % 1).any() and (longitudes % 1).any()):
        return False
    away = (np.abs(axis).min() > max(10, np.ptp(axis) / 2) for axis in (latitudes, longitudes))
    return any(away) or bool(longitudes.min() < -100 and longitudes.max() > 100)
