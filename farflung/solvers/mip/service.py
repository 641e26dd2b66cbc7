"""Covering and travel with one variable for each demand point, and Benders cuts on it.

``y[j]`` is the share of its possible gain that demand ``j`` gets, and ``g[i, j]`` the share that
site ``i`` offers. For any level ``D``, ``y[j] <= D + Σ max(0, g[i, j] - D) x[i]``, since the best
chosen site alone makes up the excess. The row is exact at that site's level, and for covering the
level 0 is all that is needed.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from farflung.core.arrays import Floats, Ints, in_blocks
from farflung.core.limits import Limit
from farflung.core.subproblem import Subproblem
from farflung.models.linear import LinearModel
from farflung.solvers.mip.assembly import Cuts, Piece
from farflung.terms.covering import Covering
from farflung.terms.service import Service

# Rows of travel, for each demand point, that one model hands on to the next.
LEVELS_KEPT: Limit[int] = 4
_VIOLATED = 1e-6  # of a demand point's range


class ServicePiece(Piece):
    def __init__(self, sub: Subproblem, service: Service) -> None:
        positions, n = sub.instance.positions, sub.instance.n
        least = service.least(positions)
        span = service.served(positions) - least
        self._demand = demand = np.flatnonzero(span > 0)
        self._least, self._span = least[demand], span[demand]
        merit = service.merit[np.ix_(positions, demand)].T
        self._gain = ((merit - self._least[:, None]) / self._span[:, None]).clip(min=0)
        coefficients = service.weights[demand] * self._span
        self.complete = isinstance(service, Covering)
        if self.complete and len(demand):
            # Demand points with the same sites in reach act as one.
            packed = np.packbits(self._gain > 0, axis=1)
            _, first, group = np.unique(packed, axis=0, return_index=True, return_inverse=True)
            self._gain, coefficients = (
                self._gain[first],
                np.bincount(group.ravel(), coefficients).astype(float),
            )
        width = n + len(coefficients)
        columns = LinearModel.of_columns(
            np.zeros(width), np.ones(width), integer=np.arange(width) < n
        )
        cost = np.concatenate([np.zeros(n), coefficients])
        self.linear = replace(
            columns, rescale=~columns.integer, cost=cost, offset=float(service.weights @ least)
        )
        points, levels = np.arange(len(coefficients)), np.zeros(len(coefficients))
        if not self.complete:
            self._order = np.argsort(-self._gain, axis=1, kind="stable")
            # The levels that earlier models of this solve needed, by demand point and merit.
            self._pool = sub.search.memory.setdefault(service, {})
            points, levels = self._first_levels(sub)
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
        if self.complete:
            return super().cuts(values)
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
        if not self.complete:
            self._remember(np.arange(len(self._demand)), self._tightest(values))
