"""Fixing sites at the root by the concave bound, for the two sum objectives."""

from typing import NamedTuple

import numpy as np

from farflung.core.arrays import Floats, Ints, Mask, in_blocks, largest
from farflung.core.concavity import fitted_diagonal, uniform_diagonal
from farflung.core.instance import NO_SITES, Instance
from farflung.core.kernels.rules import FREE, IN, OUT, Rules, States, compile_rules
from farflung.core.search import Search
from farflung.core.simple_bounds import concave_slack, pull_of, sum_terms
from farflung.solvers.native.concave import Quadratic, new_memo, quadratic, relax
from farflung.solvers.native.tree import rules_of

_BAND = 500


class Core(NamedTuple):
    """What is left to decide for a selection that would beat the cutoff."""

    whole: Instance
    part: Instance
    settled: Ints = NO_SITES  # chosen for certain, in the numbering of whole
    constant: float = 0.0  # what they add to the value

    def offer(self, search: Search, chosen: Ints, own_values: Floats | None = None) -> bool:
        both = np.concatenate([self.whole.locate(self.part.positions[chosen]), self.settled])
        return search.offer(self.whole, both, own_values)

    def narrowed(self, state: States) -> "Core":
        """Drop the sites that are out. Only maxsumsum can also fold in those that are in."""
        part, inside = self.part, np.flatnonzero(state == IN)
        if part.objective != "maxsumsum" or not 0 < len(inside) < part.p:
            return self._replace(part=part.restricted(np.flatnonzero(state != OUT)))
        free = np.flatnonzero(state == FREE)
        for rows in in_blocks(inside, len(free)) if part.separated else ():
            apart = np.minimum(*part.distances.both_ways(rows, free)) >= part.separation
            free = free[apart.all(axis=0)]
        settled = np.concatenate([self.settled, self.whole.locate(part.positions[inside])])
        constant = self.constant + part.check(inside).scores["maxsumsum"]
        return Core(self.whole, part.restricted(free, inside), settled, constant)


def fixings(gradient: Floats, p: int, slack: float) -> States:
    """The sites whose other value would cost the ``p`` largest entries at least ``slack``."""
    edge = gradient[largest(gradient, p + 1)]
    least, runner_up = edge[p - 1], edge[p] if len(edge) > p else -np.inf
    conditions = [least - gradient >= slack, gradient - runner_up >= slack]
    return np.select(conditions, [OUT, IN], FREE).astype(np.int8)


def incumbent_point(search: Search, part: Instance) -> Floats:
    y = np.zeros(part.n)
    y[search.incumbent_in(part)] = 1
    return y


def _relaxed(
    search: Search, form: Quadratic, rules: Rules, state: States, memo: Floats, cutoff: float
) -> float:
    """Relax a root with care, in slices between which the clock is read."""
    scratch, lists = np.zeros((2, len(state))), np.zeros((2, len(state)), dtype=np.int64)
    best, care = np.inf, float(np.clip(2e4 / len(state), 4, 40))
    for _ in range(20):
        search.clock.check()
        bound, _ = relax(form, rules, state, memo, scratch, lists, cutoff, care)
        best, before = min(best, bound), best
        if best <= cutoff or best - cutoff > 0.98 * (before - cutoff):
            break
    return best


def screen_by_rows(search: Search, core: Core) -> Core:
    """For concave metrics on many sites: ascend on one band of sites at a time, with no matrix."""
    part, slack = core.part, concave_slack(core.part)
    if part.n <= 3 * _BAND or slack == np.inf:
        return core
    (linear, factor), check = sum_terms(part), search.clock.check
    matrix, limit, _ = part.rows.one_sided
    y, prices, state = (
        incumbent_point(search, part),
        np.zeros(len(limit)),
        np.zeros(part.n, np.int8),
    )
    pull, gaps = pull_of(part, y, check), [np.inf] * 3
    while True:
        gradient = linear + pull - prices @ matrix
        credit = prices[prices > 0] @ limit[prices > 0] - pull @ y / 2 + slack
        bound = float(gradient[largest(gradient, part.p)].sum() + credit)
        search.tighten_beyond_cutoff(factor * bound)
        gaps.append(bound - search.cutoff / factor)
        if search.closed:
            return core
        state = np.maximum(state, fixings(gradient, part.p, gaps[-1]))
        if min(gaps[-3:]) > 0.9 * min(gaps[:-3]) or np.count_nonzero(state == FREE) < _BAND / 2:
            return core.narrowed(state)
        band = _band(gradient, y, part.rows.forced[0])
        held = np.setdiff1d(np.flatnonzero(y > 0.5), band)
        among = part.distances.block(band, band)
        outside = pull[band] - among @ y[band]
        form = Quadratic(among, linear[band] + outside, part.p - len(held))
        rules = compile_rules(matrix[:, band], limit - matrix[:, held].sum(axis=1))
        memo = new_memo(form, y[band], prices)
        level = float(form.linear @ y[band] + y[band] @ among @ y[band] / 2)
        beyond = float(linear @ y + pull @ y / 2) - level
        _relaxed(
            search,
            form,
            rules,
            np.zeros(len(band), np.int8),
            memo,
            search.value / factor - beyond - 1e-9 * abs(bound),
        )
        change = np.zeros(part.n)
        change[band] = memo[: len(band)] - y[band]
        y, pull, prices = y + change, pull + pull_of(part, change, check), memo[2 * len(band) :]
        core.offer(search, largest(y, part.p))


def _band(gradient: Floats, y: Floats, required: Mask) -> Ints:
    """The fractional sites, and those on either side that would most like to cross."""
    fractional = np.flatnonzero((y > 1e-12) & (y < 1 - 1e-12))
    inside, outside = np.flatnonzero((y > 0.5) & ~required), np.flatnonzero(y <= 0.5)
    crossing = inside[largest(-gradient[inside], _BAND)], outside[largest(gradient[outside], _BAND)]
    return np.unique(np.concatenate([fractional, *crossing]))


class Root(NamedTuple):
    core: Core
    form: Quadratic
    state: States
    memo: Floats
    bound: float


def screen(search: Search, core: Core) -> Root | None:
    """Fix sites and recompute the curvature on the survivors, for as long as that pays.

    Returns None when nothing can beat the cutoff.
    """
    core = screen_by_rows(search, core.narrowed(np.int8(IN) * core.part.rows.forced[0]))
    while not search.closed:
        part = core.part
        if part.n < part.p:
            search.tighten_beyond_cutoff()
            break
        (linear, factor), rules = sum_terms(part), rules_of(part)
        diagonal, state = (
            uniform_diagonal(part, search.clock.check),
            np.zeros(part.n, dtype=np.int8),
        )
        y, prices = incumbent_point(search, part), np.zeros(len(rules.limit))
        for fitted in (False, True):
            if fitted:
                diagonal = fitted_diagonal(
                    part.averaged, linear, part.p, diagonal, search.clock.check
                )
            form = quadratic(part.averaged, linear, diagonal, part.p)
            memo = new_memo(form, y, prices)
            cutoff = (search.cutoff - core.constant) / factor
            bound = factor * _relaxed(search, form, rules, state, memo, cutoff) + core.constant
            y, prices = memo[: part.n], memo[2 * part.n :]
            core.offer(search, largest(y, part.p))
            search.tighten_beyond_cutoff(bound)
            if search.closed:
                return None
            if (smaller := core.narrowed(state)).part.n < 0.9 * part.n:
                core = smaller
                break
        else:
            return Root(core, form, state, memo, bound)
    return None
