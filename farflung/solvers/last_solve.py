"""What a model remembers of its last solve, for the next one."""

from typing import NamedTuple

import numpy as np

from farflung.core.search import Search
from farflung.heuristics.starts import Start
from farflung.models.edits import Edits
from farflung.models.linear import Lowered


def _restrictions(now: Lowered, edits: Edits) -> frozenset[object]:
    """Everything that limits the selections, each in a form that equals itself in a later solve."""
    rows, linear = edits.instance.rows, now.linear
    names = [now.column_keys[column] for column in edits.own_columns]
    found: set[object] = (
        {conflicts.separation} if (conflicts := edits.instance.conflicts) else set()
    )
    for name, column in zip(names, edits.own_columns, strict=True):
        found.add((name, linear.lower[column], linear.upper[column], linear.integer[column]))
    for row in range(len(rows)):
        span = slice(*rows.matrix.indptr[row : row + 2])
        terms: set[object] = set(
            zip(rows.matrix.indices[span].tolist(), rows.matrix.data[span].tolist(), strict=True)
        )
        if rows.own:
            own, span = rows.own.matrix, slice(*rows.own.matrix.indptr[row : row + 2])
            terms |= {
                (names[j], value)
                for j, value in zip(own.indices[span], own.data[span], strict=True)
            }
        terms |= {(term, column[row]) for term, column in rows.terms.items() if column[row]}
        found.add((frozenset(terms), rows.lower[row], rows.upper[row]))
    return frozenset(found)


class LastSolve(NamedTuple):
    start: Start
    bound: float
    restrictions: frozenset[object]

    @classmethod
    def of(cls, search: Search, now: Lowered, edits: Edits) -> "LastSolve":
        if search.best is None:
            return cls(Start(), np.inf, frozenset())
        start = Start("previous solve", search.instance.positions[search.best])
        if edits.remodelled:
            return cls(start, np.inf, frozenset())
        return cls(
            start, search.bound, _restrictions(now, edits._replace(instance=search.instance))
        )

    def bound_for(self, now: Lowered, edits: Edits) -> float:
        """The old bound still holds when restrictions were only added."""
        holds = not edits.remodelled and self.bound < np.inf
        return self.bound if holds and self.restrictions <= _restrictions(now, edits) else np.inf
