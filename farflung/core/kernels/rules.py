"""Side constraints and separation inside compiled searches."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from farflung.core.arrays import Floats, Ints, Mask
from farflung.core.kernels.bits import Bits, after, holds, intersect, put, subtract
from farflung.core.kernels.jit import step
from farflung.core.tolerances import COUNT_ROOM, REORDERING

FREE, IN, OUT = 0, 1, 2
States = NDArray[np.int8]


class Rules(NamedTuple):
    """Rows ``a @ x <= limit``, by row in ascending order of coefficient and by column."""

    limit: Floats
    row_start: Ints
    row_site: Ints
    row_value: Floats
    column_start: Ints
    column_row: Ints
    column_value: Floats
    conflicts: Bits  # no rows when there is no separation
    # Scratch space, so each thread needs its own Rules.
    used: Mask
    uncovered: Bits
    clique: Bits

    def for_another_thread(self) -> "Rules":
        return self._replace(
            used=self.used.copy(), uncovered=self.uncovered.copy(), clique=self.clique.copy()
        )


def compile_rules(matrix: sparse.csr_array, limit: Floats, conflicts: Bits | None = None) -> Rules:
    n = matrix.shape[1]
    entries, columns = matrix.tocoo(copy=True), matrix.tocsc()  # abs() may sort matrix in place
    order = np.lexsort((entries.data, entries.row))
    # Sums are taken in another order here than in the checker, and must never be the stricter.
    tolerance = REORDERING * (abs(matrix).sum(axis=1) + np.abs(limit))
    return Rules(
        limit=limit + tolerance,
        row_start=matrix.indptr.astype(np.int64),
        row_site=entries.col[order].astype(np.int64),
        row_value=entries.data[order],
        column_start=columns.indptr.astype(np.int64),
        column_row=columns.indices.astype(np.int64),
        column_value=columns.data,
        conflicts=np.zeros((0, 0), dtype=np.uint64) if conflicts is None else conflicts,
        used=np.zeros(n, dtype=bool),
        uncovered=np.zeros(-(-n // 64), dtype=np.uint64),
        clique=np.zeros(-(-n // 64), dtype=np.uint64),
    )


def typical_entries(matrix: sparse.csr_array) -> Floats:
    """The mean size of each row's coefficients."""
    return np.asarray(abs(matrix).sum(axis=1) / np.maximum(np.diff(matrix.indptr), 1))


def scaled_rows(matrix: sparse.csr_array, limit: Floats) -> tuple[sparse.csr_array, Floats]:
    """Those of the rows ``matrix @ x <= limit`` that can bind, with coefficients near 1."""
    binding = matrix.maximum(0).sum(axis=1) > limit
    matrix, limit = matrix[binding], limit[binding]
    sizes = typical_entries(matrix)
    sizes[sizes == 0] = 1
    return sparse.csr_array(matrix / sizes[:, None]), limit / sizes


@step
def collect(state: States, value: int, sites: Bits) -> None:
    """Make ``sites`` the set of those whose state is ``value``."""
    subtract(sites, sites)
    for site in range(len(state)):
        if state[site] == value:
            put(sites, site)


@step
def exclude_others(state: States, alive: Bits) -> None:
    for site in range(len(state)):
        if state[site] == FREE and not holds(alive, site):
            state[site] = OUT


@step
def count_states(state: States, p: int) -> tuple[int, int]:
    """How many sites are left to choose, and how many are free."""
    free = 0
    for site in range(len(state)):
        p -= state[site] == IN
        free += state[site] == FREE
    return p, free


@step
def propagate(rules: Rules, state: States, p: int) -> int:
    """Fix whatever the count and the rules force. Returns the sites left to choose, or -1."""
    while True:
        for site in range(len(rules.conflicts)):
            if state[site] == IN and not exclude_neighbours(rules.conflicts[site], state, site):
                return -1
        left, free = count_states(state, p)
        if left < 0 or free < left:
            return -1
        if free and (left == 0 or free == left):
            for site in range(len(state)):
                if state[site] == FREE:
                    state[site] = IN if left else OUT
            continue
        changed = 0
        for row in range(len(rules.limit)):
            changed = _propagate_row(rules, row, state, left, free)
            if changed:
                break
        if changed < 0:
            return -1
        if not changed:
            fits = _groups_fit(rules, state, left, free) and cliques_fit(rules, state, left)
            return left if fits else -1


@step
def exclude_neighbours(neighbours: Bits, state: States, site: int) -> bool:
    other = after(neighbours, -1)
    while other >= 0:
        if other != site:
            if state[other] == IN:
                return False
            state[other] = OUT
        other = after(neighbours, other)
    return True


