"""The first probe: branch and bound on bitsets, with dominance and a greedy clique cover bound."""

from typing import NamedTuple

import numpy as np

from farflung.core.arrays import Ints
from farflung.core.component import Component, Role, Steps, only_if
from farflung.core.kernels.bits import Bits, after, drop, holds, intersect, put, shared, subtract
from farflung.core.kernels.jit import kernel, layout, step
from farflung.core.kernels.rules import (
    FREE,
    IN,
    Rules,
    States,
    collect,
    compile_rules,
    count_states,
    exclude_neighbours,
    exclude_others,
    needed_site,
    propagate,
    take_clique,
)
from farflung.core.kernels.stack import Stack, branch, hand_over
from farflung.core.search import Search
from farflung.core.tolerances import COUNT_ROOM
from farflung.graphs.dense import drop_dominated
from farflung.solvers.maxminmin.decision import Accept, Question, find_in
from farflung.solvers.tree import Tree, new_stack

_UNUSED, _FORCED, _USED = range(3)
_MOST_FAILURES = 8


class Sets(NamedTuple):
    alive: Bits  # the free sites
    uncovered: Bits  # those of them that no clique accounts for
    spare: Bits  # scratch space


class Trail(NamedTuple):
    """What choosing one site forces in the cliques."""

    status: Ints  # of each clique
    forced_clique: Ints  # in the order of forcing
    forced_site: Ints


@layout
def _new_sets(words: int) -> Sets:
    return Sets(np.zeros(words, np.uint64), np.zeros(words, np.uint64), np.zeros(words, np.uint64))


@step
def _reduce(
    graph: Bits, rules: Rules, state: States, sets: Sets, left: int
) -> tuple[int, int, int]:
    """Apply dominance. Returns the sites left to choose, one of least degree, and the work."""
    alive = sets.alive
    work = 0
    while True:
        work += shared(alive, alive) * (20 + 6 * len(alive))
        if not drop_dominated(graph, rules, alive, sets.spare):
            break
    sparsest, fewest = -1, len(graph) + 1
    site = after(alive, -1)
    while site >= 0 and left:
        degree = shared(graph[site], alive)
        if degree == 1 and not len(rules.limit):
            # With no rows, a site that is in no conflict can replace any other.
            state[site] = IN
            left -= 1
            drop(alive, site)
        elif degree < fewest:
            sparsest, fewest = site, degree
        site = after(alive, site)
    if not left:
        subtract(alive, alive)
    exclude_others(state, alive)
    return left, sparsest, work


@step
def _fails_by_propagation(
    graph: Bits, site: int, cliques: Bits, trail: Trail, possible: Bits
) -> bool:
    """Whether ``site`` and some unused cliques cannot each give a site. Those are then used.

    This is unit propagation, as in MaxSAT bounds for maximum clique: choosing the site may leave a
    clique one member, which must be chosen too, and so on.
    """
    status, forced_clique, forced_site = trail
    forced = 0
    empty = -1
    for word in range(len(possible)):
        possible[word] = ~graph[site, word]
    clique, quiet = 0, 0
    while empty < 0 and quiet < len(cliques):
        quiet += 1
        if status[clique] == _UNUSED:
            members = shared(cliques[clique], possible)
            if members == 0:
                empty = clique
            elif members == 1:
                member = after(cliques[clique], -1)
                while not holds(possible, member):
                    member = after(cliques[clique], member)
                subtract(possible, graph[member])
                forced_clique[forced], forced_site[forced] = clique, member
                status[clique] = _FORCED
                forced += 1
                quiet = 0
        clique = clique + 1 if clique + 1 < len(cliques) else 0
    # Walk back, and use up only the cliques that helped to empty this one.
    unexplained = possible
    for word in range(len(possible)):
        unexplained[word] = (
            cliques[empty, word] & ~graph[site, word] if empty >= 0 else np.uint64(0)
        )
    for at in range(forced - 1, -1, -1):
        clique = forced_clique[at]
        around = graph[forced_site[at]]
        status[clique] = _USED if shared(around, unexplained) else _UNUSED
        if status[clique] == _USED:
            for word in range(len(possible)):
                rest = cliques[clique, word] & ~graph[site, word]
                unexplained[word] = (unexplained[word] & ~around[word]) | rest
            drop(unexplained, forced_site[at])
    if empty >= 0:
        status[empty] = _USED
    return empty >= 0


