"""Compiling all of an objective's kernels at its first solve.

Which kernels a search reaches depends on the data. Left to compile on first use, one of them would
hold up some later solve for seconds. Only maxsummin's branch and price waits for the first map that
needs it, as it takes longer to compile than all the rest.
"""

from functools import cache

import numpy as np
from scipy import sparse

from farflung.core.clock import heeding
from farflung.core.kernels.assistant import compiling_beside
from farflung.core.kernels.bits import packed
from farflung.core.kernels.levels import Levels
from farflung.core.kernels.rules import compile_rules
from farflung.graphs.dense import covering_cliques, undominated
from farflung.heuristics.tabu.search import load_tabu
from farflung.solvers.maxminmin import clique_cover
from farflung.solvers.maxminsum import regions
from farflung.solvers.maxsummin import volume
from farflung.solvers.maxsumsum import concave, pisinger
from farflung.solvers.maxsumsum.clusters import clusters_of
from farflung.solvers.tree import new_stack
from farflung.terms.maxminmin import MAXMINMIN
from farflung.terms.maxminsum import MAXMINSUM
from farflung.terms.maxsummin import MAXSUMMIN
from farflung.terms.spread import SpreadTerm


@cache
def load_kernels(spread: SpreadTerm) -> None:
    with compiling_beside(load_tabu), heeding(None):
        _load_search(spread)


def _load_search(spread: SpreadTerm) -> None:
    """Call each kernel on two sites, with no budget."""
    d = 1 - np.eye(2)
    zeros = np.zeros(2)
    state = np.zeros(2, dtype=np.int8)
    rules = compile_rules(sparse.csr_array((0, 2)), np.empty(0))
    idle = rules, new_stack(state, zeros, 1), 0.0, 0
    if spread is MAXMINMIN:
        graph = packed(d < 2)
        undominated(graph, rules, np.arange(2))
        covering_cliques(graph)
        clique_cover.explore(graph, *idle)
    elif spread is MAXSUMMIN:
        ranks = np.zeros((2, 2), dtype=np.int16)
        volume.explore(Levels(ranks, ranks, d, zeros, 1), *idle)
    else:
        form = concave.Quadratic(d, zeros, 1)
        point = concave.new_point(form, zeros, np.empty(0))
        concave.relax(form, rules, state, point, concave.new_scratch(point, 0), 0.0, 1.0)
        if spread is MAXMINSUM:
            farthest = np.zeros((2, 2), dtype=np.int32)
            regions.explore(regions.Totals(d, d, farthest, zeros, 0.0, 1), *idle)
        else:
            plan = concave.Plan(form, clusters_of(d), 0, 0)
            concave.explore(plan, rules, new_stack(state, point.memo, 1), 0.0, 0)
            pisinger.explore(pisinger.Shares(d, zeros, d[None], 1), *idle)
