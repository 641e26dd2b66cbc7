"""Reduced-cost fixing at the root by the concave bound, for maxsumsum and maxminsum."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from farflung.core import limits, tolerances
from farflung.core.arrays import Floats, Ints, Mask, indicator, largest
from farflung.core.clock import Clock
from farflung.core.component import Component, Role
from farflung.core.concavity import (
    concave_slack,
    fitted_diagonal,
    nearly_concave,
    pull_of,
    uniform_diagonal,
)
from farflung.core.kernels.rules import FREE, IN, OUT, Rules, States, compile_rules
from farflung.core.limits import Limit
from farflung.core.subproblem import Subproblem
from farflung.solvers.maxsumsum.concave import (
    Point,
    Quadratic,
    new_point,
    new_scratch,
    quadratic,
    relax,
)
from farflung.solvers.tree import rules_of
from farflung.terms.maxsumsum import MAXSUMSUM
from farflung.terms.spread import TotalSpread

# Sites on either side of the p-th largest gradient that ``fix_by_bands`` moves at once.
# It is used on more than three times as many.
BAND_SITES: Limit[int] = 500
FIXING = Component("reduced-cost fixing", Role.BOUND)
FITTING = Component("semidefinite diagonal", Role.BOUND)
ROUNDING = Component("relaxation rounding", Role.PRIMAL)


def as_pair_sum(sub: Subproblem) -> Subproblem:
    """maxsumsum as it is, and for maxminsum the mean of the totals, which bounds their least.

    The goal's linear term joins that of the existing sites, so the result's goal has none.
    """
    (spread,) = sub.instance.goal.terms
    assert isinstance(spread, TotalSpread)
    linear, factor = spread.as_pair_sum(sub.instance)
    if (sites := sub.instance.goal.sites) is not None:
        linear = linear + sites / factor
    pairs = sub.instance.aiming_at(MAXSUMSUM)
    return sub.rescaled(replace(pairs, sum_existing=linear, rows=pairs.rows.linear), factor)


def narrowed(sub: Subproblem, state: States) -> Subproblem:
    """A sum over pairs without the sites that are out, and with those that are in settled."""
    inside = np.flatnonzero(state == IN)
    if 0 < len(inside) < sub.instance.p:
        return sub.settling(inside, np.flatnonzero(state == FREE))
    return sub.within(np.flatnonzero(state != OUT))


def fixings(gradient: Floats, p: int, slack: float) -> States:
    """Fix the sites whose reduced cost against the ``p`` largest entries reaches ``slack``."""
    edge = gradient[largest(gradient, p + 1)]
    least, runner_up = edge[p - 1], edge[p] if len(edge) > p else -np.inf
    conditions = [least - gradient >= slack, gradient - runner_up >= slack]
    return np.select(conditions, [OUT, IN], FREE).astype(np.int8)


def _offer_rounded(sub: Subproblem, y: Floats) -> bool:
    return bool(ROUNDING.accepts()) and sub.offer(largest(y, sub.instance.p))


def relaxed(
    clock: Clock, form: Quadratic, rules: Rules, state: States, point: Point, cutoff: float
) -> tuple[float, Floats]:
    """Bound a root, reading the clock between slices. Returns its bound and penalties."""
    scratch = new_scratch(point, limits.DUALISED_ROWS)
    best = np.inf
    care = float(np.clip(2e4 / len(state), 4, 40))
    for _ in range(20):
        clock.check()
        bound, _ = relax(form, rules, state, point, scratch, cutoff, care)
        before = best
        best = min(best, bound)
        if best <= cutoff or best - cutoff > 0.98 * (before - cutoff):
            break
    return best, scratch.rows.penalties


def fix_by_bands(sub: Subproblem) -> Subproblem:
    """For concave metrics on many sites: block coordinate ascent, with no full matrix."""
    part = sub.instance
    slack = concave_slack(sub.instance)
    if part.n <= max(3 * BAND_SITES, part.p) or slack == np.inf:
        return sub
    linear = part.sum_existing
    matrix, limit, _ = part.rows.one_sided
    y = indicator(sub.incumbent[: part.p], part.n)
    # The tangent is a bound only at a point whose sum is p.
    y[largest(np.where(y > 0, -np.inf, linear), part.p - int(y.sum()))] = 1
    multipliers = np.zeros(len(limit))
    state = np.zeros(part.n, np.int8)
    product = pull_of(part, y)
    gaps = [np.inf] * 3
    while True:
        gradient = linear + product - multipliers @ matrix
        constant = multipliers[multipliers > 0] @ limit[multipliers > 0] - product @ y / 2 + slack
        bound = float(gradient[largest(gradient, part.p)].sum() + constant)
        sub.tighten(bound)
        gaps.append(bound - sub.cutoff)
        if sub.closed:
            return sub
        state = np.maximum(state, fixings(gradient, part.p, gaps[-1]))
        stalled = min(gaps[-3:]) > 0.9 * min(gaps[:-3])
        if stalled or np.count_nonzero(state == FREE) < BAND_SITES / 2:
            return narrowed(sub, state)
        band = _band(gradient, y, part.rows.forced[0])
        held = np.setdiff1d(np.flatnonzero(y > 0.5), band)
        among = part.distances.block(band, band)
        outside = product[band] - among @ y[band]
        form = Quadratic(among, linear[band] + outside, part.p - len(held))
        rules = compile_rules(matrix[:, band], limit - matrix[:, held].sum(axis=1))
        point = new_point(form, y[band], multipliers)
        level = float(form.linear @ y[band] + y[band] @ among @ y[band] / 2)
        beyond = float(linear @ y + product @ y / 2) - level
        # Just below the incumbent, so that its own sites stay free to move.
        target = (sub.value if sub.value > -np.inf else sub.cutoff) - beyond - 1e-9 * abs(bound)
        relaxed(sub.clock, form, rules, np.zeros(len(band), np.int8), point, target)
        change = np.zeros(part.n)
        change[band] = point.y - y[band]
        if abs(change.sum()) > tolerances.ROW_MISS_SHARE:
            return narrowed(sub, state)  # the band ran out of sites to move
        y += change
        product += pull_of(part, change)
        multipliers = point.multipliers
        _offer_rounded(sub, y)


def _band(gradient: Floats, y: Floats, required: Mask) -> Ints:
    """The fractional sites, and those in or out that the gradient most favours changing."""
    fractional = np.flatnonzero((y > 1e-12) & (y < 1 - 1e-12))
    inside, outside = np.flatnonzero((y > 0.5) & ~required), np.flatnonzero(y <= 0.5)
    leaving = inside[largest(-gradient[inside], BAND_SITES)]
    entering = outside[largest(gradient[outside], BAND_SITES)]
    return np.unique(np.concatenate([fractional, leaving, entering]))


class Root(NamedTuple):
    """A sum over pairs that fixing could shrink no further, with its relaxation."""

    sub: Subproblem
    form: Quadratic
    state: States
    point: Point
    bound: float

    @property
    def survivors(self) -> Ints:
        """The positions that a better selection may hold."""
        return np.union1d(self.sub.settled, self.sub.instance.positions[self.state != OUT])


def fix_at_root(sub: Subproblem, *, to_branch: bool = False) -> Root | None:
    """Fix sites of a sum over pairs, and recompute the diagonal, for as long as that pays.

    Returns None when nothing can beat the cutoff. A fitted diagonal gains at the root by losing
    wherever branching leads, so ``to_branch`` leaves it out where the matrix is nearly concave.
    """
    with sub.search.route.running(FIXING):
        sub = narrowed(sub, np.int8(IN) * sub.instance.rows.forced[0])
        return _fix_with_matrix(fix_by_bands(sub) if FIXING.accepts() else sub, to_branch)


def _fix_with_matrix(sub: Subproblem, to_branch: bool) -> Root | None:
    while not sub.closed:
        part = sub.instance
        if part.n < part.p:
            sub.tighten()
            break
        linear = part.sum_existing
        rules = rules_of(part)
        uniform = uniform_diagonal(part)
        state = np.zeros(part.n, dtype=np.int8)
        form = quadratic(part.averaged, linear, uniform, part.p)
        multipliers = np.zeros(len(rules.limit))
        y = indicator(sub.incumbent[: part.p], part.n)
        point = new_point(form, y, multipliers, separated=bool(part.conflicts))
        penalties = np.zeros(part.n)
        unfitted = not FITTING.accepts() or (to_branch and nearly_concave(part.averaged, uniform))
        for fitted in (False,) if unfitted else (False, True):
            if fitted:
                diagonal = fitted_diagonal(part.averaged, linear - penalties, part.p, uniform)
                form = quadratic(part.averaged, linear, diagonal, part.p)
                point.product[:] = form.hessian @ point.y
            bound, penalties = relaxed(sub.clock, form, rules, state, point, sub.cutoff)
            improved = _offer_rounded(sub, point.y)
            sub.tighten(bound)
            if sub.closed:
                return None
            if (smaller := narrowed(sub, state)).instance.n < 0.9 * part.n or improved:
                sub = smaller
                break
        else:
            return Root(sub, form, state, point, bound)
    return None
