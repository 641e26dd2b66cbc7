"""A connected network in arrays, with its shortest paths."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, dijkstra

from farflung.core.arrays import Floats, Ints


class Points(NamedTuple):
    """Points on the network: each one's edge, and its distance from that edge's tail."""

    edge: Ints
    offset: Floats

    def joined(self, other: Points) -> Points:
        return Points(np.append(self.edge, other.edge), np.append(self.offset, other.offset))

    def take(self, positions: Ints) -> Points:
        return Points(self.edge[positions], self.offset[positions])


NO_POINTS = Points(np.empty(0, dtype=np.int64), np.empty(0))


class Subdivision(NamedTuple):
    """A network in which some points have become nodes, numbered after the others."""

    graph: ArrayGraph
    nodes: Ints  # of the points
    tails: Points  # where each new edge begins on the old network


class Rooted(NamedTuple):
    """A tree renumbered so that parents come before children. The root, 0, has a dummy edge."""

    node: Ints  # each one's number in the network
    parent: Ints
    edge: Ints  # to the parent
    length: Floats


@dataclass(frozen=True, eq=False)
class ArrayGraph:
    n: int
    tail: Ints
    head: Ints
    length: Floats

    @property
    def is_tree(self) -> bool:
        return len(self.length) == self.n - 1

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """Both directions of the shortest among parallel edges. Stored zeros are edges."""
        cells = np.concatenate([self.tail * self.n + self.head, self.head * self.n + self.tail])
        order = np.argsort(cells)
        firsts = np.flatnonzero(np.diff(cells[order], prepend=-1))
        shortest = np.minimum.reduceat(np.tile(self.length, 2)[order], firsts)
        ends = np.array(np.divmod(cells[order[firsts]], self.n), dtype=np.int32)
        return sparse.csr_array((shortest, tuple(ends)), shape=(self.n, self.n))

    def distances(self, sources: Ints) -> Floats:
        return np.asarray(dijkstra(self.matrix, indices=sources))

    def nearest(self, sources: Ints) -> tuple[Floats, Ints]:
        """Each node's distance to the nearest source, and that source."""
        distance, _, source = dijkstra(
            self.matrix, indices=sources, min_only=True, return_predecessors=True
        )
        return distance, source

    def peaks(self, distance: Floats) -> Floats:
        """The maximum along each edge of a shortest-path distance that is given at the nodes."""
        return np.asarray((distance[self.tail] + self.length + distance[self.head]) / 2)

    def residual_radii(self, radii: Floats) -> Floats:
        """For each node v, the largest ``radii[u] - d(u, v)`` over all nodes u.

        It is one run of Dijkstra from a super-source, ``max(radii) - radii[u]`` away from each u.
        """
        matrix = self.matrix
        centres = np.flatnonzero(radii)
        widest = radii.max()
        lengths = np.append(matrix.data, widest - radii[centres])
        ends = np.append(matrix.indices, centres).astype(np.int32)
        starts = np.append(matrix.indptr, len(ends)).astype(np.int32)
        extended = sparse.csr_array((lengths, ends, starts), shape=(self.n + 1, self.n + 1))
        return np.asarray(np.maximum(widest - dijkstra(extended, indices=self.n)[:-1], radii))

    def subdivide(self, points: Points) -> Subdivision:
        nodes = self.n + np.arange(len(points.edge))
        ends = points.joined(Points(np.arange(len(self.length)), self.length))
        order = np.lexsort((ends.offset, ends.edge))
        edge = ends.edge[order]
        stop = ends.offset[order]
        head = np.append(nodes, self.head)[order]
        begins_edge = np.diff(edge, prepend=-1) > 0
        tail = np.where(begins_edge, self.tail[edge], np.roll(head, 1))
        start = np.where(begins_edge, 0.0, np.roll(stop, 1))
        cut = ArrayGraph(self.n + len(nodes), tail, head, stop - start)
        return Subdivision(cut, nodes, Points(edge, start))

    def evenly(self, count: int) -> Points:
        """``count`` points at equal steps along the edges, laid end to end."""
        ends = self.length.cumsum()
        along = (np.arange(count) + 0.5) / max(count, 1) * ends[-1]
        edge = np.searchsorted(ends, along)
        return Points(edge, np.maximum(self.length[edge] - (ends[edge] - along), 0))

    def points_at(self, nodes: Ints) -> Points:
        incident = np.empty(self.n, dtype=np.int64)
        incident[self.head] = incident[self.tail] = np.arange(len(self.length))
        edge = incident[nodes]
        return Points(edge, np.where(self.tail[edge] == nodes, 0.0, self.length[edge]))

    @cached_property
    def rooted(self) -> Rooted:
        node, above = breadth_first_order(self.matrix, 0)
        above[0] = 0
        rank = np.empty(self.n, dtype=np.int64)
        rank[node] = np.arange(self.n)
        edge = np.zeros(self.n, dtype=np.int64)
        edge[np.maximum(rank[self.tail], rank[self.head])] = np.arange(len(self.length))
        length = np.append(0.0, self.length[edge[1:]])
        return Rooted(node.astype(np.int64), rank[above[node]], edge, length)
