"""Dominance for a goal without spreads, under a separation."""

import numpy as np
from scipy import sparse

from farflung.core.kernels.graph import undominated
from farflung.core.kernels.rules import compile_rules
from farflung.core.subproblem import Subproblem
from farflung.solvers.threshold import question_at


def without_dominated(sub: Subproblem) -> Subproblem:
    """Drop each site with a neighbour that can stand in for it, in the goal and in every row."""
    instance = sub.instance
    services = [term for term in instance.terms if not isinstance(term, str) and term.covering]
    if not instance.separated or len(services) < len(instance.terms):
        return sub
    losses = [-service.merit[instance.positions].T for service in services]
    losses += [] if instance.goal.sites is None else [-instance.goal.sites[None]]
    weights = sparse.vstack([instance.rows.one_sided[0], *map(sparse.csr_array, losses)], "csr")
    rules = compile_rules(weights, np.zeros(weights.shape[0]))
    graph = question_at(instance, -np.inf).graph
    return sub.within(undominated(graph, rules, np.arange(instance.n), sub.clock.check))
