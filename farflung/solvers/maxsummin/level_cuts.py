"""Separation of clique inequalities: grown on the LP's support, and lifted to all sites."""

from typing import NamedTuple

import numpy as np

from farflung.core.arrays import Floats, Ints
from farflung.core.kernels.jit import layout, step
from farflung.core.kernels.levels import Ranks, grow_clique
from farflung.core.kernels.rules import OUT, States
from farflung.solvers.maxsummin.level_lp import Model, Support, add_row
from farflung.solvers.maxsummin.level_node import SearchData
from farflung.solvers.maxsummin.simplex import Tableau

_LEAST_VIOLATION = 0.02
_DISCOUNT = 0.7  # on the violation from a site, for each new clique that holds the site already
_UNUSED, IN_OPEN_NODE, _IN_LP = 0, 1, 2  # the order in which cuts are replaced


class Separator(NamedTuple):
    mass: Floats  # these four are as in grow_clique
    highest: Ints
    clique: Ranks
    needs: Ints
    violation: Floats  # of the clique that grows from each site
    passed: Ranks  # for each site, the last level that would leave room for some member
    use: Ints  # of each place in the pool


@layout
def new_separator(n: int, places: int) -> Separator:
    return Separator(
        mass=np.empty((n, n)),
        highest=np.zeros(n, np.int64),
        clique=np.zeros(n, np.int16),
        needs=np.zeros((2, n), np.int64),
        violation=np.zeros(n),
        passed=np.zeros(n, np.int16),
        use=np.zeros(places, np.int64),
    )


@step
def mark(use: Ints, names: Floats | Ints, how: int) -> None:
    """Note how the cuts among an LP's variables are used."""
    for name in names:
        if -len(use) <= name < 0:
            use[~int(name)] = how


@step
def _vacant_place(use: Ints, lp: Tableau) -> int:
    """All cuts are globally valid, so an open node whose cut is replaced only loses time."""
    mark(use, lp.basic[: lp.size[0]], _IN_LP)
    mark(use, lp.nonbasic[: lp.size[1]], _IN_LP)
    vacant = 0
    for place in range(len(use)):
        if use[place] < use[vacant]:
            vacant = place
        if use[vacant] == _UNUSED:
            break
    return vacant


@step
def _spread_mass(separator: Separator, lp: Tableau, support: Support) -> None:
    n = len(separator.clique)
    for site in support.sites[: support.size[0]]:
        separator.highest[site] = -1
    for row in range(lp.size[0]):
        site, level = divmod(lp.basic[row], n)
        if 0 <= site < n and support.share[site] and lp.value[row] > 0:
            mass = separator.mass[site]
            mass[separator.highest[site] + 1 : level + 1] = 0.0
            separator.highest[site] = max(separator.highest[site], level)
            share = lp.value[row]
            for below in range(level + 1):
                mass[below] += share


@step
def _admit(rank: Ranks, ranked: Ranks, level: np.int16, passed: Ranks) -> None:
    """A site that a new member leaves room for may only join at a level that conflicts with it."""
    for site in range(len(passed)):
        back = ranked[site]
        passed[site] = max(passed[site], back if rank[site] >= level else np.int16(-1))


@step
def _lift(data: SearchData, separator: Separator, state: States, high: Floats, first: int) -> int:
    """Add every live site to the clique, nearest first, at the lowest level that is valid."""
    clique, passed, rank = separator.clique, separator.passed, data.levels.rank
    n = len(clique)
    members = 0
    passed[:] = -1
    for site in range(n):
        if clique[site] < n:
            _admit(rank[site], data.ranked[site], clique[site], passed)
    for site in data.levels.neighbour[first]:
        if state[site] != OUT and clique[site] == n and passed[site] < high[site]:
            clique[site] = passed[site] + 1
            _admit(rank[site], data.ranked[site], clique[site], passed)
            members += 1
    return members * (n // 8 + 20) + 6 * n


@step
def add_cliques(
    data: SearchData,
    model: Model,
    lp: Tableau,
    separator: Separator,
    support: Support,
    state: States,
    high: Floats,
) -> int:
    """Add violated cliques, the worst first and few through any one site. Returns the work."""
    levels, clique, violation = data.levels, separator.clique, separator.violation
    n = len(clique)
    sites = support.sites[: support.size[0]]
    _spread_mass(separator, lp, support)
    for first in sites:
        mass = grow_clique(
            levels, separator.mass, separator.highest, sites, first, clique, separator.needs
        )
        violation[first] = mass - 1
    work = len(sites) * (n + 40 * len(sites))
    while lp.size[0] < len(lp.basic):
        first, most = -1, _LEAST_VIOLATION
        for site in sites:
            if violation[site] > most:
                first, most = site, violation[site]
        if first < 0:
            break
        grow_clique(
            levels, separator.mass, separator.highest, sites, first, clique, separator.needs
        )
        for site in sites:
            if clique[site] < n:
                violation[site] *= 0.0 if abs(violation[site] - most) < 1e-9 else _DISCOUNT
        violation[first] = 0.0
        work += _lift(data, separator, state, high, first)
        place = _vacant_place(separator.use, lp)
        for site in range(n):
            model.pool[place, site] = clique[site]
        work += add_row(model, lp, place) + len(separator.use)
    return work
