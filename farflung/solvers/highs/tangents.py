"""Outer approximation of the concave sum over pairs, for the tangent and tight formulations.

Around the relaxation's maximum ``y``, the sum is its tangent minus ``Σ w[k]² / 2``, where ``w[k]``
is the move along the k-th eigenvector. Each parabola lies above its own tangents, and a few
tangents to each do the work of very many tangents to the whole.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from farflung.core.arrays import Floats, Ints
from farflung.core.concavity import hyperplane_basis, on_hyperplane
from farflung.core.kernels.rules import FREE, IN, OUT, States
from farflung.core.search import Search
from farflung.core.simple_bounds import sum_terms
from farflung.core.threads import off_thread
from farflung.models.linear import LinearModel
from farflung.solvers.highs.completion import indicator
from farflung.solvers.highs.run import Runner
from farflung.solvers.highs.single import Believer, prove_mip
from farflung.solvers.native.screening import Core, Root, screen

# Eigenvectors that get tangents of their own; the others share theirs.
_AXES = {"maxsumsum": 60, "maxminsum": 8}
_FIRST_TANGENTS = np.array([-0.9, -0.5, -0.25, -0.1, 0.1, 0.25, 0.5, 0.9])


class Outer:
    """Columns ``w`` and ``loss`` after those of ``base``, in units of the gap at the root."""

    def __init__(self, search: Search, root: Root, base: LinearModel) -> None:
        part, form = root.core.part, root.form
        factor, self._first = sum_terms(part)[1], base.width
        self._sites = search.instance.locate(part.positions)
        self._y = y = root.memo[: part.n]
        self.unit = max(root.bound - search.value, 1e-6 * abs(search.value))
        bends, axes = off_thread(
            lambda: np.linalg.eigh(-on_hyperplane(form.curvature)), search.clock.check
        )
        stretch = np.sqrt(bends.clip(min=0) * factor / self.unit)
        directions = (hyperplane_basis(part.n) @ axes * stretch).T[::-1]
        self._axes, self._rest = np.split(directions, [_AXES[part.objective]])
        # Taking a constant off the gradient changes nothing where Σ x = p, and saves digits.
        gradient = factor * (form.linear + form.curvature @ y)
        gradient -= np.sort(gradient)[-part.p]
        at_y = factor * (form.linear @ y + y @ form.curvature @ y / 2) + root.core.constant
        count = len(self._axes)
        lower = np.concatenate([np.full(count, -np.inf), np.zeros(count + 1)])
        model = base.joined(
            LinearModel.of_columns(lower, np.full(len(lower), np.inf), integer=False)
        )
        self.offset, self.cost = float(at_y - gradient @ y), np.zeros(model.width)
        self.cost[self._sites], self.cost[base.width + count :] = gradient, -self.unit
        moves = np.zeros((count, model.width))
        moves[:, self._sites], moves[:, base.width : base.width + count] = (
            self._axes,
            -np.eye(count),
        )
        self.model = model.with_rows(moves, self._axes @ y, self._axes @ y)
        axes, points = np.meshgrid(np.arange(count), _FIRST_TANGENTS)
        self.model = self.model.with_rows(*self._tangents(axes.ravel(), points.ravel()), np.inf)

    def _tangents(self, axes: Ints, points: Floats) -> tuple[sparse.csr_array, Floats]:
        """loss[k] - a w[k] >= -a² / 2."""
        rows, count = np.tile(np.arange(len(axes)), 2), len(self._axes)
        columns = self._first + np.concatenate([axes + count, axes])
        entries = np.concatenate([np.ones(len(axes)), -points])
        return sparse.csr_array((entries, (rows, columns)), (len(axes), len(self.cost))), -(
            points**2
        ) / 2

    def cuts(self, values: Floats) -> tuple[sparse.csr_array, Floats]:
        """Tangents at a solution, for each loss that it understates."""
        move, losses = values[self._sites] - self._y, values[self._first + len(self._axes) :]
        along, rest = self._axes @ move, self._rest @ move
        short = np.flatnonzero(along**2 / 2 > losses[:-1] + 1e-6)
        rows, lower = self._tangents(short, along[short])
        if rest @ rest / 2 > losses[-1] + 1e-6:
            row, slope = np.zeros((1, len(self.cost))), rest @ self._rest
            row[0, self._sites], row[0, -1] = -slope, 1
            rows = sparse.vstack([rows, sparse.csr_array(row)], format="csr")
            lower = np.append(lower, -rest @ rest / 2 - slope @ self._y)
        return rows, lower

    def refine(self, linear: LinearModel, values: Floats) -> LinearModel:
        rows, lower = self.cuts(values)
        return linear.with_rows(rows, lower, np.inf) if len(lower) else linear


def _with_fixings(search: Search, root: Root, linear: LinearModel) -> LinearModel:
    core, instance = root.core, search.instance
    state = np.full(instance.n, OUT)
    state[instance.locate(core.whole.positions[core.settled])] = IN
    state[instance.locate(core.part.positions)] = root.state
    fixed = np.flatnonzero(state != FREE)
    return linear.fixing(fixed, 1.0 * (state[fixed] == IN))


def _cut_relaxation(
    search: Search, outer: Outer, linear: LinearModel
) -> tuple[LinearModel, States]:
    """Add tangents at the relaxation's optimum. Returns the model and the states that it forces."""
    runner, believer = Runner(linear, search.clock, search.settings, relax=True), Believer(search)
    state, last = np.full(search.instance.n, FREE, dtype=np.int8), np.inf
    for _ in range(40):
        outcome = runner.run()
        outcome.raise_if_stopped()
        if outcome.values is None or outcome.bound is None or outcome.row_prices is None:
            break
        believer.tighten(outcome.bound)
        slack = outcome.bound - search.value + 1e-4 * outer.unit
        reduced = (linear.cost - outcome.row_prices @ linear.matrix)[: len(state)]
        free = (linear.lower < linear.upper)[: len(state)]
        state[free & (reduced < -slack)], state[free & (reduced > slack)] = OUT, IN
        rows, lower = outer.cuts(outcome.values)
        if search.closed or not len(lower) or last - outcome.bound < 0.003 * slack:
            break
        runner.add_rows(rows, lower, np.inf)
        linear, last = linear.with_rows(rows, lower, np.inf), outcome.bound
    return linear, state


def prove_by_tangents(search: Search, base: LinearModel, least_total: int | None = None) -> None:
    """Maximise the sum over ``base``, or keep its column ``least_total`` below the mean."""
    usable = search.instance.usable
    core = Core(usable, usable)
    while (root := screen(search, core)) is not None:
        outer = Outer(search, root, _with_fixings(search, root, base))
        if least_total is None:
            linear = replace(outer.model, cost=outer.cost, offset=outer.offset)
        else:
            row = indicator(np.array([least_total]), len(outer.cost)) - outer.cost
            linear = outer.model.with_rows(row[None], -np.inf, outer.offset)
        linear, state = _cut_relaxation(search, outer, linear)
        if search.closed:
            return
        part = root.core.part
        state = np.maximum(root.state, state[search.instance.locate(part.positions)])
        if (core := root.core.narrowed(state)).part.n < 0.7 * part.n:
            continue
        linear = _with_fixings(search, root._replace(state=state), linear)
        if least_total is not None:
            prove_mip(search, linear)
            return
        assert search.best is not None
        at_start = np.pad(
            indicator(search.best, search.instance.n), (0, linear.width - search.instance.n)
        )
        prove_mip(search, outer.refine(linear, at_start), refine=outer.refine)
        return
