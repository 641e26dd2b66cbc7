"""maxminsum: bound the least total by weighted means of terms that are each at least as large.

The terms are the totals of the sites chosen so far, which are linear in the others, and the mean of
all ``p`` totals, which is concave. The weights come from an exponential method of multipliers.
"""

from typing import NamedTuple

import numpy as np

from farflung._arrays import Floats, Ints
from farflung._instance import Instance
from farflung._kernels.exchange import restore_sum, shift, steepest_pair
from farflung._kernels.jit import kernel, step
from farflung._kernels.rules import FREE, OUT, Rules, States, charge, reprice, settle
from farflung._kernels.select import top_first
from farflung._kernels.stack import Stack, branch, fix_by_weights, gather, hand_over
from farflung._search import Search
from farflung.solvers.native.concave import Quadratic, follow_fixings
from farflung.solvers.native.screening import Core, screen
from farflung.solvers.native.tree import Tree, maximise, new_stack, rules_of, whole_step


class Totals(NamedTuple):
    mean: Quadratic
    d: Floats
    existing: Floats
    knobs: Floats


class Node(NamedTuple):
    """Views of one node's memo, and scratch space. Term ``n`` is the mean."""

    y: Floats
    pull: Floats
    trust: Floats  # each term's multiplier
    prices: Floats
    chosen: Ints
    free: Ints
    terms: Floats  # each term's value at y
    weights: Floats
    gradient: Floats
    best_gradient: Floats
    tolls: Floats


@step
def _weigh(data: Totals, node: Node, softness: float) -> tuple[float, float]:
    """Weigh the lowest terms most and set the gradient. Returns their weighted mean and least."""
    n, terms, weights, gradient = len(node.y), node.terms, node.weights, node.gradient
    lowest = terms[n]
    for site in node.chosen:
        lowest = min(lowest, terms[site])
    weights[n] = total = node.trust[n] * np.exp((lowest - terms[n]) / softness)
    for site in node.chosen:
        weights[site] = node.trust[site] * np.exp((lowest - terms[site]) / softness)
        total += weights[site]
    weights[n] /= total
    value = weights[n] * terms[n]
    for site in range(n):
        gradient[site] = weights[n] * (data.mean.linear[site] + node.pull[site]) - node.tolls[site]
    for site in node.chosen:
        weights[site] /= total
        value += weights[site] * terms[site]
        row, weight = data.d[site], weights[site]
        for other in range(n):
            gradient[other] += weight * row[other]
    return value, lowest


@step
def _exchange(data: Totals, node: Node, softness: float) -> bool:
    """One Newton step on the soft minimum along the most promising pair."""
    n, y, mean = len(node.y), node.y, data.mean
    up, down, bend = steepest_pair(mean.curvature, node.gradient, y, node.free, len(node.free))
    if up < 0:
        return False
    rise = mean.linear[up] + node.pull[up] - mean.linear[down] - node.pull[down]
    average, square = node.weights[n] * rise, node.weights[n] * rise**2
    for site in node.chosen:
        change = data.d[site, up] - data.d[site, down]
        average, square = (
            average + node.weights[site] * change,
            square + node.weights[site] * change**2,
        )
    second = node.weights[n] * bend + max(0.0, square - average**2) / softness
    length = min(y[down], 1 - y[up], (node.gradient[up] - node.gradient[down]) / second)
    widest = abs(rise - average)
    for site in node.chosen:
        widest = max(widest, average - data.d[site, up] + data.d[site, down])
    length = min(length, data.knobs[3] * softness / widest)  # beyond this the weights are no guide
    node.terms[n] += length * (rise - bend * length / 2)
    for site in node.chosen:
        node.terms[site] += length * (data.d[site, up] - data.d[site, down])
    shift(mean.curvature, node.pull, y, up, length)
    shift(mean.curvature, node.pull, y, down, -length)
    return True


@step
def _total_at(data: Totals, y: Floats, site: int) -> float:
    total, row = data.existing[site], data.d[site]
    for other in range(len(y)):
        total += row[other] * y[other]
    return total


@step
def _lowest_bound(
    data: Totals, rules: Rules, node: Node, left: int, cutoff: float, above: float
) -> tuple[float, int]:
    """The best bound met while climbing, whose gradient is kept, and the steps taken."""
    n, y, free = len(node.y), node.y, node.free
    node.terms[n], credit = 0.0, charge(rules, node.prices, node.tolls)
    for site in range(n):
        node.terms[n] += y[site] * (data.mean.linear[site] + node.pull[site] / 2)
    for site in node.chosen:
        node.terms[site] = _total_at(data, y, site)
    best, softness, steps = np.inf, data.knobs[0] * (above - cutoff), 0
    while steps < data.knobs[1]:
        bound, lowest = _weigh(data, node, softness)
        bound += credit + top_first(node.gradient, free, len(free), left)[0]
        for site in free:
            bound -= node.gradient[site] * y[site]
        for site in range(n if len(node.prices) else 0):
            bound -= node.tolls[site] * y[site]
        if bound < best:
            best = bound
            for site in free:
                node.best_gradient[site] = node.gradient[site]
        steps += 1
        if best <= cutoff or best - lowest < data.knobs[4] * (lowest - cutoff):
            break
        if not _exchange(data, node, softness) or steps % int(data.knobs[2]) == 0:
            node.trust[n] = max(node.weights[n], 1e-3)
            for site in node.chosen:
                node.trust[site] = max(node.weights[site], 1e-3)
            if reprice(rules, node.prices, y, (best - cutoff) / 2):
                credit = charge(rules, node.prices, node.tolls)
    return best, steps


