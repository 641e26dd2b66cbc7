"""The restricted master LP of a maxsummin node.

A column is a site at a level, named ``site * n + level``. The slack of row ``r`` is named ``~r``.
The rows are numbered in this order: the cliques of the pool, the count, the rules, and the balls as
``centre * n + end``. A chosen site is a ball that ends at 0.

The LP is never infeasible. The count is only an upper limit, which a big M on each column makes
tight, and one costly artificial column, named ``n * n``, relaxes all rules and balls.
"""

from typing import NamedTuple

from farflung.core.arrays import Floats, Ints
from farflung.core.kernels.jit import step
from farflung.core.kernels.levels import Ranks
from farflung.core.kernels.rules import IN, OUT, Rules, States
from farflung.solvers.maxsummin.level_node import Memo, SearchData, in_ball
from farflung.solvers.maxsummin.simplex import (
    Tableau,
    drop_column,
    drop_row,
    evict,
    fetch_column,
    fetch_row,
    flush,
    pivot,
    subtract,
)

_VIOLATED = 1e-6  # of a site's share
_KEPT = 2.0  # rows, and columns, for each tight row; with few to spare, the rounds go in circles


class Model(NamedTuple):
    """All that it takes to write out a row or a column."""

    pool: Ranks
    rank: Ranks
    distance: Floats
    linear: Floats
    scale: float  # of the objective
    p: int
    rule_size: Floats  # the largest coefficient, by which each rule is divided
    rule_limit: Floats
    column_start: Ints
    column_row: Ints
    column_value: Floats


class Support(NamedTuple):
    """The LP's solution by site."""

    share: Floats
    sites: Ints  # those with a share come first
    size: Ints  # one number: how many they are


@step
def big_m(p: int) -> float:
    """Nearly always more than the choice of one more site can cost the others."""
    return 2.0 * p + 10


