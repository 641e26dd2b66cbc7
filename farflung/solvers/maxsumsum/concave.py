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
    best_partner,
    curvature_between,
    follow_fixings,
    restore_sum,
    shift,
    steepest_site,
)
from farflung.solvers.maxsumsum.local_cuts import LocalCuts, cuts_in, empty_slot, enforce, no_cuts
from farflung.solvers.maxsumsum.penalties import (
    DualisedRows,
    admit_active,
    admit_cliques,
    admit_violated,
    curvature_within,
    follow_exchange,
    move_estimates,
    new_rows,
    residuals,
    set_curvatures,
    set_multipliers,
)

# None of these bears on whether a bound is valid.
_RHO = 0.3  # the penalty parameter, as a share of the mean curvature along an exchange
_VIOLATION = 0.2  # sites by which a row may be violated at a node that is branched on
_DUE = 0.2  # the ascent's possible rise, over the multipliers' drift, that updates the estimates
_PASS_STEPS = 40  # after which they are updated anyway, and one more for each row
# Clique inequalities that one node may hold.
CLIQUE_ROWS: Limit[int] = 300
_NODE_CARE = 3.0

CLUSTER_BRANCHING = Component("branching on clusters", Role.PROOF)


class Quadratic(NamedTuple):
    """``linear @ x + x @ hessian @ x / 2``, concave where ``sum(x) = p``."""

    hessian: Floats
    linear: Floats
    p: int


def quadratic(matrix: Floats, linear: Floats, diagonal: Floats, p: int) -> Quadratic:
    hessian = matrix.copy()
    np.fill_diagonal(hessian, diagonal)
    return Quadratic(hessian, linear - diagonal / 2, p)


class Point(NamedTuple):
    """Where a node's ascent stands: the parts of its memo."""

    memo: Floats
    y: Floats
    product: Floats  # hessian @ y
    multipliers: Floats  # of the rules' rows
    cuts: LocalCuts


@layout
def point_in(memo: Floats, n: int, rules: int) -> Point:
    end = 2 * n + rules
    return Point(memo, memo[:n], memo[n : 2 * n], memo[2 * n : end], cuts_in(memo[end:], n))


def new_point(form: Quadratic, y: Floats, multipliers: Floats, *, separated: bool = False) -> Point:
    slots = limits.COUNT_ROWS if CLUSTER_BRANCHING.accepts() else 0
    slots += min(CLIQUE_ROWS, 8 * form.p) if separated else 0
    memo = np.concatenate([y, form.hessian @ y, multipliers, no_cuts(len(y), slots)])
    return point_in(memo, len(y), len(multipliers))


class Scratch(NamedTuple):
    linear: Floats  # less the rows' penalties
    gradient: Floats
    chosen: Ints
    free: Ints
    rows: DualisedRows


@layout
def new_scratch(point: Point, most_rules: int) -> Scratch:
    n, rules = len(point.y), len(point.multipliers)
    rows = new_rows(n, rules, len(point.cuts.sign) + min(rules, most_rules))
    return Scratch(np.zeros(n), np.zeros(n), np.zeros(n, np.int64), np.zeros(n, np.int64), rows)


class Ascent(NamedTuple):
    bound: float
    least: float  # the last gradient entry in the bound, and the first one out
    runner_up: float
    settled: bool  # whether other multipliers are unlikely to change the verdict
    steps: int
    work: int


