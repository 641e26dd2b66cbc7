"""The lightest subgraph of each kind that spans a selection.

``weigh`` takes many selections at once, as a (p, p, selections) array. ``edges`` takes one matrix.
Heaviest subgraphs are the lightest ones of the negated distances.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from farflung.core.arrays import Floats, Ints
from farflung.core.clock import Clock, heeding
from farflung.core.limits import Limit
from farflung.core.search import Settings
from farflung.core.status import StopReason
from farflung.core.tolerances import SUBGRAPH_DIGITS
from farflung.errors import SolverError
from farflung.heuristics.approximation.blossom import heaviest_matching
from farflung.models.linear import LinearModel
from farflung.solvers.mip.runner import Runner, Tuning

# Sites up to which dynamic programming finds a tour. Its table doubles with each site.
TOUR_TABLE_SITES: Limit[int] = 13
# Sites up to which it finds a matching, where only Fibonacci-many subsets arise.
MATCHING_TABLE_SITES: Limit[int] = 18
_LIBRARY_CALL = 1e7  # array operations that take as long as a small MIP, or a call of NetworkX


class Subgraph(ABC):
    @abstractmethod
    def edges(self, d: Floats, clock: Clock) -> Ints:
        """The subgraph, one pair of positions in each row."""

    def weigh(self, d: Floats, clock: Clock) -> Floats:
        matrices = np.moveaxis(d, 2, 0)
        return np.array([each[*self.edges(each, clock).T].sum() for each in matrices])

    def size(self, p: int) -> int:
        """The number of its edges."""
        return p

    def work(self, p: int) -> float:
        """Roughly, the array operations that weighing one selection takes."""
        return 4.0 * p * p


def _without_outliers(lightest: Callable[[Floats], Ints], d: Floats) -> Ints:
    """Run a method that is exact only to a share of the longest distance, until that is enough.

    Every subgraph has as many edges, so a shift changes no choice. Nor does cutting distances down
    to twice the weight of a known subgraph: none that uses one of them is lighter than that.
    """
    d = d - d[np.triu_indices(len(d), 1)].min()
    np.fill_diagonal(d, 0)
    while True:
        edges = lightest(d)
        weight = d[*edges.T].sum()
        if weight == 0 or weight >= SUBGRAPH_DIGITS * d.max():
            return edges
        d = np.minimum(d, 2 * weight)


class Prim(NamedTuple):
    order: Ints  # in which each selection's sites join its tree
    weight: Floats


class Tree(Subgraph):
    def edges(self, d: Floats, clock: Clock) -> Ints:
        order = self._prim(d[:, :, None]).order[:, 0]
        parents = [order[d[order[k], order[:k]].argmin()] for k in range(1, len(d))]
        return np.column_stack([parents, order[1:]])

    def weigh(self, d: Floats, clock: Clock) -> Floats:
        return self._prim(d).weight

    def size(self, p: int) -> int:
        return p - 1

    @staticmethod
    def _prim(d: Floats) -> Prim:
        each = np.arange(d.shape[2])
        order = np.zeros(d.shape[1:], dtype=np.int64)
        weight = np.zeros(len(each))
        link = np.full(order.shape, np.inf)
        joined = np.zeros(order.shape)
        for k in range(1, len(d)):
            joined[order[k - 1], each] = np.inf
            link = np.minimum(link, d[:, order[k - 1], each]) + joined
            order[k] = link.argmin(axis=0)
            weight += link[order[k], each]
        return Prim(order, weight)


class Pseudoforest(Subgraph):
    """Every site has an edge of its own, so two sites may both count the edge between them."""

    def edges(self, d: Floats, clock: Clock) -> Ints:
        others = d + np.diag(np.full(len(d), np.inf))
        return np.column_stack([np.arange(len(d)), others.argmin(axis=1)])

    def weigh(self, d: Floats, clock: Clock) -> Floats:
        others = d + np.diag(np.full(len(d), np.inf))[:, :, None]
        return np.asarray(others.min(axis=1).sum(axis=0))


class Matching(Subgraph):
    def edges(self, d: Floats, clock: Clock) -> Ints:
        def by_blossoms(d: Floats) -> Ints:
            negated = {(a, b): -float(d[a, b]) for a, b in combinations(range(len(d)), 2)}
            return np.array(sorted(heaviest_matching(negated, len(d) // 2)))

        # A small matching is too quick to cut short, and a start is then kept with no time at all.
        with heeding(clock if len(d) > MATCHING_TABLE_SITES else None):
            return _without_outliers(by_blossoms, d)

    def size(self, p: int) -> int:
        return p // 2

    def weigh(self, d: Floats, clock: Clock) -> Floats:
        """Dynamic programming on the set of unmatched sites, whose first is matched next."""
        if len(d) > MATCHING_TABLE_SITES:
            return super().weigh(d, clock)
        best = {tuple(range(len(d))): np.zeros(d.shape[2])}
        while () not in best:
            before = best
            best = {}
            for (first, *others), weight in before.items():
                for mate in others:
                    left = tuple(site for site in others if site != mate)
                    best[left] = np.minimum(best.get(left, np.inf), weight + d[first, mate])
        return best[()]

    def work(self, p: int) -> float:
        if p > MATCHING_TABLE_SITES:
            return _LIBRARY_CALL * (p / 30) ** 3
        return p * p + p * 1.62**p / 2


class Cycle(Subgraph):
    def __init__(self, settings: Settings | None = None) -> None:
        self._settings = settings or Settings()

    def edges(self, d: Floats, clock: Clock) -> Ints:
        if len(d) > TOUR_TABLE_SITES:
            return _without_outliers(lambda d: _shortest_tour(d, clock, self._settings), d)
        table = self._paths(d[:, :, None])[:, :, 0]
        last = len(d) - 1
        tour = [last]
        unvisited = len(table) - 1
        while unvisited:
            tour.append(int((table[unvisited] + d[:last, tour[-1]]).argmin()))
            unvisited ^= 1 << tour[-1]
        return np.column_stack([tour, np.roll(tour, -1)])

    def weigh(self, d: Floats, clock: Clock) -> Floats:
        if len(d) > TOUR_TABLE_SITES:
            return super().weigh(d, clock)
        return np.asarray((self._paths(d)[-1] + d[-1, :-1]).min(axis=0))

    def work(self, p: int) -> float:
        return p * p * 2.0 ** (p - 1) if p <= TOUR_TABLE_SITES else _LIBRARY_CALL * math.sqrt(p)

    @staticmethod
    def _paths(d: Floats) -> Floats:
        """Held and Karp's table: from the last site, through a subset, to each of its members."""
        others = len(d) - 1
        table = np.full((2**others, others, d.shape[2]), np.inf)
        table[1 << np.arange(others), np.arange(others)] = d[-1, :-1]
        subsets = np.arange(2**others)
        sizes = np.bitwise_count(subsets)
        for size in range(1, others):
            level = subsets[sizes == size]
            for end in range(others):
                before = level[level >> end & 1 == 0]
                table[before | 1 << end, end] = (table[before] + d[:-1, end]).min(axis=1)
        return table


