"""maxsumsum: fix sites by the concave bound, then branch on it or on Pisinger's."""

from functools import partial

import numpy as np

from farflung.core import limits
from farflung.core.arrays import Ints
from farflung.core.component import Component, Role, Steps
from farflung.core.concavity import nearly_concave
from farflung.core.instance import NO_SITES
from farflung.core.kernels.rules import compile_rules
from farflung.core.limits import Limit
from farflung.core.subproblem import Subproblem
from farflung.solvers.maxsumsum import concave, pisinger
from farflung.solvers.maxsumsum.clusters import clusters_of
from farflung.solvers.maxsumsum.fixing import Root, as_pair_sum, fix_at_root
from farflung.solvers.native import focused, guided_by
from farflung.solvers.tree import Tree, maximise, new_stack, rules_of
from farflung.terms.maxsumsum import MAXSUMSUM

# Open nodes, and numbers in their memos (32 MB), up to which that search goes best first.
FRONTIER_NODES: Limit[int] = 1000
FRONTIER_CELLS: Limit[int] = 4_000_000
# The count, and the entries of his table, up to which Pisinger's search is tried.
PISINGER_COUNT: Limit[int] = 14
PISINGER_CELLS: Limit[int] = 25_000_000
COMPONENT = Component("concave branch and bound", Role.PROOF, partial(guided_by, MAXSUMSUM))
PISINGER = Component("Pisinger's branch and bound", Role.PROOF)


def prove(sub: Subproblem) -> Steps[None]:
    if (
        root := fix_at_root(as_pair_sum(focused(sub)), to_branch=True)
    ) is None or sub.search.proved:
        return
    if PISINGER.accepts() and _suits_pisinger(root):
        yield from sub.search.route.recorded(PISINGER, maximise(root.sub, *_pisinger_tree(root)))
    else:
        yield from maximise(root.sub, _concave_tree(root))


def _concave_tree(root: Root) -> Tree:
    part = root.sub.instance
    frontier = min(FRONTIER_NODES, FRONTIER_CELLS // len(root.point.memo))
    plan = concave.Plan(root.form, clusters_of(root.form.hessian), frontier, limits.DUALISED_ROWS)
    stack = new_stack(root.state, root.point.memo, frontier + limits.COUNT_ROWS + part.p)
    return Tree(root.sub.search, concave.explore, plan, rules_of(part), stack)


def _pisinger_tree(root: Root) -> tuple[Tree, Ints]:
    part = root.sub.instance
    pairs, linear = part.averaged, part.sum_existing
    _, shares = pisinger.reformulated(pairs / 2, linear, part.p, min(4 * part.n, 300))
    potentials = linear + np.sort(pairs, axis=1)[:, part.n - part.p + 1 :].sum(axis=1)
    order = np.argsort(-potentials, kind="stable")
    square = np.ix_(order, order)
    data = pisinger.tabulated(pairs[square], linear[order], shares[square], part.p)
    rows = part.rows.restricted(order, NO_SITES)
    rules = compile_rules(*rows.one_sided[:2], part.conflicts.take(order).bits())
    stack = new_stack(root.state[order], np.zeros(2 * part.n), part.p)
    return Tree(root.sub.search, pisinger.explore, data, rules, stack), order


def _suits_pisinger(root: Root) -> bool:
    """His cheap nodes win while few sites are to be chosen and the matrix is far from concave."""
    part = root.sub.instance
    few = part.p <= PISINGER_COUNT and part.n**2 * part.p <= PISINGER_CELLS
    return few and not nearly_concave(part.averaged, root.form.hessian.diagonal())
