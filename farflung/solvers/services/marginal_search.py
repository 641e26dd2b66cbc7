"""Branch and bound for obnoxious services, from the value of adding each site alone.

Such a term never rises as sites are added, so a completion is worth at most what its worst site
alone leaves. Covering, travel and totals gain at most the sum of the best marginal gains. That
bounds the goal and each row with a term, for each free site. A node drops the sites that fall
short, sorts the others from the best down, and has a child for each as the last of the completion.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from farflung.core.arrays import Floats, Ints, in_blocks
from farflung.core.component import Acceptance, Component, Role, Steps, only_if
from farflung.core.instance import Instance
from farflung.core.kernels.bits import Bits, holds, intersect
from farflung.core.kernels.jit import kernel, step
from farflung.core.kernels.rules import FREE, IN, OUT, Rules, States, count_states, propagate
from farflung.core.kernels.select import top_first
from farflung.core.kernels.stack import Stack, gather, hand_over
from farflung.core.memory import require_memory
from farflung.core.subproblem import Subproblem
from farflung.core.term import Term
from farflung.core.tolerances import ROUNDING
from farflung.solvers.aspiration import maximise_with_aspiration
from farflung.solvers.tree import Tree, new_stack, rules_of
from farflung.terms.service import Service

_MOST_CELLS = 50_000_000  # sites times demand points, which take 400 MB
_LANES = 32  # running sums, so that the CPU can add several at once
# A memo holds the count to choose, the next child and the number of free sites, which is 0 until
# they are sorted. Then come those sites, each followed by its bound.
COUNT, NEXT, LISTED, SITES = range(4)


class Tables(NamedTuple):
    merit: Floats  # [site, point] times its weight's size; each service is padded to whole lanes
    floor: Floats  # what any selection gives a point
    start: Ints  # of each service's points
    # The forms are the goal and then the rows with terms.
    weights: Floats  # [form, service], negative for an obnoxious one
    linear: Floats  # [form, site]
    constant: Floats  # such that a row must be above 0


class Scratch(NamedTuple):
    served: Floats
    lanes: Floats
    now: Floats  # each service's sum for the chosen sites
    after: Floats  # [service, site], with that site as well
    gains: Floats
    bounds: Floats
    chosen: Ints
    free: Ints
    joinable: Bits  # for each clique of conflicts


def _services(instance: Instance) -> list[Service]:
    return [term for term in instance.terms if isinstance(term, Service)]


def is_meant_for(instance: Instance) -> bool:
    return any(service.obnoxious for service in _services(instance))


def takes(terms: Sequence[Term], n: int) -> Acceptance:
    sizes = [len(term.points) for term in terms if isinstance(term, Service)]
    return only_if(0 < len(sizes) == len(terms), "a term is no sum over demand points") and only_if(
        n * sum(sizes) <= _MOST_CELLS, "the table of sites and demand points is too large"
    )


def _suits(instance: Instance) -> Acceptance:
    rows = instance.rows
    apart = instance.goal.own is None and len(rows.scoutable) == len(rows.with_terms)
    return takes(instance.terms, instance.n) and only_if(apart, "your variables join a criterion")


COMPONENT = Component("branching on the worst site", Role.PROOF, _suits)


@step
def _sum_of_better(ours: Floats, theirs: Floats, first: int, end: int, lanes: Floats) -> float:
    for lane in range(_LANES):
        lanes[lane] = 0.0
    for block in range(first, end, _LANES):
        for lane in range(_LANES):
            at = np.uint64(block + lane)  # spares the test for a negative index
            lanes[lane] += ours[at] if ours[at] > theirs[at] else theirs[at]
    total = 0.0
    for lane in range(_LANES):
        total += lanes[lane]
    return total


@step
def _evaluate(data: Tables, scratch: Scratch, taken: int, count: int) -> None:
    served = scratch.served
    for point in range(len(served)):
        served[point] = data.floor[point]
    for at in range(taken):
        row = data.merit[scratch.chosen[at]]
        for point in range(len(served)):
            served[point] = row[point] if row[point] > served[point] else served[point]
    for term in range(len(scratch.now)):
        first, end = data.start[term], data.start[term + 1]
        scratch.now[term] = _sum_of_better(served, served, first, end, scratch.lanes)
        for at in range(count):
            row = data.merit[scratch.free[at]]
            total = _sum_of_better(served, row, first, end, scratch.lanes)
            scratch.after[term, scratch.free[at]] = total


@step
def _bound_form(
    data: Tables, scratch: Scratch, form: int, taken: int, count: int, left: int
) -> None:
    """For each free site, the most that a form can reach with it and ``left - 1`` others."""
    rest = data.constant[form]
    for at in range(taken):
        rest += data.linear[form, scratch.chosen[at]]
    for at in range(count):
        site = scratch.free[at]
        bound = gain = data.linear[form, site]
        for term in range(len(scratch.now)):
            weight, now = data.weights[form, term], scratch.now[term]
            value = weight * scratch.after[term, site]
            bound += value + 2 * ROUNDING * abs(value)
            if weight > 0:
                gain += value - weight * now + ROUNDING * abs(weight * now)
        scratch.bounds[site], scratch.gains[site] = bound, gain
    rest += top_first(scratch.gains, scratch.free, count, left - 1)[0]
    for at in range(count):
        scratch.bounds[scratch.free[at]] += rest


@step
def _first_child(rules: Rules, memo: Floats, joinable: Bits, left: int) -> int:
    """The first place in the list by which the sites need ``left`` cliques of conflicts."""
    if not len(rules.conflicts):
        return left - 1
    cliques = 0
    for at in range(int(memo[LISTED])):
        site, clique = int(memo[SITES + 2 * at]), 0
        while clique < cliques and not holds(joinable[clique], site):
            clique += 1
        others = joinable[clique] if clique < cliques else rules.conflicts[site]
        intersect(joinable[clique], others, rules.conflicts[site])
        cliques = max(cliques, clique + 1)
        if cliques == left:
            return at
    return int(memo[LISTED])


@step
def _list_sites(
    data: Tables, scratch: Scratch, state: States, memo: Floats, left: int, cutoff: float
) -> None:
    """Drop the free sites that cannot help, and sort the others into the memo."""
    taken, count = gather(state, scratch.chosen, scratch.free)
    _evaluate(data, scratch, taken, count)
    for form in range(len(data.constant) - 1, -1, -1):
        _bound_form(data, scratch, form, taken, count, left)
        for at in range(count):
            if scratch.bounds[scratch.free[at]] <= (0.0 if form else cutoff):
                state[scratch.free[at]] = OUT
    for at in range(gather(state, scratch.chosen, scratch.free)[1]):
        site, place = scratch.free[at], SITES + 2 * at
        while place > SITES and memo[place - 1] < scratch.bounds[site]:
            memo[place], memo[place + 1] = memo[place - 2], memo[place - 1]
            place -= 2
        memo[place], memo[place + 1] = site, scratch.bounds[site]
        memo[LISTED] = at + 1


@step
def _push_child(stack: Stack) -> None:
    top = stack.size[0] - 1
    memo, child = stack.memo[top], stack.state[top + 1]
    last = int(memo[NEXT])
    for site in range(len(child)):
        child[site] = stack.state[top, site]
    for at in range(last, int(memo[LISTED])):
        child[int(memo[SITES + 2 * at])] = IN if at == last else OUT
    stack.memo[top + 1, COUNT], stack.memo[top + 1, LISTED] = memo[COUNT], 0
    stack.bound[top + 1] = stack.bound[top] = min(stack.bound[top], memo[SITES + 2 * last + 1])
    memo[NEXT] += 1
    stack.size[0] += 1


@kernel
def explore(data: Tables, rules: Rules, stack: Stack, cutoff: float, budget: int) -> bool:
    n, width = data.merit.shape
    terms = len(data.start) - 1
    scratch = Scratch(
        *(np.zeros(width), np.zeros(_LANES), np.zeros(terms), np.zeros((terms, n))),
        *(np.zeros(n), np.zeros(n), np.zeros(n, np.int64), np.zeros(n, np.int64)),
        np.zeros((len(stack.state), rules.conflicts.shape[1]), np.uint64),
    )
    while 0 < stack.size[0] < len(stack.state) and budget > 0:
        top = stack.size[0] - 1
        state, memo = stack.state[top], stack.memo[top]
        if stack.bound[top] <= cutoff or 0 < memo[LISTED] <= memo[NEXT]:
            stack.size[0] -= 1
        elif memo[LISTED]:
            _push_child(stack)
        else:
            left = propagate(rules, state, int(memo[COUNT]))
            budget -= 6 * n + 8 * len(rules.row_site)
            complete = left == 0
            if complete:  # test it by bounding its last site
                last = scratch.chosen[gather(state, scratch.chosen, scratch.free)[0] - 1]
                state[last], left = FREE, 1
            if left > 0:
                free = count_states(state, 0)[1]
                budget -= (int(memo[COUNT]) + free) * (width + free) // 3
                _list_sites(data, scratch, state, memo, left, cutoff)
                memo[NEXT] = _first_child(rules, memo, scratch.joinable, left)
            if complete and memo[LISTED]:
                state[int(memo[SITES])] = IN
                hand_over(stack)
                return True
            if not memo[LISTED]:
                stack.size[0] -= 1
    return False


def _tables(sub: Subproblem) -> Tables:
    instance, services = sub.instance, _services(sub.instance)
    start = np.cumsum([0, *(-(-len(each.points) // _LANES) * _LANES for each in services)])
    merit = np.zeros((instance.n, start[-1]))
    for service, first in zip(services, start, strict=False):
        weights = service.points.weights
        for sites in in_blocks(np.arange(instance.n), len(weights)):
            sub.clock.check()
            block = weights * service.merits(instance.positions[sites])
            merit[sites, first : first + len(weights)] = block
    forms = [(instance.goal, 0.0), *map(instance.rows.as_goal, instance.rows.scoutable)]
    signs = [-1.0 if service.obnoxious else 1.0 for service in services]
    return Tables(
        merit,
        merit.min(axis=0),
        start,
        np.array([[goal.terms.get(term, 0.0) for term in services] for goal, _ in forms]) * signs,
        np.array([np.zeros(instance.n) if goal.sites is None else goal.sites for goal, _ in forms]),
        np.array([goal.constant - floor for goal, floor in forms]),
    )


def prove(sub: Subproblem) -> Steps[None]:
    """There is a root for each count, with the least on top."""
    instance, search = sub.instance, sub.search
    if instance.goal.flat:  # which would give no order to branch in
        sub.tighten(instance.bound())
        rows = search.instance.rows
        term = max(_services(instance), key=lambda service: service.obnoxious)
        yield from prove(Subproblem.of(search.scout(int(rows.terms[term].argmax()))))
        sub.tighten()
        return
    n, counts = instance.n, np.arange(instance.most, instance.p - 1, -1)
    depth = len(counts) + instance.p
    require_memory(32.0 * n * depth, f"a search of {len(counts):,} counts", "narrow the range of p")
    root = new_stack(np.zeros(n, dtype=np.int8), np.zeros(SITES + 2 * n), depth)
    root.memo[: len(counts), COUNT], root.size[0] = counts, len(counts)
    tree = Tree(search, explore, _tables(sub), rules_of(instance), root, deepens=True)
    yield from maximise_with_aspiration(sub, tree)
