"""Thinning under rules that bind: their prices lower the bound and steer the local search."""

import numpy as np

from farflung.core import limits
from farflung.core.instance import NO_SITES
from farflung.graphs.clique_bound import TURN_PASSES, CliqueBound
from farflung.graphs.sparse import induced, size_of
from farflung.heuristics.sparse_search import anneal
from farflung.solvers.integrality import Integrality
from farflung.solvers.packing.independent_set import Packing

_ROUNDS = 4
_TURNS, _SWEEPS = 5, 400  # of the bound and of the local search, in each round


def thin_at_prices(packing: Packing) -> None:
    """No reduction is used, as a site that another dominates may be the one that a rule needs."""
    search = packing.sub.search
    sites = packing.conflicts.by_place(packing.free)
    graph = packing.conflicts.lists(sites, limits.LISTED_CONFLICTS)
    if not graph or not len(sites):
        return
    weights = packing.weights[sites]
    integrality = Integrality.of(weights)
    matrix, limit = packing.rules
    bound = CliqueBound(graph, weights, (matrix[:, np.searchsorted(packing.free, sites)], limit))
    chosen = np.zeros(len(sites), dtype=bool)
    cost = (_TURNS * TURN_PASSES + _SWEEPS) * size_of(graph)
    for _ in range(min(_ROUNDS, 1 + int(limits.THINNING_WORK // cost))):
        for _ in range(_TURNS):
            bound.improve(search.rng)
            packing.limit(NO_SITES, float(integrality.at_most(bound.total())))
            if search.proved:
                return
        net = bound.net_weights
        chosen &= net > 0
        worth = np.flatnonzero(net > 0)
        part = induced(graph, worth)
        for better in anneal(part, net[worth], chosen[worth], _SWEEPS, search.rng):
            chosen[worth] = better
        packing.fill(sites[chosen])
