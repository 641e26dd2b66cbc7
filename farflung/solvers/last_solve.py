"""What a model remembers of its last solve, for the next one."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from farflung.core.rows import Rows
from farflung.core.search import Search
from farflung.graphs.spacings import Spacing
from farflung.heuristics.starts import Start
from farflung.models.edits import Edits
from farflung.models.linear import Key, Lowered, widened


class LastSolve(NamedTuple):
    start: Start
    bound: float = np.inf
    rows: Rows | None = None  # under which the bound was found
    own_keys: tuple[Key, ...] = ()
    separation: float = -np.inf
    spacings: tuple[Spacing, ...] = ()

    @classmethod
    def of(cls, search: Search, now: Lowered, edits: Edits) -> "LastSolve":
        if search.best is None:
            return cls(Start())
        start = Start("previous solve", search.instance.positions[search.best])
        if edits.remodelled:
            return cls(start)
        apart = search.instance.conflicts.separation, edits.instance.conflicts.spacings
        return cls(start, search.bound, edits.instance.rows, _own_keys(now, edits), *apart)

    def bound_for(self, now: Lowered, edits: Edits) -> float:
        """The old bound still holds when restrictions were only added or tightened."""
        holds = (
            self.rows is not None
            and not edits.remodelled
            and edits.instance.conflicts.separation >= self.separation
            and set(edits.instance.conflicts.spacings) >= set(self.spacings)
            and _own_keys(now, edits)[: len(self.own_keys)] == self.own_keys
            and _implies(edits.instance.rows, self.rows)
        )
        return self.bound if holds else np.inf


def _own_keys(now: Lowered, edits: Edits) -> tuple[Key, ...]:
    return tuple(map(now.column_keys.__getitem__, edits.own_columns.tolist()))


def _implies(new: Rows, old: Rows) -> bool:
    """Whether each old row and variable is still there under its name, and no looser."""
    row_of = {key: row for row, key in enumerate(new.keys)}
    same = np.array([row_of.get(key, -1) for key in old.keys], dtype=np.int64)
    if (same < 0).any():
        return False
    looser = [new.lower[same] < old.lower, new.upper[same] > old.upper]
    if old.own and new.own:
        kept = slice(len(old.own.lower))
        looser += [new.own.lower[kept] < old.own.lower, new.own.upper[kept] > old.own.upper]
        looser += [new.own.integer[kept] < old.own.integer]
    terms = {**new.terms, **old.terms}
    looser += [
        new.terms.get(term, np.zeros(len(new)))[same] != old.terms.get(term, 0.0) for term in terms
    ]
    after, before = _entries(new)[same], _entries(old)
    return not (any(map(np.any, looser)) or (after != widened(before, after.shape[1])).nnz)


def _entries(rows: Rows) -> sparse.csr_array:
    return sparse.hstack([rows.matrix, rows.own.matrix], format="csr") if rows.own else rows.matrix
