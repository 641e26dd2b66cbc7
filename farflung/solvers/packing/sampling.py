"""Thinning where the conflicts are too many to list: a bound from cells, and search on samples."""

from itertools import count

import numpy as np

from farflung.core import limits
from farflung.core.arrays import Ints
from farflung.core.instance import NO_SITES
from farflung.graphs.cells import cells_of
from farflung.graphs.conflicts import Targets
from farflung.graphs.sparse import Graph, size_of
from farflung.heuristics.sparse_search import anneal
from farflung.solvers.packing.independent_set import NodePacking

_PER_CELL = 5  # sites that a sample takes from each cell
_SWEEPS = 150  # on each sample
_LISTING_SWEEPS = 400  # listing a sample's conflicts costs about as much as so many
_DRAWING_WORK = 2000  # conflicts visited in the time that drawing one takes for each site
_PATIENCE = 3  # samples without a gain


def thin_by_sampling(packing: NodePacking, sites: Ints, *, until_limit: bool) -> None:
    """Search until the gains or the work run out, or if ``until_limit`` until the time does."""
    sub, weights = packing.sub, packing.weights
    cell = cells_of(packing.conflicts, sites)
    heaviest = np.zeros(len(sites))
    np.maximum.at(heaviest, cell, weights[sites])
    packing.limit(NO_SITES, float(heaviest.sum()))  # a selection holds at most one site of a cell
    chosen = sites[np.isin(sites, sub.incumbent)]
    targets = packing.conflicts.targets(sites)
    work, gained = 0, 0
    for turn in count():
        stalled = turn - gained >= _PATIENCE or work > limits.THINNING_WORK
        if sub.search.proved or (stalled and (packing.binding or not until_limit)):
            return
        pool, graph = _sample(packing, targets, cell, chosen)
        best = np.isin(pool, chosen)
        for better in anneal(graph, weights[pool], best, _SWEEPS, sub.search.rng):
            chosen, gained = pool[better], turn + 1
        packing.offer(chosen)
        work += (_SWEEPS + _LISTING_SWEEPS) * size_of(graph) + _DRAWING_WORK * len(sites)


def _sample(packing: NodePacking, targets: Targets, cell: Ints, chosen: Ints) -> tuple[Ints, Graph]:
    """The chosen sites, and from each cell a few that weigh much for what they would push out."""
    conflicts, search = packing.conflicts, packing.sub.search
    sites = targets.sites
    degree = np.zeros(len(sites))
    for places in conflicts.neighbours_in(chosen, targets):
        degree += np.bincount(places, minlength=len(sites))
    score = packing.weights[sites] / (degree + search.rng.uniform(0.01, 1.5, len(sites)))
    order = np.argsort(-score)
    search.clock.check()
    order = order[np.argsort(cell[order], kind="stable")]
    rank = np.arange(len(sites)) - np.searchsorted(cell[order], cell[order])
    others = order[rank < _PER_CELL]
    while True:
        search.clock.check()
        drawn = np.isin(sites, chosen)
        drawn[others] = True
        pool = sites[drawn]
        most = limits.LISTED_CONFLICTS if len(others) else np.inf
        if graph := conflicts.lists(pool, most):
            return pool, graph
        others = search.rng.choice(others, len(others) // 2, replace=False)
