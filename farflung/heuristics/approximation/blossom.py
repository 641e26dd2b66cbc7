"""The heaviest matching with a given number of pairs, by NetworkX's blossom algorithm."""

from collections.abc import Mapping
from typing import Any

from farflung.core.clock import heed_clock

Pair = tuple[int, int]  # ascending


def heaviest_matching(weights: Mapping[Pair, float], size: int) -> set[Pair]:
    """The heaviest ``size`` disjoint pairs; there must be that many.

    The best weight is concave in the number of pairs, so some Lagrangian penalty on each pair makes
    ``size`` the best number. Newton's method finds it. Whole numbers keep the ties exact.
    """
    least = min(weights.values())
    span = max(weights.values()) - least or 1.0
    whole = {pair: 1 + round((weight - least) / span * 2**52) for pair, weight in weights.items()}
    few: set[Pair] = set()
    many = _blossom(whole, most_pairs=True)
    while size not in (len(few), len(many)):
        penalty = sum(map(whole.__getitem__, many)) - sum(map(whole.__getitem__, few))
        net = {pair: weight * (len(many) - len(few)) - penalty for pair, weight in whole.items()}
        found = _blossom({pair: gain for pair, gain in net.items() if gain > 0})
        if sum(map(net.__getitem__, found)) <= sum(map(net.__getitem__, few)):
            return _between(few, many, size)
        few, many = (found, many) if len(found) < size else (few, found)
    return few if len(few) == size else many


def _blossom(weights: Mapping[Pair, int], *, most_pairs: bool = False) -> set[Pair]:
    import networkx as nx

    class Watched(nx.Graph):  # type: ignore[misc]
        """The algorithm takes no callback, but it asks for neighbours all the time."""

        def neighbors(self, node: int) -> Any:
            heed_clock()
            return super().neighbors(node)

    graph = Watched()
    graph.add_weighted_edges_from((*pair, weight) for pair, weight in weights.items())
    return {(min(pair), max(pair)) for pair in nx.max_weight_matching(graph, most_pairs)}


def _between(few: set[Pair], many: set[Pair], size: int) -> set[Pair]:
    """Both are optimal under one penalty, so each augmenting path between them gains just that."""
    import networkx as nx

    differing, mixed = nx.Graph(sorted(few ^ many)), set(few)
    for sites in nx.connected_components(differing):
        path = {(min(pair), max(pair)) for pair in differing.edges(sites)}
        if len(mixed) < size and len(path & many) > len(path & few):
            mixed ^= path
    return mixed
