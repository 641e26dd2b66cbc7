"""Better selections for maxminmin, as independent sets a little above the incumbent."""

from collections.abc import Iterator

import numpy as np

from farflung.core.arrays import Mask
from farflung.core.instance import Instance
from farflung.core.kernels.sparse import Graph, as_matrix, induced
from farflung.heuristics.sparse_search import LEG, anneal
from farflung.solvers.spacing.field import Field
from farflung.solvers.spacing.ladder import Ladder
from farflung.solvers.spacing.pools import Pools
from farflung.solvers.spacing.prices import Prices
from farflung.solvers.threshold import needs_more, next_threshold

# The threshold's lead over the incumbent, as a share: at most, anew after a stall, and at least.
_LONGEST_LEAD, _FRESH_LEAD, _SHORTEST_LEAD = 0.05, 0.008, 0.0004
_FIRST_SWEEPS, _MOST_SWEEPS = 100, 4000
_LONGER = 1.5  # the sweeps after a stall, and the lead after a gain
_POOL_USE = 2  # work on a pool, for each unit that it took to draw
_LEG_WORK, _CHOICE_WORK = (
    3e6,
    3000,
)  # that Python spends on a merge, and on each site that it offers


def can_climb(instance: Instance) -> bool:
    """It keeps rows on the sites alone, and only where ``p`` sites are enough for them."""
    return not (instance.rows.terms or instance.rows.own or needs_more(instance))


class Climb:
    """It keeps its own set, which may be a few short of ``p``, from one threshold to the next."""

    def __init__(self, field: Field) -> None:
        self._field = field
        self._pools = Pools(field)
        self._prices = Prices(field)
        self._chosen = field.incumbent
        self._known = field.sub.value  # the incumbent's value when this search last looked
        self._lead = _LONGEST_LEAD
        self._sweeps = _FIRST_SWEEPS
        self._nudge_in = self._nudge_every = 1  # pools

    @property
    def _threshold(self) -> float:
        sub = self._field.sub
        lowest = next_threshold(sub)
        if self._lead < _SHORTEST_LEAD:
            return lowest
        return max(lowest, min(lowest * (1 + self._lead), (lowest + sub.bound) / 2))

    def steps(self) -> Iterator[None]:
        field, clock = self._field, self._field.clock
        while True:
            self._nudge()
            if field.sub.value > self._known:
                self._chosen = field.incumbent
                self._known = field.sub.value
            began = clock.work
            pool = self._pools.draw(self._chosen, self._threshold)
            allowance = _POOL_USE * (clock.work - began)
            while allowance > 0 and field.spacing(self._threshold) <= pool.top:
                began = clock.work
                self._adapt(gained=self._attempt(pool))
                allowance -= clock.work - began
                yield

    def _nudge(self) -> None:
        """After a failure, it waits for twice as many pools as the last time."""
        field = self._field
        self._nudge_in -= 1
        if self._nudge_in > 0:
            return
        moved = self._pools.nudged(field.incumbent, next_threshold(field.sub))
        gained = moved is not None and field.offer(moved)
        self._nudge_every = 1 if gained else 2 * self._nudge_every
        self._nudge_in = self._nudge_every

    def _attempt(self, pool: Ladder) -> bool:
        field, threshold = self._field, self._threshold
        alive = np.flatnonzero(field.instance.near_existing[pool.sites] >= threshold)
        graph = induced(pool.at(field.spacing(threshold), field.clock), alive)
        sites = pool.sites[alive]
        best = _without_conflicts(graph, np.isin(sites, self._chosen))
        weights = self._prices.weights(sites)
        sweep_work = _sweep_work(graph, best)
        for better in anneal(graph, weights, best, self._sweeps, field.rng, field.clock.check):
            best = better
            if best.sum() >= field.instance.p and not len(field.instance.rows):
                break
        field.clock.count(self._sweeps * sweep_work + (1 + self._sweeps // LEG) * _LEG_WORK)
        self._chosen = sites[best]
        field.clock.count(_CHOICE_WORK * len(self._chosen))
        selection = self._prices.fitted(graph, sites, best)
        if selection is None or not field.offer(selection):
            return False
        self._known = field.sub.value
        return True

    def _adapt(self, *, gained: bool) -> None:
        if gained:
            self._lead = min(_LONGEST_LEAD, _LONGER * self._lead)
        elif self._lead >= _SHORTEST_LEAD:
            self._lead /= 2
        else:
            self._lead = _FRESH_LEAD
            if len(self._chosen) < self._field.instance.p:  # rows need new prices, not more sweeps
                self._sweeps = min(_MOST_SWEEPS, int(_LONGER * self._sweeps))


def _without_conflicts(graph: Graph, chosen: Mask) -> Mask:
    inside = np.flatnonzero(chosen)
    among = induced(graph, inside)
    for vertex in np.flatnonzero(np.diff(among.starts)):
        if chosen[inside[among.ends[among.starts[vertex] : among.starts[vertex + 1]]]].any():
            chosen[inside[vertex]] = False
    return chosen


def _sweep_work(graph: Graph, chosen: Mask) -> float:
    """Every vertex is looked at, and half of those with one chosen neighbour change places."""
    blockers = np.bincount(as_matrix(graph)[np.flatnonzero(chosen)].indices, minlength=len(chosen))
    return float(2 * len(chosen) + (10 + np.diff(graph.starts)[blockers == 1]).sum())
