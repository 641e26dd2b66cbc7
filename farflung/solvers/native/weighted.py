"""Weighted independent sets: a goal that is linear in the sites, or a probe with a free count."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from farflung.core import limits
from farflung.core.arrays import Floats, Ints
from farflung.core.goal import Goal
from farflung.core.goal_bounds import best_total
from farflung.core.kernels.bits import Bits
from farflung.core.kernels.rules import compile_rules
from farflung.core.lattice import Lattice
from farflung.core.search import Search
from farflung.core.subproblem import Subproblem
from farflung.core.tolerances import FINEST_UNIT, LAST_PLACE, ROUNDING
from farflung.heuristics.pushing import new_walk
from farflung.solvers.dominance import without_dominated
from farflung.solvers.native.packing import Packing, explore
from farflung.solvers.native.packing_bound import memo_of, memo_size
from farflung.solvers.native.tree import Tree, new_stack
from farflung.solvers.threshold import Accept, Question, Resume, question_at, sites_needed

_ROOT_VISITS = 12  # the root starts without cliques or prices
_FIRST_DEPTH = 30  # the stacks are deepened on demand, as few searches need room for every site
_REACH = 0.3  # the share of a site's conflicts that another in its camp may lack
_TREE_SHARE = 4  # the tree's work for each unit of the walk's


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


class Hunt:
    """A tree and a walk that take turns to find selections of enough worth.

    They obey ``matrix @ x <= limit``, which includes the count, and the question's conflicts.
    """

    def __init__(
        self,
        search: Search,
        question: Question,
        matrix: sparse.csr_array,
        limit: Floats,
        goal: Goal,
        *,
        walks: bool = True,
    ) -> None:
        n = matrix.shape[1]
        self.worth = np.zeros(n) if goal.sites is None else np.array(goal.sites, dtype=float)
        rounds_off = n >= limits.GUESS_SITES
        reach = _REACH if n >= limits.CHOOSY_SITES else 1.0
        packing = Packing(
            self.worth, float(goal.constant), question.p, question.extra, rounds_off, reach
        )
        matrix = sparse.vstack([matrix, sparse.csr_array(-self.worth[None])], format="csr")
        self.tree = _new_tree(search, question.graph, matrix, np.append(limit, np.inf), packing)
        self._limit = limit
        self._pause = question.pause
        self._walk = None
        if walks:
            self._walk = new_walk(search, question.graph, matrix, np.append(limit, -np.inf))
        self._stuck = False

    @property
    def work(self) -> float:
        return self.tree.work + (self._walk.work if self._walk else 0)

    def rounds(self, need: Callable[[], float], work: float) -> Iterator[list[Ints]]:
        """Yield each round's selections, until no node is open or ``work`` more has been done."""
        until = self.work + work
        for selections in self.tree.rounds(need):
            self.tree.deepen()
            yield selections
            if not self.tree.finished:
                self._pause()
            asked = need()
            if not (self.tree.finished or self._stuck) and (found := self._climb(asked)):
                yield found
                self._stuck = need() == asked  # it was refused, and the walk would come back to it
            if self.work >= until:
                return

    def _climb(self, need: float) -> list[Ints]:
        """Let the walk have its share of the work. Returns its best selection, if worth enough."""
        best = []
        while self._walk and (owed := self.tree.work / _TREE_SHARE - self._walk.work) > 0:
            chosen = self._walk.find(np.append(self._limit, -need), owed)
            if chosen is not None:
                best = [chosen]
                need = self.worth[chosen].sum() + FINEST_UNIT * np.abs(self.worth).max()
        return best


def weighted_probe(search: Search, question: Question, accept: Accept) -> Resume:
    """A probe to be given work in turns. The row that takes the most sites is its goal."""
    matrix, limit = question.counted_rows()
    lead = int(sites_needed(matrix, limit).argmax())
    goal = Goal(sites=-matrix[[lead]].toarray()[0])
    need = float(-limit[lead] - ROUNDING * abs(limit[lead]))
    others = np.where(np.arange(len(limit)) == lead, np.inf, limit)
    hunt = Hunt(search, question, matrix, others, goal)

    def resume(work: float) -> bool | None:
        for selections in hunt.rounds(lambda: need, work):
            if any(accept(chosen, None) for chosen in selections):
                return True
        return False if hunt.tree.finished else None

    return resume


def prove(sub: Subproblem, work: float = np.inf) -> None:
    """Maximise a goal without terms, until ``work`` runs out."""
    sub = without_dominated(sub)
    instance = sub.instance
    if instance.n < instance.p:
        sub.tighten()
    if not sub.closed:
        question = question_at(instance, -np.inf)._replace(pause=sub.search.pause)
        hunt = Hunt(sub.search, question, *question.counted_rows(), instance.goal)
        maximise_total(sub, hunt, work)


def maximise_total(sub: Subproblem, hunt: Hunt, work: float) -> None:
    """Run a hunt on the subproblem's sites, and pass on its selections and bounds."""
    worth, constant = hunt.worth, sub.instance.goal.constant
    lattice = Lattice.of(worth)
    # No selection is worth less, and a finite need lets prices show that the rows cannot be met.
    worst = -best_total(-worth, sub.instance) - ROUNDING * float(np.abs(worth).sum())

    def need() -> float:
        return max(worst, lattice.beyond(sub.cutoff - constant - LAST_PLACE * abs(constant)))

    for selections in hunt.rounds(need, work):
        for chosen in selections:
            sub.offer(chosen)
        sub.tighten(lattice.at_most(hunt.tree.bound - constant) + constant)
        if sub.closed:
            return
