"""The root cut loop of the radius formulation: clique inequalities and reduced-cost fixing."""

import numpy as np
from scipy import sparse

from farflung.core import tolerances
from farflung.core.arrays import Floats, Ints, Mask
from farflung.core.kernels.levels import Levels, grow_clique, levels_of
from farflung.core.subproblem import Subproblem
from farflung.models.linear import LinearModel
from farflung.solvers.mip.runner import Runner
from farflung.solvers.mip.single import BoundGuard

_STALL = 0.01  # of the gap, gained over three rounds


def _violated_cliques(
    levels: Levels, columns: Ints, values: Floats, upper: Floats
) -> sparse.csr_array:
    n = len(columns)
    mass, highest = values[columns].clip(min=0).round(9), (upper[columns] > 0).sum(axis=1) - 1
    live, cliques = np.flatnonzero(highest >= 0), {}
    clique, needs = np.empty(n, dtype=np.int16), np.empty((2, n), dtype=np.int64)
    for first in live[mass[live, 0] > 1e-3].tolist():
        if grow_clique(levels, mass, highest, live, first, clique, needs) > 1.01:
            members = np.flatnonzero(clique < n)
            cliques[clique.tobytes()] = columns[members, clique[members]]
    entries = np.concatenate([live[:0], *cliques.values()])
    starts = np.cumsum([0, *map(len, cliques.values())])
    return sparse.csr_array((np.ones(len(entries)), entries, starts), (len(cliques), len(values)))


def _or_any_later(levels: Mask) -> Mask:
    return np.asarray(np.logical_or.accumulate(levels[:, ::-1], axis=1)[:, ::-1])


def _live_levels(linear: LinearModel, columns: Ints, duals: Floats, slack: float) -> Mask:
    """Dualise all rows but those that order a site's levels; each site then stands alone.

    The slack counts from the LP's bound, so a site's best must obey its columns' bounds too.
    """
    profit = (linear.cost - duals @ linear.matrix)[columns].cumsum(axis=1)
    profit[np.logical_or.accumulate(linear.upper[columns] == 0, axis=1)] = -np.inf
    reached = _or_any_later(linear.lower[columns] > 0)
    profit[:, :-1][reached[:, 1:]] = -np.inf
    left_out = np.where(reached[:, 0], -np.inf, 0.0)
    best = np.maximum(profit.max(axis=1), left_out)
    return np.asarray(profit >= (best - slack)[:, None])


def with_cliques(
    sub: Subproblem, linear: LinearModel, columns: Ints, order_rows: Ints
) -> LinearModel:
    """Tighten the model. ``columns[i, k]`` says that site ``i`` is at level ``k`` or beyond."""
    levels, guard = levels_of(sub.instance), BoundGuard(sub)
    runner = Runner(linear, sub.clock, sub.settings, relax=True, checked=True)
    declared = len(linear.row_lower)
    live, bounds = np.ones(columns.shape, dtype=bool), [np.inf] * 3
    while True:
        outcome = runner.run()
        outcome.raise_if_stopped()
        if outcome.values is None or outcome.bound is None:
            return linear
        guard.tighten(outcome.bound)
        bounds.append(outcome.bound)
        slack = outcome.bound - sub.cutoff + tolerances.DUAL_ERROR * guard.largest
        if sub.closed:
            return linear
        if outcome.row_duals is not None:
            outcome.row_duals[order_rows] = 0
            live &= _live_levels(linear, columns, outcome.row_duals, max(slack, 0.0))
        linear = linear.fixing(columns[~_or_any_later(live)], 0.0)
        cliques = _violated_cliques(levels, columns, outcome.values, linear.upper)
        stalled = bounds[-4] - bounds[-1] < _STALL * min(slack, abs(outcome.bound))
        if sub.closed or stalled or not cliques.shape[0]:
            break
        runner.set_bounds(linear.lower, linear.upper)
        runner.add_rows(cliques, -np.inf, 1.0)
        linear = linear.with_rows(cliques, -np.inf, 1.0)
    binding = np.flatnonzero(linear.matrix[declared:] @ outcome.values > 0.9)
    linear = linear.only_rows(np.concatenate([np.arange(declared), declared + binding]))
    # A site whose lowest levels are dropped is, if chosen, at its first live level or beyond.
    sites = np.flatnonzero(live.any(axis=1) & ~live[:, 0])
    identity = sparse.eye_array(linear.width, format="csr")
    floors = identity[columns[sites, live[sites].argmax(axis=1)]] - identity[columns[sites, 0]]
    return linear.with_rows(floors, 0.0, 0.0)
