"""Neighbourhoods that are small enough for a matrix, in problems that are not."""

import numpy as np

from farflung.core.arrays import Ints, in_blocks, largest
from farflung.core.instance import NO_SITES, Instance
from farflung.core.limits import Limit
from farflung.core.search import Search
from farflung.heuristics.tabu import one_spread
from farflung.terms.spread import TotalSpread
from farflung.terms.spreads import SPREADS, first_spread

# Sites in one pool of tabu search on many points, and how many chosen ones may move in it.
POOL_SITES: Limit[int] = 1500
POOL_MOVERS: Limit[int] = 150


def pool_around(search: Search, instance: Instance, chosen: Ints) -> tuple[Ints, Ints]:
    """Sites worth trying around a selection, and the chosen sites that stay put meanwhile."""
    pool, held = _promising(search, instance, chosen)
    if one_spread.COMPONENT.accepts(instance):
        return pool, held
    if len(held) <= POOL_SITES:  # held sites would blur the values that rows ask for
        return np.union1d(pool, held), NO_SITES
    if instance.conflicts:
        clear = instance.conflicts.clear_of(held, pool)
        pool = pool[clear | np.isin(pool, chosen)]
    return pool, held


def _promising(search: Search, instance: Instance, chosen: Ints) -> tuple[Ints, Ints]:
    rng = search.rng
    by_nearest = not isinstance(first_spread(instance.goal.terms), TotalSpread)
    merit = (instance.near_existing if by_nearest else instance.sum_existing).copy()
    neighbours = {}
    for slots in in_blocks(np.arange(len(chosen)), instance.n):
        search.clock.check()
        block = instance.distances.block(chosen[slots])
        if by_nearest:
            block[np.arange(len(slots)), chosen[slots]] = np.inf
            np.minimum(merit, block.min(axis=0), out=merit)
        else:
            merit += block.sum(axis=0)
        for slot, row in zip(slots, block, strict=True):
            # Neighbours at every scale, from the adjacent sites out to this site's share of all.
            reach = np.exp(rng.uniform(np.log(20), np.log(max(20, instance.n / len(chosen)))))
            count = max(3, POOL_SITES * 2 // 3 // min(len(chosen), POOL_MOVERS))
            stride = max(1, int(reach / count))
            sample = np.arange(rng.integers(stride), instance.n, stride)
            neighbours[slot] = sample[largest(-row[sample], count)]
    movers = np.argsort(merit[chosen], kind="stable")
    if instance.goal.only not in SPREADS:  # other terms may gain from moving any site
        movers = movers[np.argsort(np.arange(len(movers)) * rng.random(len(movers)))]
    movers = movers[:POOL_MOVERS]
    settled = np.delete(chosen, movers)
    merit[chosen] = -np.inf
    extra = [largest(merit, POOL_SITES // 6), rng.integers(instance.n, size=POOL_SITES // 6)]
    if (profit := instance.goal.sites) is not None:
        shuffled = rng.permutation(instance.n)
        extra.append(shuffled[largest(profit[shuffled], POOL_SITES // 6)])
    matrix, limit, _ = instance.rows.one_sided
    for row in np.flatnonzero(matrix[:, chosen].sum(axis=1) > limit)[:100]:
        lightness = -matrix[[row]].toarray()[0]
        extra.append(largest(lightness + rng.random(instance.n) * 1e-9 * np.ptp(lightness), 10))
    pool = np.concatenate([chosen, *extra, *(neighbours[slot] for slot in movers)])
    return np.setdiff1d(pool, settled), settled
