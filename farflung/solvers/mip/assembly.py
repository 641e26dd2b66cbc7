"""One MIP from an instance's rules and a piece for each of its terms."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from farflung.core.arrays import Floats, Ints, largest
from farflung.core.kernels.rules import FREE, IN, OUT, States
from farflung.core.subproblem import Subproblem
from farflung.core.term import Term
from farflung.core.tolerances import DUAL_ERROR
from farflung.heuristics.tabu.search import BRIEF, improve
from farflung.models.linear import LinearModel
from farflung.models.separation import goal_model, with_separation, with_term
from farflung.solvers.mip.runner import Runner
from farflung.solvers.mip.single import BoundGuard

_ROUNDS, _STALL = 40, 0.003  # the most rounds of cuts, and the share of the gap that one must gain


class Cuts(NamedTuple):
    """``rows @ values >= lower``."""

    rows: sparse.csr_array
    lower: Floats


class Piece:
    """Columns after x, and rows, under which the objective of ``linear`` can reach a term's value.

    Where it can also exceed that value, ``cuts`` gives the rows that prevent it.
    """

    complete = True

    def __init__(self, linear: LinearModel) -> None:
        self.linear = linear

    def cuts(self, values: Floats) -> Cuts:
        return Cuts(sparse.csr_array((0, self.linear.width)), np.empty(0))

    def keep(self, values: Floats) -> None:
        """Note the relaxation's last solution, for the sake of later models."""


class Assembly:
    """The columns are x, the analyst's own, and then each piece's."""

    def __init__(self, sub: Subproblem, pieces: Mapping[Term, Piece]) -> None:
        instance, self._sub, self.pieces = sub.instance, sub, pieces
        self.columns: dict[Term, Ints] = {}
        self.first_row: dict[Term, int] = {}
        if not instance.extra:
            instance = replace(instance, rows=instance.rows.centred(instance.p))
        linear = goal_model(instance)
        for term, piece in pieces.items():
            added = linear.width + np.arange(piece.linear.width - instance.n)
            self.columns[term] = np.concatenate([np.arange(instance.n), added])
            self.first_row[term] = len(linear.row_lower)
            linear = with_term(linear, instance, term, piece.linear)
        self.linear = with_separation(linear, instance)

    @property
    def complete(self) -> bool:
        return all(piece.complete for piece in self.pieces.values())

    def _cuts(self, values: Floats) -> Cuts:
        blocks, limits = [], []
        for term, piece in self.pieces.items():
            columns = self.columns[term]
            rows, lower = piece.cuts(values[columns])
            parts = rows.data, columns[rows.indices], rows.indptr
            blocks.append(sparse.csr_array(parts, (len(lower), self.linear.width)))
            limits.append(lower)
        return Cuts(sparse.vstack(blocks, format="csr"), np.concatenate(limits))

    def refine(self, linear: LinearModel, values: Floats) -> LinearModel:
        rows, lower = self._cuts(values)
        return linear.with_rows(rows, lower, np.inf) if len(lower) else linear

    def cut_relaxation(self) -> States:
        """Add cuts at the relaxation's optimum. Returns the states that reduced costs fix."""
        sub, guard = self._sub, BoundGuard(self._sub)
        runner = Runner(self.linear, sub.clock, sub.settings, relax=True, checked=True)
        state, last = np.full(sub.instance.n, FREE, dtype=np.int8), np.inf
        for _ in range(_ROUNDS):
            outcome, linear = runner.run(), self.linear
            outcome.raise_if_stopped()
            if outcome.state == "infeasible":
                guard.tighten(-np.inf)
            if outcome.values is None or outcome.bound is None:
                break
            guard.tighten(outcome.bound)
            for term, piece in self.pieces.items():
                piece.keep(outcome.values[self.columns[term]])
            sub.offer(np.flatnonzero(outcome.values[: len(state)] > 0.5))
            slack = outcome.bound - sub.cutoff + DUAL_ERROR * guard.largest
            if slack > 0 and outcome.row_duals is not None:
                reduced = (linear.cost - outcome.row_duals @ linear.matrix)[: len(state)]
                free = (linear.lower < linear.upper)[: len(state)]
                state[free & (reduced < -slack)] = OUT
                state[free & (reduced > slack)] = IN
            rows, lower = self._cuts(outcome.values)
            stalled = last - outcome.bound < _STALL * min(slack, abs(outcome.bound))
            if sub.search.proved or not len(lower) or stalled:
                break
            runner.add_rows(rows, lower, np.inf)
            self.linear, last = linear.with_rows(rows, lower, np.inf), outcome.bound
        if outcome.values is not None and not sub.search.proved:
            # The sites with the largest values are often a few swaps from the optimum.
            x = outcome.values[: len(state)]
            improve(sub, largest(x, min(round(x.sum()), sub.instance.most)), BRIEF)
        return state

    def fix(self, state: States) -> None:
        fixed = np.flatnonzero(state != FREE)
        self.linear = self.linear.fixing(fixed, 1.0 * (state[fixed] == IN))
