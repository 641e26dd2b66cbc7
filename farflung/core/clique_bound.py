"""A bound on the weight of an independent set, from prices on cliques."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from farflung.core.arrays import Floats, Ints
from farflung.core.kernels.sparse import Graph, induced
from farflung.core.kernels.sparse_cliques import overfull_cliques
from farflung.core.tolerances import ROUNDING

_STEPS = 30  # between two searches for cliques
_BALANCE = 1.0  # of the prices' steps against the shares'
_IDLE = 0.9  # the share below which a clique without a price is forgotten


class CliqueBound:
    """The LP ``max w·x`` with ``Σ x <= 1`` on each clique, solved by first-order steps.

    A set holds at most one vertex of a clique. So for any prices ``y >= 0`` it weighs no more than
    ``Σ y`` plus what each vertex weighs beyond the prices of its cliques. That holds however far
    the steps are from the LP's optimum.
    """

    def __init__(self, graph: Graph, weights: Floats) -> None:
        self.graph = graph
        self.weights = weights
        self.cliques = sparse.csr_array((0, len(weights)))
        self.prices: Floats = np.empty(0)
        self.shares: Floats = np.ones(len(weights))  # the LP's x

    def improve(self, rng: np.random.Generator, checkpoint: Callable[[], None]) -> None:
        """Add cliques that the shares overfill, and take some steps."""
        self._renew(overfull_cliques(self.graph, self.shares, rng, checkpoint), rng)
        self._descend(checkpoint)

    def by_group(self, group: Ints, groups: int) -> Floats:
        """The bound for each group of vertices, where no edge joins two groups."""
        unpaid = np.maximum(self.weights - self.cliques.T @ self.prices, 0)
        homes = group[self.cliques.indices[self.cliques.indptr[:-1]]]
        total = np.bincount(group, unpaid, groups) + np.bincount(homes, self.prices, groups)
        return np.asarray(total * (1 + ROUNDING))

    def total(self) -> float:
        return float(self.by_group(np.zeros(len(self.weights), dtype=np.int64), 1)[0])

    def restrict(self, keep: Ints) -> None:
        """Go on with the ascending vertices ``keep``. Part of a clique is still a clique."""
        cliques = self.cliques[:, keep]
        held = np.flatnonzero(np.diff(cliques.indptr))
        self.graph = induced(self.graph, keep)
        self.weights = self.weights[keep]
        self.shares = self.shares[keep]
        self.cliques = cliques[held]
        self.prices = self.prices[held]

    def _renew(self, found: sparse.csr_array, rng: np.random.Generator) -> None:
        useful = np.flatnonzero((self.prices > 0) | (self.cliques @ self.shares > _IDLE))
        old = self.cliques[useful]
        tags = rng.integers(2**36, size=len(self.weights)).astype(float)  # their sums are exact
        new = found[np.flatnonzero(~np.isin(found @ tags, old @ tags))]
        self.cliques = sparse.vstack([old, new], format="csr")
        self.prices = np.concatenate([self.prices[useful], np.zeros(new.shape[0])])

    def _descend(self, checkpoint: Callable[[], None]) -> None:
        """Primal-dual steps with a diagonal scaling, reflected and anchored as Halpern's are."""
        cliques, members, weights = self.cliques, self.cliques.T, self.weights
        sizes = np.diff(cliques.indptr)
        scale = _BALANCE * (cliques @ weights) / sizes
        price_step = scale / sizes
        share_step = 1 / np.maximum(members @ scale, ROUNDING * weights)
        x = shares = self.shares
        y = prices = self.prices
        for count in range(1, _STEPS + 1):
            checkpoint()
            shares = np.clip(x + share_step * (weights - members @ y), 0, 1)
            ahead = 2 * shares - x
            prices = np.maximum(y + price_step * (cliques @ ahead - 1), 0)
            x = (count * ahead + self.shares) / (count + 1)
            y = (count * (2 * prices - y) + self.prices) / (count + 1)
        self.shares = shares
        self.prices = prices
