"""Kernels for the concave relaxation of the sum over pairs, and the maxsumsum search on it.

A concave function lies below its tangent at any point ``y``, so the tangent at the best selection
for its gradient is a bound, however far ``y`` is from the maximum.
"""

from typing import NamedTuple

import numpy as np

from farflung.core.arrays import Floats, Ints
from farflung.core.kernels.exchange import restore_sum, shift, steepest_pair
from farflung.core.kernels.jit import kernel, step
from farflung.core.kernels.rules import FREE, IN, Rules, States, charge, reprice, settle
from farflung.core.kernels.select import top_first
from farflung.core.kernels.stack import Stack, branch, fix_by_weights, gather, hand_over


class Quadratic(NamedTuple):
    """``linear @ x + x @ curvature @ x / 2``, concave where ``sum(x) = p``."""

    curvature: Floats
    linear: Floats
    p: int


def quadratic(matrix: Floats, linear: Floats, diagonal: Floats, p: int) -> Quadratic:
    curvature = matrix.copy()
    np.fill_diagonal(curvature, diagonal)
    return Quadratic(curvature, linear - diagonal / 2, p)


def new_memo(form: Quadratic, y: Floats, prices: Floats) -> Floats:
    """A node's memo: the point ``y``, then ``curvature @ y``, then the prices of the rows."""
    return np.concatenate([y, form.curvature @ y, prices])


@step
def follow_fixings(curvature: Floats, state: States, y: Floats, pull: Floats) -> None:
    for site in range(len(state)):
        if state[site] != FREE:
            shift(curvature, pull, y, site, (state[site] == IN) - y[site])


@step
def _climb(
    form: Quadratic,
    memo: Floats,
    scratch: Floats,
    free: Ints,
    left: int,
    cutoff: float,
    care: float,
) -> tuple[float, float, float, int]:
    """Ascend until the bound is settled. Returns it, ``top_first``'s two edges, and the steps."""
    n, count = len(form.linear), len(free)
    y, pull, merit, gradient = memo[:n], memo[n : 2 * n], scratch[0], scratch[1]
    value, steps = 0.0, 0
    for site in range(n):
        value += y[site] * (merit[site] + pull[site] / 2)
    while True:
        for site in free:
            gradient[site] = merit[site] + pull[site]
        up, down, bend = steepest_pair(form.curvature, gradient, y, free, count)
        if steps % 4 == 0 or up < 0:
            rise, least, runner_up = top_first(gradient, free, count, left)
            for site in free:
                rise -= gradient[site] * y[site]
            settled = value + rise <= cutoff or rise * care <= value - cutoff
            if settled or up < 0 or steps > care * (20 + count / 4):
                return value + rise, least, runner_up, steps
        slope = gradient[up] - gradient[down]
        length = min(y[down], 1 - y[up], slope / bend)
        value += length * (slope - bend * length / 2)
        shift(form.curvature, pull, y, up, length)
        shift(form.curvature, pull, y, down, -length)
        steps += 1


@kernel
def relax(
    form: Quadratic,
    rules: Rules,
    state: States,
    memo: Floats,
    scratch: Floats,
    lists: Ints,
    cutoff: float,
    care: float,
) -> tuple[float, int]:
    """Bound one node and fix sites in it. Returns the bound and the work done."""
    n = len(state)
    y, pull, prices, merit = memo[:n], memo[n : 2 * n], memo[2 * n :], scratch[0]
    best, work = np.inf, 0
    for _ in range(int(care) if len(prices) else 1):
        left = settle(rules, state, form.p)
        if left < 0:
            return -np.inf, work
        count = gather(state, lists[0], lists[1])[1]
        free, credit = lists[1][:count], charge(rules, prices, merit)
        for site in range(n):
            merit[site] = form.linear[site] - merit[site]
        follow_fixings(form.curvature, state, y, pull)
        restore_sum(form.curvature, pull, merit, y, free, count, left)
        bound, least, runner_up, steps = _climb(
            form, memo, scratch, free, left, cutoff - credit, care
        )
        best = min(best, bound + credit)
        work += (steps + 4) * (n + 8 * count) + 8 * len(rules.row_site)
        if best <= cutoff or not left:
            break
        fix_by_weights(state, scratch[1], free, count, least, runner_up, bound + credit - cutoff)
        if not reprice(rules, prices, y, best - cutoff):
            break
    return best, work


@kernel
def explore(form: Quadratic, rules: Rules, stack: Stack, cutoff: float, budget: int) -> bool:
    n = len(form.linear)
    scratch, lists = np.zeros((2, n)), np.zeros((2, n), dtype=np.int64)
    while stack.size[0] and budget > 0:
        top = stack.size[0] - 1
        state, memo, bound = stack.state[top], stack.memo[top], stack.bound[top]
        if bound > cutoff:
            bound, work = relax(form, rules, state, memo, scratch, lists, cutoff, 3.0)
            budget -= work + n
        left = settle(rules, state, form.p) if bound > cutoff else -1
        if left < 0:
            stack.size[0] -= 1
        elif left == 0:
            hand_over(stack)
            return True
        else:
            best, most = -1, -np.inf
            for site in range(n):
                share = memo[site] if memo[site] < 0.999 else 1e-3
                if state[site] == FREE and share > most:
                    best, most = site, share
            branch(stack, best, bound)
    return False
