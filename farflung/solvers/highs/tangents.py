"""Outer approximation of the concave sum over pairs, for the tangent and tight formulations.

Around the relaxation's maximum ``y``, the sum is its tangent minus ``Σ w[k]² / 2``, where ``w[k]``
is the move along the k-th eigenvector. Each parabola lies above its own tangents, and a few
tangents to each do the work of very many tangents to the whole.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from farflung.core import limits
from farflung.core.arrays import Floats, Ints
from farflung.core.concavity import hyperplane_basis, on_hyperplane
from farflung.core.kernels.rules import FREE, IN, OUT, States
from farflung.core.subproblem import Subproblem
from farflung.core.threads import off_thread
from farflung.models.linear import LinearModel
from farflung.solvers.highs.completion import indicator
from farflung.solvers.highs.run import Runner
from farflung.solvers.highs.single import Believer, prove_mip
from farflung.solvers.native.screening import Root, as_pair_sum, narrowed, screen

_FIRST_TANGENTS = np.array([-0.9, -0.5, -0.25, -0.1, 0.1, 0.25, 0.5, 0.9])


class Outer:
    """Columns ``w`` and ``loss`` after those of ``base``, in units of the gap at the root."""

    def __init__(self, whole: Subproblem, root: Root, base: LinearModel, own_axes: int) -> None:
        sub, form = root.sub, root.form
        part, factor = sub.instance, sub.factor
        self._first = base.width
        self._sites = whole.instance.locate(part.positions)
        self._y = y = root.memo[: part.n]
        self.unit = max(sub.in_search(root.bound) - whole.value, 1e-6 * abs(whole.value))
        bends, axes = off_thread(
            lambda: np.linalg.eigh(-on_hyperplane(form.curvature)), sub.clock.check
        )
        stretch = np.sqrt(bends.clip(min=0) * factor / self.unit)
        directions = (hyperplane_basis(part.n) @ axes * stretch).T[::-1]
        self._axes, self._rest = np.split(directions, [own_axes])
        # Taking a constant off the gradient changes nothing where Σ x = p, and saves digits.
        gradient = factor * (form.linear + form.curvature @ y)
        gradient -= np.sort(gradient)[-part.p]
        at_y = sub.in_search(float(form.linear @ y + y @ form.curvature @ y / 2))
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


def _with_fixings(whole: Subproblem, root: Root, linear: LinearModel) -> LinearModel:
    instance = whole.instance
    state = np.full(instance.n, OUT)
    state[instance.locate(root.sub.settled)] = IN
    state[instance.locate(root.sub.instance.positions)] = root.state
    fixed = np.flatnonzero(state != FREE)
    return linear.fixing(fixed, 1.0 * (state[fixed] == IN))


def _cut_relaxation(
    sub: Subproblem, outer: Outer, linear: LinearModel
) -> tuple[LinearModel, States]:
    """Add tangents at the relaxation's optimum. Returns the model and the states that it forces."""
    runner, believer = Runner(linear, sub.clock, sub.settings, relax=True), Believer(sub)
    state, last = np.full(sub.instance.n, FREE, dtype=np.int8), np.inf
    for _ in range(40):
        outcome = runner.run()
        outcome.raise_if_stopped()
        if outcome.values is None or outcome.bound is None or outcome.row_prices is None:
            break
        believer.tighten(outcome.bound)
        slack = outcome.bound - sub.value + 1e-4 * outer.unit
        reduced = (linear.cost - outcome.row_prices @ linear.matrix)[: len(state)]
        free = (linear.lower < linear.upper)[: len(state)]
        state[free & (reduced < -slack)], state[free & (reduced > slack)] = OUT, IN
        rows, lower = outer.cuts(outcome.values)
        if sub.closed or not len(lower) or last - outcome.bound < 0.003 * slack:
            break
        runner.add_rows(rows, lower, np.inf)
        linear, last = linear.with_rows(rows, lower, np.inf), outcome.bound
    return linear, state


def prove_by_tangents(whole: Subproblem, base: LinearModel, least_total: int | None = None) -> None:
    """Maximise the sum over ``base``, or keep its column ``least_total`` below the mean."""
    sub = as_pair_sum(Subproblem.of(whole.search))
    own_axes = limits.TANGENT_AXES if least_total is None else limits.MEAN_AXES
    while (root := screen(sub)) is not None:
        outer = Outer(whole, root, _with_fixings(whole, root, base), own_axes)
        if least_total is None:
            linear = replace(outer.model, cost=outer.cost, offset=outer.offset)
        else:
            row = indicator(np.array([least_total]), len(outer.cost)) - outer.cost
            linear = outer.model.with_rows(row[None], -np.inf, outer.offset)
        linear, state = _cut_relaxation(whole, outer, linear)
        if whole.closed:
            return
        part = root.sub.instance
        state = np.maximum(root.state, state[whole.instance.locate(part.positions)])
        if (sub := narrowed(root.sub, state)).instance.n < 0.7 * part.n:
            continue
        linear = _with_fixings(whole, root._replace(state=state), linear)
        if least_total is not None:
            prove_mip(whole, linear)
            return
        at_start = indicator(whole.incumbent, linear.width)
        prove_mip(whole, outer.refine(linear, at_start), outer.refine)
        return