@step
def _cost(model: Model, name: int) -> float:
    n = len(model.rank)
    if name == n * n:
        return -10 * big_m(model.p)
    coefficient = model.distance[name // n, name % n] + model.linear[name // n]
    return float(coefficient / model.scale + big_m(model.p))


@step
def _limit(model: Model, row: int) -> float:
    rule = row - len(model.pool) - 1
    if rule < 0:
        return float(model.p) if rule == -1 else 1.0
    if rule < len(model.rule_limit):
        return float(model.rule_limit[rule] / model.rule_size[rule])
    return -1.0


@step
def _side_entry(model: Model, row: int, site: int) -> float:
    """A coefficient in the count, a rule or a ball."""
    n = len(model.rank)
    rule = row - len(model.pool) - 1
    ball = rule - len(model.rule_limit)
    if rule < 0:
        return 1.0 if site < n else 0.0
    if site == n:
        return -1.0
    if ball >= 0:
        return -1.0 if in_ball(model.rank, ball // n, ball % n, site) else 0.0
    for at in range(model.column_start[site], model.column_start[site + 1]):
        if model.column_row[at] == rule:
            return float(model.column_value[at] / model.rule_size[rule])
    return 0.0


@step
def _clique_entry(pool: Ranks, row: int, site: int, level: int) -> float:
    return 1.0 if site < pool.shape[1] and level >= pool[row, site] else 0.0


@step
def _write_row(model: Model, row: int, names: Ints, entries: Floats) -> None:
    """A row's coefficients on some variables, with 0 for the slacks."""
    n = len(model.rank)
    inverse = 1 / n
    pool = model.pool
    for at in range(len(names)):
        site = int((names[at] + 0.5) * inverse)  # a whole division is far slower
        if names[at] < 0:
            entries[at] = 0.0
        elif row < len(pool):
            entries[at] = _clique_entry(pool, row, site, names[at] - site * n)
        else:
            entries[at] = _side_entry(model, row, site)


@step
def _write_column(model: Model, name: int, names: Ints, entries: Floats) -> None:
    """A column's coefficients in the rows of those variables that are slacks, and else 0."""
    site, level = divmod(name, len(model.rank))
    pool = model.pool
    for at in range(len(names)):
        row = ~names[at]
        if row < 0:
            entries[at] = 0.0
        elif row < len(pool):
            entries[at] = _clique_entry(pool, row, site, level)
        else:
            entries[at] = _side_entry(model, row, site)


@step
def add_row(model: Model, lp: Tableau, row: int) -> int:
    """Add a row, if there is room. Returns the work done."""
    rows, columns = lp.size[0], lp.size[1]
    if rows == len(lp.basic):
        return 0
    on_basic = lp.value_shift
    _write_row(model, row, lp.nonbasic[:columns], lp.body[rows])
    _write_row(model, row, lp.basic[:rows], on_basic)
    lp.value[rows] = _limit(model, row)
    work = 3 * (rows + columns)
    for at in range(rows):
        if on_basic[at]:
            subtract(lp.body[rows], on_basic[at], lp.body[at], columns)
            lp.value[rows] -= on_basic[at] * lp.value[at]
            work += columns // 3
    lp.basic[rows] = ~row
    lp.size[0] += 1
    return int(work)


@step
def add_column(model: Model, lp: Tableau, name: int) -> int:
    """Add a column, if there is room. Returns the work done."""
    rows, columns = lp.size[0], lp.size[1]
    if columns == len(lp.nonbasic):
        return 0
    entries, in_tight = lp.value_shift, lp.reduced_shift
    _write_column(model, name, lp.basic[:rows], entries)
    _write_column(model, name, lp.nonbasic[:columns], in_tight)
    lp.reduced[columns] = -_cost(model, name)
    work = 3 * (rows + columns)
    for at in range(columns):
        if in_tight[at]:
            for row in range(rows):
                entries[row] += in_tight[at] * lp.body[row, at]
            lp.reduced[columns] += in_tight[at] * lp.reduced[at]
            work += rows
    for row in range(rows):
        lp.body[row, columns] = entries[row]
    lp.nonbasic[columns] = name
    lp.size[1] += 1
    return int(work)


@step
def save(lp: Tableau, memo: Memo) -> None:
    memo.size[0], memo.size[1] = lp.size[0], lp.size[1]
    for row in range(lp.size[0]):
        memo.basic[row] = lp.basic[row]
    for column in range(lp.size[1]):
        memo.nonbasic[column] = lp.nonbasic[column]


@step
def load(model: Model, lp: Tableau, memo: Memo) -> int:
    """Write out a saved LP afresh, and pivot to its basis. Returns the work done."""
    basic, nonbasic = memo.basic[: int(memo.size[0])], memo.nonbasic[: int(memo.size[1])]
    lp.size[0] = lp.size[1] = 0
    work = entering = 0
    for names in (nonbasic, basic):
        entering = lp.size[1]
        for name in names:
            if name >= 0:
                lp.nonbasic[lp.size[1]] = int(name)
                lp.reduced[lp.size[1]] = -_cost(model, int(name))
                lp.size[1] += 1
    for names in (nonbasic, basic):
        for name in names:
            if name < 0:
                work += add_row(model, lp, ~int(name))
    for column in range(entering, lp.size[1]):
        fetch_column(lp, column)
        rates = lp.columns[lp.size[2]]
        best, largest = -1, 1e-6
        for row in range(lp.size[1] - entering):
            if lp.basic[row] < 0 and abs(rates[row]) > largest:
                best, largest = row, abs(rates[row])
        if best >= 0:
            fetch_row(lp, best)
            work += pivot(lp, best, column)
    return work + flush(lp)


@step
def _live_level(neighbour: Ranks, state: States, memo: Memo, name: int) -> int:
    """The highest level that is left to a column's site, up to its own; or -1."""
    site, level = divmod(name, len(state))
    if site == len(state):
        return level
    if state[site] != OUT:
        for lower in range(min(level, int(memo.high[site])), int(memo.low[site]) - 1, -1):
            if state[neighbour[site, lower]] != OUT:
                return lower
    return -1


@step
def drop_fixed_columns(
    data: SearchData, model: Model, lp: Tableau, state: States, memo: Memo
) -> int:
    """Remove the columns that a node rules out. A basic one is replaced. Returns the work."""
    neighbour = data.levels.neighbour
    n = len(state)
    work = int(20 * (lp.size[0] + lp.size[1]))
    for column in range(lp.size[1] - 1, -1, -1):
        name = lp.nonbasic[column]
        if name >= 0 and _live_level(neighbour, state, memo, name) != name % n:
            drop_column(lp, column)
    for row in range(lp.size[0]):
        name = lp.basic[row]
        level = _live_level(neighbour, state, memo, name) if name >= 0 else name % n
        if level != name % n:
            if level >= 0:
                work += add_column(model, lp, name - name % n + level)
            work += evict(lp, row)
    return work


@step
def thin_out(model: Model, lp: Tableau) -> None:
    """Keep the tightest of the loose rows and the best of the idle columns, in due proportion."""
    artificial, count = len(model.rank) ** 2, ~len(model.pool)
    tight = 0
    for name in lp.basic[: lp.size[0]]:
        tight += name >= 0
    for _ in range(lp.size[0] - min(int(_KEPT * tight) + 10, len(lp.basic) * 9 // 10)):
        loosest, most = -1, 0.0
        for row in range(lp.size[0]):
            if lp.value[row] > most and 0 > lp.basic[row] != count:
                loosest, most = row, lp.value[row]
        if loosest >= 0:
            drop_row(lp, loosest)
    for _ in range(lp.size[1] - min(int(_KEPT * tight) + 30, len(lp.nonbasic) * 9 // 10)):
        worst, most = -1, 0.0
        for column in range(lp.size[1]):
            if lp.reduced[column] > most and 0 <= lp.nonbasic[column] != artificial:
                worst, most = column, lp.reduced[column]
        if worst >= 0:
            drop_column(lp, worst)


@step
def read_solution(model: Model, lp: Tableau, support: Support) -> float:
    """Fill in the support, and return the LP's value."""
    n = len(support.share)
    for site in support.sites[: support.size[0]]:
        support.share[site] = 0.0
    support.size[0] = 0
    value = -model.p * big_m(model.p)
    for row in range(lp.size[0]):
        name = lp.basic[row]
        if name >= 0 and lp.value[row] > 0:
            value += lp.value[row] * _cost(model, name)
            if name < n * n and lp.value[row] > _VIOLATED:
                if not support.share[name // n]:
                    support.sites[support.size[0]] = name // n
                    support.size[0] += 1
                support.share[name // n] += lp.value[row]
    return value * model.scale


@step
def _add_if_new(model: Model, lp: Tableau, row: int) -> None:
    for names in (lp.basic[: lp.size[0]], lp.nonbasic[: lp.size[1]]):
        for name in names:
            if name == ~row:
                return
    add_row(model, lp, row)


@step
def add_violated(
    model: Model, lp: Tableau, rules: Rules, state: States, ball: Floats, support: Support
) -> bool:
    """Add the rules, balls and chosen sites that the solution violates. False if none is."""
    n, before = len(state), lp.size[0]
    first_rule = len(model.pool) + 1
    first_ball = first_rule + len(rules.limit)
    for centre in range(n):
        if state[centre] == IN and support.share[centre] < 1 - _VIOLATED:
            _add_if_new(model, lp, first_ball + centre * n)
        if ball[centre]:
            held = 0.0
            for site in support.sites[: support.size[0]]:
                held += support.share[site] * in_ball(model.rank, centre, int(ball[centre]), site)
            if held < 1 - _VIOLATED:
                _add_if_new(model, lp, first_ball + centre * n + int(ball[centre]))
    for rule in range(len(rules.limit)):
        violation = -rules.limit[rule]
        for at in range(rules.row_start[rule], rules.row_start[rule + 1]):
            violation += rules.row_value[at] * support.share[rules.row_site[at]]
        if violation > _VIOLATED * model.rule_size[rule] and lp.size[0] < before + 20:
            _add_if_new(model, lp, first_rule + rule)
    return bool(lp.size[0] > before)
