"""The Lagrangian bound of a maxsummin node, and the levels and columns that its prices point to.

Any prices that are not negative are valid: a selection of the node obeys every chain, rule and
ball, so paying for their use and being credited their limits cannot lower its value. Every site
then picks its best level alone, and the best ``p`` sites give the bound.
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
from farflung.solvers.maxsummin.level_lp import Model, add_column, bonus
from farflung.solvers.maxsummin.level_node import Earnings, Memo, member
from farflung.solvers.maxsummin.simplex import Tableau

_DEAREST = 1e6  # in units of the scale; a higher price can only come of a broken basis
_WORTH_ADDING = 1e-8  # likewise
_COLUMNS_PER_CHOICE = 6  # in one round
_CLOSE = 0.05  # of a column's worth: the distance within which another would only repeat it


class Prices(NamedTuple):
    chains: Ints  # those with a price
    of_chains: Floats
    size: Ints  # one number: how many they are
    of_rules: Floats
    tolls: Floats  # what each site pays at any level
    profit: Floats  # of one site, at each level
    best: Floats  # each site's best profit
    pick: Ints  # and its level
    chosen: Ints
    free: Ints


class Bound(NamedTuple):
    value: float
    least: float  # the two edges of ``top_first`` among the free sites
    runner_up: float
    entry: float  # the profit beyond which a column improves the LP
    work: int


@layout
def new_prices(n: int, rows: int, rules: int) -> Prices:
    return Prices(
        chains=np.zeros(rows, np.int64),
        of_chains=np.zeros(rows),
        size=np.zeros(1, np.int64),
        of_rules=np.zeros(rules),
        tolls=np.zeros(n),
        profit=np.zeros(n + 1),
        best=np.zeros(n),
        pick=np.zeros(n, np.int64),
        chosen=np.zeros(n, np.int64),
        free=np.zeros(n, np.int64),
    )


@step
def _read_prices(
    data: Earnings, model: Model, rules: Rules, lp: Tableau, prices: Prices
) -> tuple[float, float]:
    """Returns the credit for the rows' limits, with room for rounding, and the entry profit."""
    n = len(data.linear)
    credit = turnover = 0.0
    entry = -bonus(model.p) * model.scale
    prices.size[0] = 0
    for rule in range(len(prices.of_rules)):
        prices.of_rules[rule] = 0.0
    rebate = prices.best
    for site in range(n):
        rebate[site] = data.linear[site]
    for column in range(lp.size[1]):
        row = ~lp.nonbasic[column]
        if row < 0 or not lp.loss[column] > 0:
            continue
        price = min(lp.loss[column], _DEAREST) * model.scale
        rule = row - len(model.pool) - 1
        ball = rule - len(rules.limit)
        if rule == -1:
            entry += price
            continue
        turnover += price
        if rule < 0:
            prices.chains[prices.size[0]] = row
            prices.of_chains[prices.size[0]] = price
            prices.size[0] += 1
            credit += price
        elif ball < 0:
            prices.of_rules[rule] = price / model.rule_size[rule]
        else:
            for at in range(ball % n + 1):
                rebate[member(data.levels.neighbour, ball // n, at)] += price
            credit -= price
    credit += dualise_rows(rules, prices.of_rules, prices.tolls)
    for site in range(n):
        prices.tolls[site] -= rebate[site]
    return credit + REORDERING * model.p * turnover, entry


@step
def _price_levels(
    data: Earnings, pool: Ranks, prices: Prices, state: States, site: int, low: int, high: int
) -> int:
    """Fill in one site's profits, its best one and its pick. Returns the work done."""
    profit = prices.profit[low : high + 2]
    worth = data.levels.worth[site, low : high + 1]
    neighbour = data.levels.neighbour[site, low : high + 1]
    count = len(worth)
    for at in range(count):
        profit[at] = 0.0
    for at in range(prices.size[0]):
        profit[min(max(pool[prices.chains[at], site] - low, 0), count)] += prices.of_chains[at]
    paid = prices.tolls[site]
    best, pick = -np.inf, 0
    for at in range(count):
        paid += profit[at]
        profit[at] = worth[at] - paid - (np.inf if state[neighbour[at]] == OUT else 0.0)
        pick = at if profit[at] > best else pick
        best = max(best, profit[at])
    prices.best[site], prices.pick[site] = best, low + pick
    return int(2 * (count + prices.size[0]) + 30)


@step
def bound_at_prices(
    data: Earnings,
    model: Model,
    rules: Rules,
    lp: Tableau,
    prices: Prices,
    state: States,
    memo: Memo,
) -> Bound:
    value, entry = _read_prices(data, model, rules, lp, prices)
    work = 0
    for site in range(len(state)):
        if state[site] != OUT:
            low, high = int(memo.low[site]), int(memo.high[site])
            work += _price_levels(data, model.pool, prices, state, site, low, high)
    taken, count = gather(state, prices.chosen, prices.free)
    rest, least, runner_up = top_first(prices.best, prices.free, count, model.p - taken)
    for site in prices.chosen[:taken]:
        value += prices.best[site]
    return Bound(value + rest, least, runner_up, entry, work)


@step
def trim(
    data: Earnings,
    pool: Ranks,
    prices: Prices,
    state: States,
    memo: Memo,
    bound: Bound,
    slack: float,
) -> int:
    """Drop the levels at either end, and the sites, that would cost the bound its slack."""
    profit = prices.profit
    work = 0
    for site in range(len(state)):
        if state[site] == OUT:
            continue
        best = prices.best[site]
        top = best if state[site] == IN else max(best, bound.least)
        low, high = int(memo.low[site]), int(memo.high[site])
        if top - best >= slack:
            memo.high[site] = -1
            continue
        work += _price_levels(data, pool, prices, state, site, low, high)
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
    data: Earnings, model: Model, lp: Tableau, prices: Prices, state: States, entry: float
) -> int:
    """Add the most profitable columns, passing over the close neighbours of each. Returns work."""
    n = len(state)
    waiting = prices.free
    count = 0
    for site in range(n):
        if state[site] != OUT and prices.best[site] > entry + _WORTH_ADDING * model.scale:
            waiting[count] = site
            count += 1
    work = 0
    for _ in range(_COLUMNS_PER_CHOICE * model.p):
        if not count:
            break
        top_first(prices.best, waiting, count, 1)
        site = waiting[0]
        work += add_column(model, lp, site * n + prices.pick[site]) + 5 * count
        close = _CLOSE * model.worth[site, prices.pick[site]]
        kept = 0
        for other in waiting[1:count]:
            waiting[kept] = other
            kept += data.d[site, other] >= close
        count = kept
    return work
