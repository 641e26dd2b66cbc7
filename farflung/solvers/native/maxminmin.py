"""Is there a selection with no two sites in conflict? Decided by branching on bitsets."""

import numpy as np

from farflung._kernels.bits import Bits, after, drop, holds, intersect, put, shared
from farflung._kernels.graph import drop_dominated
from farflung._kernels.jit import kernel, step
from farflung._kernels.rules import (
    FREE,
    IN,
    OUT,
    Rules,
    States,
    compile_rules,
    needed_site,
    remove_cliques,
    settle,
)
from farflung._kernels.stack import Stack, branch, hand_over
from farflung._search import Search
from farflung.solvers.native.tree import Tree, new_stack
from farflung.solvers.threshold import Accept, Question


@step
def _reduce(
    graph: Bits, rules: Rules, state: States, sets: Bits, left: int
) -> tuple[int, int, int]:
    """Apply dominance to the live sites. Returns the sites left, the least crowded one, the work."""
    alive, work = sets[0], 0
    while True:
        work += shared(alive, alive) * (20 + 6 * len(alive))
        if not drop_dominated(graph, rules, alive, sets[1]):
            break
    loneliest, fewest, site = -1, len(graph) + 1, after(alive, -1)
    while site >= 0 and left:
        crowd = shared(graph[site], alive)
        if crowd == 1 and not len(rules.limit):
            # With no rows, a site that is in no conflict can replace any other.
            state[site], left = IN, left - 1
            drop(alive, site)
        elif crowd < fewest:
            loneliest, fewest = site, crowd
        site = after(alive, site)
    for site in range(len(state)):
        if state[site] == FREE and not (left and holds(alive, site)):
            state[site] = OUT
    return left, loneliest, work


@step
def _most_crowded(graph: Bits, alive: Bits, among: Bits) -> int:
    best, most, site = -1, 0, after(among, -1)
    while site >= 0:
        crowd = shared(graph[site], alive)
        if crowd > most:
            best, most = site, crowd
        site = after(among, site)
    return best


@kernel
def explore(graph: Bits, rules: Rules, stack: Stack, cutoff: float, budget: int) -> bool:
    """An empty ``graph`` leaves only the rows to satisfy."""
    sets = np.zeros((3, graph.shape[1]), dtype=np.uint64)
    alive, uncovered, around = sets[0], sets[1], sets[2]
    p = len(stack.state) - 2
    while stack.size[0] and budget > 0:
        state, left = stack.state[stack.size[0] - 1], p
        budget -= 4 * len(state) + 8 * len(rules.row_site)
        if len(rules.limit) or not len(graph):
            left = settle(rules, state, p)
        else:
            for site in range(len(state)):
                left -= state[site] == IN
        site = -1
        if left > 0 and len(graph):
            for word in range(len(alive)):
                alive[word] = 0
            for site in range(len(state)):
                if state[site] == FREE:
                    put(alive, site)
            left, site, work = _reduce(graph, rules, state, sets, left)
            budget -= work
            # A clique holds one site at most, so some site outside left - 1 cliques is chosen.
            intersect(uncovered, alive, alive)
            remove_cliques(graph, uncovered, around, left - 1)
            if left and after(uncovered, -1) < 0:
                left = -1
        if left < 0:
            stack.size[0] -= 1
            continue
        if left == 0:
            hand_over(stack)
            return True
        if len(graph):
            # Work through whichever is smaller: the sites outside the cliques, or a neighbourhood.
            intersect(around, graph[site], alive)
            fewer = uncovered if shared(uncovered, alive) < shared(around, alive) else around
            site = _most_crowded(graph, alive, fewer)
        needed = needed_site(rules, state)
        if needed >= 0:
            site = needed
        while site < 0 or state[site] != FREE:
            site += 1
        branch(stack, site, np.inf)
        child = stack.state[stack.size[0] - 1]
        other = after(graph[site], -1) if len(graph) else -1
        while other >= 0:
            child[other] = OUT if other != site else IN
            other = after(graph[site], other)
    return False


def decide(search: Search, question: Question, accept: Accept, work: float = np.inf) -> bool | None:
    """Whether an accepted selection exists; None when ``work`` ran out first."""
    matrix, limit, _ = question.rows.one_sided
    rules = compile_rules(matrix, limit, question.graph)
    root = new_stack(np.zeros(matrix.shape[1], dtype=np.int8), np.empty(0), question.p)
    tree = Tree(search, explore, question.graph, rules, root)
    for selections in tree.rounds(lambda: 0.0, work):
        if any(accept(chosen, None) for chosen in selections):
            return True
    return False if tree.finished else None
