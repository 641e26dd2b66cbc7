"""Kernels for the concave relaxation of the sum over pairs, and the maxsumsum search on it.

A concave function lies below its tangent at any point ``y``, so the tangent at the best selection
for its gradient is a bound, however far ``y`` is from the maximum.
"""

from typing import NamedTuple

import numpy as np

from farflung.core import limits
from farflung.core.arrays import Floats, Ints
from farflung.core.component import Component, Role
from farflung.core.kernels.jit import kernel, layout, step
from farflung.core.kernels.rules import FREE, Rules, States, propagate
from farflung.core.kernels.select import top_first
from farflung.core.kernels.stack import Stack, branch, fix_by_weights, gather, hand_over, split
from farflung.core.limits import Limit
from farflung.solvers.maxsumsum.clusters import Clusters, limit_count, most_undecided
from farflung.solvers.maxsumsum.exchange import (
    bend_between,
    best_partner,
    follow_fixings,
    restore_sum,
    shift,
    steepest_site,
)
from farflung.solvers.maxsumsum.local_cuts import (
    Tallies,
    empty_slot,
    enforce,
    no_tallies,
    tallies_in,
)
from farflung.solvers.maxsumsum.penalties import (
    Penalties,
    admit_broken,
    admit_cliques,
    admit_priced,
    bend_within,
    follow_exchange,
    move_anchors,
    new_penalties,
    set_bends,
    set_prices,
    standing,
)

# None of these bears on whether a bound is valid.
_FIRMNESS = 0.3  # of a row, as a share of the mean second derivative along an exchange
_OVERUSE = 0.2  # sites by which a row may be broken at a node that is branched on
_DUE = 0.2  # the ascent's possible rise, over the prices' drift, at which their anchors move
_PASS_STEPS = 40  # after which the anchors move anyway, and one more for each row
# Clique inequalities that one node may hold.
CLIQUE_ROWS: Limit[int] = 300
_NODE_CARE = 3.0

CLUSTER_BRANCHING = Component("branching on clusters", Role.PROOF)


class Quadratic(NamedTuple):
    """``linear @ x + x @ curvature @ x / 2``, concave where ``sum(x) = p``."""

    curvature: Floats
    linear: Floats
    p: int


def quadratic(matrix: Floats, linear: Floats, diagonal: Floats, p: int) -> Quadratic:
    curvature = matrix.copy()
    np.fill_diagonal(curvature, diagonal)
    return Quadratic(curvature, linear - diagonal / 2, p)


class Point(NamedTuple):
    """Where a node's ascent stands: the parts of its memo."""

    memo: Floats
    y: Floats
    pull: Floats  # curvature @ y
    prices: Floats  # of the rules' rows
    tallies: Tallies


@layout
def point_in(memo: Floats, n: int, rules: int) -> Point:
    end = 2 * n + rules
    return Point(memo, memo[:n], memo[n : 2 * n], memo[2 * n : end], tallies_in(memo[end:], n))


def new_point(form: Quadratic, y: Floats, prices: Floats, *, separated: bool = False) -> Point:
    slots = limits.COUNT_ROWS if CLUSTER_BRANCHING.accepts() else 0
    slots += min(CLIQUE_ROWS, 8 * form.p) if separated else 0
    memo = np.concatenate([y, form.curvature @ y, prices, no_tallies(len(y), slots)])
    return point_in(memo, len(y), len(prices))


class Scratch(NamedTuple):
    merit: Floats  # the linear part, less the rows' tolls
    gradient: Floats
    chosen: Ints
    free: Ints
    rows: Penalties


@layout
def new_scratch(point: Point, priced_rows: int) -> Scratch:
    n, rules = len(point.y), len(point.prices)
    rows = new_penalties(n, rules, len(point.tallies.sign) + min(rules, priced_rows))
    return Scratch(np.zeros(n), np.zeros(n), np.zeros(n, np.int64), np.zeros(n, np.int64), rows)


