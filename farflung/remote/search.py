"""Improving a selection by interchange, and proving one by enumeration."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np

from farflung.core.arrays import Floats, Ints
from farflung.core.clock import Clock
from farflung.core.distances import MatrixDistances
from farflung.core.instance import Instance
from farflung.core.limits import Limit
from farflung.core.memory import require_memory
from farflung.heuristics.approximation.triangle import is_metric
from farflung.remote.objectives import Objective

# Array operations of a remote search between two looks at the clock.
REMOTE_BATCH: Limit[float] = 2e7


class Solution(NamedTuple):
    chosen: Ints
    edges: Ints  # positions within chosen
    signed_value: float  # the value times the objective's sign


@dataclass
class RemoteSearch:
    """Keeps the best selection, with its subgraph worked out afresh from the distances."""

    instance: Instance
    objective: Objective
    clock: Clock
    best: Solution | None = None
    bound: float = np.inf  # on the signed value
    guarantee: float | None = None

    def offer(self, chosen: Ints) -> Solution:
        chosen = np.sort(chosen)
        require_memory(24.0 * len(chosen) ** 2, f"a subgraph of {len(chosen):,} sites", "lower p")
        d = self._signed(chosen, chosen)
        edges = self.objective.subgraph.edges(d, self.clock)
        offered = Solution(chosen, edges, float(d[*edges.T].sum()))
        if self.best is None or offered.signed_value > self.best.signed_value:
            self.best = offered
        return self.best

    def approximate(self) -> None:
        """Run the objective's algorithm. Where its factor holds, that gives a bound."""
        signed_value = self.offer(self.objective.approximate(self.instance)).signed_value
        factor = self.objective.factor(self.instance)
        if factor and is_metric(self.instance):
            self.bound = signed_value * factor**self.objective.sign
            self.guarantee = factor

    def bound_by_edges(self) -> None:
        """For when there is no time: no edge beats the longest distance, or the shortest."""
        distances = self.instance.distances
        if self.objective.sign > 0:
            best_edge = distances.longest()
        elif isinstance(distances, MatrixDistances):
            best_edge = -float(distances.matrix.min())
        else:
            best_edge = 0.0
        self.bound = min(self.bound, self.objective.subgraph.size(self.instance.p) * best_edge)

    def enumerate(self) -> None:
        d = self.objective.sign * self.instance.matrix
        selections = combinations(range(self.instance.n), self.instance.p)
        while batch := list(islice(selections, self._batch_size)):
            sites = np.array(batch).T
            self._offer_best(sites, d[sites[:, None], sites])
        assert self.best is not None
        self.bound = self.best.signed_value

    def interchange(self) -> None:
        """Replace each site in turn by the best outsider, until no swap improves."""
        out = 0
        unimproved = 0
        while unimproved < self.instance.p:
            before = self.best
            assert before is not None
            for sites, d in self._swaps(before, out):
                self._offer_best(sites, d)
            unimproved = unimproved + 1 if self.best is before else 0
            out = (out + 1) % self.instance.p

    def _swaps(self, current: Solution, out: int) -> Iterator[tuple[Ints, Floats]]:
        """Batches of the selections, with their distances, that might beat ``current``.

        A newcomer can take over the edges of the site that leaves. Unless that makes the subgraph
        heavier, the lightest subgraph cannot have become heavier either.
        """
        self.clock.check()
        chosen, edges, _ = current
        neighbours = edges[(edges == out).any(axis=1)].sum(axis=1) - out
        taken_over = self._signed(chosen[neighbours]).sum(axis=0)
        promising = np.setdiff1d(np.flatnonzero(taken_over > taken_over[chosen[out]]), chosen)
        among = self._signed(chosen, chosen)
        for first in range(0, len(promising), self._batch_size):
            newcomers = promising[first : first + self._batch_size]
            sites = np.repeat(chosen[:, None], len(newcomers), axis=1)
            d = np.repeat(among[:, :, None], len(newcomers), axis=2)
            sites[out] = newcomers
            d[out] = d[:, out] = self._signed(chosen, newcomers)
            d[out, out] = 0
            yield sites, d

    def _offer_best(self, sites: Ints, d: Floats) -> None:
        self.clock.check()
        values = self.objective.subgraph.weigh(d, self.clock)
        if self.best is None or values.max() > self.best.signed_value:
            self.offer(sites[:, values.argmax()])

    def _signed(self, rows: Ints, columns: Ints | None = None) -> Floats:
        return self.objective.sign * self.instance.distances.block(rows, columns)

    @property
    def _batch_size(self) -> int:
        return max(1, int(REMOTE_BATCH / self.objective.work(self.instance.p)))
