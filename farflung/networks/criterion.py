"""Tamir's objectives with their weights, and the one place where a placement is valued."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from farflung.core.arrays import Floats, Ints, in_blocks
from farflung.core.checks import unknown_name
from farflung.errors import InputError
from farflung.networks.array_graph import ArrayGraph, Points
from farflung.networks.network import Network, NodeValues
from farflung.networks.trees import sum_over_edges
from farflung.sites import checked_numbers

_OBJECTIVES = ("maximin", "maxisum", "ting")


@dataclass(frozen=True, eq=False)
class Criterion:
    """A weight of inf (maximin) or 0 (the sums) leaves a distance out."""

    name: str
    alpha: Floats  # nodes × facilities, or one column for all facilities
    beta: Floats  # facilities × facilities, or one number

    @property
    def weighted_nodes(self) -> Ints:
        counts = np.isfinite(self.alpha) if self.name == "maximin" else self.alpha > 0
        return np.flatnonzero(counts.any(axis=1))

    def value(self, graph: ArrayGraph, points: Points) -> float:
        """Recompute the objective from shortest paths, with the facilities as nodes."""
        cut, facilities, _ = graph.subdivide(points)
        if self.alpha.shape[1] > 1 or self.beta.ndim:
            return self._by_rows(cut, facilities)
        alpha = self.alpha[:, 0]
        beta = float(self.beta)
        if self.name == "maximin":
            to_nodes, apart = closest(cut, facilities)
            nodes = self.weighted_nodes
            return float((alpha[nodes] * to_nodes[nodes]).min(initial=float(_scaled(beta, apart))))
        if self.name == "maxisum" and cut.is_tree:
            return sum_over_edges(cut.rooted, facilities, np.pad(alpha, (0, len(facilities))), beta)
        return self._by_rows(cut, facilities)

    def _by_rows(self, cut: ArrayGraph, facilities: Ints) -> float:
        p = len(facilities)
        nodes = self.weighted_nodes
        alpha = np.broadcast_to(self.alpha[nodes], (len(nodes), p)).T
        beta = np.broadcast_to(self.beta, (p, p))
        least = np.inf
        total = 0.0
        nearest = np.full(len(nodes), np.inf)
        for part in in_blocks(np.arange(p), cut.n):
            d = cut.distances(facilities[part])
            to_nodes = _scaled(alpha[part], d[:, nodes])
            among = _scaled(beta[part], d[:, -p:])
            if self.name == "maximin":
                among[np.arange(len(part)), part] = np.inf
                least = min(least, to_nodes.min(initial=np.inf), among.min())
            else:
                total += among.sum() + (to_nodes.sum() if self.name == "maxisum" else 0)
                nearest = np.minimum(nearest, to_nodes.min(axis=0))
        if self.name == "ting":
            total += nearest.sum()
        return float(least if self.name == "maximin" else total)


def _scaled(weights: Floats | float, distances: Floats | float) -> Floats:
    """The product, where an infinite weight stays infinite even at distance 0."""
    return np.asarray(weights * np.where(np.isinf(weights), 1.0, distances))


def closest(cut: ArrayGraph, facilities: Ints) -> tuple[Floats, float]:
    """Each node's distance to the facilities, and the least distance between two of them.

    The path between the closest two has an edge whose ends are nearest to different facilities.
    """
    distance, source = cut.nearest(facilities)
    source[facilities] = facilities  # coincident facilities stay distinct
    across = distance[cut.tail] + cut.length + distance[cut.head]
    return distance, float(across[source[cut.tail] != source[cut.head]].min(initial=np.inf))


def criterion(
    network: Network,
    objective: str,
    p: int,
    alpha: NodeValues,
    beta: ArrayLike = 1.0,
    *,
    alike: bool = False,
) -> Criterion:
    """Check the weights. With ``alike``, all facilities must share them."""
    if (name := str(objective).strip().lower()) not in _OBJECTIVES:
        raise unknown_name("objective", objective, _OBJECTIVES)
    left_out = np.inf if name == "maximin" else 0.0
    table = network.per_node(alpha, "alpha", left_out, None if alike else p)
    table = table.reshape(len(table), -1)
    if (table == table[:, :1]).all():
        table = table[:, :1]
    elif name == "ting":
        raise InputError("ting weighs a node's nearest facility, so alpha has one number a node")
    found = Criterion(name, table, _checked_beta(beta, p, left_out))
    if name == "maximin" and not (table.all() and found.beta.all()):
        zero = "beta" if table.all() else f"alpha of node {network.nodes[table.min(1).argmin()]!r}"
        raise InputError(f"{zero} is 0, so every placement scores 0; inf leaves a distance out")
    if not len(found.weighted_nodes) and (p == 1 or (found.beta == left_out).all()):
        raise InputError(
            "there is nothing to keep away from; alpha=1 counts the distance to every node"
        )
    return found


def _checked_beta(beta: ArrayLike, p: int, left_out: float) -> Floats:
    table = checked_numbers(beta, "beta")
    if table.shape not in ((), (p, p)):
        raise InputError(f"beta must be one number or {p} × {p}, not of the shape {table.shape}")
    if table.ndim:
        np.fill_diagonal(table, left_out)
    if (wrong := ~((table >= 0) & (np.isfinite(table) | (table == left_out)))).any():
        raise InputError(f"beta has {table[wrong][0]}; weights are finite and not negative")
    return table
