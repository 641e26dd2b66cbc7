"""Dominance for a goal without spreads, under a separation."""

import numpy as np
from scipy import sparse

from farflung.core.kernels.rules import compile_rules
from farflung.core.subproblem import Subproblem
from farflung.graphs.dense import undominated
from farflung.terms.covering import Covering


def without_dominated(sub: Subproblem) -> Subproblem:
    """Drop each site with a neighbour that can stand in for it, in the goal and in every row."""
    instance = sub.instance
    services = [term for term in instance.terms if isinstance(term, Covering)]
    if not instance.conflicts or len(services) < len(instance.terms):
        return sub
    losses = [-service.merit[instance.positions].T for service in services]
    losses += [] if instance.goal.sites is None else [-instance.goal.sites[None]]
    weights = sparse.vstack([instance.rows.one_sided[0], *map(sparse.csr_array, losses)], "csr")
    rules = compile_rules(weights, np.zeros(weights.shape[0]))
    graph = instance.conflicts.bits()
    return sub.within(undominated(graph, rules, np.arange(instance.n)))
