"""Erkut and Neuman's branch-and-bound (their section 4), for all four objectives at once.

A site's nearest distance and its total distance are at most what they would be with the free sites
farthest from it. The chosen sites' rows and the best free rows therefore bound each objective, and
a node is dropped only when all four bounds are below their floors.
"""

from typing import NamedTuple

import numpy as np

from farflung.core import limits
from farflung.core.arrays import Floats, Ints
from farflung.core.instance import Instance
from farflung.core.kernels.jit import kernel, step
from farflung.core.kernels.rules import FREE, OUT, Rules, States, propagate
from farflung.core.kernels.select import top_first
from farflung.core.kernels.stack import Stack, branch, gather
from farflung.solvers.tree import new_stack, rules_of

_MINMIN, _SUMMIN, _MINSUM, _SUMSUM = range(4)  # in the order of OBJECTIVES


class Sorted(NamedTuple):
    matrix: Floats
    farthest: Ints  # [i, k]: the k-th farthest other site from i
    order: Ints  # of branching: by falling row sum
    near_existing: Floats
    sum_existing: Floats
    p: int


class Found(NamedTuple):
    """Selections, one a row, with their four values in the order of ``OBJECTIVES``."""

    chosen: Ints
    scores: Floats


class Enumeration:
    """Lists the selections that reach the floor of some objective. Floors may rise on the way.

    A floor of ``inf`` leaves its objective out.
    """

    def __init__(self, instance: Instance, floors: Floats, batch: int) -> None:
        instance.distances.require_dense(copies=4)
        d, n = instance.matrix, instance.n
        falling = -d
        np.fill_diagonal(falling, np.inf)
        self._data = Sorted(
            np.array(d, order="C"),
            np.argsort(falling, axis=1, kind="stable"),
            np.argsort(-d.sum(axis=1) - instance.sum_existing, kind="stable"),
            instance.near_existing.copy(),
            instance.sum_existing.copy(),
            instance.p,
        )
        self._rules = rules_of(instance)
        self._stack = new_stack(np.zeros(n, dtype=np.int8), np.full(4, np.inf), instance.p)
        self._found = Found(np.zeros((batch, instance.p), dtype=np.int64), np.zeros((batch, 4)))
        self.floors = floors

    @property
    def finished(self) -> bool:
        return not self._stack.size[0]

    @property
    def bounds(self) -> Floats:
        """For each objective that has a floor, the best bound of any open node."""
        return np.asarray(self._stack.memo[: self._stack.size[0]].max(axis=0, initial=-np.inf))

    def advance(self) -> Found:
        """Search for some milliseconds, or until a batch is full."""
        work = limits.FULL_ROUND // 4
        count = explore(self._data, self._rules, self._stack, self.floors, self._found, work)
        return Found(self._found.chosen[:count].copy(), self._found.scores[:count].copy())


@step
def _bound_row(
    data: Sorted, state: States, chosen: Ints, taken: int, site: int, more: int, potentials: Floats
) -> None:
    """The most that ``site`` can contribute to each objective when ``more`` free sites join it."""
    d = data.matrix[site]
    near, total = data.near_existing[site], 0.0
    for at in range(taken):
        if chosen[at] != site:
            near, total = min(near, d[chosen[at]]), total + d[chosen[at]]
    rank = 0
    while more:
        other = data.farthest[site, rank]
        if state[other] == FREE:
            near, total = min(near, d[other]), total + d[other]
            more -= 1
        rank += 1
    potentials[_MINMIN, site] = potentials[_SUMMIN, site] = near
    potentials[_MINSUM, site] = total + data.sum_existing[site]
    potentials[_SUMSUM, site] = total / 2 + data.sum_existing[site]


@step
def _bound_objective(
    row: Floats, is_sum: bool, chosen: Ints, taken: int, free: Ints, count: int, left: int
) -> tuple[float, float]:
    """The bound, and the least that any free site in it contributes."""
    total, weakest, _ = top_first(row, free, count, left)
    least = weakest
    for at in range(taken):
        total, least = total + row[chosen[at]], min(least, row[chosen[at]])
    return total if is_sum else least, weakest


@step
def _can_help(
    site: int, potentials: Floats, bounds: Floats, weakest: Floats, floors: Floats
) -> bool:
    """Whether some bound still reaches its floor with ``site`` forced in."""
    for objective in range(4):
        own = potentials[objective, site]
        is_sum = objective in (_SUMMIN, _SUMSUM)
        with_site = bounds[objective] - (weakest[objective] - own) if is_sum else own
        if min(with_site, bounds[objective]) >= floors[objective]:
            return True
    return False


@step
def _narrow_or_branch(
    data: Sorted, stack: Stack, potentials: Floats, weakest: Floats, floors: Floats
) -> None:
    """Drop the free sites that cannot help. If there are none, branch on the first in order."""
    top = stack.size[0] - 1
    state = stack.state[top]
    first = -1
    dropped = False
    for at in range(len(state)):
        site = data.order[at]
        if state[site] == FREE:
            if not _can_help(site, potentials, stack.memo[top], weakest, floors):
                state[site] = OUT
                dropped = True
            elif first < 0:
                first = site
    if not dropped:
        branch(stack, first, np.inf)


@kernel
def explore(
    data: Sorted, rules: Rules, stack: Stack, floors: Floats, found: Found, budget: int
) -> int:
    """Returns how many selections it wrote to ``found``. The memo holds a node's four bounds."""
    n = len(data.order)
    listed = 0
    potentials = np.zeros((4, n))  # the largest contribution, for each objective and site
    weakest = np.zeros(4)
    chosen, free = np.zeros(n, np.int64), np.zeros(n, np.int64)
    while stack.size[0] and budget > 0 and listed < len(found.chosen):
        top = stack.size[0] - 1
        state, bounds = stack.state[top], stack.memo[top]
        budget -= 6 * n + 8 * len(rules.row_site)
        left = propagate(rules, state, data.p)
        if left < 0:
            stack.size[0] -= 1
            continue
        taken, count = gather(state, chosen, free)
        budget -= 4 * (taken + count) * data.p
        for at in range(taken):
            _bound_row(data, state, chosen, taken, chosen[at], left, potentials)
        for at in range(count):
            _bound_row(data, state, chosen, taken, free[at], left - 1, potentials)
        alive = False
        for objective in range(4):
            if floors[objective] < np.inf or not left:
                is_sum = objective in (_SUMMIN, _SUMSUM)
                bounds[objective], weakest[objective] = _bound_objective(
                    potentials[objective], is_sum, chosen, taken, free, count, left
                )
                alive |= floors[objective] <= bounds[objective]
            else:
                bounds[objective] = -np.inf
        if alive and left:
            _narrow_or_branch(data, stack, potentials, weakest, floors)
            continue
        if alive:
            for at in range(taken):
                found.chosen[listed, at] = chosen[at]
            for objective in range(4):
                found.scores[listed, objective] = bounds[objective]
            listed += 1
        stack.size[0] -= 1
    return listed
