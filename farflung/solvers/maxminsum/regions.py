"""maxminsum: branch on how many sites each region holds.

A node divides the live sites into regions and fixes the number chosen in each, its quota. A site's
total is then at most its distance to that many of the farthest sites of every region. A site that
cannot beat the cutoff so is dropped, which lowers the others' bounds in turn. Too large a quota is
refuted at once, which takes branching on single sites very long.

A linear term ``c`` adds the same ``c[chosen].sum()`` to every chosen site's total. So it is exact
to let site ``j`` contribute ``d[i, j] + c[j]`` to the total of ``i``, which starts from ``c[i]``.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farflung.core.arrays import Floats, Ints, in_blocks
from farflung.core.component import Component, Role, Steps
from farflung.core.kernels.jit import kernel, layout, step
from farflung.core.kernels.rules import IN, OUT, Rules, States, propagate
from farflung.core.kernels.stack import Stack, hand_over, split
from farflung.core.subproblem import Subproblem
from farflung.solvers.aspiration import maximise_with_aspiration
from farflung.solvers.maxminsum.outliers import OUTLIERS, fix_by_trimmed_mean
from farflung.solvers.maxsumsum.fixing import as_pair_sum, fix_at_root
from farflung.solvers.native import focused, guided_by
from farflung.solvers.tree import Tree, new_stack, rules_of
from farflung.terms.maxminsum import MAXMINSUM


class Totals(NamedTuple):
    d: Floats  # for separation and splitting
    contributions: Floats  # [i, j]: what j adds to the total of i
    farthest: NDArray[np.int32]  # for each site, the others by falling contribution to its total
    alone: Floats  # each site's total before any other is chosen
    separation: float
    p: int


class Memo(NamedTuple):
    region: Floats  # of each site
    quota: Floats  # of each region; 0 for the numbers not in use
    seeds: Floats  # the two sites around which a region is being split
    turn: Floats  # one number: 1 + the second seed's next quota, or 0 with no split under way


@layout
def _memo_in(memo: Floats, n: int) -> Memo:
    return Memo(region=memo[:n], quota=memo[n:-3], seeds=memo[-3:-1], turn=memo[-1:])


class Node(NamedTuple):
    """The top node, then scratch space."""

    state: States
    region: Floats
    quota: Floats
    home: Ints  # the region of each live site, and p for the others
    size: Ints  # live sites in each region
    room: Ints  # what is left of each quota
    omitted: Ints  # live sites of each region that a row omits
    edge: Floats  # each region's best total, or its last coefficient in a row


@step
def _count_sites(node: Node) -> bool:
    """Count the live sites of each region. False if some region cannot meet its quota."""
    p = len(node.quota)
    node.size[:] = 0
    node.room[:] = 0
    for site in range(len(node.state)):
        node.home[site] = p if node.state[site] == OUT else int(node.region[site])
        node.size[node.home[site]] += 1
        node.room[node.home[site]] += node.state[site] == IN
    for region in range(p):  # noqa: SIM110 (Numba has no generator expressions)
        if not node.room[region] <= node.quota[region] <= node.size[region]:
            return False
    return True


@step
def _drop(node: Node, site: int) -> bool:
    """Put a site out. False if the node cannot do without it."""
    region = node.home[site]
    required = node.state[site] == IN
    node.state[site] = OUT
    node.home[site] = len(node.quota)
    node.size[region] -= 1
    return not required and node.size[region] >= node.quota[region]


@step
def _reset_room(node: Node) -> None:
    for region in range(len(node.quota)):
        node.room[region] = int(node.quota[region])
    node.room[len(node.quota)] = 0


@step
def _drop_by_bound(data: Totals, node: Node, cutoff: float) -> tuple[int, float]:
    """One pass over the live sites. Returns how many went (-1 if the node is dead) and a bound."""
    home, room = node.home, node.room
    p = data.p
    dropped = 0
    for region in range(p):
        node.edge[region] = -np.inf if node.quota[region] else np.inf
    for site in range(len(home)):
        if home[site] == p:
            continue
        _reset_room(node)
        room[home[site]] -= 1
        total = data.alone[site]
        left = p - 1
        distance, contribution = data.d[site], data.contributions[site]
        for other in data.farthest[site]:
            if room[home[other]] and distance[other] >= data.separation:
                room[home[other]] -= 1
                total += contribution[other]
                left -= 1
                if not left:
                    break
        if left or total <= cutoff:
            dropped += 1
            if not _drop(node, site):
                return -1, cutoff
        else:
            node.edge[home[site]] = max(node.edge[home[site]], total)
    bound = np.inf
    for region in range(p):
        bound = min(bound, node.edge[region])
    return dropped, bound


@step
def _drop_by_row(rules: Rules, node: Node, row: int) -> int:
    """Drop sites that violate a row even with the least coefficients of each region; or -1."""
    first, end = rules.row_start[row], rules.row_start[row + 1]
    home, room, omitted = node.home, node.room, node.omitted
    slack = rules.limit[row]
    _reset_room(node)
    for region in range(len(room)):
        omitted[region] = node.size[region]
        node.edge[region] = -np.inf
    for at in range(first, end):
        omitted[home[rules.row_site[at]]] -= 1
    # In ascending order, with the sites that the row omits where zero would come.
    for at in range(first, end):
        region, value = home[rules.row_site[at]], rules.row_value[at]
        if room[region] > (omitted[region] if value > 0 else 0):
            room[region] -= 1
            slack -= value
            node.edge[region] = value
    if slack < 0:
        return -1
    dropped = 0
    for at in range(first, end):
        site = rules.row_site[at]
        region = home[site]
        heaviest = max(node.edge[region], 0.0) if room[region] else node.edge[region]
        if region < len(node.quota) and rules.row_value[at] - heaviest > slack:
            dropped += 1
            if not _drop(node, site):
                return -1
    return dropped


@step
def _plan_split(d: Floats, node: Node, memo: Memo, live: Ints) -> bool:
    """Take as seeds the two sites that are farthest apart in a region, weighed by its quota."""
    count = 0
    widest = -np.inf
    for site in range(len(node.home)):
        region = node.home[site]
        if region < len(node.quota) and node.size[region] > node.quota[region]:
            live[count] = site
            count += 1
    for at in range(count):
        a = live[at]
        weight = np.sqrt(node.quota[node.home[a]])
        for b in live[:at]:
            if node.home[b] == node.home[a] and weight * d[a, b] > widest:
                widest = weight * d[a, b]
                memo.seeds[0], memo.seeds[1] = a, b
                memo.turn[0] = 1
    return count > 0


@step
def _next_child(parent: Memo, stack: Stack) -> int:
    """Make room for the next child of a split. The last child takes its parent's place."""
    if parent.turn[0] > parent.quota[int(parent.region[int(parent.seeds[0])])]:
        return int(stack.size[0] - 1)
    child = split(stack, np.inf)
    parent.turn[0] += 1
    return child