@step
def _drop_hopeless(
    data: Totals, node: Node, state: States, order: Ints, left: int, base: float, cutoff: float
) -> int:
    """Drop each site that fails once its own total, as if it were chosen, joins the terms."""
    mixed, dropped, count = node.gradient, 0, len(node.free)
    for at in range(count):
        order[at] = node.free[at]
    for site in node.free:
        row, own = data.d[site], data.existing[site]
        for other in node.chosen:
            own += row[other]
        for share in (data.knobs[5], data.knobs[6]):
            if state[site] == FREE and share > 0:
                for other in node.free:
                    mixed[other] = share * row[other] + (1 - share) * node.best_gradient[other]
                mixed[site] = -np.inf
                bound = share * own + (1 - share) * (base + node.best_gradient[site])
                if bound + top_first(mixed, order, count, left - 1)[0] <= cutoff:
                    state[site], dropped = OUT, dropped + 1
    return dropped


@kernel
def explore(data: Totals, rules: Rules, stack: Stack, cutoff: float, budget: int) -> bool:
    n, mean = len(data.d), data.mean
    scratch, lists = np.zeros((5, n + 1)), np.zeros((3, n), dtype=np.int64)
    while stack.size[0] and budget > 0:
        top = stack.size[0] - 1
        state, memo = stack.state[top], stack.memo[top]
        left = settle(rules, state, mean.p) if stack.bound[top] > cutoff else -1
        budget -= 4 * n + 8 * len(rules.row_site)
        if left < 0:
            stack.size[0] -= 1
            continue
        if left == 0:
            hand_over(stack)
            return True
        taken, count = gather(state, lists[0], lists[1])
        node = Node(
            memo[:n], memo[n : 2 * n], memo[2 * n : 3 * n + 1], memo[3 * n + 1 :],
            lists[0][:taken], lists[1][:count],
            scratch[0], scratch[1], scratch[2][:n], scratch[3], scratch[4][:n],
        )  # fmt: skip
        follow_fixings(mean.curvature, state, node.y, node.pull)
        restore_sum(mean.curvature, node.pull, mean.linear, node.y, node.free, count, left)
        bound, steps = _lowest_bound(data, rules, node, left, cutoff, stack.bound[top])
        budget -= steps * (n * (taken + 6) // 2 + 10 * count + 30 * taken)
        if bound <= cutoff:
            stack.size[0] -= 1
            continue
        stack.bound[top] = min(stack.bound[top], bound)
        weights = node.best_gradient
        rest, least, runner_up = top_first(weights, node.free, count, left)
        fixed = fix_by_weights(state, weights, node.free, count, least, runner_up, bound - cutoff)
        fixed += _drop_hopeless(data, node, state, lists[2], left, bound - rest, cutoff)
        budget -= 6 * count * count
        # The site in use whose total is least brings the term that bites most.
        weakest, lowest = -1, np.inf
        for site in node.free:
            if node.y[site] > 1e-9:
                total = _total_at(data, node.y, site) - data.knobs[7] * node.y[site] * (
                    bound - cutoff
                )
                if state[site] != FREE:
                    continue
                if total < lowest:
                    weakest, lowest = site, total
        if weakest >= 0 and fixed < data.knobs[8] * count:
            branch(stack, weakest, bound)
        elif not fixed:
            branch(stack, node.free[0], bound)
    return False


KNOBS = np.array([1.0, 30, 6, 2, 0.5, 0.3, 1.0, 0, 0.3])


def prove(search: Search, instance: Instance, work: float = np.inf) -> None:
    if (root := screen(search, Core(instance, instance))) is None:
        return
    part, factor = root.core.part, 2 / instance.p
    mean = Quadratic(factor * root.form.curvature, factor * root.form.linear, part.p)
    y, rest = root.memo[: part.n], factor * root.memo[part.n :]
    trust = np.append(np.full(part.n, 0.1), 1.0)
    stack = new_stack(
        root.state, np.concatenate([y, rest[: part.n], trust, rest[part.n :]]), part.p
    )
    stack.bound[0] = root.bound
    tree = Tree(
        search, explore, Totals(mean, part.matrix, part.sum_existing, KNOBS), rules_of(part), stack
    )
    maximise(tree, lambda chosen: search.offer(part, chosen), whole_step(part), work)
