"""A drawing of a network with its facilities."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from farflung.core.arrays import Floats
from farflung.errors import InputError
from farflung.networks.network import Location, Network
from farflung.plot import axes_or_new
from farflung.sites import checked_numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELLED_NODES = 40
_LAID_OUT_NODES = 1500


def plot_network(
    network: Network,
    facilities: tuple[Location, ...],
    title: str,
    ax: Axes | None,
    pos: Mapping[Hashable, ArrayLike] | None,
) -> Axes:
    arrays = network.arrays
    xy = _coordinates(network, pos)
    ax = axes_or_new(ax)
    from matplotlib.collections import LineCollection

    segments = np.stack([xy[arrays.tail], xy[arrays.head]], axis=1)
    ax.add_collection(LineCollection(list(segments), colors="0.7", linewidths=1, zorder=1))
    ax.scatter(xy[:, 0], xy[:, 1], s=min(16, 2000 / arrays.n), color="0.4", label="nodes")
    if arrays.n <= _LABELLED_NODES:
        for node, at in zip(network.nodes, xy, strict=True):
            ax.annotate(str(node), at, (5, 5), textcoords="offset points", size=8, parse_math=False)
    edge, offset = network.placed(facilities, "facilities").points
    share = (offset / np.where(arrays.length[edge] > 0, arrays.length[edge], 1))[:, None]
    points = (1 - share) * segments[edge, 0] + share * segments[edge, 1]
    ax.scatter(points[:, 0], points[:, 1], s=60, color="tab:red", zorder=3, label="facilities")
    for at, count in Counter(map(tuple, points.tolist())).items():
        if count > 1:
            ax.annotate(f"×{count}", at, (5, -12), textcoords="offset points", color="tab:red")
    ax.set(title=title, xticks=[], yticks=[])
    ax.margins(0.08)
    ax.set_aspect("equal", "datalim")
    return ax


def _coordinates(network: Network, pos: Mapping[Hashable, Any] | None) -> Floats:
    if pos is None:
        nodes = network.graph.nodes(data=True)
        pos = {node: (data["x"], data["y"]) for node, data in nodes if {"x", "y"} <= data.keys()}
        pos |= {node: data["pos"] for node, data in nodes if "pos" in data}
        if len(pos) < len(network.nodes):
            return _layout(network)
    if missing := [node for node in network.nodes if node not in pos]:
        raise InputError(f"pos has no entry for node {missing[0]!r}; give (x, y) for every node")
    xy = checked_numbers([pos[node] for node in network.nodes], "pos")
    if xy.shape[1:] != (2,):
        raise InputError("pos needs two coordinates, (x, y), for every node")
    return xy


def _layout(network: Network) -> Floats:
    import networkx as nx

    n = len(network.nodes)
    if n > _LAID_OUT_NODES:
        raise InputError(f"{n:,} nodes are too many to lay out; pass pos={{node: (x, y)}}")
    d = network.arrays.distances(np.arange(n))
    d = d / (d.max() or 1) + 0.01  # the layout divides by distances, which may be 0
    rows = {node: dict(enumerate(row)) for node, row in enumerate(d.tolist())}
    placed = nx.kamada_kawai_layout(nx.empty_graph(n), dist=rows)
    return np.array([placed[node] for node in range(n)])
