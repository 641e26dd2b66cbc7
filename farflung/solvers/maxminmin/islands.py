"""Fixing in the small connected components of a decision problem's conflict graph.

If a component's sites weigh alike in the rows, as many sites of one largest independent set can
stand in for those that any answer has there. With the others fixed out, an island no longer lends
the LP a fraction that the search of the mainland has to refute again and again.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from farflung.core.arrays import Ints, Mask
from farflung.core.component import Component, Role, Steps
from farflung.core.instance import NO_SITES
from farflung.core.kernels.bits import flags_of, packed
from farflung.core.limits import Limit
from farflung.core.rows import Rows
from farflung.core.search import Search
from farflung.solvers.maxminmin import clique_cover
from farflung.solvers.maxminmin.decision import Question

# Sites up to which a component's largest independent set is soon found.
ISLAND_SITES: Limit[int] = 64

COMPONENT = Component("fixing in small components", Role.BOUND)


def spare_sites(search: Search, question: Question) -> Steps[Ints]:
    """Sites without which there is still an answer, if there is any."""
    degree = np.bitwise_count(question.graph).sum(axis=1)
    sites = np.flatnonzero(degree <= ISLAND_SITES)
    close = flags_of(question.graph, sites)[:, sites].astype(bool)
    count, component = connected_components(sparse.csr_array(close), directed=False)
    weights, spare = question.rows.one_sided[0], [NO_SITES]
    for members in (np.flatnonzero(component == number) for number in range(count)):
        island, inside = sites[members], close[np.ix_(members, members)]
        small = 1 < len(island) <= min(ISLAND_SITES, len(degree) - 1)
        whole = np.array_equal(inside.sum(axis=1), degree[island])  # no conflict leads outside
        if small and whole and not np.ptp(weights[:, island].toarray(), axis=1).any():
            spare.append(np.delete(island, (yield from _largest_set(search, inside))))
    return np.concatenate(spare)


def _largest_set(search: Search, close: Mask) -> Steps[Ints]:
    found = [np.zeros(1, dtype=np.int64)]

    def keep(chosen: Ints, _: object) -> bool:
        found.append(chosen)
        return True

    question = Question(packed(close), Rows.collect([], len(close)), 1)
    while (yield from clique_cover.probe(search, question._replace(p=len(found[-1]) + 1), keep)):
        pass
    return found[-1]
