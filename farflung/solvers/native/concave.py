"""Kernels for the concave relaxation of the sum over pairs, and the maxsumsum search on it.

A concave function lies below its tangent at any point ``y``, so the tangent at the best selection
for its gradient is a bound, however far ``y`` is from the maximum.
"""

from typing import NamedTuple

import numpy as np

from farflung.core.arrays import Floats, Ints
from farflung.core.kernels.exchange import follow_fixings, restore_sum, shift, steepest_pair
from farflung.core.kernels.jit import kernel, layout, step
from farflung.core.kernels.rules import FREE, Rules, States, charge, reprice, settle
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


class Point(NamedTuple):
    """Where a node's ascent stands. Laid end to end, these are its memo."""

    y: Floats
    pull: Floats  # curvature @ y
    prices: Floats  # of the rows


def new_point(form: Quadratic, y: Floats, prices: Floats) -> Point:
    return Point(y.copy(), form.curvature @ y, prices.copy())


@layout
def _point_in(memo: Floats, n: int) -> Point:
    return Point(y=memo[:n], pull=memo[n : 2 * n], prices=memo[2 * n :])


class Scratch(NamedTuple):
    merit: Floats  # the linear part, less the rows' tolls
    gradient: Floats
    chosen: Ints
    free: Ints


@layout
def new_scratch(n: int) -> Scratch:
    return Scratch(np.zeros(n), np.zeros(n), np.zeros(n, np.int64), np.zeros(n, np.int64))


@step
def _climb(
    form: Quadratic,
    point: Point,
    scratch: Scratch,
    free: Ints,
    left: int,
    cutoff: float,
    care: float,
) -> tuple[float, float, float, int]:
    """Ascend until the bound is settled. Returns it, ``top_first``'s two edges, and the steps."""
    y, pull = point.y, point.pull
    merit, gradient = scratch.merit, scratch.gradient
    count = len(free)
    value = 0.0
    for site in range(len(y)):
        value += y[site] * (merit[site] + pull[site] / 2)
    steps = 0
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
    point: Point,
    scratch: Scratch,
    cutoff: float,
    care: float,
) -> tuple[float, int]:
    """Bound one node and fix sites in it. Returns the bound and the work done."""
    n = len(state)
    y, pull, prices = point
    merit = scratch.merit
    best = np.inf
    work = 0
    for _ in range(int(care) if len(prices) else 1):
        left = settle(rules, state, form.p)
        if left < 0:
            return -np.inf, work
        _, count = gather(state, scratch.chosen, scratch.free)
        free = scratch.free[:count]
        credit = charge(rules, prices, merit)
        for site in range(n):
            merit[site] = form.linear[site] - merit[site]
        follow_fixings(form.curvature, state, y, pull)
        restore_sum(form.curvature, pull, merit, y, free, count, left)
        bound, least, runner_up, steps = _climb(
            form, point, scratch, free, left, cutoff - credit, care
        )
        best = min(best, bound + credit)
        work += (steps + 4) * (n + 8 * count) + 8 * len(rules.row_site)
        if best <= cutoff or not left:
            break
        slack = bound + credit - cutoff
        fix_by_weights(state, scratch.gradient, free, count, least, runner_up, slack)
        if not reprice(rules, prices, y, best - cutoff):
            break
    return best, work


@kernel
def explore(form: Quadratic, rules: Rules, stack: Stack, cutoff: float, budget: int) -> bool:
    n = len(form.linear)
    scratch = new_scratch(n)
    while stack.size[0] and budget > 0:
        top = stack.size[0] - 1
        state, bound = stack.state[top], stack.bound[top]
        point = _point_in(stack.memo[top], n)
        if bound > cutoff:
            bound, work = relax(form, rules, state, point, scratch, cutoff, 3.0)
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
                share = point.y[site] if point.y[site] < 0.999 else 1e-3
                if state[site] == FREE and share > most:
                    best, most = site, share
            branch(stack, best, bound)
    return False
