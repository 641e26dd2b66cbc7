"""Optimal recombination of two independent sets, as a maximum closure by a minimum cut."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from farflung.core.arrays import Floats, Ints, Mask, in_blocks
from farflung.core.clock import heed_clock
from farflung.core.limits import Limit
from farflung.graphs.sparse import Graph, as_matrix

# Sites that one minimum cut may bring into an independent set. It cannot be interrupted.
MERGED_SITES: Limit[int] = 10_000
_HEAVIEST = 2**29  # SciPy's flows take 32-bit whole numbers


def merged(graph: Graph, weights: Floats, best: Mask, other: Mask) -> Mask:
    """``best``, with those vertices of ``other`` that outweigh the ones that they push out.

    On a large graph, any new set is better in some places and worse in others.
    """
    matrix, best = as_matrix(graph), best.copy()
    for entering in in_blocks(np.flatnonzero(other & ~best), 1, MERGED_SITES):
        heed_clock()
        around = matrix[entering]
        leaving = np.unique(around.indices[best[around.indices]])
        worthwhile = _closure(around[:, leaving], weights[entering], weights[leaving])
        best[around[worthwhile].indices] = False
        best[entering[worthwhile]] = True
    return best


def _closure(pushes: sparse.csr_array, gains: Floats, losses: Floats) -> Ints:
    """The rows whose gains most exceed the losses of their columns: one side of a minimum cut."""
    rows, columns = pushes.shape
    source, sink = rows + columns, rows + columns + 1
    unit = max(gains.max(), losses.max(initial=0)) / _HEAVIEST
    pairs = pushes.tocoo()
    tails = np.concatenate([np.full(rows, source), pairs.row, rows + np.arange(columns)])
    heads = np.concatenate([np.arange(rows), rows + pairs.col, np.full(columns, sink)])
    amounts = np.floor(gains / unit), np.full(pairs.nnz, 2 * _HEAVIEST), np.ceil(losses / unit)
    arcs = (
        np.concatenate(amounts).astype(np.int32),
        (tails.astype(np.int32), heads.astype(np.int32)),
    )
    network = sparse.csr_array(arcs, (sink + 1, sink + 1))
    residual = network - maximum_flow(network, source, sink).flow
    reached = breadth_first_order(residual > 0, source, return_predecessors=False)
    return np.asarray(reached[reached < rows], dtype=np.int64)
