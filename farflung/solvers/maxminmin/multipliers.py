"""Rows in threshold annealing: Lagrange multipliers weight the sites, and swaps repair sets."""

import numpy as np
from scipy import sparse

from farflung.core.arrays import Floats, Ints, Mask, largest
from farflung.core.kernels.rules import scaled_rows
from farflung.graphs.sparse import Graph, as_matrix
from farflung.solvers.maxminmin.residual import Residual

_FIRST = 0.02  # of a typical coefficient, in sites
_RISE, _FALL = 1.3, 0.85
_ROOM = 0.5  # typical coefficients that a row must have to spare for its multiplier to fall
_HIGHEST = 10.0
_LEAST_WEIGHT = 0.02
_BATCHES = 32  # a large surplus goes in shares of this many, and the last few one by one
_IDLE_SWAPS, _SLIGHT = 12, 0.01  # swaps that may relieve less than this share of a coefficient
_SWAP_WORK, _ENTRY_WORK = 600_000, 30  # for a swap, and for each conflict of a chosen site


class Multipliers:
    def __init__(self, residual: Residual) -> None:
        matrix, self._limit = scaled_rows(*residual.instance.rows.one_sided[:2])
        self._matrix = sparse.csc_array(matrix)
        self._multipliers = np.zeros(len(self._limit))
        self._residual = residual

    def weights(self, sites: Ints) -> Floats:
        """1, less each site's Lagrangian penalty beyond the least of them."""
        costs = self._multipliers @ self._matrix[:, sites]
        return np.asarray(np.maximum(1 - (costs - costs.min(initial=np.inf)), _LEAST_WEIGHT))

    def repaired(self, graph: Graph, sites: Ints, chosen: Mask) -> Ints | None:
        """A feasible independent set of ``p`` near ``chosen``. Also updates the multipliers."""
        p, inside = self._residual.instance.p, np.flatnonzero(chosen)
        if len(inside) < p:
            self._multipliers *= _FALL
            return None
        if not len(self._limit):
            return sites[inside[:p]]
        matrix = self._matrix[:, sites]
        over = matrix[:, inside].sum(axis=1) - self._limit
        inside = inside[_trimmed(matrix[:, inside].tocoo(), over, len(inside) - p)]
        broken = over > 0
        self._multipliers[over < -_ROOM] *= _FALL
        self._multipliers[broken] = np.clip(_RISE * self._multipliers[broken], _FIRST, _HIGHEST)
        self._swap(graph, matrix, inside, over)
        return None if (over > 0).any() else sites[inside]

    def _swap(self, graph: Graph, matrix: sparse.csc_array, inside: Ints, over: Floats) -> None:
        """Put sites in place of their only chosen neighbours while that relieves the rows.

        Multipliers alone cannot meet a tight quota, as they tip all tied choices the same way.
        """
        residual, conflicts = self._residual, as_matrix(graph)
        idle = 0
        while (over > 0).any() and idle < _IDLE_SWAPS:
            residual.clock.check()
            around = conflicts[inside].tocoo()
            residual.clock.count(_SWAP_WORK + _ENTRY_WORK * around.nnz)
            alone = np.bincount(around.col)[around.col] == 1
            slots, entering = around.row[alone], around.col[alone]
            savings = matrix[:, inside[slots]] - matrix[:, entering]
            relief = _relief(savings.tocoo(), over)
            if not len(relief) or relief.max() < 0:
                return
            best = residual.rng.choice(np.flatnonzero(relief == relief.max()))
            idle += relief[best] < _SLIGHT
            over -= savings[:, [best]].toarray()[:, 0]
            inside[slots[best]] = entering[best]


def _relief(savings: sparse.coo_array, over: Floats) -> Floats:
    """By how much the rows' violation falls once each column is taken off them."""
    before = over[savings.row]
    gains = np.maximum(before, 0) - np.maximum(before - savings.data, 0)
    return np.bincount(savings.col, gains, savings.shape[1]).astype(float)


def _trimmed(entries: sparse.coo_array, over: Floats, surplus: int) -> Mask:
    """The columns that stay when those that relieve most go. ``over`` is kept up to date."""
    kept = np.ones(entries.shape[1], dtype=bool)
    while surplus:
        relief = np.where(kept, _relief(entries, over), -np.inf)
        going = largest(relief, max(1, surplus // _BATCHES))
        kept[going] = False
        gone = np.isin(entries.col, going)
        over -= np.bincount(entries.row[gone], entries.data[gone], len(over))
        surplus -= len(going)
    return kept
