"""Facilities that may stand anywhere on the edges of a NetworkX graph, after Tamir."""

from farflung.networks._model import NetworkModel, build
from farflung.networks._network import Location, points_along
from farflung.networks._result import NetworkResult
from farflung.networks._solve import anticover, evaluate, maximin, maxisum

__all__ = [
    "Location",
    "NetworkModel",
    "NetworkResult",
    "anticover",
    "build",
    "evaluate",
    "maximin",
    "maxisum",
    "points_along",
]