@step
def _divide(d: Floats, state: States, memo: Memo) -> bool:
    """Share a region between its seeds. False if a part with no quota holds a chosen site."""
    a, b = int(memo.seeds[0]), int(memo.seeds[1])
    old = int(memo.region[a])
    whole = memo.quota[old]
    share = memo.turn[0] - 1
    new = 0
    while 0 < share < whole and memo.quota[new]:
        new += 1
    for site in range(len(state)):
        if state[site] != OUT and memo.region[site] == old:
            second = site == b or (site != a and d[b, site] < d[a, site])
            if not (share if second else whole - share):
                if state[site] == IN:
                    return False
                state[site] = OUT
            elif second and share < whole:
                memo.region[site] = new
    if 0 < share < whole:
        memo.quota[old], memo.quota[new] = whole - share, share
    memo.turn[0] = 0
    return True


@kernel
def explore(data: Totals, rules: Rules, stack: Stack, cutoff: float, budget: int) -> bool:
    n, p = len(data.d), data.p
    home, live = np.zeros(n, np.int64), np.zeros(n, np.int64)
    size = np.zeros(p + 1, np.int64)
    room = np.zeros(p + 1, np.int64)
    omitted = np.zeros(p + 1, np.int64)
    edge = np.zeros(p + 1)
    has_rules = len(rules.limit) + len(rules.conflicts) > 0
    while stack.size[0] and budget > 0:
        top = stack.size[0] - 1
        state = stack.state[top]
        memo = _memo_in(stack.memo[top], n)
        node = Node(state, memo.region, memo.quota, home, size, room, omitted, edge)
        budget -= 10 * n + 12 * len(rules.row_site)
        if stack.bound[top] > cutoff and memo.turn[0]:
            child = _next_child(memo, stack)
            if not _divide(data.d, stack.state[child], _memo_in(stack.memo[child], n)):
                stack.bound[child] = -np.inf
            continue
        alive = stack.bound[top] > cutoff and (not has_rules or propagate(rules, state, p) >= 0)
        dropped = 0 if alive and _count_sites(node) else -1
        for row in range(len(rules.limit)):
            if not dropped:
                dropped = _drop_by_row(rules, node, row)
        if not dropped:
            for region in range(p):
                budget -= 2 * n * node.size[region]
            dropped, bound = _drop_by_bound(data, node, cutoff)
            stack.bound[top] = min(stack.bound[top], bound)
        if dropped < 0:
            stack.size[0] -= 1
        elif not dropped and not _plan_split(data.d, node, memo, live):
            for site in range(n):
                state[site] = OUT if state[site] == OUT else IN
            hand_over(stack)
            return True
    return False


COMPONENT = Component("branching on regions", Role.PROOF, partial(guided_by, MAXMINSUM))


def _totals(sub: Subproblem) -> Totals:
    part = sub.instance
    n = part.n
    contributions, alone = part.matrix, part.sum_existing
    if (linear := part.goal.sites) is not None:
        contributions, alone = contributions + linear, alone + linear
    farthest = np.empty((n, max(n - 1, 0)), dtype=np.int32)
    for rows in in_blocks(np.arange(n), 10 * n):
        sub.clock.check()
        block = -contributions[rows]
        block[np.arange(len(rows)), rows] = np.inf
        farthest[rows] = np.argsort(block, axis=1, kind="stable")[:, :-1]
    return Totals(part.matrix, contributions, farthest, alone, part.conflicts.separation, part.p)


def prove(sub: Subproblem) -> Steps[None]:
    sub = focused(sub)
    if (root := fix_at_root(as_pair_sum(sub))) is None:
        return
    sub = sub.within(sub.instance.locate(root.survivors))
    if OUTLIERS.accepts(sub.instance):
        with sub.search.route.running(OUTLIERS):
            sub = fix_by_trimmed_mean(sub)
    if sub.closed:
        return
    part = sub.instance
    n, p = part.n, part.p
    memo = np.zeros(n + p + 3)
    _memo_in(memo, n).quota[0] = p
    # Each split adds a region or drops a site.
    stack = new_stack(np.zeros(n, dtype=np.int8), memo, depth=n)
    stack.bound[0] = sub.bound
    tree = Tree(sub.search, explore, _totals(sub), rules_of(part), stack)
    yield from maximise_with_aspiration(sub, tree)
