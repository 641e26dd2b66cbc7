"""The problems on a whole network, each sent to the algorithm that suits the graph."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from farflung.core.arrays import Floats, Ints, in_blocks
from farflung.core.checks import checked_finite, checked_whole, unknown_name
from farflung.core.clock import Clock
from farflung.core.limits import Limit
from farflung.core.status import StopReason, ending
from farflung.core.tolerances import FACTOR_SLACK, PROOF_TOLERANCE
from farflung.errors import InputError, SolverError
from farflung.networks.array_graph import ArrayGraph, Points
from farflung.networks.criterion import Criterion, closest, criterion
from farflung.networks.graphs import GREEDY_FACTOR, greedy_maximin, single_maxisum
from farflung.networks.network import Location, Network, NodeValues, Placed, require_room
from farflung.networks.result import NetworkResult
from farflung.networks.search import NetworkSearch
from farflung.networks.trees import anticover_points, tree_maximin, tree_maxisum

# Facilities of an anticover that get their labels between two looks at the clock.
NAMED_POINTS: Limit[int] = 50_000
_METHODS = ("auto", "exact", "greedy")
_OVER_CANDIDATES = "or choose among networks.points_along(graph, spacing) with networks.build"


def maximin(
    graph: Any,
    p: int,
    *,
    alpha: NodeValues = None,
    weight: str | None = "weight",
    method: str = "auto",
    time_limit: float | None = None,
) -> NetworkResult:
    """Maximise the least distance between facilities, or from one to a node times its ``alpha``.

    ``alpha`` is a number, the name of a node attribute or ``{node: number}``; nodes without one do
    not matter. ``exact`` needs a tree or ``p = 1``. ``greedy`` reaches half of the optimum or more
    on any graph. ``auto`` is exact where it can be. A time limit or Ctrl-C hands back the best so
    far.
    """
    search = NetworkSearch(Clock(time_limit))
    network = Network(graph, weight)
    arrays = network.arrays
    p = _checked_p(p)
    goal = criterion(network, "maximin", p, alpha, alike=True)
    if (key := str(method).strip().lower()) not in _METHODS:
        raise unknown_name("method", method, _METHODS)
    if key == "exact" and p > 1 and not arrays.is_tree:
        raise InputError(
            f"exact maximin needs a tree or p=1, and this graph has a cycle; use method='greedy', "
            f"{_OVER_CANDIDATES}"
        )
    if arrays.is_tree and key != "greedy":
        name = "tree"
        algorithm = tree_maximin
    else:
        name = "single" if p == 1 else "greedy"
        algorithm = greedy_maximin
    search.run(lambda: algorithm(search, arrays, p, goal.alpha[:, 0]))
    if search.stopped and search.bound < np.inf:
        search.points = _padded_points(search.points, p, goal, arrays)
    return _result(network, goal, name, network.named(search.points), search)


def maxisum(
    graph: Any,
    p: int,
    *,
    alpha: NodeValues = None,
    weight: str | None = "weight",
    distinct: bool = False,
    time_limit: float | None = None,
) -> NetworkResult:
    """Maximise the distances between facilities plus those to the nodes, each times its ``alpha``.

    A pair of facilities counts twice, as in Tamir's paper. Several may share a place, unless
    ``distinct`` puts each on a node of its own. Exact; needs a tree or ``p = 1``. A time limit or
    Ctrl-C hands back the best so far.
    """
    search = NetworkSearch(Clock(time_limit))
    network = Network(graph, weight)
    arrays = network.arrays
    p = _checked_p(p)
    goal = criterion(network, "maxisum", p, alpha, alike=True)
    if distinct and p > arrays.n:
        raise InputError(f"p is {p}, but there are only {arrays.n} nodes; lower p or drop distinct")
    weights = goal.alpha[:, 0]
    if arrays.is_tree:
        name = "tree"
        search.run(lambda: tree_maxisum(search, arrays, p, weights, distinct=distinct))
        placed = network.at_nodes(_padded_nodes(search.nodes, p, arrays, distinct=distinct))
    elif p == 1:
        name = "single"
        search.run(lambda: single_maxisum(search, arrays, weights, nodes_only=distinct))
        placed = network.named(search.points)
    else:
        raise InputError(
            "maxisum needs a tree or p=1, and this graph has a cycle; choose among the nodes with "
            f"farflung.solve and Sites.from_graph, {_OVER_CANDIDATES}"
        )
    return _result(network, goal, name, placed, search)


def anticover(
    tree: Any,
    separation: float,
    *,
    clearance: NodeValues = None,
    weight: str | None = "weight",
    time_limit: float | None = None,
) -> NetworkResult:
    """The most facilities on a tree that are ``separation`` apart; ``value`` is their number.

    They also keep ``clearance`` from the nodes: a number, the name of a node attribute or
    ``{node: number}``. A time limit or Ctrl-C hands back those that are listed so far.
    """
    search = NetworkSearch(Clock(time_limit))
    network = Network(tree, weight)
    arrays = network.arrays
    radii = network.per_node(clearance, "clearance", 0.0)
    if checked_finite(separation, "separation") <= 0:
        raise InputError(f"separation must be positive, not {separation}")
    if not arrays.is_tree:
        raise InputError("anticover needs a tree, and this graph has a cycle; use networks.maximin")
    locations: list[Location] = []

    def place() -> None:
        points = network.snapped(anticover_points(arrays, separation, radii))
        _require_kept(arrays, points, separation, radii)
        search.tighten(len(points.edge))
        for part in in_blocks(np.arange(len(points.edge)), 1, NAMED_POINTS):
            search.clock.check()
            locations.extend(network.named(points.take(part)).locations)

    search.run(place)
    count = None if search.stopped and not locations else len(locations)
    return NetworkResult(
        objective="anticover",
        method="tree",
        facilities=tuple(locations),
        seconds=search.clock.elapsed,
        _network=network,
        **ending(count, search.bound, search.stopped or StopReason.NUMERICAL),
    )


def evaluate(
    graph: Any,
    facilities: NetworkResult | Iterable[Hashable],
    objective: str = "maximin",
    *,
    alpha: NodeValues = None,
    beta: ArrayLike = 1.0,
    weight: str | None = "weight",
) -> NetworkResult:
    """The value of a placement of your own, as nodes or Locations. Weights are as in ``build``."""
    search = NetworkSearch(Clock())
    network = Network(graph, weight)
    places = facilities.facilities if isinstance(facilities, NetworkResult) else facilities
    placed = network.placed(places, "facilities")
    if not placed.locations:
        raise InputError("facilities is empty; name at least one node or Location")
    goal = criterion(network, objective, len(placed.locations), alpha, beta)
    return _result(network, goal, "evaluate", placed, search)


def _checked_p(p: int) -> int:
    p = checked_whole(p, "p", at_least=1)
    require_room(p, "lower p")
    return p


def _padded_points(points: Points, p: int, goal: Criterion, arrays: ArrayGraph) -> Points:
    """``p`` points after a stop: those found and evenly spread ones, or the latter alone."""
    choices = points.joined(arrays.evenly(p - len(points.edge))), arrays.evenly(p)
    return max(choices, key=lambda choice: goal.value(arrays, choice))


def _padded_nodes(nodes: list[int], p: int, arrays: ArrayGraph, *, distinct: bool) -> Ints:
    """``p`` nodes if there are any: after a stop, the same again or the deepest others."""
    chosen = np.array(nodes, dtype=np.int64)
    if not len(chosen):
        return chosen
    if distinct:
        deepest_first = arrays.rooted.node[::-1]
        chosen = np.append(chosen, deepest_first[~np.isin(deepest_first, chosen)])
    chosen = np.resize(chosen, p)
    rank = np.argsort(arrays.rooted.node)
    return chosen[np.argsort(rank[chosen])]


def _require_kept(arrays: ArrayGraph, points: Points, separation: float, radii: Floats) -> None:
    if not len(points.edge):
        return
    cut, facilities, _ = arrays.subdivide(points)
    to_nodes, apart = closest(cut, facilities)
    share = 1 - PROOF_TOLERANCE
    if apart < share * separation or (to_nodes[: arrays.n] < share * radii).any():
        raise SolverError(
            "the separation or a clearance is too small beside the other lengths to be kept "
            "in floating point; raise it, or drop the clearance"
        )


def _result(
    network: Network, goal: Criterion, method: str, placed: Placed, search: NetworkSearch
) -> NetworkResult:
    """Optimal only if the value, recomputed from the graph, meets the algorithm's bound."""
    value = goal.value(network.arrays, placed.points) if placed.locations else None
    unproved = StopReason.FINISHED if method in ("greedy", "evaluate") else StopReason.NUMERICAL
    halved = value is not None and search.bound <= GREEDY_FACTOR * value * (1 + FACTOR_SLACK)
    return NetworkResult(
        objective=goal.name,
        method=method,
        guarantee=GREEDY_FACTOR if halved and method == "greedy" else None,
        facilities=placed.locations,
        seconds=search.clock.elapsed,
        _network=network,
        **ending(value, search.bound, search.stopped or unproved),
    )
