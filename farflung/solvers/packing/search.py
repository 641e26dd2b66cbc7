"""Set packing by Lagrangian branch and bound, with tabu search beside it for incumbents."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from farflung.core import limits
from farflung.core.arrays import Floats, Ints
from farflung.core.component import Component, Role, Steps, only_if
from farflung.core.goal import Goal
from farflung.core.kernels.bits import Bits
from farflung.core.kernels.rules import compile_rules
from farflung.core.limits import Limit
from farflung.core.search import Search
from farflung.core.subproblem import Subproblem
from farflung.core.tolerances import FINEST_UNIT, LAST_PLACE, ROUNDING
from farflung.heuristics.pushing import Pusher, new_walk
from farflung.solvers.integrality import Integrality
from farflung.solvers.native import honours
from farflung.solvers.packing.dominance import without_dominated
from farflung.solvers.packing.kernel import Packing, explore
from farflung.solvers.packing.lagrangian import memo_of, memo_size
from farflung.solvers.scheduler import Task, interleave
from farflung.solvers.tree import Tree, new_stack

# Sites from which it branches on camps only of sites that share most of their conflicts.
CHOOSY_SITES: Limit[int] = 30
_ROOT_VISITS = 12  # the root starts without cliques or prices
_FIRST_DEPTH = 30  # the stacks are deepened on demand, as few searches need room for every site
_REACH = 0.3  # the share of a site's conflicts that another in its camp may lack
_WALK_SHARE = 0.25

BICLIQUES = Component("biclique branching", Role.PROOF)
COMPONENT = Component(
    "Lagrangian set packing",
    Role.PROOF,
    lambda instance: (
        only_if(not instance.terms, "the problem is not linear in the sites") and honours(instance)
    ),
)


def _new_tree(
    search: Search, graph: Bits, matrix: sparse.csr_array, limit: Floats, packing: Packing
) -> Tree:
    n = len(packing.worth)
    # Powers of two bring the rows to one size without rounding.
    _, exponents = np.frexp(abs(matrix).max(axis=1).toarray().ravel())
    scale = np.ldexp(1.0, -exponents.clip(-999, 999))
    scale[-1] = 1.0  # the worths keep the unit of the need
    scaled = sparse.csr_array(sparse.diags_array(scale) @ matrix)
    rules = compile_rules(scaled, limit * scale, graph)
    memo = np.zeros(memo_size(n, len(rules.limit), graph))
    memo_of(memo, n, len(rules.limit)).visits_owed[0] = _ROOT_VISITS
    root = new_stack(np.zeros(n, dtype=np.int8), memo, min(n, _FIRST_DEPTH))
    return Tree(search, explore, packing, rules, root, node_work=graph.size * 80)


class PackingSearch:
    """Finds ``p`` to ``p + extra`` sites whose goal reaches a need, or shows that there are none.

    They obey ``matrix @ x <= limit``, which includes the count, and the conflicts in ``graph``.
    """

    def __init__(
        self,
        search: Search,
        graph: Bits,
        matrix: sparse.csr_array,
        limit: Floats,
        goal: Goal,
        p: int,
        extra: int,
        *,
        walks: bool = True,
    ) -> None:
        n = matrix.shape[1]
        self.worth = np.zeros(n) if goal.sites is None else np.array(goal.sites, dtype=float)
        rounds_off = n >= limits.GUESS_SITES
        reach = _REACH if n >= CHOOSY_SITES else 1.0
        reach = reach if BICLIQUES.accepts() else -1.0
        packing = Packing(self.worth, float(goal.constant), p, extra, rounds_off, reach)
        matrix = sparse.vstack([matrix, sparse.csr_array(-self.worth[None])], format="csr")
        self.tree = _new_tree(search, graph, matrix, np.append(limit, np.inf), packing)
        self._limit = limit
        self._search = search
        self._walk = None
        if walks:
            self._walk = new_walk(search, graph, matrix, np.append(limit, -np.inf))
        self.succeeded = False

    def steps(self, need: Callable[[], float], accept: Callable[[Ints], bool]) -> Steps[None]:
        """Until ``accept`` is content with a selection, or no node is open."""
        tasks = [Task(self._branch(need, accept))]
        if self._walk:
            tasks.append(Task(self._walk_on(self._walk, need, accept), _WALK_SHARE))
        self.succeeded = bool((yield from interleave(self._search, tasks)))

    def _branch(self, need: Callable[[], float], accept: Callable[[Ints], bool]) -> Steps[bool]:
        for selections in self.tree.rounds(need):
            self.tree.deepen()
            if any(map(accept, selections)):
                return True
            if not self.tree.finished:
                yield
        return False

    def _walk_on(
        self, walk: Pusher, need: Callable[[], float], accept: Callable[[Ints], bool]
    ) -> Steps[bool | None]:
        clock = self._search.clock
        while True:
            asked = floor = need()
            best, until = None, clock.work + _WALK_SHARE * self.tree.round_work
            while (
                found := walk.find(np.append(self._limit, -floor), until - clock.work)
            ) is not None:
                best = found
                floor = self.worth[found].sum() + FINEST_UNIT * np.abs(self.worth).max()
            if best is not None and accept(best):
                return True
            if best is not None and need() == asked:
                return None  # it was refused, and the walk would come back to it
            yield


def prove(sub: Subproblem) -> Steps[None]:
    sub = without_dominated(sub)
    part = sub.instance
    if part.n < part.p:
        sub.tighten()
    if not sub.closed:
        rows, graph = part.rows.with_count(part.p, part.p + part.extra), part.conflicts.bits()
        packing = PackingSearch(sub.search, graph, *rows, part.goal, part.p, part.extra)
        yield from maximise_total(sub, packing)


def maximise_total(sub: Subproblem, packing: PackingSearch) -> Steps[None]:
    """Run a search on the subproblem's sites, and pass on its selections and bounds."""
    worth, constant = packing.worth, sub.instance.goal.constant
    integrality = Integrality.of(worth)
    # No selection is worth less, and a finite need lets multipliers show that no rows can be met.
    worst = -sub.instance.best_total(-worth) - ROUNDING * float(np.abs(worth).sum())

    def need() -> float:
        return max(worst, integrality.beyond(sub.cutoff - constant - LAST_PLACE * abs(constant)))

    def offer(chosen: Ints) -> bool:
        sub.offer(chosen)
        return False

    def tighten() -> None:
        sub.tighten(float(integrality.at_most(packing.tree.bound - constant)) + constant)

    for _ in packing.steps(need, offer):
        tighten()
        if sub.closed:
            return
        yield
    tighten()
