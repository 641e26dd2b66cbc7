"""Sums over demand points, with one variable for each point.

``y[j]`` is the share of its possible gain that demand ``j`` gets, and ``g[i, j]`` the share that
site ``i`` offers. For any level ``D``, ``y[j] <= D + Σ max(0, g[i, j] - D) x[i]``, since the best
chosen site alone makes up the excess. This Benders cut is exact at that site's level, and for
covering the level 0 is all that is needed.

Where the service is obnoxious, ``y[j] >= Σ g[i, j] x[i]`` over any clique of conflicts, which holds
one chosen site at most.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from farflung.core.arrays import Floats, Ints, in_blocks
from farflung.core.clock import heed_clock
from farflung.core.limits import Limit
from farflung.core.memory import require_memory
from farflung.core.subproblem import Subproblem
from farflung.graphs.conflicts import ConflictGraph
from farflung.models.linear import LinearModel
from farflung.solvers.mip.assembly import Cuts, Piece
from farflung.terms.covering import Covering
from farflung.terms.service import Service

# Rows of travel, for each demand point, that one model hands on to the next.
LEVELS_KEPT: Limit[int] = 4
_BYTES_PER_ENTRY = 250  # of a row, with the solver's copies
_VIOLATED = 1e-6  # of a demand point's range


def piece_of(sub: Subproblem, service: Service) -> Piece:
    positions, n = sub.instance.positions, sub.instance.n
    if isinstance(service, Covering):
        least, gain = service.offers(positions)
        what = f"a MIP with {gain.nnz:,} pairs of a site and a demand point"
        require_memory(_BYTES_PER_ENTRY * gain.nnz, what, "merge nearby demand points")
        # Demand points with the same sites in reach act as one.
        gain.sort_indices()
        firsts: dict[bytes, int] = {}
        lists = np.split(gain.indices, gain.indptr[1:-1])
        group = [firsts.setdefault(sites.tobytes(), at) for at, sites in enumerate(lists)]
        costs = np.bincount(group, service.weights, len(least)) * (np.diff(gain.indptr) > 0)
    else:
        service.points.require_dense(copies=_BYTES_PER_ENTRY / 8 if service.obnoxious else 4)
        least = service.least(positions)
        span = service.served(positions) - least
        if not service.obnoxious:
            return _TravelPiece(sub, service, least, span)
        leads = service.merits(positions) - least
        gain, costs = sparse.csr_array((leads / np.where(span, span, 1)).T), service.weights * span
    gain, costs = gain[costs != 0], costs[costs != 0]
    points, sign = np.arange(len(costs)), 1.0
    if service.obnoxious:
        (points, gain), sign = _by_cliques(gain, sub.instance.conflicts), -1.0
    on_y = -sparse.eye_array(len(costs), format="csr")[points]
    rows = sign * sparse.hstack([gain, on_y], format="csr")
    return Piece(_columns(n, costs, float(service.weights @ least)).with_rows(rows, 0.0, np.inf))


def _columns(n: int, costs: Floats, offset: float) -> LinearModel:
    width = n + len(costs)
    columns = LinearModel.of_columns(np.zeros(width), np.ones(width), integer=np.arange(width) < n)
    cost = np.concatenate([np.zeros(n), costs])
    return replace(columns, rescale=~columns.integer, cost=cost, offset=offset)


def _by_cliques(gain: sparse.csr_array, conflicts: ConflictGraph) -> tuple[Ints, sparse.csr_array]:
    """Split each point's row among greedy cliques. Returns the point of each new row too."""
    graph = [int.from_bytes(row.astype("<u8").tobytes(), "little") for row in conflicts.bits()]
    leader = gain.indices.astype(np.int64)  # the first site of each entry's clique
    for first, end in pairwise(gain.indptr.tolist() if graph else ()):
        heed_clock()
        order = first + np.argsort(-gain.data[first:end], kind="stable")
        entry = dict(zip(gain.indices[order].tolist(), order.tolist(), strict=True))
        left = sum(1 << site for site in entry)
        for site in entry:
            member, joinable = site, left * (left >> site & 1)
            while joinable:
                leader[entry[member]] = site
                left ^= 1 << member
                joinable &= left & graph[member]
                member = joinable.bit_length() - 1
    n, entries = gain.shape[1], gain.tocoo()
    cliques, rows = np.unique(n * entries.row.astype(np.int64) + leader, return_inverse=True)
    return cliques // n, sparse.csr_array((entries.data, (rows, entries.col)), (len(cliques), n))