@step
def _ascend(
    form: Quadratic,
    y: Floats,
    product: Floats,
    rows: DualisedRows,
    gradient: Floats,
    free: Ints,
    left: int,
    cutoff: float,
    care: float,
    rho: float,
    most_steps: float,
) -> Ascent:
    """Pairwise ascent, until the bound is settled or the multipliers' estimates hold it back."""
    hessian, linear = form.hessian, form.linear
    n, count = len(y), len(free)
    value = 0.0
    for site in range(n):
        value += y[site] * (linear[site] + product[site] / 2)
    steps = passes = 0
    while True:
        for site in free:
            gradient[site] = linear[site] + product[site] - rows.penalties[site]
        up = steepest_site(gradient, y, free)
        if rows.size[0] and up >= 0:
            passes += set_curvatures(rows, up, rho)
        down = best_partner(hessian, rows.curvatures, gradient, y, free, up)
        if steps % 4 == 0 or down < 0:
            rise, least, runner_up = top_first(gradient, free, count, left)
            for site in free:
                rise -= gradient[site] * y[site]
            complementarity, drift, squares, most = residuals(rows)
            level = value + complementarity if left else value
            dual_error = 2 * squares / rho  # what better multipliers might take off the level
            clear = (rise + dual_error) * care <= level - dual_error - cutoff
            settled = (clear and most <= _VIOLATION * rho) or (down < 0 and not drift)
            due = steps > 0 and rise < _DUE * drift
            if settled or due or level + rise <= cutoff or down < 0 or steps > most_steps:
                work = (steps + 4) * (n + 8 * count + 6 * rows.size[0]) + passes * n // 3
                return Ascent(level + rise, least, runner_up, settled, steps, work)
        slope = gradient[up] - gradient[down]
        curvature = curvature_between(hessian, up, down)
        length = min(y[down], 1 - y[up])
        length = min(length, slope / (curvature + curvature_within(rows, up, down, 0.0, rho)))
        length = min(length, slope / (curvature + curvature_within(rows, up, down, length, rho)))
        value += length * (
            linear[up] + product[up] - linear[down] - product[down] - curvature * length / 2
        )
        shift(hessian, product, y, up, length)
        shift(hessian, product, y, down, -length)
        passes += follow_exchange(rows, up, down, length, rho)
        steps += 1


@step
def _usual_rho(form: Quadratic) -> float:
    """A penalty at which a row weighs about as much in an exchange as the objective does."""
    n = len(form.linear)
    total = 0.0
    for site in range(n):
        total += curvature_between(form.hessian, 0, site)
        total += abs(form.linear[site] - form.linear[0]) / n
    return _RHO * total / n if total else 1.0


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
    """Bound one node and fix sites in it. Returns the bound and the work done.

    A larger ``care`` allows more steps, and asks for more proof that the node cannot be pruned.
    """
    n = len(state)
    y, product, cuts = point.y, point.product, point.cuts
    rows, linear, gradient = scratch.rows, scratch.linear, scratch.gradient
    if not enforce(cuts, state):
        return -np.inf, n
    admit_active(rows, rules, point.multipliers, cuts)
    rho = usual = _usual_rho(form)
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
            set_multipliers(rows, y, 0.0)
        for site in range(n):
            linear[site] = form.linear[site] - rows.penalties[site]
        follow_fixings(form.hessian, state, y, product)
        restore_sum(form.hessian, product, linear, y, free, left)
        set_multipliers(rows, y, rho)
        size = rows.size[0]
        usual_steps = 20 + count / 4
        most_steps = _PASS_STEPS + size if size else care * usual_steps
        ascent = _ascend(
            form, y, product, rows, gradient, free, left, cutoff, care, rho, most_steps
        )
        best = min(best, ascent.bound)
        work += ascent.work + size * n // 2 + 8 * len(rules.row_site)
        if best <= cutoff or not left:
            break
        slack = ascent.bound - cutoff
        fix_by_weights(state, gradient, free, count, ascent.least, ascent.runner_up, slack)
        move_estimates(rows, point.multipliers, cuts)
        admit_violated(rows, rules, y)
        if len(rules.conflicts):
            work += admit_cliques(rows, cuts, rules.conflicts, free, y, gradient)
        if rows.size[0] == size and (ascent.settled or not size):
            break
        effort += (ascent.steps + 4) / (usual_steps + size)
        # A larger penalty finds the multipliers in fewer passes, but makes each pass longer.
        if not ascent.steps:
            rho = min(2 * rho, 1000 * usual)
        elif ascent.steps > most_steps:
            rho = max(rho / 2, usual / 10)
    return best, work


class Plan(NamedTuple):
    form: Quadratic
    clusters: Clusters
    frontier: int  # while fewer nodes are open, the one with the best bound is next
    most_rules: int  # the most of the rules' rows at one node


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
    scratch = new_scratch(point_in(stack.memo[0], n, rows), plan.most_rules)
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
        cluster = most_undecided(clusters, point.cuts, point.y, running, counts)
        slot = empty_slot(point.cuts) if cluster >= 0 else -1
        # Branching on sites ends within as many more nodes as there are sites left to choose.
        if slot < 0 or stack.size[0] + left >= len(stack.bound):
            branch(stack, _likeliest_site(state, point.y), bound)
            continue
        count = counts[cluster]
        nearer = 1.0 if count - np.floor(count) < 0.5 else -1.0
        child = point_in(stack.memo[split(stack, bound)], n, rows)
        limit_count(clusters, child.cuts, slot, cluster, nearer, count)
        limit_count(clusters, point.cuts, slot, cluster, -nearer, count)
    return False
