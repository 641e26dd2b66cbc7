"""A bound on the weight of an independent set, from the dual of the clique LP."""

import numpy as np
from scipy import sparse

from farflung.core.arrays import Floats, Ints
from farflung.core.clock import heed_clock
from farflung.core.kernels.rules import scaled_rows
from farflung.core.tolerances import ROUNDING
from farflung.graphs.sparse import Graph, induced
from farflung.graphs.sparse_cliques import violated_cliques

TURN_PASSES = 150  # passes over the graph that take about as long as one call of ``improve``
_STEPS = 30  # between two searches for cliques
_BALANCE = 0.6  # of the dual steps against the primal ones
_IDLE = 0.9  # the activity below which a clique without a multiplier is dropped


class CliqueBound:
    """The LP ``max w·x`` with ``Σ x <= 1`` on each clique, solved by first-order steps.

    A set holds at most one vertex of a clique. So for any multipliers ``y >= 0`` it weighs no more
    than ``Σ y`` plus the positive reduced costs. That holds however far the steps are from the LP's
    optimum. ``rules``, as ``matrix @ x <= limit``, are dualised likewise.
    """

    def __init__(
        self, graph: Graph, weights: Floats, rules: tuple[sparse.csr_array, Floats] | None = None
    ) -> None:
        self.graph = graph
        self.weights = weights
        self.shares: Floats = np.ones(len(weights))  # the LP's x
        none = sparse.csr_array((0, len(weights))), np.empty(0)
        self._rows, self._limit = scaled_rows(*rules) if rules else none
        self._rules = len(self._limit)  # these rows come first, and the cliques follow
        self._duals: Floats = np.zeros(self._rules)
        self._keep(np.flatnonzero(abs(self._rows).sum(axis=1)))

    @property
    def net_weights(self) -> Floats:
        """The weights, less the Lagrangian penalties of the rules."""
        return np.asarray(self.weights - self._duals[: self._rules] @ self._rows[: self._rules])

    def improve(self, rng: np.random.Generator, steps: int = _STEPS) -> None:
        """Add violated clique inequalities, and take some steps."""
        self._replace_cuts(violated_cliques(self.graph, self.shares, rng), rng)
        self._descend(steps)

    def total(self) -> float:
        summed = np.abs(self.weights).sum() + self._duals @ abs(self._rows).sum(axis=1)
        return float(self._reduced_costs().sum() + self._duals @ self._limit + ROUNDING * summed)

    def by_group(self, group: Ints, groups: int) -> Floats:
        """The bound for each group of vertices, where no edge or rule joins two groups."""
        homes = group[self._rows.indices[self._rows.indptr[:-1]]]
        constant = np.bincount(homes, self._duals * self._limit, groups)
        return np.asarray(
            (constant + np.bincount(group, self._reduced_costs(), groups)) * (1 + ROUNDING)
        )

    def restrict(self, keep: Ints) -> None:
        """Go on with sets of the ascending vertices ``keep``. Part of a clique is a clique."""
        self.graph = induced(self.graph, keep)
        self.weights = self.weights[keep]
        self.shares = self.shares[keep]
        self._rows = self._rows[:, keep]
        self._keep(np.flatnonzero(np.diff(self._rows.indptr)))

    def _reduced_costs(self) -> Floats:
        return np.asarray(np.maximum(self.weights - self._rows.T @ self._duals, 0))

    def _keep(self, rows: Ints) -> None:
        self._rules = int(np.count_nonzero(rows < self._rules))
        self._rows = self._rows[rows]
        self._limit = self._limit[rows]
        self._duals = self._duals[rows]

    def _replace_cuts(self, found: sparse.csr_array, rng: np.random.Generator) -> None:
        useful = (self._duals > 0) | (self._rows @ self.shares > _IDLE)
        useful[: self._rules] = True
        self._keep(np.flatnonzero(useful))
        tags = rng.integers(2**36, size=len(self.weights)).astype(float)  # their sums are exact
        known = (self._rows @ tags)[self._rules :]
        new = found[np.flatnonzero(~np.isin(found @ tags, known))]
        self._rows = sparse.vstack([self._rows, new], format="csr")
        self._limit = np.append(self._limit, np.ones(new.shape[0]))
        self._duals = np.append(self._duals, np.zeros(new.shape[0]))

    def _descend(self, steps: int) -> None:
        """Primal-dual steps with a diagonal scaling, reflected and anchored as Halpern's are."""
        rows, columns, weights = self._rows, self._rows.T, self.weights
        entries = abs(rows) if self._rules else rows
        magnitude = np.abs(weights) + ROUNDING * (np.abs(weights).max(initial=0) or 1)
        sizes = entries.sum(axis=1)
        scale = _BALANCE * (entries @ magnitude) / sizes
        dual_step = scale / sizes
        primal_step = 1 / np.maximum(entries.T @ scale, ROUNDING * magnitude)
        x = shares = self.shares
        y = duals = self._duals
        for count in range(1, steps + 1):
            heed_clock()
            shares = np.clip(x + primal_step * (weights - columns @ y), 0, 1)
            ahead = 2 * shares - x
            duals = np.maximum(y + dual_step * (rows @ ahead - self._limit), 0)
            x = (count * ahead + self.shares) / (count + 1)
            y = (count * (2 * duals - y) + self._duals) / (count + 1)
        self.shares = shares
        self._duals = duals
