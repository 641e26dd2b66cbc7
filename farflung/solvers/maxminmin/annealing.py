"""Better selections for maxminmin, by annealing on a threshold graph just above the incumbent."""

import numpy as np

from farflung.core import limits
from farflung.core.arrays import Mask
from farflung.core.charts import chart_of
from farflung.core.component import Component, Role, Steps, only_if
from farflung.core.instance import Instance
from farflung.core.subproblem import Subproblem
from farflung.graphs.sparse import Graph, as_matrix, induced
from farflung.graphs.threshold import ThresholdGraph
from farflung.heuristics.sparse_search import MERGE_SWEEPS, anneal
from farflung.solvers.maxminmin.decision import needs_more, next_threshold
from farflung.solvers.maxminmin.multipliers import Multipliers
from farflung.solvers.maxminmin.residual import (
    Residual,
    has_many_choices,
    is_large,
    sparse_task,
    suits_aspiration,
)
from farflung.solvers.maxminmin.samples import Pools
from farflung.solvers.scheduler import Task

# The threshold's lead over the incumbent, as a share: at most, anew after a stall, and at least.
_LONGEST_LEAD, _FRESH_LEAD, _SHORTEST_LEAD = 0.05, 0.008, 0.0004
_FIRST_SWEEPS, _MOST_SWEEPS = 100, 4000
_LONGER = 1.5  # the sweeps after a stall, and the lead after a gain
_POOL_USE = 2  # work on a pool, for each unit that it took to draw
_MERGE_WORK, _CHOICE_WORK = 3e6, 3000  # that Python spends on a merge, and on each site offered
_BESIDE_ASPIRATION = 1.4  # its share where the proof lowers the bound as it goes

COMPONENT = Component(
    "threshold annealing",
    Role.PRIMAL,
    lambda instance: (
        has_many_choices(instance)
        and only_if(not (instance.rows.terms or instance.rows.own), "a row has more than sites")
        and only_if(not needs_more(instance), "the rows may call for more than p sites")
    ),
)


def starts_at_once(instance: Instance) -> bool:
    return is_large(instance) and bool(COMPONENT.accepts(instance))


def replaces_tabu_search(sub: Subproblem) -> bool:
    instance = sub.instance
    if not starts_at_once(instance) or instance.has_rules or not sub.cutoff > 0:
        return False
    return instance.n > limits.DENSE_SITES or chart_of(instance.distances) is not None


def task(sub: Subproblem, beside_native: bool) -> Task[None]:
    own = sparse_task(sub, lambda residual: Annealing(residual).steps())
    if beside_native and suits_aspiration(sub.instance):
        own.share = _BESIDE_ASPIRATION
    return own


class Annealing:
    """It keeps its own set, which may be a few short of ``p``, from one threshold to the next."""

    def __init__(self, residual: Residual) -> None:
        self._residual = residual
        self._pools = Pools(residual)
        self._multipliers = Multipliers(residual)
        self._chosen = residual.incumbent
        self._known = residual.sub.value  # the incumbent's value when this search last looked
        self._lead = _LONGEST_LEAD
        self._sweeps = _FIRST_SWEEPS
        self._discs_in = self._discs_every = 1  # pools

    @property
    def _threshold(self) -> float:
        sub = self._residual.sub
        lowest = next_threshold(sub)
        if self._lead < _SHORTEST_LEAD:
            return lowest
        return max(lowest, min(lowest * (1 + self._lead), (lowest + sub.bound) / 2))

    def steps(self) -> Steps[None]:
        residual, clock = self._residual, self._residual.clock
        while True:
            self._pack_discs()
            if residual.sub.value > self._known:
                self._chosen = residual.incumbent
                self._known = residual.sub.value
            began = clock.work
            pool = self._pools.draw(self._chosen, self._threshold)
            allowance = _POOL_USE * (clock.work - began)
            while allowance > 0 and residual.spacing(self._threshold) <= pool.top:
                began = clock.work
                self._adapt(gained=self._attempt(pool))
                allowance -= clock.work - began
                yield

    def _pack_discs(self) -> None:
        """After a failure, it waits for twice as many pools as the last time."""
        residual = self._residual
        self._discs_in -= 1
        if self._discs_in > 0:
            return
        moved = self._pools.pushed_apart(residual.incumbent, next_threshold(residual.sub))
        gained = moved is not None and residual.offer(moved)
        self._discs_every = 1 if gained else 2 * self._discs_every
        self._discs_in = self._discs_every

    def _attempt(self, pool: ThresholdGraph) -> bool:
        residual, threshold = self._residual, self._threshold
        alive = np.flatnonzero(residual.instance.near_existing[pool.sites] >= threshold)
        graph = induced(pool.at(residual.spacing(threshold), residual.clock), alive)
        sites = pool.sites[alive]
        best = _without_conflicts(graph, np.isin(sites, self._chosen))
        weights = self._multipliers.weights(sites)
        sweep_work = _sweep_work(graph, best)
        for better in anneal(graph, weights, best, self._sweeps, residual.rng):
            best = better
            if best.sum() >= residual.instance.p and not len(residual.instance.rows):
                break
        residual.clock.count(
            self._sweeps * sweep_work + (1 + self._sweeps // MERGE_SWEEPS) * _MERGE_WORK
        )
        self._chosen = sites[best]
        residual.clock.count(_CHOICE_WORK * len(self._chosen))
        selection = self._multipliers.repaired(graph, sites, best)
        if selection is None or not residual.offer(selection):
            return False
        self._known = residual.sub.value
        return True

    def _adapt(self, *, gained: bool) -> None:
        if gained:
            self._lead = min(_LONGEST_LEAD, _LONGER * self._lead)
        elif self._lead >= _SHORTEST_LEAD:
            self._lead /= 2
        else:
            self._lead = _FRESH_LEAD
            # With p sites in hand, the rows need new multipliers and not more sweeps.
            if len(self._chosen) < self._residual.instance.p:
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
