"""A probe for quotas that fix each group's count: it places the group with the fewest choices.

That is the first-fail rule of constraint programming, with arc consistency (Mackworth, 1977) and
a greedy clique cover of each group.
"""

from typing import NamedTuple

import numpy as np

from farflung.core.arrays import Ints, indicator
from farflung.core.component import Acceptance, Component, Role, only_if
from farflung.core.kernels.bits import Bits, after, intersect, lowest, packed, shared, subtract
from farflung.core.kernels.jit import kernel, step
from farflung.core.kernels.rules import (
    FREE,
    IN,
    Rules,
    collect,
    compile_rules,
    exclude_others,
    propagate,
    take_clique,
)
from farflung.core.kernels.stack import Stack, branch, hand_over
from farflung.core.search import Search
from farflung.solvers.maxminmin.decision import Accept, Question, find_in
from farflung.solvers.maxminmin.quotas import quotas_in
from farflung.solvers.scheduler import Task
from farflung.solvers.tree import Tree, new_stack

_SHARE = 4.0  # of the work, where the clique cover search has 1


class Groups(NamedTuple):
    graph: Bits
    members: Bits
    need: Ints


@step
def _drop_unsupported(graph: Bits, group: Bits, alive: Bits, barred: Bits) -> bool:
    """Drop the other sites that conflict with every live one of a group. True if there were any."""
    intersect(barred, alive, alive)
    subtract(barred, group)
    for word in range(len(alive)):
        left = group[word] & alive[word]
        while left:
            intersect(barred, barred, graph[64 * word + lowest(left)])
            if after(barred, -1) < 0:
                return False
            left &= left - np.uint64(1)
    subtract(alive, barred)
    return after(barred, -1) >= 0


@step
def _narrow(groups: Groups, left: Ints, alive: Bits, spare: Bits) -> None:
    for group in range(len(left)):
        if not left[group]:
            subtract(alive, groups.members[group])
    changed = True
    while changed:
        changed = False
        for group in range(len(left)):
            if left[group]:
                changed |= _drop_unsupported(groups.graph, groups.members[group], alive, spare)


@step
def _branching_site(groups: Groups, left: Ints, alive: Bits, uncovered: Bits, clique: Bits) -> int:
    """A group that lacks k sites has one outside any k - 1 cliques. -1 if some group has none."""
    site, fewest = -1, len(groups.graph) + 1
    for group in range(len(left)):
        if left[group]:
            intersect(uncovered, alive, groups.members[group])
            for _ in range(left[group] - 1):
                take_clique(groups.graph, uncovered, clique)
            count = shared(uncovered, uncovered)
            if count < fewest:
                fewest = count
                site = after(uncovered, -1)
    return site


@kernel
def explore(groups: Groups, rules: Rules, stack: Stack, cutoff: float, budget: int) -> bool:
    graph, p = groups.graph, len(stack.state) - 2
    words = graph.shape[1]
    alive, chosen = np.zeros(words, np.uint64), np.zeros(words, np.uint64)
    left = np.zeros(len(groups.need), np.int64)
    while stack.size[0] and budget > 0:
        state = stack.state[stack.size[0] - 1]
        budget -= 4 * len(state) + 10 * p * words
        collect(state, FREE, alive)
        collect(state, IN, chosen)
        site = after(chosen, -1)
        while site >= 0:
            subtract(alive, graph[site])
            site = after(chosen, site)
        for group in range(len(left)):
            left[group] = groups.need[group] - shared(chosen, groups.members[group])
        if shared(chosen, chosen) == p and propagate(rules, state, p) == 0:
            hand_over(stack)
            return True
        _narrow(groups, left, alive, chosen)
        site = _branching_site(groups, left, alive, rules.uncovered, rules.clique)
        if site < 0:
            stack.size[0] -= 1
        else:
            exclude_others(state, alive)
            branch(stack, site, np.inf)
    return False


def _suits(question: Question) -> Acceptance:
    quotas = (
        [] if question.extra or not len(question.graph) else quotas_in(question.rows, question.p)
    )
    fixed = len(quotas) > 1 and sum(quota.need for quota in quotas) == question.p
    return only_if(fixed, "no quotas fix the count of each group")


COMPONENT = Component("search by groups", Role.PROOF, _suits)


def task(search: Search, question: Question, accept: Accept) -> Task[bool]:
    n, quotas = len(question.graph), quotas_in(question.rows, question.p)
    members = packed(np.array([indicator(quota.sites, n) > 0 for quota in quotas]))
    groups = Groups(question.graph, members, np.array([quota.need for quota in quotas]))
    rules = compile_rules(*question.rows.one_sided[:2])
    root = new_stack(np.zeros(n, dtype=np.int8), np.empty(0), question.p)
    return Task(find_in(Tree(search, explore, groups, rules, root), 0.0, accept), _SHARE)
