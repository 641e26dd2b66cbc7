"""Chains that the LP of a maxsummin node overuses: grown on its support, lifted to all sites."""

from typing import NamedTuple

import numpy as np

from farflung.core.arrays import Floats, Ints
from farflung.core.kernels.jit import layout, step
from farflung.core.kernels.levels import Ranks, grow_chain
from farflung.core.kernels.rules import OUT, States
from farflung.solvers.maxsummin.level_lp import Model, Support, add_row
from farflung.solvers.maxsummin.level_node import Earnings
from farflung.solvers.maxsummin.simplex import Tableau

_NOTICEABLE = 0.02  # of a chain's overuse
_DISCOUNT = 0.7  # on the chain from a site, for each new chain that holds the site already
_UNUSED, _IN_OPEN_NODE, _IN_LP = 0, 1, 2


class Cutter(NamedTuple):
    mass: Floats  # these four are as in grow_chain
    highest: Ints
    chain: Ranks
    needs: Ints
    overuse: Floats  # of the chain that grows from each site
    passed: Ranks  # for each site, the last level that would leave room for some member
    use: Ints  # of each place in the pool


@layout
def new_cutter(n: int, places: int) -> Cutter:
    return Cutter(
        mass=np.empty((n, n)),
        highest=np.zeros(n, np.int64),
        chain=np.zeros(n, np.int16),
        needs=np.zeros((2, n), np.int64),
        overuse=np.zeros(n),
        passed=np.zeros(n, np.int16),
        use=np.zeros(places, np.int64),
    )


@step
def reserve(use: Ints, names: Floats) -> None:
    """Mark the chains among an open node's variables, so that they are the last to be replaced."""
    for name in names:
        if -len(use) <= name < 0:
            use[~int(name)] = _IN_OPEN_NODE


@step
def _vacant_place(use: Ints, lp: Tableau) -> int:
    """All chains hold at all nodes, so an open node whose chain is replaced only loses time."""
    for names in (lp.basic[: lp.size[0]], lp.nonbasic[: lp.size[1]]):
        for name in names:
            if -len(use) <= name < 0:
                use[~name] = _IN_LP
    vacant = 0
    for place in range(len(use)):
        if use[place] < use[vacant]:
            vacant = place
        if use[vacant] == _UNUSED:
            break
    return vacant


@step
def _spread_mass(cutter: Cutter, lp: Tableau, support: Support) -> None:
    n = len(cutter.chain)
    for site in support.sites[: support.size[0]]:
        cutter.highest[site] = -1
    for row in range(lp.size[0]):
        site, level = divmod(lp.basic[row], n)
        if 0 <= site < n and support.share[site] and lp.value[row] > 0:
            mass = cutter.mass[site]
            for beyond in range(cutter.highest[site] + 1, level + 1):
                mass[beyond] = 0.0
            cutter.highest[site] = max(cutter.highest[site], level)
            share = lp.value[row]
            for below in range(level + 1):
                mass[below] += share


@step
def _admit(rank: Ranks, ranked: Ranks, level: np.int16, passed: Ranks) -> None:
    """A site that a new member leaves room for may only join at a level that shuts it out."""
    for site in range(len(passed)):
        back = ranked[site]
        passed[site] = max(passed[site], back if rank[site] >= level else np.int16(-1))


@step
def _lift(data: Earnings, cutter: Cutter, state: States, high: Floats, first: int) -> int:
    """Let every live site join the chain, nearest first, at the lowest level that keeps it one."""
    chain, passed, rank = cutter.chain, cutter.passed, data.levels.rank
    n = len(chain)
    members = 0
    for site in range(n):
        passed[site] = -1
    for site in range(n):
        if chain[site] < n:
            _admit(rank[site], data.ranked[site], chain[site], passed)
    for site in data.levels.neighbour[first]:
        if state[site] != OUT and chain[site] == n and passed[site] < high[site]:
            chain[site] = passed[site] + 1
            _admit(rank[site], data.ranked[site], chain[site], passed)
            members += 1
    return members * (n // 8 + 20) + 6 * n


@step
def add_chains(
    data: Earnings,
    model: Model,
    lp: Tableau,
    cutter: Cutter,
    support: Support,
    state: States,
    high: Floats,
) -> int:
    """Add overused chains, the worst first and few through any one site. Returns the work."""
    levels, chain, overuse = data.levels, cutter.chain, cutter.overuse
    n = len(chain)
    sites = support.sites[: support.size[0]]
    _spread_mass(cutter, lp, support)
    for first in sites:
        mass = grow_chain(levels, cutter.mass, cutter.highest, sites, first, chain, cutter.needs)
        overuse[first] = mass - 1
    work = len(sites) * (n + 40 * len(sites))
    while lp.size[0] < len(lp.basic):
        first, most = -1, _NOTICEABLE
        for site in sites:
            if overuse[site] > most:
                first, most = site, overuse[site]
        if first < 0:
            break
        grow_chain(levels, cutter.mass, cutter.highest, sites, first, chain, cutter.needs)
        for site in sites:
            if chain[site] < n:
                overuse[site] *= 0.0 if abs(overuse[site] - most) < 1e-9 else _DISCOUNT
        overuse[first] = 0.0
        work += _lift(data, cutter, state, high, first)
        place = _vacant_place(cutter.use, lp)
        for site in range(n):
            model.pool[place, site] = chain[site]
        work += add_row(model, lp, place) + len(cutter.use)
    return work
