"""The problems on a whole network, each sent to the algorithm that suits the graph."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from farflung.core.checks import checked_finite, checked_whole, unknown_name
from farflung.core.clock import Clock
from farflung.core.status import Status, StopReason
from farflung.core.tolerances import PROOF_TOLERANCE
from farflung.errors import InputError, SolverError
from farflung.networks.criterion import closest, criterion
from farflung.networks.graphs import greedy_spots, one_maxisum_spot
from farflung.networks.network import Network, NodeValues, Placed, require_room
from farflung.networks.result import NetworkResult
from farflung.networks.trees import anticover_spots, maximin_spots, maxisum_nodes

_METHODS = ("auto", "exact", "greedy")
_OVER_CANDIDATES = "or choose among networks.points_along(graph, spacing) with networks.build"


def maximin(
    graph: Any,
    p: int,
    *,
    alpha: NodeValues = None,
    weight: str | None = "weight",
    method: str = "auto",
) -> NetworkResult:
    """Maximise the least distance between facilities, or from one to a node times its ``alpha``.

    ``alpha`` is a number, the name of a node attribute or ``{node: number}``; nodes without one do
    not matter. ``exact`` needs a tree or ``p = 1``. ``greedy`` reaches half of the optimum or more
    on any graph. ``auto`` is exact where it can be.
    """
    clock, network, p = Clock(), Network(graph, weight), _checked_p(p)
    goal, wires = criterion(network, "maximin", p, alpha, alike=True), network.wires
    if (key := str(method).strip().lower()) not in _METHODS:
        raise unknown_name("method", method, _METHODS)
    if key == "exact" and p > 1 and not wires.is_tree:
        raise InputError(
            f"exact maximin needs a tree or p=1, and this graph has a cycle; use method='greedy', "
            f"{_OVER_CANDIDATES}"
        )
    if wires.is_tree and key != "greedy":
        name, (spots, bound) = "tree", maximin_spots(wires, p, goal.alpha[:, 0])
    else:
        name, (spots, bound) = "greedy", greedy_spots(wires, p, goal.alpha[:, 0])
    placed = network.named(spots)
    name = "single" if name == "greedy" and p == 1 else name
    return _result(network, "maximin", name, placed, goal.value(wires, placed.spots), bound, clock)


def maxisum(
    graph: Any,
    p: int,
    *,
    alpha: NodeValues = None,
    weight: str | None = "weight",
    distinct: bool = False,
) -> NetworkResult:
    """Maximise the distances between facilities plus those to the nodes, each times its ``alpha``.

    A pair of facilities counts twice, as in Tamir's paper. Several may share a place, unless
    ``distinct`` puts each on a node of its own. Exact; needs a tree or ``p = 1``.
    """
    clock, network, p = Clock(), Network(graph, weight), _checked_p(p)
    goal, wires = criterion(network, "maxisum", p, alpha, alike=True), network.wires
    if distinct and p > wires.n:
        raise InputError(f"p is {p}, but there are only {wires.n} nodes; lower p or drop distinct")
    if wires.is_tree:
        nodes = maxisum_nodes(wires.rooted, p, goal.alpha[:, 0], distinct=distinct)
        name, placed = "tree", network.at_nodes(nodes)
    elif p == 1:
        spot = one_maxisum_spot(wires, goal.alpha[:, 0], nodes_only=distinct)
        name, placed = "single", network.named(spot)
    else:
        raise InputError(
            "maxisum needs a tree or p=1, and this graph has a cycle; choose among the nodes with "
            f"farflung.solve and Sites.from_graph, {_OVER_CANDIDATES}"
        )
    value = goal.value(wires, placed.spots)
    return _result(network, "maxisum", name, placed, value, value, clock)


def anticover(
    tree: Any, separation: float, *, clearance: NodeValues = None, weight: str | None = "weight"
) -> NetworkResult:
    """The most facilities on a tree that are ``separation`` apart; ``value`` is their number.

    They also keep ``clearance`` from the nodes: a number, the name of a node attribute or
    ``{node: number}``.
    """
    clock, network = Clock(), Network(tree, weight)
    wires, radii = network.wires, network.per_node(clearance, "clearance", 0.0)
    if checked_finite(separation, "separation") <= 0:
        raise InputError(f"separation must be positive, not {separation}")
    if not wires.is_tree:
        raise InputError("anticover needs a tree, and this graph has a cycle; use networks.maximin")
    placed = network.named(anticover_spots(wires, separation, radii))
    if count := len(placed.locations):
        to_nodes, apart = closest(*wires.split(placed.spots)[:2])
        share = 1 - PROOF_TOLERANCE
        if apart < share * separation or (to_nodes[: wires.n] < share * radii).any():
            raise SolverError(
                "the separation or a clearance is too small beside the other lengths to be kept "
                "in floating point; raise it, or drop the clearance"
            )
    return _result(network, "anticover", "tree", placed, count, count, clock)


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
    clock, network = Clock(), Network(graph, weight)
    places = facilities.facilities if isinstance(facilities, NetworkResult) else facilities
    placed = network.placed(places, "facilities")
    if not placed.locations:
        raise InputError("facilities is empty; name at least one node or Location")
    goal = criterion(network, objective, len(placed.locations), alpha, beta)
    value = goal.value(network.wires, placed.spots)
    return _result(network, goal.name, "evaluate", placed, value, None, clock)


def _checked_p(p: int) -> int:
    require_room(p := checked_whole(p, "p", at_least=1), "lower p")
    return p


def _result(
    network: Network,
    objective: str,
    method: str,
    placed: Placed,
    value: float,
    bound: float | None,
    clock: Clock,
) -> NetworkResult:
    """Optimal only if the recomputed value meets the algorithm's bound."""
    proved = bound is not None and bool(np.isclose(value, bound, PROOF_TOLERANCE, 0))
    unproved = StopReason.FINISHED if method in ("greedy", "evaluate") else StopReason.NUMERICAL
    halved = method == "greedy" and bound is not None and bound <= 2 * value * (1 + 1e-9)
    return NetworkResult(
        objective=objective,
        status=Status.OPTIMAL if proved else Status.FEASIBLE,
        stop_reason=StopReason.PROVED if proved else unproved,
        method=method,
        value=value,
        bound=value if proved else None if bound is None else max(value, float(bound)),
        guarantee=2.0 if halved else None,
        facilities=placed.locations,
        seconds=clock.elapsed,
        _network=network,
    )
