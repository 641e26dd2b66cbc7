"""Named linear rows on the choice variables: the one form that every rule takes."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from farflung.core.arrays import Floats, Ints, Mask
from farflung.core.tolerances import REORDERING, ROUNDING


class Row(NamedTuple):
    rule: str  # as the analyst would name it in an explanation
    family: str  # the component that holds it in a model
    name: Hashable  # its index within that family
    columns: Ints
    coefficients: Floats
    lower: float
    upper: float


class OwnVariables(NamedTuple):
    """Variables that the analyst added to a model, with their coefficients in each row."""

    matrix: sparse.csr_array
    lower: Floats
    upper: Floats
    integer: Mask
    rescale: Mask  # those whose bounds give their magnitude


@dataclass(frozen=True, eq=False)
class Rows:
    """``lower <= matrix @ x <= upper``, plus the terms in ``own`` where there are any."""

    matrix: sparse.csr_array
    lower: Floats
    upper: Floats
    rules: tuple[str, ...]
    keys: tuple[tuple[str, Hashable], ...]  # (family, name)
    own: OwnVariables | None = None

    @classmethod
    def collect(cls, rows: Iterable[Row], width: int) -> Rows:
        listed = list(rows)
        starts = np.cumsum([0, *(len(row.columns) for row in listed)])
        columns = np.concatenate([np.empty(0, np.int64), *(row.columns for row in listed)])
        values = np.concatenate([np.empty(0), *(row.coefficients for row in listed)])
        matrix = sparse.csr_array((values, columns, starts), shape=(len(listed), width))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return cls(
            matrix,
            np.array([row.lower for row in listed], dtype=float),
            np.array([row.upper for row in listed], dtype=float),
            tuple(row.rule for row in listed),
            tuple((row.family, row.name) for row in listed),
        )

    def __len__(self) -> int:
        return len(self.lower)

    def where(self, keep: Mask) -> Rows:
        kept = np.flatnonzero(keep)
        return Rows(
            self.matrix[kept],
            self.lower[kept],
            self.upper[kept],
            tuple(self.rules[row] for row in kept),
            tuple(self.keys[row] for row in kept),
            self.own and self.own._replace(matrix=self.own.matrix[kept]),
        )

    def restricted(self, columns: Ints, at_one: Ints) -> Rows:
        """The rows on ``columns``, with ``at_one`` chosen and every other site left out."""
        settled = self.matrix[:, at_one]
        load, play = settled.sum(axis=1), ROUNDING * abs(settled).sum(axis=1)
        lower, upper = self.lower - load - play, self.upper - load + play
        return replace(self, matrix=self.matrix[:, columns], lower=lower, upper=upper)

    @cached_property
    def one_sided(self) -> tuple[sparse.csr_array, Floats, Ints]:
        """``matrix @ x <= limit`` with the rounding allowance built in, and each row's origin.

        The analyst's own variables take whichever bound helps, so such rows are relaxed.
        """
        above, below = np.flatnonzero(self.upper < np.inf), np.flatnonzero(self.lower > -np.inf)
        matrix = sparse.vstack([self.matrix[above], -self.matrix[below]], format="csr")
        matrix.data -= ROUNDING * np.abs(matrix.data)
        limit = np.concatenate([self.upper[above], -self.lower[below]])
        if self.own:
            own = sparse.vstack([self.own.matrix[above], -self.own.matrix[below]], format="coo")
            least = own.data * np.where(
                own.data > 0, self.own.lower[own.col], self.own.upper[own.col]
            )
            np.subtract.at(limit, own.row, least - ROUNDING * np.abs(least))
        return matrix, limit, np.concatenate([above, below])

    def broken(self, chosen: Ints) -> list[str]:
        """The rules that a selection breaks."""
        if not len(self):
            return []
        matrix, limit, origin = self.one_sided
        x = np.zeros(matrix.shape[1])
        x[chosen] = 1
        return list(dict.fromkeys(self.rules[row] for row in origin[matrix @ x > limit]))

    @cached_property
    def forced(self) -> tuple[Mask, Mask]:
        """The sites that some single row forces in, and those that one forces out."""
        matrix, limit, _ = self.one_sided
        entries = matrix.tocoo()
        least = matrix.minimum(0).sum(axis=1)
        room = limit - least + REORDERING * np.abs(least)
        too_big = np.abs(entries.data) > room[entries.row]
        inside, outside = np.zeros((2, matrix.shape[1]), dtype=bool)
        inside[entries.col[too_big & (entries.data < 0)]] = True
        outside[entries.col[too_big & (entries.data > 0)]] = True
        return inside, outside

    def without_slack_rows(self) -> Rows:
        """Drop the rows that no choice of sites can break."""
        least, most = self.matrix.minimum(0).sum(axis=1), self.matrix.maximum(0).sum(axis=1)
        with_own = np.diff(self.own.matrix.indptr) > 0 if self.own else False
        return self.where((least < self.lower) | (most > self.upper) | with_own)
