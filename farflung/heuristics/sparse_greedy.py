"""A greedy independent set under rows. It lists conflicts for one batch of sites at a time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from farflung.core.arrays import Floats, Ints, Mask
from farflung.core.clock import heed_clock, heeding
from farflung.core.kernels.jit import kernel
from farflung.core.limits import Limit
from farflung.graphs.conflicts import ConflictGraph
from farflung.graphs.sparse import Graph

# Sites whose conflicts a greedy pass lists at once. All of them may conflict.
GREEDY_BATCH: Limit[int] = 1000
_LOOKAHEAD = 8  # batches of sites among which one batch of clear ones is sought


class Usage(NamedTuple):
    """What each site adds to each row, by site."""

    starts: Ints
    rows: Ints
    amounts: Floats


@kernel
def _take(graph: Graph, usage: Usage, room: Floats, wanted: Mask, clear: Mask, taken: Mask) -> None:
    """Take each clear site that violates no row, if it is wanted or helps a violated row."""
    for site in range(len(taken)):
        fits, useful = clear[site], wanted[site]
        for at in range(usage.starts[site], usage.starts[site + 1]):
            amount, left = usage.amounts[at], room[usage.rows[at]]
            fits &= amount <= max(left, 0.0)
            useful |= amount < 0 and left < 0
        if fits and useful:
            taken[site] = True
            for at in range(usage.starts[site], usage.starts[site + 1]):
                room[usage.rows[at]] -= usage.amounts[at]
            for at in range(graph.starts[site], graph.starts[site + 1]):
                clear[graph.ends[at]] = False


class Greedy:
    """Selections of ``sites`` that aim at ``matrix @ x <= limit``, with a column for each site."""

    def __init__(
        self, conflicts: ConflictGraph, sites: Ints, matrix: sparse.csr_array, limit: Floats
    ) -> None:
        self._conflicts = conflicts
        self._targets = conflicts.targets(sites)
        self._usage = sparse.csr_array(matrix.T)
        self._limit = limit

    def picks(self, order: Ints, wanted: Mask) -> Iterator[Ints]:
        """Places among the sites, a few at a time: those that the rows need, then those wanted."""
        room = self._limit.copy()
        clear = np.ones(len(wanted), dtype=bool)
        helpful = self._usage.minimum(0) @ (room < 0).astype(float) < 0
        for batch in _batches(order[helpful[order]], clear):
            if (room >= 0).all():
                break
            yield from self._pick(batch, np.zeros_like(wanted[batch]), room, clear)
        for batch in _batches(order[wanted[order]], clear):
            yield from self._pick(batch, wanted[batch], room, clear)

    def _pick(self, batch: Ints, wanted: Mask, room: Floats, clear: Mask) -> Iterator[Ints]:
        sites, rows = self._targets.sites[batch], self._usage[batch]
        with heeding(None):  # so that even no time leaves a first batch
            graph = self._conflicts.lists(sites)
        assert graph is not None
        usage = Usage(rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data)
        taken = np.zeros(len(batch), dtype=bool)
        _take(graph, usage, room, wanted, clear[batch], taken)
        yield batch[taken]
        heed_clock()
        clear[batch[taken]] = False
        for places in self._conflicts.neighbours_in(sites[taken], self._targets):
            clear[places] = False


def _batches(order: Ints, clear: Mask) -> Iterator[Ints]:
    """The next sites that are still clear when they are asked for."""
    size = GREEDY_BATCH
    while len(order):
        window = order[: _LOOKAHEAD * size]
        places = np.flatnonzero(clear[window])[:size]
        order = order[places[-1] + 1 if len(places) == size else len(window) :]
        if len(places):
            yield window[places]