class Ascent(NamedTuple):
    bound: float
    least: float  # ``top_first``'s two edges
    runner_up: float
    settled: bool  # whether other prices are unlikely to change the verdict
    steps: int
    work: int


@step
def _climb(
    form: Quadratic,
    y: Floats,
    pull: Floats,
    rows: Penalties,
    gradient: Floats,
    free: Ints,
    left: int,
    cutoff: float,
    care: float,
    firmness: float,
    most_steps: float,
) -> Ascent:
    """Ascend until the bound is settled, or the anchors are what holds it back."""
    curvature, linear = form.curvature, form.linear
    n, count = len(y), len(free)
    value = 0.0
    for site in range(n):
        value += y[site] * (linear[site] + pull[site] / 2)
    steps = passes = 0
    while True:
        for site in free:
            gradient[site] = linear[site] + pull[site] - rows.tolls[site]
        up = steepest_site(gradient, y, free)
        if rows.size[0] and up >= 0:
            passes += set_bends(rows, up, firmness)
        down = best_partner(curvature, rows.bends, gradient, y, free, up)
        if steps % 4 == 0 or down < 0:
            rise, least, runner_up = top_first(gradient, free, count, left)
            for site in free:
                rise -= gradient[site] * y[site]
            credit, drift, squares, most = standing(rows)
            level = value + credit if left else value
            doubt = 2 * squares / firmness  # what better prices might yet take off the level
            clear = (rise + doubt) * care <= level - doubt - cutoff
            settled = (clear and most <= _OVERUSE * firmness) or (down < 0 and not drift)
            due = steps > 0 and rise < _DUE * drift
            if settled or due or level + rise <= cutoff or down < 0 or steps > most_steps:
                work = (steps + 4) * (n + 8 * count + 6 * rows.size[0]) + passes * n // 3
                return Ascent(level + rise, least, runner_up, settled, steps, work)
        slope = gradient[up] - gradient[down]
        bend = bend_between(curvature, up, down)
        length = min(y[down], 1 - y[up])
        length = min(length, slope / (bend + bend_within(rows, up, down, 0.0, firmness)))
        length = min(length, slope / (bend + bend_within(rows, up, down, length, firmness)))
        value += length * (linear[up] + pull[up] - linear[down] - pull[down] - bend * length / 2)
        shift(curvature, pull, y, up, length)
        shift(curvature, pull, y, down, -length)
        passes += follow_exchange(rows, up, down, length, firmness)
        steps += 1


@step
def _usual_firmness(form: Quadratic) -> float:
    """Enough for a row to weigh about as much in an exchange as the objective does."""
    n = len(form.linear)
    total = 0.0
    for site in range(n):
        total += bend_between(form.curvature, 0, site)
        total += abs(form.linear[site] - form.linear[0]) / n
    return _FIRMNESS * total / n if total else 1.0


@kernel
def relax(
    form: Quadratic,
    rules: Rules,
    state: States,
    point: Point,
    scratch: Scratch,
    cutoff: float,
    care: float,
) -> tuple[float, int]:
    """Bound one node and fix sites in it. Returns the bound and the work done."""
    n = len(state)
    y, pull, tallies = point.y, point.pull, point.tallies
    rows, merit, gradient = scratch.rows, scratch.merit, scratch.gradient
    if not enforce(tallies, state):
        return -np.inf, n
    admit_priced(rows, rules, point.prices, tallies)
    firmness = usual = _usual_firmness(form)
    best = np.inf
    work = rows.size[0] * n
    effort = 0.0
    while effort < 2 * care:
        left = propagate(rules, state, form.p)
        if left < 0:
            return -np.inf, work
        _, count = gather(state, scratch.chosen, scratch.free)
        free = scratch.free[:count]
        if not effort:
            set_prices(rows, y, 0.0)
        for site in range(n):
            merit[site] = form.linear[site] - rows.tolls[site]
        follow_fixings(form.curvature, state, y, pull)
        restore_sum(form.curvature, pull, merit, y, free, count, left)
        set_prices(rows, y, firmness)
        size = rows.size[0]
        stint = 20 + count / 4
        most_steps = _PASS_STEPS + size if size else care * stint
        ascent = _climb(
            form, y, pull, rows, gradient, free, left, cutoff, care, firmness, most_steps
        )
        best = min(best, ascent.bound)
        work += ascent.work + size * n // 2 + 8 * len(rules.row_site)
        if best <= cutoff or not left:
            break
        slack = ascent.bound - cutoff
        fix_by_weights(state, gradient, free, count, ascent.least, ascent.runner_up, slack)
        move_anchors(rows, point.prices, tallies)
        admit_broken(rows, rules, y)
        if len(rules.conflicts):
            work += admit_cliques(rows, tallies, rules.conflicts, free, y, gradient)
        if rows.size[0] == size and (ascent.settled or not size):
            break
        effort += (ascent.steps + 4) / (stint + size)
        # Firmer rows find their prices in fewer passes, but make each pass longer.
        if not ascent.steps:
            firmness = min(2 * firmness, 1000 * usual)
        elif ascent.steps > most_steps:
            firmness = max(firmness / 2, usual / 10)
    return best, work


