"""The connected components that the reductions leave, each with its best set and its bound."""

import numpy as np

from farflung.core.arrays import Floats, Ints, Mask
from farflung.core.clock import heed_clock
from farflung.core.goal import Goal
from farflung.core.instance import Instance
from farflung.core.rows import Rows
from farflung.core.tolerances import PROOF_TOLERANCE
from farflung.graphs.clique_bound import CliqueBound
from farflung.graphs.sparse import Graph, components, induced, size_of
from farflung.graphs.sparse_reduction import reduced
from farflung.heuristics.sparse_search import MERGE_SWEEPS, anneal
from farflung.solvers.integrality import Integrality
from farflung.solvers.packing.independent_set import NodePacking
from farflung.solvers.scheduler import Prove, drain

_CHECK_WORK = 2000  # conflicts visited in the time that checking one chosen site takes


class ReducedGraph:
    """No conflict joins two components, so their best sets and their bounds add up."""

    def __init__(self, packing: NodePacking, sites: Ints, graph: Graph) -> None:
        self._packing = packing
        self._rng = packing.sub.search.rng
        taken, left = reduced(graph, packing.weights[sites])
        self._settled = sites[taken]
        self._residue = 0.0  # by how much the settled components may fall short, within tolerance
        self.sites = sites[left]
        self._weights = packing.weights[self.sites]
        self._integrality = Integrality.of(self._weights)
        self._chosen: Mask = np.isin(self.sites, packing.sub.incumbent)
        self._cliques = CliqueBound(induced(graph, left), self._weights)
        heed_clock()
        self._component = components(self.graph)
        self._bounds = self._sums(self._weights)
        self._done = np.zeros(len(self._bounds), dtype=bool)

    @property
    def graph(self) -> Graph:
        return self._cliques.graph

    @property
    def sizes(self) -> Ints:
        return np.bincount(self._component)

    @property
    def selection(self) -> Ints:
        return np.append(self._settled, self.sites[self._chosen])

    @property
    def value(self) -> float:
        return float(self._packing.weights[np.sort(self.selection)].sum())

    def search(self, sweeps: int) -> None:
        """Each offer is checked whole, so where most sites are fixed, only some are made."""
        saved_up = 1 + _CHECK_WORK * len(self._settled) // (MERGE_SWEEPS * size_of(self.graph))
        graph, weights, shares = self.graph, self._weights, self._cliques.shares
        gains = anneal(graph, weights, self._chosen, sweeps, self._rng, shares)
        for number, best in enumerate(gains):
            self._chosen = best
            if number % saved_up == 0:
                self._packing.offer(self.selection)
            if self._packing.sub.search.proved:
                return

    def bound(self, turns: int) -> None:
        for _ in range(turns):
            if self._packing.sub.search.proved or not self._slack().any():
                return
            self._cliques.improve(self._rng)
            found = self._cliques.by_group(self._component, len(self._bounds))
            self._bounds = np.minimum(self._bounds, found)
            self._limit()

    def solve_up_to(self, most: float, prove: Prove) -> None:
        """Hand each component of at most so many sites to an exact method, the smallest first."""
        sizes, sub = self.sizes, self._packing.sub
        members = np.split(np.argsort(self._component, kind="stable"), sizes.cumsum()[:-1])
        order = np.argsort(sizes, kind="stable")
        try:
            for number in order[sizes[order] <= most]:
                heed_clock()
                with sub.clock.share(0.9 if number == order[-1] else 0.5):
                    self._solve(int(number), members[number], prove)
        finally:
            self.report()

    def report(self) -> None:
        self._packing.offer(self.selection)
        self._limit()

    def fix_solved(self) -> None:
        """Fix the components whose gap is closed."""
        slack = self._slack()
        done = self._done | (slack <= PROOF_TOLERANCE / 100 * self._bounds)
        if not done.any():
            return
        leaving = done[self._component]
        keep = np.flatnonzero(~leaving)
        self._residue += float(slack[done].sum())
        self._settled = np.append(self._settled, self.sites[leaving & self._chosen])
        self.sites = self.sites[keep]
        self._weights = self._weights[keep]
        self._chosen = self._chosen[keep]
        self._component = (np.cumsum(~done) - 1)[self._component[keep]]
        self._bounds = self._bounds[~done]
        self._done = self._done[~done]
        self._cliques.restrict(keep)

    def _solve(self, number: int, members: Ints, prove: Prove) -> None:
        members = members[np.argsort(self.sites[members])]
        sub = self._packing.sub
        part = sub.search.aside(_alone(sub.instance, self.sites[members]))
        part.offer(np.flatnonzero(self._chosen[members]))
        try:
            drain(prove(part))
        finally:
            if part.best is not None:
                self._chosen[members] = np.isin(np.arange(len(members)), part.best)
                self._done[number] = part.proved
                self._bounds[number] = min(self._bounds[number], part.bound)

    def _sums(self, amounts: Floats) -> Floats:
        return np.bincount(self._component, amounts).astype(float)

    def _slack(self) -> Floats:
        """Each component's absolute gap."""
        slack = np.maximum(self._bounds - self._sums(self._weights * self._chosen), 0)
        return self._integrality.at_most(slack)

    def _limit(self) -> None:
        self._packing.limit(self.selection, self._residue + float(self._slack().sum()))


def _alone(instance: Instance, sites: Ints) -> Instance:
    """The heaviest set of the ascending ``sites``, with no rule but the separation."""
    conflicts = instance.conflicts.take(sites)
    return Instance(
        distances=conflicts.distances,
        positions=instance.positions[sites],
        p=1,
        extra=len(sites) - 1,
        goal=Goal(sites=instance.goal.restricted(sites).sites),
        near_existing=np.full(len(sites), np.inf),
        sum_existing=np.zeros(len(sites)),
        conflicts=conflicts,
        rows=Rows.collect([], len(sites)),
    )
