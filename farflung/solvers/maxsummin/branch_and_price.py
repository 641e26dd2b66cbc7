"""maxsummin on maps: branch, cut and price on levels.

Near-duplicate sites make clique inequalities that are nearly the same, among which the volume
algorithm stalls. So each round here solves a restricted master LP, and turns its duals into a
Lagrangian bound over all sites and levels. Columns are generated until the LP is near that bound,
and then violated cliques are separated. When these tail off, the node branches.
"""

import numpy as np

from farflung.core.arrays import Floats
from farflung.core.component import Acceptance, Component, Reason, Role, Steps, only_if
from farflung.core.instance import Instance
from farflung.core.kernels.jit import kernel, layout, step
from farflung.core.kernels.levels import Ranks, levels_of, lowest_levels
from farflung.core.kernels.rules import Rules, States
from farflung.core.kernels.stack import Stack, branch, hand_over, split
from farflung.core.limits import Limit
from farflung.core.search import Search
from farflung.core.subproblem import Subproblem
from farflung.solvers.aspiration import maximise_with_aspiration
from farflung.solvers.maxsummin.balls import (
    ball_to_branch_on,
    empty_ball,
    require_ball,
    site_to_branch_on,
)
from farflung.solvers.maxsummin.level_bound import (
    add_columns,
    bound_at_duals,
    fix_by_reduced_cost,
    new_duals,
)
from farflung.solvers.maxsummin.level_cuts import IN_OPEN_NODE, add_cliques, mark, new_separator
from farflung.solvers.maxsummin.level_lp import (
    Model,
    Support,
    add_violated,
    drop_fixed_columns,
    load,
    read_solution,
    save,
    thin_out,
)
from farflung.solvers.maxsummin.level_node import Memo, SearchData, memo_in, propagate_levels
from farflung.solvers.maxsummin.simplex import Tableau, new_tableau, optimise
from farflung.solvers.native import focused, guided_by
from farflung.solvers.tree import Tree, new_stack, rules_of
from farflung.terms.maxsummin import MAXSUMMIN

# Sites from which, and the count up to which, maxsummin takes its multipliers from an LP.
LEVEL_LP_SITES: Limit[int] = 120
LEVEL_LP_COUNT: Limit[int] = 20
# Rows of that LP, whose tableau should stay in the CPU's cache, and its rounds at one node.
LEVEL_LP_ROWS: Limit[int] = 500
LEVEL_ROUNDS: Limit[int] = 60
_ALIKE = 0.5  # of the distances' spread: by how much those from two nearest neighbours may differ
_BALL_DEPTH = 60  # open nodes beyond which only sites are branched on
_STRIDE = 8  # as each round of the tree begins by writing out a tableau
_ROOT_PATIENCE = 10  # times the rounds of another node
_NEAR = 0.5  # of the LP's lead over the cutoff: how near the bound must be for cuts to be added
# Rounds of cuts, and the share of that lead which they must take away.
_TRIAL_AT_ROOT, _TRIAL = (25, 0.03), (3, 0.25)


@layout
def _model_of(data: SearchData, rules: Rules, pool: Ranks) -> Model:
    sizes = np.ones(len(rules.limit))
    for rule in range(len(sizes)):
        first, end = rules.row_start[rule], rules.row_start[rule + 1]
        if first < end and (rules.row_value[first] or rules.row_value[end - 1]):
            sizes[rule] = max(-rules.row_value[first], rules.row_value[end - 1])
    return Model(
        pool=pool,
        rank=data.levels.rank,
        distance=data.levels.distance,
        linear=data.levels.linear,
        scale=data.scale,
        p=data.levels.p,
        rule_size=sizes,
        rule_limit=rules.limit,
        column_start=rules.column_start,
        column_row=rules.column_row,
        column_value=rules.column_value,
    )


@step
def _solve(
    model: Model, lp: Tableau, rules: Rules, state: States, ball: Floats, support: Support
) -> tuple[float, int]:
    """Solve the LP, adding the rules and balls that it violates. Returns its value and the work."""
    value, work = 0.0, 0
    for _ in range(4):
        work += optimise(lp) + 2 * len(rules.row_site) + 2 * len(state)
        value = read_solution(model, lp, support)
        if not add_violated(model, lp, rules, state, ball, support):
            break
    return value, work


@step
def _cuts_still_help(memo: Memo, value: float, cutoff: float) -> bool:
    """Whether the last few rounds of cuts closed enough of the gap to beat two children."""
    rounds, enough = _TRIAL_AT_ROOT if memo.is_root[0] else _TRIAL
    due = memo.rounds[1] % rounds == 0
    memo.rounds[1] += 1
    if not due:
        return True
    gain = memo.mark[0] - value
    memo.mark[0] = value
    return bool(gain > enough * (value - cutoff))