class Plan(NamedTuple):
    form: Quadratic
    clusters: Clusters
    frontier: int  # while fewer nodes are open, the one with the best bound is next
    priced_rows: int  # the most of the rules' rows at one node


@step
def _best_to_top(stack: Stack) -> None:
    best = top = stack.size[0] - 1
    for node in range(top):
        if stack.bound[node] > stack.bound[best]:
            best = node
    if best == top:
        return
    state, memo, bound = stack.state, stack.memo, stack.bound
    bound[top], bound[best] = bound[best], bound[top]
    for site in range(state.shape[1]):
        state[top, site], state[best, site] = state[best, site], state[top, site]
    for at in range(memo.shape[1]):
        memo[top, at], memo[best, at] = memo[best, at], memo[top, at]


@step
def _likeliest_site(state: States, y: Floats) -> int:
    """The free site with the largest fraction, or else one that is wholly in."""
    best, most = -1, -np.inf
    for site in range(len(state)):
        share = y[site] if y[site] < 0.999 else 1e-3
        if state[site] == FREE and share > most:
            best, most = site, share
    return best


@kernel
def explore(plan: Plan, rules: Rules, stack: Stack, cutoff: float, budget: int) -> bool:
    form, clusters = plan.form, plan.clusters
    n, rows = len(form.linear), len(rules.limit)
    scratch = new_scratch(point_in(stack.memo[0], n, rows), plan.priced_rows)
    running = np.zeros(n + 1)
    counts = np.zeros(len(clusters.start))
    diving = True  # each round starts with a dive, as that is what finds selections
    while stack.size[0] and budget > 0:
        if not diving and stack.size[0] < plan.frontier:
            _best_to_top(stack)
            budget -= stack.size[0] + stack.memo.shape[1]
        top = stack.size[0] - 1
        state, bound = stack.state[top], stack.bound[top]
        point = point_in(stack.memo[top], n, rows)
        if bound > cutoff:
            bound, work = relax(form, rules, state, point, scratch, cutoff, _NODE_CARE)
            budget -= work + n + 3 * len(counts)
        left = propagate(rules, state, form.p) if bound > cutoff else -1
        if left < 0:
            stack.size[0] -= 1
            diving = False
            continue
        if left == 0:
            hand_over(stack)
            return True
        cluster = most_undecided(clusters, point.tallies, point.y, running, counts)
        slot = empty_slot(point.tallies) if cluster >= 0 else -1
        # Branching on sites ends within as many more nodes as there are sites left to choose.
        if slot < 0 or stack.size[0] + left >= len(stack.bound):
            branch(stack, _likeliest_site(state, point.y), bound)
            continue
        count = counts[cluster]
        nearer = 1.0 if count - np.floor(count) < 0.5 else -1.0
        child = point_in(stack.memo[split(stack, bound)], n, rows)
        limit_count(clusters, child.tallies, slot, cluster, nearer, count)
        limit_count(clusters, point.tallies, slot, cluster, -nearer, count)
    return False