@step
def _propagate_row(rules: Rules, row: int, state: States, left: int, free: int) -> int:
    """Fix sites by the row's least activity with ``left`` more. Returns how many, or -1."""
    first, end = rules.row_start[row], rules.row_start[row + 1]
    slack = rules.limit[row]
    zeros = free
    for at in range(first, end):
        slack -= rules.row_value[at] * (state[rules.row_site[at]] == IN)
        zeros -= state[rules.row_site[at]] == FREE
    # Walk the free coefficients upwards; the sites that the row omits come where zero would.
    taken, waiting = 0, zeros
    last, following = -np.inf, np.inf
    for at in range(first, end + 1):
        value = rules.row_value[at] if at < end else np.inf
        if waiting and value > 0:
            if taken < left:
                last = 0.0
            taken, waiting = taken + waiting, 0
            if taken > left:
                following = 0.0
                break
        if at < end and state[rules.row_site[at]] == FREE:
            if taken == left:
                following = value
                break
            taken += 1
            last = value
            slack -= value
    if slack < 0:
        return -1
    fixed = 0
    omitted = OUT if zeros and slack + last < 0 else IN if zeros and slack < following else FREE
    for at in range(first, end):
        site, value = rules.row_site[at], rules.row_value[at]
        if state[site] == FREE and (value - last > slack or following - value > slack):
            state[site] = OUT if value - last > slack else IN
            fixed += 1
    if omitted != FREE and not fixed:
        for site in range(len(state)):
            rules.used[site] = False
        for at in range(first, end):
            rules.used[rules.row_site[at]] = True
        for site in range(len(state)):
            if state[site] == FREE and not rules.used[site]:
                state[site] = omitted
                fixed += 1
    return fixed


@step
def _groups_fit(rules: Rules, state: States, left: int, free: int) -> bool:
    """Cardinality rows on disjoint free sites add up: their summed bounds must admit p."""
    for sign in (-1.0, 1.0):
        if not len(rules.limit):
            break
        for site in range(len(state)):
            rules.used[site] = False
        spare = float(left if sign < 0 else free - left)
        for row in range(len(rules.limit)):
            first, end = rules.row_start[row], rules.row_start[row + 1]
            if first == end or rules.row_value[first] != rules.row_value[end - 1]:
                continue
            size = sign * rules.row_value[first]
            slack = np.floor(rules.limit[row] / size + COUNT_ROOM)
            members = 0
            disjoint = size > 0
            for at in range(first, end if disjoint else first):
                site = rules.row_site[at]
                slack -= sign * (state[site] == IN)
                members += state[site] == FREE
                disjoint &= not rules.used[site]
            cost = -slack if sign < 0 else members - slack
            if disjoint and cost > 0:
                spare -= cost
                for at in range(first, end):
                    rules.used[rules.row_site[at]] = state[rules.row_site[at]] == FREE
        if spare < 0:
            return False
    return True


@step
def cliques_fit(rules: Rules, state: States, left: int) -> bool:
    """A clique of conflicts holds one site at most, so a cover needs as many as are left."""
    if not len(rules.conflicts):
        return True
    collect(state, FREE, rules.uncovered)
    for _ in range(left - 1):
        take_clique(rules.conflicts, rules.uncovered, rules.clique)
    return left <= 0 or after(rules.uncovered, -1) >= 0


@step
def take_clique(conflicts: Bits, uncovered: Bits, clique: Bits) -> None:
    """Move a greedy clique from ``uncovered`` into ``clique``."""
    intersect(clique, uncovered, uncovered)
    site = after(clique, -1)
    while site >= 0:
        intersect(clique, clique, conflicts[site])
        site = after(clique, site)
    subtract(uncovered, clique)


@step
def dualise_rows(rules: Rules, multipliers: Floats, penalties: Floats) -> float:
    """Set the sites' ``penalties`` to ``multipliers @ a``, and return ``multipliers @ limit``.

    For Lagrange multipliers that are not negative, adding ``multipliers @ limit - penalties @ x``
    to an objective never lowers it for a selection that obeys the rows.
    """
    constant = 0.0
    for site in range(len(penalties)):
        penalties[site] = 0.0
    for row in range(len(rules.limit)):
        if multipliers[row] > 0:
            constant += multipliers[row] * rules.limit[row]
            for at in range(rules.row_start[row], rules.row_start[row + 1]):
                penalties[rules.row_site[at]] += multipliers[row] * rules.row_value[at]
    return constant


@step
def subgradient_step(rules: Rules, multipliers: Floats, x: Floats, excess: float) -> bool:
    """One Polyak step on the multipliers, for the violations by ``x``. False if none moves."""
    norm = 0.0
    for moving in (False, True):
        for row in range(len(rules.limit)):
            first, end = rules.row_start[row], rules.row_start[row + 1]
            if first == end:
                continue
            violation = -rules.limit[row]
            for at in range(first, end):
                violation += rules.row_value[at] * x[rules.row_site[at]]
            size = max(-rules.row_value[first], rules.row_value[end - 1])
            if moving:
                move = excess / norm * violation / size**2
                multipliers[row] = max(0.0, multipliers[row] + move)
            elif violation > 0 or multipliers[row] > 0:
                norm += (violation / size) ** 2
        if norm < 1e-4:
            return False
        norm = max(norm, 0.25)
    return True


@step
def needed_site(rules: Rules, state: States) -> int:
    """A site to branch on, from the violated row that the fewest can mend; -1 if none is."""
    best, fewest = -1, len(state) + 1
    for row in range(len(rules.limit)):
        slack = rules.limit[row]
        helpers, first = 0, -1
        for at in range(rules.row_start[row], rules.row_start[row + 1]):
            site = rules.row_site[at]
            slack -= rules.row_value[at] * (state[site] == IN)
            if state[site] == FREE and rules.row_value[at] < 0:
                first = site if first < 0 else first
                helpers += 1
        if slack < 0 and 0 < helpers < fewest:
            best, fewest = first, helpers
    return best