def _shortest_tour(d: Floats, clock: Clock, settings: Settings) -> Ints:
    """The TSP as a MIP on degree constraints, with subtour elimination constraints as needed."""
    p = len(d)
    a, b = np.triu_indices(p, 1)
    edge = np.arange(len(a))
    ones = np.ones(len(a))
    touches = sparse.csr_array((np.tile(ones, 2), (np.concatenate([a, b]), np.tile(edge, 2))))
    linear = LinearModel.of_columns(0 * ones, ones, integer=True).with_rows(touches, 2, 2)
    linear = replace(linear, cost=d[a, b], maximize=False)
    while True:
        outcome = Runner(linear, clock, settings, tuning=Tuning(exact=True)).run()
        if outcome.stop_reason != StopReason.SOLVER_LIMIT:
            outcome.raise_if_stopped()
        if outcome.values is None or outcome.bound is None or outcome.stop_reason:
            raise SolverError(f"{settings.solver_title} proved no tour of {p} sites shortest")
        used = outcome.values > 0.5
        graph = sparse.csr_array((ones[used], (a[used], b[used])), shape=(p, p))
        count, subtour = connected_components(graph, directed=False)
        if count == 1:
            return np.column_stack([a[used], b[used]])
        inside = edge[subtour[a] == subtour[b]]
        cuts = sparse.csr_array((ones[inside], (subtour[a[inside]], inside)), (count, len(a)))
        linear = linear.with_rows(cuts, -np.inf, np.bincount(subtour).astype(float) - 1)
