"""Facilities that may stand anywhere on the edges of a NetworkX graph, after Tamir."""

from farflung.networks.model import NetworkModel, build
from farflung.networks.network import Location, points_along
from farflung.networks.result import NetworkResult
from farflung.networks.solving import anticover, evaluate, maximin, maxisum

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
