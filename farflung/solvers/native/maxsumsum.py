"""maxsumsum: screen by the concave bound, then branch on it or on Pisinger's."""

from dataclasses import replace

import numpy as np

from farflung.core import limits
from farflung.core.arrays import Ints
from farflung.core.concavity import nearly_concave
from farflung.core.distances import MatrixDistances
from farflung.core.instance import NO_SITES
from farflung.core.subproblem import Subproblem
from farflung.solvers.native import concave, globe, pisinger
from farflung.solvers.native.clusters import clusters_of
from farflung.solvers.native.screening import Root, as_pair_sum, screen
from farflung.solvers.native.tree import Tree, maximise, new_stack, rules_of


def prove(sub: Subproblem, work: float = np.inf) -> None:
    sub = as_pair_sum(sub)
    sub.tighten(globe.hemisphere_bound(sub.instance))
    if (root := screen(sub, to_branch=True)) is None:
        return
    globe.offer_antipodes(root.sub)
    if not sub.search.proved:
        tree, order = _pisinger_tree(root) or (_concave_tree(root), None)
        maximise(root.sub, tree, work, order)


def _concave_tree(root: Root) -> Tree:
    part = root.sub.instance
    frontier = min(limits.FRONTIER_NODES, limits.FRONTIER_CELLS // len(root.memo))
    plan = concave.Plan(root.form, clusters_of(root.form.curvature), frontier, limits.PRICED_ROWS)
    stack = new_stack(root.state, root.memo, frontier + limits.COUNT_ROWS + part.p)
    return Tree(root.sub.search, concave.explore, plan, rules_of(part), stack)


def _pisinger_tree(root: Root) -> tuple[Tree, Ints] | None:
    part = root.sub.instance
    check = root.sub.clock.check
    if not _suits_pisinger(root):
        return None
    pairs, linear = part.averaged, part.sum_existing
    _, shares = pisinger.reformulated(pairs / 2, linear, part.p, min(4 * part.n, 300), check)
    potentials = linear + np.sort(pairs, axis=1)[:, part.n - part.p + 1 :].sum(axis=1)
    order = np.argsort(-potentials, kind="stable")
    square = np.ix_(order, order)
    data = pisinger.tabulated(pairs[square], linear[order], shares[square], part.p, check)
    distances = MatrixDistances(part.shorter[square])
    ordered = replace(part, distances=distances, rows=part.rows.restricted(order, NO_SITES))
    stack = new_stack(root.state[order], np.zeros(2 * part.n), part.p)
    return Tree(root.sub.search, pisinger.explore, data, rules_of(ordered), stack), order


def _suits_pisinger(root: Root) -> bool:
    """His cheap nodes win while few sites are to be chosen and the matrix is far from concave."""
    part = root.sub.instance
    few = part.p <= limits.PISINGER_COUNT and part.n**2 * part.p <= limits.PISINGER_CELLS
    return few and not nearly_concave(part.averaged, root.form.curvature.diagonal())
