"""Named linear rows on the choice variables: the one form that every rule takes."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from scipy import sparse

from farflung.core.arrays import Floats, Ints, Mask
from farflung.core.goal import Goal
from farflung.core.term import Term
from farflung.core.tolerances import ALIKE_COEFFICIENTS, REORDERING, ROUNDING


class Row(NamedTuple):
    rule: str  # as the analyst would name it in an explanation
    family: str  # the component that holds it in a model
    name: Hashable  # its index within that family
    columns: Ints
    coefficients: Floats
    lower: float
    upper: float
    terms: Mapping[Term, float] = MappingProxyType({})


class OwnVariables(NamedTuple):
    """Variables that the analyst added to a model, with their coefficients in each row."""

    matrix: sparse.csr_array
    lower: Floats
    upper: Floats
    integer: Mask
    rescale: Mask  # those whose bounds give their magnitude


@dataclass(frozen=True, eq=False)
class Rows:
    """``lower <= matrix @ x <= upper``, plus the parts in ``own`` and ``terms``.

    A term's coefficients are never negative, and a row that has one has no upper limit.
    """

    matrix: sparse.csr_array
    lower: Floats
    upper: Floats
    rules: tuple[str, ...]
    keys: tuple[tuple[str, Hashable], ...]  # (family, name)
    own: OwnVariables | None = None
    terms: Mapping[Term, Floats] = field(default_factory=dict)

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
            terms={
                term: np.array([row.terms.get(term, 0.0) for row in listed])
                for term in dict.fromkeys(term for row in listed for term in row.terms)
            },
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
            {term: column[kept] for term, column in self.terms.items() if column[kept].any()},
        )

    @cached_property
    def with_terms(self) -> Ints:
        """The rows that have a term."""
        return np.flatnonzero(sum(self.terms.values(), np.zeros(len(self))))

    @property
    def scoutable(self) -> list[int]:
        """The rows with a term and no own variable, which can be maximised in their own right."""
        own = np.diff(self.own.matrix.indptr) if self.own else np.zeros(len(self))
        return [row for row in self.with_terms.tolist() if not own[row]]

    @property
    def linear(self) -> Rows:
        """Those without a term."""
        return self.where(~np.isin(np.arange(len(self)), self.with_terms)) if self.terms else self

    @property
    def on_sites_alone(self) -> Rows:
        """Those without the analyst's variables."""
        if not self.own:
            return self
        return replace(self.where(np.diff(self.own.matrix.indptr) == 0), own=None)

    def requiring(self, goal: Goal, at_least: float, rule: str) -> Rows:
        """With one more row, that ``goal`` reach a value."""

        def stacked(matrix: sparse.csr_array, row: Floats | None) -> sparse.csr_array:
            added = np.zeros(matrix.shape[1]) if row is None else row
            return sparse.vstack([matrix, sparse.csr_array(added[None])], format="csr")

        absent = np.zeros(len(self))
        return Rows(
            stacked(self.matrix, goal.sites),
            np.append(self.lower, at_least - goal.constant - ROUNDING * abs(goal.constant)),
            np.append(self.upper, np.inf),
            (*self.rules, rule),
            (*self.keys, (rule, None)),
            self.own and self.own._replace(matrix=stacked(self.own.matrix, goal.own)),
            {
                term: np.append(self.terms.get(term, absent), goal.terms.get(term, 0.0))
                for term in {**self.terms, **goal.terms}
            },
        )

    def covering(self, sets: sparse.csr_array) -> Rows:
        """With one more row for each set of sites, that one of them be chosen."""
        count, own = sets.shape[0], self.own
        if own:
            absent = sparse.csr_array((count, own.matrix.shape[1]))
            own = own._replace(matrix=sparse.vstack([own.matrix, absent], format="csr"))
        return Rows(
            sparse.vstack([self.matrix, sets], format="csr", dtype=float),
            np.append(self.lower, np.ones(count)),
            np.append(self.upper, np.full(count, np.inf)),
            self.rules + ("",) * count,
            self.keys + (("", None),) * count,
            own,
            {term: np.pad(column, (0, count)) for term, column in self.terms.items()},
        )

    def as_goal(self, row: int) -> tuple[Goal, float]:
        """A row with no upper limit as a goal, and a value that all who obey it exceed."""
        terms = {term: float(column[row]) for term, column in self.terms.items() if column[row]}
        sites = self.matrix[[row]].toarray()[0]
        own = self.own.matrix[[row]].toarray()[0] if self.own else None
        lower = float(self.lower[row])
        play = 4 * ROUNDING * (abs(lower) + np.abs(sites).sum())
        return Goal(terms, sites, own), float(np.nextafter(lower - play, -np.inf))

    def with_terms_at(self, values: Mapping[Term, float]) -> Rows:
        """The rows once some terms are known numbers."""
        others = {term: column for term, column in self.terms.items() if term not in values}
        return replace(self, lower=self.lower - self._credit(values), terms=others)

    def _credit(self, values: Mapping[Term, float]) -> Floats:
        credit = np.zeros(len(self))
        for term in (term for term in self.terms if term in values):
            rows, value = self.terms[term] > 0, values[term]  # which may be -inf
            credit[rows] += self.terms[term][rows] * value * (1 + ROUNDING * np.sign(value))
        return credit

    def restricted(self, columns: Ints, at_one: Ints) -> Rows:
        """The rows on ``columns``, with ``at_one`` chosen and every other site left out."""
        settled = self.matrix[:, at_one]
        load, play = settled.sum(axis=1), ROUNDING * abs(settled).sum(axis=1)
        lower, upper = self.lower - load - play, self.upper - load + play
        return replace(self, matrix=self.matrix[:, columns], lower=lower, upper=upper)

    @cached_property
    def one_sided(self) -> tuple[sparse.csr_array, Floats, Ints]:
        """``matrix @ x <= limit`` with the rounding allowance built in, and each row's origin.

        The analyst's own variables take whichever bound helps, and a row with a term always holds.
        """
        matrix, limit, origin = self._sides
        return matrix, np.where(np.isin(origin, self.with_terms), np.inf, limit), origin

    @cached_property
    def _sides(self) -> tuple[sparse.csr_array, Floats, Ints]:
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

    def with_count(self, least: int, most: int) -> tuple[sparse.csr_array, Floats]:
        """``one_sided``, and then a row for each end of the count."""
        matrix, limit, _ = self.one_sided
        count = sparse.csr_array(np.outer([1.0, -1.0], np.ones(matrix.shape[1])))
        return sparse.vstack([matrix, count], "csr"), np.append(limit, [most, -least])

    def broken(self, chosen: Ints, terms: Mapping[Term, float]) -> list[str]:
        """The rules that a selection breaks, given the values of its terms."""
        if not len(self):
            return []
        matrix, limit, origin = self._sides
        limit = limit + self._credit(terms)[origin]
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

    def centred(self, p: int) -> Rows:
        """The same for ``p`` sites, without the large part that all of a row's coefficients share.

        A solver's tolerance would otherwise hide the differences between them.
        """
        matrix, shared = self.matrix.copy(), np.zeros(len(self))
        for row in np.flatnonzero(np.diff(matrix.indptr) == matrix.shape[1]):
            values = matrix.data[matrix.indptr[row] : matrix.indptr[row + 1]]
            if 0 < np.ptp(values) < ALIKE_COEFFICIENTS * abs(values.min()):
                shared[row] = values.min()
                values -= shared[row]
        load, play = p * shared, 2 * ROUNDING * p * np.abs(shared)
        lower, upper = self.lower - load - play, self.upper - load + play
        return replace(self, matrix=matrix, lower=lower, upper=upper)

    def without_slack_rows(self) -> Rows:
        """Drop the rows that no choice of sites can break."""
        least, most = self.matrix.minimum(0).sum(axis=1), self.matrix.maximum(0).sum(axis=1)
        with_own = np.diff(self.own.matrix.indptr) > 0 if self.own else False
        binding = (least < self.lower) | (most > self.upper) | with_own
        binding[self.with_terms] = True
        return self.where(binding)
