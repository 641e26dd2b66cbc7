"""Set packing by Lagrangian branch and bound: sites without conflicts, under any linear rows."""

import numpy as np
from scipy import sparse

from farflung.core.arrays import Floats
from farflung.core.component import Component, Role, Steps, only_if
from farflung.core.goal import Goal
from farflung.core.kernels.bits import Bits
from farflung.core.kernels.rules import compile_rules
from farflung.core.limits import Limit
from farflung.core.search import Search
from farflung.core.subproblem import Subproblem
from farflung.core.tolerances import LAST_PLACE, ROUNDING
from farflung.graphs.dense import undominated
from farflung.solvers.integrality import Integrality
from farflung.solvers.native import honours
from farflung.solvers.packing.kernel import Packing, explore
from farflung.solvers.packing.lagrangian import memo_of, memo_size
from farflung.solvers.tree import Tree, new_stack
from farflung.terms.covering import Covering

# Sites from which the relaxation is rounded to a selection at each node.
ROUNDED_SITES: Limit[int] = 65
_ROOT_VISITS = 12  # the root starts without cliques or multipliers
_FIRST_DEPTH = 30  # the stacks are deepened on demand, as few searches need room for every site

COMPONENT = Component(
    "Lagrangian set packing",
    Role.PROOF,
    lambda instance: (
        only_if(not instance.terms, "the problem is not linear in the sites") and honours(instance)
    ),
)


def packing_tree(
    search: Search,
    graph: Bits,
    matrix: sparse.csr_array,
    limit: Floats,
    goal: Goal,
    p: int,
    extra: int,
) -> Tree:
    """Finds sites whose goal reaches the cutoff that it is given.

    They obey ``matrix @ x <= limit``, which includes the count of ``p`` to ``p + extra``.
    """
    n = matrix.shape[1]
    profit = np.zeros(n) if goal.sites is None else np.array(goal.sites, dtype=float)
    packing = Packing(profit, float(goal.constant), p, extra, n >= ROUNDED_SITES)
    matrix = sparse.vstack([matrix, sparse.csr_array(-profit[None])], format="csr")
    # Powers of two bring the rows to one size without rounding.
    _, exponents = np.frexp(abs(matrix).max(axis=1).toarray().ravel())
    scale = np.ldexp(1.0, -exponents.clip(-999, 999))
    scale[-1] = 1.0  # the profits keep the unit of the cutoff
    scaled = sparse.csr_array(sparse.diags_array(scale) @ matrix)
    rules = compile_rules(scaled, np.append(limit, np.inf) * scale, graph)
    memo = np.zeros(memo_size(n, len(rules.limit), graph))
    memo_of(memo, n, len(rules.limit)).visits_left[0] = _ROOT_VISITS
    root = new_stack(np.zeros(n, dtype=np.int8), memo, min(n, _FIRST_DEPTH))
    return Tree(search, explore, packing, rules, root, node_work=graph.size * 80, deepens=True)


def without_dominated(sub: Subproblem) -> Subproblem:
    """Drop each site with a neighbour that can stand in for it, in the goal and in every row."""
    instance = sub.instance
    services = [term for term in instance.terms if isinstance(term, Covering)]
    if not instance.conflicts or len(services) < len(instance.terms):
        return sub
    losses = [
        service.offers(instance.positions).merit * (1 if service.obnoxious else -1)
        for service in services
    ]
    losses += [] if instance.goal.sites is None else [-instance.goal.sites[None]]
    weights = sparse.vstack([instance.rows.one_sided[0], *map(sparse.csr_array, losses)], "csr")
    rules = compile_rules(weights, np.zeros(weights.shape[0]))
    graph = instance.conflicts.bits()
    return sub.within(undominated(graph, rules, np.arange(instance.n)))


def prove(sub: Subproblem) -> Steps[None]:
    sub = without_dominated(sub)
    part = sub.instance
    if part.n < part.p:
        sub.tighten()
    if not sub.closed:
        rows, graph = part.rows.with_count(part.p, part.p + part.extra), part.conflicts.bits()
        tree = packing_tree(sub.search, graph, *rows, part.goal, part.p, part.extra)
        yield from maximise_total(sub, tree)


def maximise_total(sub: Subproblem, tree: Tree) -> Steps[None]:
    """Run a packing tree on the subproblem's sites, and pass on its selections and bounds."""
    profit, constant = tree.data.profit, sub.instance.goal.constant
    integrality = Integrality.of(profit)
    # No profit is lower, and a finite cutoff lets the multipliers prove infeasibility.
    worst = -sub.instance.best_total(-profit) - ROUNDING * float(np.abs(profit).sum())

    def need() -> float:
        return max(worst, integrality.beyond(sub.cutoff - constant - LAST_PLACE * abs(constant)))

    for selections in tree.rounds(need):
        for chosen in selections:
            sub.offer(chosen)
        sub.tighten(float(integrality.at_most(tree.bound - constant)) + constant)
        yield
        if sub.closed:
            return
