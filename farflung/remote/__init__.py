"""Dispersion measured by a tree, a tour or a matching, after Chandra and Halldórsson.

The ``remote-`` objectives choose sites whose lightest such subgraph is heaviest. The ``minmax-``
objectives do the opposite: they choose a tight group, whose heaviest subgraph is lightest.
"""

from farflung.remote.objectives import OBJECTIVES
from farflung.remote.result import RemoteResult
from farflung.remote.solving import evaluate, solve

__all__ = ["OBJECTIVES", "RemoteResult", "evaluate", "solve"]
