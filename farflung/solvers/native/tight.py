"""Do ``p`` sites fit? Asked of the priced search, as whether the most that fit are ``p`` or more.

With the count held at ``p``, the LP would be content with any point that fits, and its prices would
say nothing. So larger sets are let in, and cut down when they are found.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from farflung.core import limits
from farflung.core.arrays import Floats, Ints
from farflung.core.goal import Goal
from farflung.core.kernels.bits import flags_of
from farflung.core.kernels.rules import OUT
from farflung.core.kernels.sparse import Graph, components
from farflung.core.kernels.sparse_exact import WORD, solve_small
from farflung.core.search import Search
from farflung.core.tolerances import ROUNDING
from farflung.solvers.native.weighted import Hunt
from farflung.solvers.threshold import Accept, Question

_NEAR_SHARE, _NEAR_SITES = 0.1, 1.5  # by which the LP may exceed p, for its prices to be of use


class TightFit:
    def __init__(self, search: Search, question: Question, accept: Accept) -> None:
        self._search, self._question, self._accept = search, question, accept
        self._spare = spare_sites(question, search.clock.check)
        self._begin(extra=len(question.graph))
        self.promising = True

    def _begin(self, extra: int) -> None:
        question = self._question._replace(extra=extra)
        goal = Goal(sites=np.ones(len(question.graph)))
        self._hunt = Hunt(self._search, question, *question.counted_rows(), goal, walks=False)
        self._hunt.tree.root.state[0, self._spare] = OUT

    def resume(self, work: float) -> bool | None:
        question, hunt = self._question, self._hunt
        matrix, limit, _ = question.rows.one_sided
        need = question.p * (1 - ROUNDING)
        for selections in hunt.rounds(lambda: need, work):
            for found in selections:
                if (chosen := _cut_down(found, question.p, matrix, limit)) is None:
                    self._begin(extra=0)  # the rows make use of the larger count
                    return None
                if self._accept(chosen, None):
                    return True
        if hunt.tree.open_nodes > 1:  # the root has its prices
            self.promising = hunt.tree.bound < question.p * (1 + _NEAR_SHARE) + _NEAR_SITES
        return False if hunt.tree.finished else None


def _cut_down(chosen: Ints, p: int, matrix: sparse.csr_array, limit: Floats) -> Ints | None:
    """``p`` of the sites that still obey ``matrix @ x <= limit``, or None."""
    while len(chosen) > p:
        loads = matrix[:, chosen].toarray()
        idle = (loads.sum(axis=1, keepdims=True) - loads <= limit[:, None]).all(axis=0)
        if not idle.any():
            return None
        chosen = np.delete(chosen, idle.argmax())
    return chosen


def spare_sites(question: Question, checkpoint: Callable[[], None]) -> Ints:
    """In each small component whose sites weigh alike in the rows, all but one largest set.

    As many sites of that set can stand in for those that any answer has in the component. An island
    then no longer lends the LP a fraction that the mainland's search has to refute again and again.
    """
    crowd = np.bitwise_count(question.graph).sum(axis=1)
    sites = np.flatnonzero(crowd <= min(WORD, limits.ISLAND_SITES))
    if not len(sites):
        return sites
    close = flags_of(question.graph, sites)[:, sites]
    np.fill_diagonal(close, 0)
    pairs = sparse.csr_array(close)
    graph = Graph(pairs.indptr.astype(np.int64), pairs.indices.astype(np.int32))
    component = components(graph)
    first = sites[np.unique(component, return_index=True)[1]][component]
    matrix = question.rows.one_sided[0]
    unlike = (matrix[:, sites] != matrix[:, first]).sum(axis=0) > 0
    leaky = np.diff(graph.starts) + 1 < crowd[sites]
    chosen = np.zeros(len(sites), dtype=bool)
    solved = solve_small(graph, np.ones(len(sites)), component, chosen, checkpoint)
    solved[component[unlike | leaky]] = False
    return np.asarray(sites[solved[component] & ~chosen])
