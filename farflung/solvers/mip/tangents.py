"""Outer approximation of the concave sum over pairs, for the tangent and tight formulations.

Around a point ``y``, the sum is its tangent minus ``Σ w[k]² / 2``, where ``w[k]`` is the move along
the k-th eigenvector. Each parabola lies above its own tangents, and a few tangents to each do the
work of very many tangents to the whole.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from farflung.core.arrays import Floats, Ints, indicator
from farflung.core.concavity import hyperplane_basis, on_hyperplane, uniform_diagonal
from farflung.core.instance import NO_SITES
from farflung.core.kernels.threads import off_thread
from farflung.core.limits import Limit
from farflung.core.subproblem import Subproblem
from farflung.core.term import Term
from farflung.core.tolerances import PROOF_TOLERANCE
from farflung.models.linear import LinearModel
from farflung.solvers.maxsumsum.concave import quadratic
from farflung.solvers.maxsumsum.fixing import as_pair_sum
from farflung.solvers.mip.assembly import Cuts, Piece
from farflung.terms.maxsumsum import MAXSUMSUM

# Eigenvectors that get tangents of their own, for maxsumsum and for maxminsum; the rest share one.
TANGENT_AXES: Limit[int] = 60
MEAN_AXES: Limit[int] = 8
_FIRST_TANGENTS = np.array([-0.9, -0.5, -0.25, -0.1, 0.1, 0.25, 0.5, 0.9])
_VIOLATED = 1e-6  # of a loss, in units of the gap at the root


class Centre(NamedTuple):
    """Where the sum is expanded. Sites go by their positions, and any others are not chosen."""

    free: Ints
    settled: Ints
    diagonal: Floats  # that makes the sum concave on the free sites
    y: Floats
    gap: float | None = None  # in units of the spread, between a bound there and what is needed

    @classmethod
    def anywhere(cls, sub: Subproblem) -> "Centre":
        instance = sub.instance
        y = np.full(instance.n, instance.p / instance.n)
        if len(sub.incumbent) == instance.p:
            y = indicator(sub.incumbent, instance.n)
        return cls(instance.positions, NO_SITES, uniform_diagonal(instance), y)


class Outer(Piece):
    """Columns ``w`` and ``loss`` after those of ``base``, in units of the gap at the root.

    maxsumsum is the approximation itself. maxminsum is the objective of ``base``, and is kept
    below the approximation of the mean total.
    """

    complete = False

    def __init__(self, sub: Subproblem, spread: Term, centre: Centre, base: LinearModel) -> None:
        instance = sub.instance
        self._sites = instance.locate(centre.free)
        self._first, self._y = base.width, centre.y
        pairs = as_pair_sum(Subproblem(sub.search, instance.aiming_at(spread)))
        if len(centre.settled):
            pairs = pairs.settling(instance.locate(centre.settled), self._sites, clear=False)
        else:
            pairs = pairs.within(self._sites)
        part, y = pairs.instance, centre.y
        form = quadratic(part.averaged, part.sum_existing, centre.diagonal, part.p)
        eigenvalues, axes = off_thread(lambda: np.linalg.eigh(-on_hyperplane(form.hessian)))
        eigenvalues = eigenvalues.clip(min=0) * pairs.factor
        at_y = pairs.in_search(float(form.linear @ y + y @ form.hessian @ y / 2))
        gap = eigenvalues.sum() / part.n if centre.gap is None else centre.gap
        unit = max(gap, PROOF_TOLERANCE * abs(at_y), 1e-6 * eigenvalues.max(initial=0)) or 1.0
        directions = (hyperplane_basis(part.n) @ axes * np.sqrt(eigenvalues / unit)).T[::-1]
        own_axes = TANGENT_AXES if spread is MAXSUMSUM else MEAN_AXES
        self._axes, self._rest = np.split(directions, [own_axes])
        # Taking a constant off the gradient changes nothing where Σ x = p, and saves digits.
        gradient = pairs.factor * (form.linear + form.hessian @ y)
        gradient -= np.sort(gradient)[-part.p]
        self.linear = self._with_losses(base)
        cost, offset = np.zeros(self.linear.width), float(at_y - gradient @ y)
        cost[self._sites] = gradient
        cost[base.width + len(self._axes) :] = -unit
        if spread is MAXSUMSUM:
            self.linear = replace(self.linear, cost=cost, offset=offset)
        else:
            self.linear = self.linear.with_rows((self.linear.cost - cost)[None], -np.inf, offset)
        if len(sub.incumbent) == instance.p:
            at_start = indicator(sub.incumbent, self.linear.width)
            self.linear = self.linear.with_rows(*self.cuts(at_start), np.inf)

    def _with_losses(self, base: LinearModel) -> LinearModel:
        count = len(self._axes)
        lower = np.concatenate([np.full(count, -np.inf), np.zeros(count + 1)])
        columns = LinearModel.of_columns(lower, np.full(len(lower), np.inf), integer=False)
        model = base.joined(columns)
        moves = np.zeros((count, model.width))
        moves[:, self._sites] = self._axes
        moves[:, base.width : base.width + count] = -np.eye(count)
        model = model.with_rows(moves, self._axes @ self._y, self._axes @ self._y)
        axes, points = np.meshgrid(np.arange(count), _FIRST_TANGENTS)
        return model.with_rows(*self._tangents(axes.ravel(), points.ravel()), np.inf)

    def _tangents(self, axes: Ints, points: Floats) -> Cuts:
        """loss[k] - a w[k] >= -a² / 2."""
        count = len(self._axes)
        rows = np.tile(np.arange(len(axes)), 2)
        columns = self._first + np.concatenate([axes + count, axes])
        entries = np.concatenate([np.ones(len(axes)), -points])
        shape = len(axes), self._first + 2 * count + 1
        return Cuts(sparse.csr_array((entries, (rows, columns)), shape), -(points**2) / 2)

    def cuts(self, values: Floats) -> Cuts:
        """Tangents at a solution, for each loss that it understates."""
        move = values[self._sites] - self._y
        losses = values[self._first + len(self._axes) :]
        along, rest = self._axes @ move, self._rest @ move
        short = np.flatnonzero(along**2 / 2 > losses[:-1] + _VIOLATED)
        rows, lower = self._tangents(short, along[short])
        if rest @ rest / 2 > losses[-1] + _VIOLATED:
            row, slope = np.zeros((1, len(values))), rest @ self._rest
            row[0, self._sites], row[0, -1] = -slope, 1
            rows = sparse.vstack([rows, sparse.csr_array(row)], format="csr")
            lower = np.append(lower, -rest @ rest / 2 - slope @ self._y)
        return Cuts(rows, lower)
