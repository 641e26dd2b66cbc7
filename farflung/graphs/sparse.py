"""A conflict graph as lists of neighbours, for graphs too large for a row of bits each."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from farflung.core.arrays import Ints


class Graph(NamedTuple):
    """The neighbours of ``v`` are ``ends[starts[v] : starts[v + 1]]``, ascending and without it."""

    starts: Ints
    ends: NDArray[np.int32]


def as_matrix(graph: Graph) -> sparse.csr_array:
    n = len(graph.starts) - 1
    flags = np.ones(len(graph.ends), dtype=bool)
    return sparse.csr_array((flags, graph.ends, graph.starts.astype(np.int32)), (n, n))


def induced(graph: Graph, keep: Ints) -> Graph:
    """The graph on the ascending vertices ``keep``."""
    if len(keep) == len(graph.starts) - 1:
        return graph
    part = as_matrix(graph)[keep][:, keep]
    part.sort_indices()
    return Graph(part.indptr.astype(np.int64), part.indices.astype(np.int32, copy=False))


def components(graph: Graph) -> Ints:
    """The number of each vertex's connected component."""
    # Every edge runs both ways, so the strong components are the same, and need no transpose.
    _, numbers = connected_components(as_matrix(graph), connection="strong")
    return np.asarray(numbers, dtype=np.int64)


def size_of(graph: Graph) -> int:
    """The work of one pass over it."""
    return len(graph.starts) + len(graph.ends)
