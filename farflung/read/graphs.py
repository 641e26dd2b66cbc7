"""Shortest-path distances between the nodes of a graph."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING

import numpy as np

from farflung.core.arrays import in_blocks
from farflung.core.checks import checked_finite, unknown_name
from farflung.core.labels import refuse_mask, require_two
from farflung.core.source import Matrix, Source
from farflung.errors import InputError
from farflung.read.tables.matrix import require_matrix

if TYPE_CHECKING:
    import networkx as nx


def shortest_paths(
    graph: nx.Graph, weight: Hashable | None, candidates: Iterable[Hashable] | None
) -> Matrix:
    import networkx as nx
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    if not isinstance(graph, nx.Graph):
        raise InputError(f"graph must be a NetworkX graph, not a {type(graph).__name__}")
    position = {node: at for at, node in enumerate(graph)}
    labels = _candidates(graph, candidates)
    require_matrix(len(labels))
    shortest: dict[tuple[int, int], float] = {}
    for u, v, data in graph.edges(data=True):
        if weight is not None and weight not in data:
            raise InputError(
                f"the edge {u!r}–{v!r} has no {weight!r}, only {list(data)}; name its length in "
                "weight, or say weight=None to count edges"
            )
        given = 1 if weight is None else data[weight]
        length = checked_finite(given, f"the length of the edge {u!r}–{v!r}", at_least=0)
        edge = position[u], position[v]
        shortest[edge] = min(length, shortest.get(edge, length))
    ends = np.array(list(shortest), dtype=np.int32).reshape(-1, 2).T
    roads = csr_array((list(shortest.values()), tuple(ends)), shape=(len(graph),) * 2, dtype=float)
    chosen = np.array([position[label] for label in labels])
    matrix = np.empty((len(labels),) * 2)
    for rows in in_blocks(np.arange(len(labels)), len(graph)):
        matrix[rows] = dijkstra(roads, graph.is_directed(), chosen[rows])[:, chosen]
        if len(cut := np.argwhere(np.isinf(matrix[rows]))):
            two_way = ", let one-way edges go both ways" if graph.is_directed() else ""
            raise InputError(
                f"the network is disconnected: no path leads from {labels[rows[cut[0, 0]]]!r} to "
                f"{labels[cut[0, 1]]!r}; add the missing edge{two_way}, or name the nodes of one "
                "part in candidates"
            )
    if not graph.is_directed():
        matrix = np.minimum(matrix, matrix.T)  # a path's sum rounds differently from either end
    records = [graph.nodes[label] for label in labels]
    names = dict.fromkeys(name for record in records for name in record)
    attributes = {name: [record.get(name) for record in records] for name in names}
    way = "one-way" if graph.is_directed() else "two-way"
    source = Source(
        format="edges",
        columns=() if weight is None else (str(weight),),
        notes=(f"shortest paths along {graph.number_of_edges():,} {way} edges",),
    )
    return Matrix(matrix, labels, source, attributes or None)


def _candidates(graph: nx.Graph, candidates: Iterable[Hashable] | None) -> list[Hashable]:
    if isinstance(candidates, str) or not isinstance(candidates, Iterable | None):
        raise InputError(f"candidates takes a list of nodes: write [{candidates!r}]")
    labels = list(graph if candidates is None else candidates)
    refuse_mask(labels, len(graph), "candidates")
    for label in labels:
        if label not in graph:
            raise unknown_name("node in candidates:", label, graph)
    require_two(len(labels))
    return labels
