"""The shortest tour of more sites than a table over subsets can hold."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from farflung.core.arrays import Floats, Ints
from farflung.core.clock import Clock
from farflung.core.search import Settings
from farflung.errors import SolverError
from farflung.models.linear import LinearModel
from farflung.solvers.mip.highs import Runner


def tour_by_cuts(d: Floats, clock: Clock) -> Ints:
    """Give every site two edges, and forbid each subtour that turns up until one tour is left."""
    p = len(d)
    a, b = np.triu_indices(p, 1)
    edge = np.arange(len(a))
    ones = np.ones(len(a))
    touches = sparse.csr_array((np.tile(ones, 2), (np.concatenate([a, b]), np.tile(edge, 2))))
    linear = LinearModel.of_columns(0 * ones, ones, integer=True).with_rows(touches, 2, 2)
    linear = replace(linear, cost=d[a, b], maximize=False)
    while True:
        outcome = Runner(linear, clock, Settings(), tuning={"mip_rel_gap": 0.0}).run()
        outcome.raise_if_stopped()
        if outcome.values is None:
            raise SolverError(f"HiGHS found no tour of {p} sites")
        used = outcome.values > 0.5
        graph = sparse.csr_array((ones[used], (a[used], b[used])), shape=(p, p))
        count, subtour = connected_components(graph, directed=False)
        if count == 1:
            return np.column_stack([a[used], b[used]])
        inside = edge[subtour[a] == subtour[b]]
        cuts = sparse.csr_array((ones[inside], (subtour[a[inside]], inside)), (count, len(a)))
        linear = linear.with_rows(cuts, -np.inf, np.bincount(subtour).astype(float) - 1)
