"""maxsumsum: screen by the concave bound, then branch on it or on Pisinger's."""

from dataclasses import replace

import numpy as np

from farflung.core.arrays import Ints
from farflung.core.concavity import nearly_concave
from farflung.core.distances import MatrixDistances
from farflung.core.instance import NO_SITES, Instance
from farflung.core.search import Search
from farflung.solvers.native import concave, pisinger
from farflung.solvers.native.screening import Core, Root, screen
from farflung.solvers.native.tree import Tree, maximise, new_stack, rules_of, whole_step

_LARGEST_TABLE = 25_000_000


def prove(search: Search, instance: Instance, work: float = np.inf) -> None:
    if (root := screen(search, Core(instance, instance))) is None:
        return
    core, part = root.core, root.core.part
    tree, order = _pisinger_tree(search, root) or _concave_tree(search, root)
    step = whole_step(part) if (search.value - core.constant).is_integer() else 0.0
    maximise(tree, lambda chosen: core.offer(search, order[chosen]), step, work, core.constant)


def _concave_tree(search: Search, root: Root) -> tuple[Tree, Ints]:
    part = root.core.part
    stack = new_stack(root.state, root.memo, part.p)
    return Tree(search, concave.explore, root.form, rules_of(part), stack), np.arange(part.n)


def _pisinger_tree(search: Search, root: Root) -> tuple[Tree, Ints] | None:
    part, check = root.core.part, search.clock.check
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
    return Tree(search, pisinger.explore, data, rules_of(ordered), stack), order


def _suits_pisinger(root: Root) -> bool:
    """His cheap nodes win while few sites are to be chosen and the matrix is far from concave."""
    part = root.core.part
    few = part.p <= 14 and part.n**2 * part.p <= _LARGEST_TABLE
    return few and not nearly_concave(part.averaged, root.form.curvature.diagonal())
