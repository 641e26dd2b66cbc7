"""Probes by the Lagrangian search of packing/, which wins where the clique LP nearly decides.

A fixed count is asked as whether the most sites that fit are ``p`` or more. With the count held at
``p``, any point that fits would be optimal for the LP, and its multipliers would say nothing. So
larger sets are let in, and cut down when they are found.
"""

import numpy as np
from scipy import sparse

from farflung.core.arrays import Floats, Ints
from farflung.core.component import Component, Role, Steps, only_if
from farflung.core.goal import Goal
from farflung.core.instance import NO_SITES
from farflung.core.kernels.bits import flags_of
from farflung.core.kernels.rules import OUT
from farflung.core.limits import Limit
from farflung.core.search import Search
from farflung.core.tolerances import ROUNDING
from farflung.graphs.sparse import Graph, components
from farflung.graphs.sparse_exact import WORD, solve_small
from farflung.solvers.maxminmin.decision import Accept, Question, sites_needed
from farflung.solvers.packing.search import PackingSearch
from farflung.solvers.scheduler import Task

# Sites of a component up to which that search settles it beforehand. They must fit in a word.
ISLAND_SITES: Limit[int] = 64
# Units of work that the clique cover search does alone, as its cheap nodes settle most questions.
UNPRICED_WORK: Limit[float] = 6e7
_NEAR_SHARE, _NEAR_SITES = 0.1, 1.5  # by which the LP may exceed p, for its multipliers to help
_SHARE_IF_NEAR, _SHARE_IF_FAR = 12.0, 1 / 30

FIXED_COUNT = Component(
    "Lagrangian probe",
    Role.PROOF,
    lambda question: (
        only_if(not question.extra, "the count is free")
        and only_if(len(question.graph), "there are no conflicts")
    ),
)
FREE_COUNT = Component(
    "Lagrangian probe for a free count",
    Role.PROOF,
    lambda question: only_if(question.extra, "the count is fixed"),
)
ISLANDS = Component("fixing in small components", Role.BOUND)


def task(search: Search, question: Question, accept: Accept) -> Task[bool]:
    matrix, limit, _ = question.rows.one_sided
    n, p = len(question.graph), question.p
    uncut = False  # whether the rows made use of the larger count

    def take(found: Ints) -> bool:
        nonlocal uncut
        chosen = _cut_down(found, p, matrix, limit)
        uncut = chosen is None
        return chosen is None or accept(chosen, None)

    def steps() -> Steps[bool]:
        spare = spare_sites(question) if ISLANDS.accepts() else NO_SITES
        for extra in (n, 0):
            rows, goal = question.rows.with_count(p, p + extra), Goal(sites=np.ones(n))
            packing = PackingSearch(search, question.graph, *rows, goal, p, extra, walks=False)
            tree = packing.tree
            tree.root.state[0, spare] = OUT
            for _ in packing.steps(lambda: p * (1 - ROUNDING), take):
                if tree.open_nodes > 1:  # the root has its multipliers
                    near = tree.bound < p * (1 + _NEAR_SHARE) + _NEAR_SITES
                    own.share = _SHARE_IF_NEAR if near else _SHARE_IF_FAR
                yield
            if not (packing.succeeded and uncut):
                break
        return packing.succeeded

    own = Task(steps(), _SHARE_IF_NEAR, due=UNPRICED_WORK)
    return own


def probe_free_count(search: Search, question: Question, accept: Accept) -> Steps[bool]:
    """The row that takes the most sites is its goal."""
    matrix, limit = question.counted_rows()
    lead = int(sites_needed(matrix, limit).argmax())
    goal = Goal(sites=-matrix[[lead]].toarray()[0])
    need = float(-limit[lead] - ROUNDING * abs(limit[lead]))
    others = np.where(np.arange(len(limit)) == lead, np.inf, limit)
    packing = PackingSearch(
        search, question.graph, matrix, others, goal, question.p, question.extra
    )
    yield from packing.steps(lambda: need, lambda chosen: accept(chosen, None))
    return packing.succeeded


def _cut_down(chosen: Ints, p: int, matrix: sparse.csr_array, limit: Floats) -> Ints | None:
    """``p`` of the sites that still obey ``matrix @ x <= limit``, or None."""
    while len(chosen) > p:
        loads = matrix[:, chosen].toarray()
        idle = (loads.sum(axis=1, keepdims=True) - loads <= limit[:, None]).all(axis=0)
        if not idle.any():
            return None
        chosen = np.delete(chosen, idle.argmax())
    return chosen


def spare_sites(question: Question) -> Ints:
    """In each small component whose sites weigh alike in the rows, all but one largest set.

    As many sites of that set can stand in for those that any answer has in the component. An island
    then no longer lends the LP a fraction that the mainland's search has to refute again and again.
    """
    crowd = np.bitwise_count(question.graph).sum(axis=1)
    sites = np.flatnonzero(crowd <= min(WORD, ISLAND_SITES))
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
    solved = solve_small(graph, np.ones(len(sites)), component, chosen)
    solved[component[unlike | leaky]] = False
    return np.asarray(sites[solved[component] & ~chosen])
