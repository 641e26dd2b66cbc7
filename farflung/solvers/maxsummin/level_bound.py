"""The Lagrangian bound of a maxsummin node, with reduced-cost fixing and the pricing of columns.

The LP's duals are the multipliers, and any that are not negative are valid: a selection of the node
obeys every clique, rule and ball, so adding each dual times its row's slack cannot lower its value.
Every site then picks its best level alone, and the best ``p`` sites give the bound.
"""

from typing import NamedTuple

import numpy as np

from farflung.core.arrays import Floats, Ints
from farflung.core.kernels.jit import layout, step
from farflung.core.kernels.levels import Ranks
from farflung.core.kernels.rules import FREE, IN, OUT, Rules, States, dualise_rows
from farflung.core.kernels.select import top_first
from farflung.core.kernels.stack import gather
from farflung.core.tolerances import REORDERING
from farflung.solvers.maxsummin.level_lp import Model, add_column, big_m
from farflung.solvers.maxsummin.level_node import Memo, SearchData, member
from farflung.solvers.maxsummin.simplex import Tableau

_LARGEST_DUAL = (
    1e6  # in units of the objective's scale; a larger one can only come of a singular basis
)
_LEAST_PROFIT = 1e-8  # likewise
_COLUMNS_PER_CHOICE = 6  # in one round
_CLOSE = 0.05  # of a column's distance: the radius in which another would only repeat it


class Duals(NamedTuple):
    cliques: Ints  # those with a positive dual
    of_cliques: Floats
    size: Ints  # one number: how many they are
    of_rules: Floats
    penalties: Floats  # for each site, at any level
    profit: Floats  # of one site, at each level
    best: Floats  # each site's best profit
    pick: Ints  # and its level
    chosen: Ints
    free: Ints


class Bound(NamedTuple):
    value: float
    least: float  # among the free sites, the last profit in the bound, and the first one out
    runner_up: float
    entry: float  # the profit beyond which a column improves the LP
    work: int


@layout
def new_duals(n: int, rows: int, rules: int) -> Duals:
    return Duals(
        cliques=np.zeros(rows, np.int64),
        of_cliques=np.zeros(rows),
        size=np.zeros(1, np.int64),
        of_rules=np.zeros(rules),
        penalties=np.zeros(n),
        profit=np.zeros(n + 1),
        best=np.zeros(n),
        pick=np.zeros(n, np.int64),
        chosen=np.zeros(n, np.int64),
        free=np.zeros(n, np.int64),
    )


@step
def _read_duals(
    data: SearchData, model: Model, rules: Rules, lp: Tableau, duals: Duals
) -> tuple[float, float]:
    """Returns the Lagrangian's constant, with room for rounding, and the dual of the count."""
    n = len(model.linear)
    constant = dual_sum = 0.0
    entry = -big_m(model.p) * model.scale
    duals.size[0] = 0
    duals.of_rules[:] = 0.0
    reward = duals.best
    for site in range(n):
        reward[site] = model.linear[site]
    for column in range(lp.size[1]):
        row = ~lp.nonbasic[column]
        if row < 0 or not lp.reduced[column] > 0:
            continue
        dual = min(lp.reduced[column], _LARGEST_DUAL) * model.scale
        rule = row - len(model.pool) - 1
        ball = rule - len(rules.limit)
        if rule == -1:
            entry += dual
            continue
        dual_sum += dual
        if rule < 0:
            duals.cliques[duals.size[0]] = row
            duals.of_cliques[duals.size[0]] = dual
            duals.size[0] += 1
            constant += dual
        elif ball < 0:
            duals.of_rules[rule] = dual / model.rule_size[rule]
        else:
            for at in range(ball % n + 1):
                reward[member(data.levels.neighbour, ball // n, at)] += dual
            constant -= dual
    constant += dualise_rows(rules, duals.of_rules, duals.penalties)
    for site in range(n):
        duals.penalties[site] -= reward[site]
    return constant + REORDERING * model.p * dual_sum, entry


@step
def _price_levels(
    data: SearchData, pool: Ranks, duals: Duals, state: States, site: int, low: int, high: int
) -> int:
    """Fill in one site's profits, its best one and its pick. Returns the work done."""
    profit = duals.profit[low : high + 2]
    distance = data.levels.distance[site, low : high + 1]
    neighbour = data.levels.neighbour[site, low : high + 1]
    count = len(distance)
    profit[:count] = 0.0
    for at in range(duals.size[0]):
        profit[min(max(pool[duals.cliques[at], site] - low, 0), count)] += duals.of_cliques[at]
    penalty = duals.penalties[site]
    best, pick = -np.inf, 0
    for at in range(count):
        penalty += profit[at]
        profit[at] = distance[at] - penalty - (np.inf if state[neighbour[at]] == OUT else 0.0)
        pick = at if profit[at] > best else pick
        best = max(best, profit[at])
    duals.best[site], duals.pick[site] = best, low + pick
    return int(2 * (count + duals.size[0]) + 30)


@step
def bound_at_duals(
    data: SearchData,
    model: Model,
    rules: Rules,
    lp: Tableau,
    duals: Duals,
    state: States,
    memo: Memo,
) -> Bound:
    value, entry = _read_duals(data, model, rules, lp, duals)
    work = 0
    for site in range(len(state)):
        if state[site] != OUT:
            low, high = int(memo.low[site]), int(memo.high[site])
            work += _price_levels(data, model.pool, duals, state, site, low, high)
    taken, count = gather(state, duals.chosen, duals.free)
    rest, least, runner_up = top_first(duals.best, duals.free, count, model.p - taken)
    for site in duals.chosen[:taken]:
        value += duals.best[site]
    return Bound(value + rest, least, runner_up, entry, work)


@step
def fix_by_reduced_cost(
    data: SearchData,
    pool: Ranks,
    duals: Duals,
    state: States,
    memo: Memo,
    bound: Bound,
    slack: float,
) -> int:
    """Drop the levels at either end, and the sites, whose reduced cost reaches ``slack``."""
    profit = duals.profit
    work = 0
    for site in range(len(state)):
        if state[site] == OUT:
            continue
        best = duals.best[site]
        top = best if state[site] == IN else max(best, bound.least)
        low, high = int(memo.low[site]), int(memo.high[site])
        if top - best >= slack:
            memo.high[site] = -1
            continue
        work += _price_levels(data, pool, duals, state, site, low, high)
        while top - profit[low] >= slack:
            low += 1
        while top - profit[high] >= slack:
            high -= 1
        memo.low[site], memo.high[site] = low, high
        if state[site] == FREE and best - bound.runner_up >= slack:
            state[site] = IN
    return work


@step
def add_columns(
    data: SearchData, model: Model, lp: Tableau, duals: Duals, state: States, entry: float
) -> int:
    """Add the most profitable columns, passing over the close neighbours of each. Returns work."""
    n = len(state)
    waiting = duals.free
    count = 0
    for site in range(n):
        if state[site] != OUT and duals.best[site] > entry + _LEAST_PROFIT * model.scale:
            waiting[count] = site
            count += 1
    work = 0
    for _ in range(_COLUMNS_PER_CHOICE * model.p):
        if not count:
            break
        top_first(duals.best, waiting, count, 1)
        site = waiting[0]
        work += add_column(model, lp, site * n + duals.pick[site]) + 5 * count
        close = _CLOSE * model.distance[site, duals.pick[site]]
        kept = 0
        for other in waiting[1:count]:
            waiting[kept] = other
            kept += data.d[site, other] >= close
        count = kept
    return work
