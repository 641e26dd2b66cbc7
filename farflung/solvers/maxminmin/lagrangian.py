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
from farflung.core.kernels.rules import OUT
from farflung.core.limits import Limit
from farflung.core.search import Search
from farflung.core.tolerances import ROUNDING
from farflung.solvers.maxminmin import islands
from farflung.solvers.maxminmin.decision import Accept, Question, find_in, sites_needed
from farflung.solvers.packing.search import packing_tree
from farflung.solvers.scheduler import Task

# Units of work that the clique cover search does alone, as its cheap nodes settle most questions.
CLIQUE_COVER_ALONE: Limit[float] = 6e7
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


def task(search: Search, question: Question, accept: Accept) -> Task[bool]:
    matrix, limit, _ = question.rows.one_sided
    n, p = len(question.graph), question.p

    def steps() -> Steps[bool]:
        spare = NO_SITES
        if islands.COMPONENT.accepts():
            fixing = islands.spare_sites(search, question)
            spare = yield from search.route.recorded(islands.COMPONENT, fixing)
        for extra in (n, 0):
            rows, goal = question.rows.with_count(p, p + extra), Goal(sites=np.ones(n))
            tree, surplus = packing_tree(search, question.graph, *rows, goal, p, extra), False
            tree.root.state[0, spare] = OUT
            for selections in tree.rounds(lambda: p * (1 - ROUNDING)):
                cut = [_cut_down(chosen, p, matrix, limit) for chosen in selections]
                if surplus := any(chosen is None for chosen in cut):
                    break  # the rows make use of the larger count, so hold it at p
                if any(accept(chosen, None) for chosen in cut if chosen is not None):
                    return True
                if tree.open_nodes > 1:  # the root has its multipliers
                    near = tree.bound < p * (1 + _NEAR_SHARE) + _NEAR_SITES
                    own.share = _SHARE_IF_NEAR if near else _SHARE_IF_FAR
                if not tree.finished:
                    yield
            if not surplus:
                break
        return False

    own = Task(steps(), _SHARE_IF_NEAR, due=CLIQUE_COVER_ALONE)
    return own


def probe_free_count(search: Search, question: Question, accept: Accept) -> Steps[bool]:
    """The row that takes the most sites is its goal."""
    matrix, limit = question.rows.with_count(question.p, question.p + question.extra)
    lead = int(sites_needed(matrix, limit).argmax())
    goal = Goal(sites=-matrix[[lead]].toarray()[0])
    need = float(-limit[lead] - ROUNDING * abs(limit[lead]))
    others = np.where(np.arange(len(limit)) == lead, np.inf, limit)
    tree = packing_tree(search, question.graph, matrix, others, goal, question.p, question.extra)
    return find_in(tree, need, accept)


def _cut_down(chosen: Ints, p: int, matrix: sparse.csr_array, limit: Floats) -> Ints | None:
    """``p`` of the sites that still obey ``matrix @ x <= limit``, or None."""
    while len(chosen) > p:
        loads = matrix[:, chosen].toarray()
        idle = (loads.sum(axis=1, keepdims=True) - loads <= limit[:, None]).all(axis=0)
        if not idle.any():
            return None
        chosen = np.delete(chosen, idle.argmax())
    return chosen