@step
def _leave_uncovered(graph: Bits, sets: Sets, cliques: Bits, trail: Trail) -> int:
    """Find a branching set: any selection larger than ``len(cliques)`` holds an uncovered site.

    The rest give one site a clique at most, even with those that failed by propagation. Returns the
    work.
    """
    uncovered = sets.uncovered
    tries, failures = 1, 0
    intersect(uncovered, sets.alive, sets.alive)
    for clique in range(len(cliques)):
        take_clique(graph, uncovered, cliques[clique])
        trail.status[clique] = _UNUSED
    site = after(uncovered, -1)
    while site >= 0 and failures < _MOST_FAILURES:
        if _fails_by_propagation(graph, site, cliques, trail, sets.spare):
            drop(uncovered, site)
        else:
            failures += 1
        tries += 1
        site = after(uncovered, site)
    return tries * len(cliques) * (10 + 2 * len(uncovered))


@step
def _of_max_degree(graph: Bits, alive: Bits, among: Bits) -> int:
    best, most = -1, 0
    site = after(among, -1)
    while site >= 0:
        degree = shared(graph[site], alive)
        if degree > most:
            best, most = site, degree
        site = after(among, site)
    return best


@step
def _narrow_to_quota(
    graph: Bits, rules: Rules, state: States, sets: Sets, group: Sets, cliques: Bits, trail: Trail
) -> tuple[bool, int]:
    """Cover each group that a row still wants sites of, and keep the least branching set.

    Returns whether that is a group's, and the work.
    """
    narrowed, work = False, 0
    for row in range(len(rules.limit)):
        first, end = rules.row_start[row], rules.row_start[row + 1]
        if first == end or not rules.row_value[first] == rules.row_value[end - 1] < 0:
            continue
        wanted = np.ceil(rules.limit[row] / rules.row_value[first] - COUNT_ROOM)
        if wanted < 2:
            continue
        subtract(group.alive, group.alive)
        for site in rules.row_site[first:end]:
            wanted -= state[site] == IN
            if state[site] == FREE:
                put(group.alive, site)
        if 0 < wanted <= len(cliques):
            work += _leave_uncovered(graph, group, cliques[: int(wanted) - 1], trail)
            if shared(group.uncovered, sets.alive) < shared(sets.uncovered, sets.alive):
                intersect(sets.uncovered, group.uncovered, group.uncovered)
                narrowed = True
    return narrowed, work


@kernel
def explore(graph: Bits, rules: Rules, stack: Stack, cutoff: float, budget: int) -> bool:
    """An empty ``graph`` leaves only the rows to satisfy."""
    p = len(stack.state) - 2
    sets, group = _new_sets(graph.shape[1]), _new_sets(graph.shape[1])
    alive, uncovered, around = sets
    cliques = np.zeros((p, graph.shape[1]), np.uint64)
    trail = Trail(np.zeros(p, np.int64), np.zeros(p, np.int64), np.zeros(p, np.int64))
    while stack.size[0] and budget > 0:
        state = stack.state[stack.size[0] - 1]
        budget -= 4 * len(state) + 8 * len(rules.row_site)
        by_rows = len(rules.limit) or not len(graph)
        left = propagate(rules, state, p) if by_rows else count_states(state, p)[0]
        site, by_quota = -1, False
        if left > 0 and len(graph):
            collect(state, FREE, alive)
            left, site, work = _reduce(graph, rules, state, sets, left)
            budget -= work
            budget -= _leave_uncovered(graph, sets, cliques[: max(left - 1, 0)], trail)
            by_quota, work = _narrow_to_quota(
                graph, rules, state, sets, group, cliques[:left], trail
            )
            budget -= work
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
            site = _of_max_degree(graph, alive, fewer)
        needed = needed_site(rules, state)
        if needed >= 0 and not by_quota:
            site = needed
        while site < 0 or state[site] != FREE:
            site += 1
        branch(stack, site, np.inf)
        if len(graph):
            exclude_neighbours(graph[site], stack.state[stack.size[0] - 1], site)
    return False


COMPONENT = Component(
    "clique cover branch and bound",
    Role.PROOF,
    lambda question: only_if(not question.extra, "the count is free"),
)


def probe(search: Search, question: Question, accept: Accept) -> Steps[bool]:
    matrix, limit, _ = question.rows.one_sided
    rules = compile_rules(matrix, limit, question.graph)
    root = new_stack(np.zeros(matrix.shape[1], dtype=np.int8), np.empty(0), question.p)
    tree = Tree(search, explore, question.graph, rules, root, node_work=question.graph.size * 20)
    return find_in(tree, 0.0, accept)