class _TravelPiece(Piece):
    complete = False

    def __init__(self, sub: Subproblem, service: Service, least: Floats, span: Floats) -> None:
        self._demand = demand = np.flatnonzero(span > 0)
        self._least, self._span = least[demand], span[demand]
        merit = service.merits(sub.instance.positions).T[demand]
        self._gain = (merit - self._least[:, None]) / self._span[:, None]
        self._order = np.argsort(-self._gain, axis=1, kind="stable")
        # The levels that earlier models of this solve needed, by demand point and merit.
        self._pool = sub.search.memory.setdefault(service, {})
        points, levels = self._first_levels(sub)
        costs = service.weights[demand] * self._span
        self.linear = _columns(sub.instance.n, costs, float(service.weights @ least))
        self.linear = self.linear.with_rows(*self._rows(points, levels), np.inf)

    def _first_levels(self, sub: Subproblem) -> tuple[Ints, Floats]:
        instance, every = sub.instance, np.arange(len(self._demand))
        # A level takes an entry for each better site, so the deep ones wait until they are needed.
        rank = min(instance.n - 1, 2 * instance.n // instance.p)
        points, levels = [every], [self._gain[every, self._order[:, rank]]]
        if len(sub.incumbent):
            points.append(every)
            levels.append(self._gain[:, sub.incumbent].max(axis=1))
        if self._pool:
            demand, merit = np.array(list(self._pool)).T
            known = np.isin(demand, self._demand)
            at = np.searchsorted(self._demand, demand[known])
            points.append(at)
            levels.append(((merit[known] - self._least[at]) / self._span[at]).clip(0, 1))
        pairs = np.unique(np.column_stack([np.concatenate(points), np.concatenate(levels)]), axis=0)
        pairs = pairs[pairs[:, 1] < 1]
        return pairs[:, 0].astype(np.int64), pairs[:, 1]

    def _rows(self, points: Ints, levels: Floats) -> Cuts:
        count, n = self._gain.shape
        on_x = [sparse.csr_array((0, n))] + [
            sparse.csr_array((self._gain[points[part]] - levels[part, None]).clip(min=0))
            for part in in_blocks(np.arange(len(points)), n)
        ]
        on_y = -sparse.eye_array(count, format="csr")[points]
        return Cuts(sparse.hstack([sparse.vstack(on_x), on_y], format="csr"), -levels)

    def _tightest(self, x: Floats) -> Floats:
        """For each demand point, the level at which ``x`` first adds up to 1."""
        reached = (x[self._order].cumsum(axis=1) >= 1 - _VIOLATED).argmax(axis=1)
        every = np.arange(len(reached))
        return np.asarray(self._gain[every, self._order[every, reached]])

    def cuts(self, values: Floats) -> Cuts:
        x, y = np.split(values, [self._gain.shape[1]])
        levels = self._tightest(x)
        allowed = levels + (self._gain - levels[:, None]).clip(min=0) @ x
        points = np.flatnonzero(y > allowed + _VIOLATED)
        self._remember(points, levels[points])
        return self._rows(points, levels[points])

    def _remember(self, points: Ints, levels: Floats) -> None:
        merit = self._least[points] + self._span[points] * levels
        for key in zip(self._demand[points].tolist(), merit.tolist(), strict=True):
            self._pool.pop(key, None)
            self._pool[key] = None
        surplus = len(self._pool) - LEVELS_KEPT * len(self._demand)
        for key in list(self._pool)[: max(surplus, 0)]:
            del self._pool[key]

    def keep(self, values: Floats) -> None:
        self._remember(np.arange(len(self._demand)), self._tightest(values))