@kernel
def explore(data: SearchData, rules: Rules, stack: Stack, cutoff: float, budget: int) -> bool:
    n = len(data.d)
    model = _model_of(data, rules, stack.pool)
    lp = new_tableau(data.rows, 2 * data.rows)
    duals = new_duals(n, data.rows, len(rules.limit))
    separator = new_separator(n, len(stack.pool))
    support = Support(np.zeros(n), np.zeros(n, np.int64), np.zeros(1, np.int64))
    loaded = False
    while stack.size[0] and budget > 0:
        top = stack.size[0] - 1
        state = stack.state[top]
        memo = memo_in(stack.memo[top], n, data.rows)
        left = -1
        if stack.bound[top] > cutoff:
            left = propagate_levels(data, rules, state, memo, separator.passed)
        budget -= 40 * n + 8 * len(rules.row_site)
        if left == 0:
            hand_over(stack)
            return True
        if left < 0:
            stack.size[0] -= 1
            loaded = False
            continue
        if not loaded:
            budget -= load(model, lp, memo)
            loaded = True
        budget -= drop_fixed_columns(data, model, lp, state, memo)
        value, work = _solve(model, lp, rules, state, memo.ball, support)
        bound = bound_at_duals(data, model, rules, lp, duals, state, memo)
        budget -= work + bound.work
        stack.bound[top] = min(stack.bound[top], bound.value)
        if bound.value <= cutoff:
            continue
        thin_out(model, lp)
        columns = lp.size[1]
        budget -= add_columns(data, model, lp, duals, state, bound.entry)
        memo.rounds[0] += 1
        going = memo.rounds[0] < data.rounds * (_ROOT_PATIENCE if memo.is_root[0] else 1)
        if lp.size[1] == columns or stack.bound[top] - value <= _NEAR * (value - cutoff):
            budget -= fix_by_reduced_cost(
                data, stack.pool, duals, state, memo, bound, bound.value - cutoff
            )
            rows = lp.size[0]
            new_columns = lp.size[1] > columns and memo.is_root[0] > 0
            # A solve that ran out of pivots overstates the value. A child's bound is its parent's.
            reached = stack.bound[top] if memo.is_root[0] else min(value, stack.bound[top])
            going = going and _cuts_still_help(memo, reached, cutoff)
            if going:
                separator.use[:] = 0
                for below in range(top):
                    other = memo_in(stack.memo[below], n, data.rows)
                    mark(separator.use, other.basic[: int(other.size[0])], IN_OPEN_NODE)
                    mark(separator.use, other.nonbasic[: int(other.size[1])], IN_OPEN_NODE)
                budget -= add_cliques(data, model, lp, separator, support, state, memo.high)
                going = lp.size[0] > rows or new_columns
        save(lp, memo)
        if going:
            continue
        memo.rounds[:] = 0
        memo.mark[0] = np.inf
        memo.is_root[0] = 0
        centre, end = -1, 0
        if top + left + 2 < len(stack.bound):
            centre, end = ball_to_branch_on(data, support, state, memo.ball, duals.pick, duals.free)
        if end:
            child = split(stack, np.inf)
            ball = memo_in(stack.memo[child], n, data.rows).ball
            require_ball(data, state, ball, centre, end)
            empty_ball(data, state, centre, end)
            continue
        if centre < 0:
            centre = site_to_branch_on(data, support, state, duals.pick)
        if centre >= 0:
            branch(stack, centre, np.inf)
    return False


def _suits(instance: Instance) -> Acceptance:
    """Whether few of many sites are to be chosen, and each has a near-duplicate as a rule.

    The tableau grows with ``p`` squared, and a ball means nothing unless near sites are alike.
    """
    if instance.n < LEVEL_LP_SITES or instance.p > LEVEL_LP_COUNT:
        return Reason("the sites are few, or many are to be chosen")
    instance.distances.require_dense(copies=12)
    rows = np.arange(0, instance.n, 1 + instance.n // 100)
    d = instance.matrix
    itself = rows[:, None] == np.arange(instance.n)
    nearest = np.where(itself, np.inf, d[rows]).argmin(axis=1)
    alike = np.abs(d[rows] - d[nearest]).mean() <= _ALIKE * d[rows].std()
    return only_if(alike, "near sites are not alike")


def tree_of(search: Search, instance: Instance) -> Tree:
    n, p = instance.n, instance.p
    levels = levels_of(instance)
    scale = float(np.abs(levels.distance[:, [0, n - p]]).max() + np.abs(levels.linear).max())
    rows = min(40 * p + 40, 4 * n + 20, LEVEL_LP_ROWS)
    data = SearchData(
        levels=levels,
        ranked=np.ascontiguousarray(levels.rank.T),
        d=instance.matrix,
        scale=scale or 1.0,
        rows=rows,
        rounds=LEVEL_ROUNDS,
    )
    places = 8 * rows
    root = Memo(
        low=lowest_levels(instance),
        high=np.full(n, n - p),  # the other chosen sites must fit beyond the level
        ball=np.zeros(n),
        rounds=np.zeros(2),
        mark=np.array([np.inf]),
        is_root=np.ones(1),
        size=np.ones(2),
        basic=np.full(rows, ~places),  # the slack of the count
        nonbasic=np.full(2 * rows, n * n),  # the artificial column
    )
    stack = new_stack(np.zeros(n, dtype=np.int8), np.concatenate(root), p + _BALL_DEPTH, places)
    return Tree(search, explore, data, rules_of(instance), stack, _STRIDE)


COMPONENT = Component(
    "branch, cut and price",
    Role.PROOF,
    lambda instance: guided_by(MAXSUMMIN, instance) and _suits(instance),
)


def prove(sub: Subproblem) -> Steps[None]:
    sub = focused(sub)
    yield from maximise_with_aspiration(sub, tree_of(sub.search, sub.instance))
