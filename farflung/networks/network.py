"""From a NetworkX graph and its labels to arrays, and back."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from farflung.core.arrays import Floats, Ints
from farflung.core.checks import checked_finite, unknown_name
from farflung.core.memory import require_memory
from farflung.core.tolerances import EDGE_END
from farflung.errors import InputError
from farflung.networks.array_graph import ArrayGraph, Points

# A number for every node, the name of a node attribute, or {node: number}.
NodeValues = float | str | Mapping[Any, Any] | None

_BYTES_PER_LOCATION = 400.0


@dataclass(frozen=True)
class Location:
    """The point of ``edge`` that lies ``offset`` from ``edge[0]``.

    An edge is ``(u, v)``, or ``(u, v, key)`` in a multigraph. In results, ``node`` names the node
    that the point coincides with, if any.
    """

    edge: tuple[Hashable, ...]
    offset: float
    node: Hashable | None = None

    def __str__(self) -> str:
        if self.node is not None:
            return str(self.node)
        key = f" (edge {self.edge[2]})" if len(self.edge) > 2 else ""
        return f"{self.offset:.6g} from {self.edge[0]} towards {self.edge[1]}{key}"


class Placed(NamedTuple):
    """The same points in arrays and by label."""

    points: Points
    locations: tuple[Location, ...]


class Network:
    def __init__(self, graph: Any, weight: str | None) -> None:
        _require_undirected(graph)
        self.graph = graph
        self.nodes = list(graph)
        self._number_of = {node: number for number, node in enumerate(self.nodes)}
        keys = {"keys": True} if graph.is_multigraph() else {}
        listed = list(iter(graph.edges(data=True, **keys)))  # or list would walk them twice
        if not listed:
            raise InputError("the graph has no edges for facilities to stand on; add some")
        self.edges: list[tuple[Hashable, ...]] = [edge[:-1] for edge in listed]
        tail, head = (np.array([self._number_of[edge[end]] for edge in listed]) for end in (0, 1))
        self.arrays = ArrayGraph(len(self.nodes), tail, head, _lengths(listed, weight))
        parts, part = connected_components(self.arrays.matrix, directed=False)
        if parts > 1:
            raise InputError(
                f"the graph has {parts} parts, with no path from {self.nodes[0]!r} to "
                f"{self.nodes[int((part != part[0]).argmax())]!r}; join them or keep one"
            )

    def per_node(
        self, values: NodeValues, argument: str, default: float, p: int | None = None
    ) -> Floats:
        """A non-negative number for each node; with ``p``, a row of them, one for each facility."""
        table = np.full((len(self.nodes), p or 1), default)
        if isinstance(values, str):
            values = self._node_attribute(values)
        elif hasattr(values, "to_dict"):  # a pandas Series
            values = values.to_dict()  # type: ignore[union-attr]
        if isinstance(values, Mapping):
            for node, value in values.items():
                where = f"{argument} of node {node!r}"
                table[self._number(node, argument)] = _weights(value, where, default, p)
        elif values is not None:
            table[:] = _weights(values, argument, default, p)
        return table if p else table[:, 0]

    def placed(self, places: Iterable[Hashable], argument: str) -> Placed:
        """Where ``places``, which are nodes or Locations, lie."""
        if isinstance(places, str) or not isinstance(places, Iterable):
            raise InputError(f"{argument} takes a list of nodes or Locations: write [{places!r}]")
        listed = list(places)
        nodes = [0 if isinstance(at, Location) else self._number(at, argument) for at in listed]
        points = self.arrays.points_at(np.array(nodes, dtype=np.int64))
        for row, place in enumerate(listed):
            if isinstance(place, Location):
                points.edge[row], points.offset[row] = self._point(place, argument)
        found = list(self.named(points).locations)
        for row, place in enumerate(listed):  # an edge of length 0 has two nodes at offset 0
            node = place.node if isinstance(place, Location) else place
            if not self.arrays.length[points.edge[row]] and node in found[row].edge[:2]:
                found[row] = replace(found[row], node=node)
        return Placed(points, tuple(found))

    def at_nodes(self, numbers: Ints) -> Placed:
        return self.placed([self.nodes[number] for number in numbers], "nodes")

    def snapped(self, points: Points) -> Points:
        """A point that misses an end of its edge by rounding moves onto it."""
        lengths = self.arrays.length[points.edge]
        offsets = np.where(points.offset >= lengths * (1 - EDGE_END), lengths, points.offset)
        offsets[offsets <= lengths * EDGE_END] = 0
        return Points(points.edge, offsets)

    def named(self, points: Points) -> Placed:
        points = self.snapped(points)
        lengths = self.arrays.length[points.edge]
        found = []
        for number, offset, length in zip(
            points.edge, points.offset.tolist(), lengths, strict=True
        ):
            edge = self.edges[number]
            node = edge[0] if offset == 0 else edge[1] if offset == length else None
            found.append(Location(edge, offset, node))
        return Placed(points, tuple(found))

    @cached_property
    def _edge_numbers(self) -> dict[tuple[Hashable, ...], int]:
        both_ways = {(v, u, *key): number for number, (u, v, *key) in enumerate(self.edges)}
        return both_ways | {edge: number for number, edge in enumerate(self.edges)}

    def _point(self, place: Location, argument: str) -> tuple[int, float]:
        try:
            number = self._edge_numbers[tuple(place.edge)]
        except (KeyError, TypeError):
            raise unknown_name(f"edge in {argument}:", place.edge, self.edges) from None
        length = self.arrays.length[number]
        offset = checked_finite(place.offset, f"the offset on edge {place.edge!r}", at_least=0)
        if offset > length:
            raise InputError(f"the offset {offset} is beyond edge {place.edge!r}, of {length}")
        return number, offset if place.edge[0] == self.edges[number][0] else length - offset

    def _number(self, node: Hashable, argument: str) -> int:
        try:
            return self._number_of[node]
        except (KeyError, TypeError):
            raise unknown_name(f"node in {argument}:", node, self.nodes) from None

    def _node_attribute(self, name: str) -> dict[Hashable, Any]:
        nodes = self.graph.nodes(data=True)
        if not (values := {node: data[name] for node, data in nodes if name in data}):
            raise unknown_name("node attribute", name, {key for _, data in nodes for key in data})
        return values


def points_along(
    graph: Any, spacing: float, *, weight: str | None = "weight"
) -> tuple[Location, ...]:
    """Every node, and points that cut each edge into equal parts no longer than ``spacing``."""
    network = Network(graph, weight)
    if checked_finite(spacing, "spacing") <= 0:
        raise InputError(f"spacing must be positive, not {spacing}")
    arrays = network.arrays
    parts = np.maximum(np.ceil(arrays.length / spacing * (1 - EDGE_END)), 1)
    require_room(parts.sum(), "use a wider spacing")
    step = arrays.length / parts
    inner = spread(Points(np.arange(len(parts)), step), step, parts - 1)
    return network.at_nodes(np.arange(arrays.n)).locations + network.named(inner).locations


def spread(firsts: Points, steps: Floats, counts: Floats) -> Points:
    """From each of ``firsts``, a run of evenly spaced points."""
    run = np.repeat(np.arange(len(counts)), counts.astype(np.int64))
    within = np.arange(len(run)) - (counts.cumsum() - counts)[run]
    return Points(firsts.edge[run], firsts.offset[run] + within * steps[run])


def require_room(points: float, way_forward: str) -> None:
    require_memory(_BYTES_PER_LOCATION * points, f"listing {points:,.0f} points", way_forward)


def _require_undirected(graph: Any) -> None:
    import networkx as nx

    if not isinstance(graph, nx.Graph):
        raise InputError(f"graph must be a NetworkX graph, not {type(graph).__name__}")
    if graph.is_directed():
        raise InputError("points on edges need an undirected graph; pass graph.to_undirected()")


def _lengths(edges: list[tuple[Any, ...]], weight: str | None) -> Floats:
    given = [edge[-1].get(weight) for edge in edges]
    if all(length is None for length in given):
        named = {key for edge in edges for key in edge[-1]}
        if weight is None or (weight == "weight" and not named):
            return np.ones(len(edges))
        error = unknown_name("edge attribute", weight, sorted(named, key=str))
        raise InputError(f"{error}; weight=None gives every edge the length 1")
    for edge, length in zip(edges, given, strict=True):
        if type(length) not in (int, float) or not 0 <= length < math.inf:
            checked_finite(length, f"the {weight} of edge {edge[:-1]!r}", at_least=0)
    if not any(given):
        raise InputError(f"every edge has a {weight} of 0; name the lengths with weight=")
    return np.array(given, dtype=float)


def _weights(value: Any, where: str, default: float, p: int | None) -> float | list[float]:
    """One weight, or one for each of ``p`` facilities. The default may be inf, for no limit."""
    if isinstance(value, str) or not isinstance(value, Iterable):
        return default if value == default else checked_finite(value, where, at_least=0)
    if p is None:
        raise InputError(f"{where} must be one number; networks.build takes one for each facility")
    row = [each if each == default else checked_finite(each, where, at_least=0) for each in value]
    if len(row) != p:
        raise InputError(f"{where} has {len(row)} numbers; give one, or one for each of {p}")
    return row
