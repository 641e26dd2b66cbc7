"""A bound on maxsummin for many sites: the clique LP on distance buckets, by its smoothed dual.

With a dual on each clique and row, every site picks its best bucket alone, and the best sites give
a Lagrangian bound. Any duals do, so only ``BucketBound._bound`` has to be right. To find good ones,
each site's maximum is smoothed to a log-sum-exp, at a falling temperature. Its gradient is a
fractional solution, on which more cliques are separated.
"""

from functools import partial

import numpy as np
from scipy import sparse

from farflung.core import limits
from farflung.core.arrays import Floats, Ints, Mask, dwarfs, in_blocks, largest
from farflung.core.component import Acceptance, Component, Role, Steps, only_if
from farflung.core.instance import Instance
from farflung.core.kernels.threads import side_by_side
from farflung.core.limits import Limit
from farflung.core.subproblem import Subproblem
from farflung.core.tolerances import ROUNDING
from farflung.solvers.maxsummin.buckets import (
    BUCKETS,
    STRATEGIES,
    Bytes,
    buckets_of,
    violated_cliques,
)
from farflung.solvers.scheduler import EAGER, Task
from farflung.terms.maxsummin import MAXSUMMIN

# The count from which this bound is tried.
BUCKET_LP_COUNT: Limit[int] = 13
# In units of a typical nearest distance: the first bucket's end, and the temperatures.
_FLOOR = 1 / 6
_HOT, _COLD, _COOLING = 0.3, 0.006, 0.75
_WINDOW, _LEAST_WINDOW = 12, 0.5  # temperatures, and units, by which a kept column may fall short
_STEPS = 60  # of the quasi-Newton method, between two rounds of separation
_SEEDS = 150  # and one more for each site to choose
_HIGHEST_DUAL = 1e6
_BYTES_PER_CELL = 200  # that a clique scans in the time that a block takes for one distance
_COLD_ROUNDS, _SLIGHT = 3, 0.03  # it ends when so many rounds have closed less of the gap than this
_STEP_WORK, _COLUMN_WORK, _BUCKET_WORK, _CLIQUE_WORK = 4e5, 25, 25, 12
# For each pair of sites: the work in which a first gain is expected, and that the proof waits.
_PATIENCE_PER_PAIR, _HEAD_START = 1000, 200


def _suits(instance: Instance) -> Acceptance:
    """Whether the search's own root is too slow to come near this bound."""
    sized = limits.BUCKET_LP_SITES <= instance.n <= limits.BITSET_SITES
    many = instance.p >= 2 and instance.most >= BUCKET_LP_COUNT
    alone = list(instance.goal.terms) == [MAXSUMMIN]
    return (
        only_if(alone, "the goal's only term is not maxsummin")
        and only_if(many, f"fewer than {BUCKET_LP_COUNT} sites are to be chosen")
        and only_if(sized, f"{instance.n:,} sites are too few or too many")
    )


COMPONENT = Component("distance bucket LP", Role.BOUND, _suits)


def task(sub: Subproblem) -> Task[None]:
    return Task(_steps(sub), EAGER, patience=_PATIENCE_PER_PAIR * sub.instance.n**2)


def head_start(instance: Instance) -> float:
    """The work that a proof waits for this bound, as its own root takes long to pause."""
    return _HEAD_START * instance.n**2 if COMPONENT.accepts(instance) else 0.0


class Columns:
    """Some buckets of each site, laid end to end, and the rows and cliques on them."""

    def __init__(
        self, kept: Mask, objective: Floats, rows: sparse.csr_array, cliques: Bytes
    ) -> None:
        self.site, self.bucket = np.nonzero(kept)
        self._objective, self._n = objective[self.site, self.bucket], len(kept)
        self._sites, self._first, self._owner = np.unique(
            self.site, return_index=True, return_inverse=True
        )
        self._last = np.append(self._first[1:], len(self.site)) - 1
        # A row has an entry at a site's first column in it, which stands for all that follow.
        before = (kept.cumsum(dtype=np.int32) - kept.ravel()).astype(np.int32)
        top = np.zeros(self._n, dtype=np.uint8)
        top[self._sites] = self.bucket[self._last] + 1
        clique, site = np.nonzero(cliques < top)
        places = before[BUCKETS * site + cliques[clique, site]]
        starts = np.searchsorted(clique, np.arange(len(cliques) + 1))
        shape = len(cliques), len(self.site)
        held = sparse.csr_array((np.ones(len(places)), places, starts), shape)
        ruled = rows[:, self._sites]
        shape = rows.shape[0], len(self.site)
        ruled = sparse.csr_array((ruled.data, self._first[ruled.indices], ruled.indptr), shape)
        self.matrix = sparse.vstack([ruled, held], "csr")
        self._transposed = self.matrix.T

    def smooth(self, duals: Floats, temperature: float) -> tuple[float, Floats]:
        """The sum of the sites' smoothed profits, and each one's share at each column or beyond."""
        penalties = np.append(0.0, (self._transposed @ duals).cumsum())
        profit = (
            self._objective - penalties[1:] + penalties[self._first][self._owner]
        ) / temperature
        top = np.maximum.reduceat(profit, self._first).clip(0)
        weight = np.exp(np.maximum(profit - top[self._owner], -50))
        total = np.add.reduceat(weight, self._first) + np.exp(-np.minimum(top, 50))
        running = np.append(0.0, (weight / total[self._owner]).cumsum())
        onward = running[self._last + 1][self._owner] - running[:-1]
        return temperature * float((top + np.log(total)).sum()), onward

    def on_buckets(self, onward: Floats) -> Floats:
        share = np.zeros((self._n, BUCKETS))
        share[self.site, BUCKETS - 1 - self.bucket] = onward
        return np.ascontiguousarray(np.maximum.accumulate(share, axis=1)[:, ::-1])


def _steps(sub: Subproblem) -> Steps[None]:
    """The buckets need a scale, so they wait for a selection whose sites lie apart."""
    while not (typical := _typical_distance(sub)) > 0:
        yield
    yield from BucketBound(sub, typical).steps()


def _typical_distance(sub: Subproblem) -> float:
    if len(chosen := sub.incumbent) < 2:
        return 0.0
    return sub.instance.check(chosen).value_of(MAXSUMMIN) / len(chosen)


class BucketBound:
    def __init__(self, sub: Subproblem, typical: float) -> None:
        """``typical`` is a positive distance from a chosen site to its nearest."""
        self._sub = sub = sub.focused_on(MAXSUMMIN)
        instance = sub.instance
        self._unit = typical
        self._buckets = buckets_of(instance, _FLOOR * typical)
        sub.clock.count(_BUCKET_WORK * instance.n**2)
        linear = 0.0 if instance.goal.sites is None else instance.goal.sites[:, None]
        values = self._buckets.distance + linear
        self._overflows = dwarfs(values, typical)
        self._objective = values if self._overflows else values / typical
        matrix, limit = instance.rows.with_count(instance.p, instance.most)
        self._rows, self._limit = matrix[limit < np.inf], limit[limit < np.inf]
        with np.errstate(over="ignore"):  # such a row gets a plain stride
            squares = self._rows.power(2)
            largest_square = squares.max(axis=1).toarray().ravel()
            sizes = np.maximum(instance.p * squares.mean(axis=1), largest_square)
        self._strides = 1 / np.sqrt(np.where((sizes > 0) & (sizes < np.inf), sizes, 1.0))
        self._cliques: Bytes = np.empty((0, instance.n), dtype=np.uint8)
        self._duals = np.zeros(len(self._limit))  # of the rows, and then of the cliques

    def steps(self) -> Steps[None]:
        if self._overflows or self._sub.constant == np.inf:
            return
        sub, instance = self._sub, self._sub.instance
        share = np.zeros((instance.n, BUCKETS))
        share[:, : BUCKETS // 3] = 1.0
        self._add_cliques(share)
        self._duals[len(self._limit) :] = 0.6 * instance.p / max(len(self._cliques), 1)
        temperature, gaps = _HOT, [np.inf] * _COLD_ROUNDS
        while True:
            profits = self._profits()
            sub.tighten(self._bound(profits))
            if temperature == _COLD:
                gaps.append(sub.bound - sub.cutoff)
                if not gaps[-1] < (1 - _SLIGHT) * gaps[-1 - _COLD_ROUNDS]:
                    return
            yield
            self._add_cliques(self._descend(self._promising(profits, temperature), temperature))
            temperature = max(_COLD, _COOLING * temperature)

    def _profits(self) -> Floats:
        """The reduced profit of each site in each bucket."""
        (count, n), ruled = self._cliques.shape, len(self._limit)
        penalties = np.zeros(n * BUCKETS)
        for block in in_blocks(ruled + np.flatnonzero(self._duals[ruled:]), n):
            self._sub.clock.check()
            places = BUCKETS * np.arange(n) + self._cliques[block - ruled]
            penalties += np.bincount(places.ravel(), self._duals[block].repeat(n), len(penalties))
        self._sub.clock.count(n * (_CLIQUE_WORK * count + _BUCKET_WORK * BUCKETS))
        of_rows = self._duals[:ruled] @ self._rows
        return np.asarray(
            self._objective - penalties.reshape(n, BUCKETS).cumsum(axis=1) - of_rows[:, None]
        )

    def _bound(self, profits: Floats) -> float:
        """A selection obeys every row and clique, so adding duals times slacks cannot lower it."""
        instance, ruled = self._sub.instance, len(self._limit)
        of_rows, of_cliques = self._duals[:ruled], self._duals[ruled:].sum()
        bound = of_cliques + of_rows @ self._limit + instance.best_total(profits.max(axis=1))
        largest_cost = np.abs(self._objective).max(where=np.isfinite(self._objective), initial=0)
        largest_term = largest_cost + of_cliques + (of_rows @ abs(self._rows)).max()
        size = instance.most * largest_term + of_rows @ np.abs(self._limit)
        return float(self._unit * (bound + ROUNDING * size)) if np.isfinite(size) else np.inf

    def _promising(self, profits: Floats, temperature: float) -> Columns:
        """The nearly profitable buckets, fewer at a high temperature, and each site's best."""
        n, best = len(profits), profits.max(axis=1)
        edge = min(0.0, best[largest(best, self._sub.instance.p)].min())
        stride = 2 ** int(np.log2(np.clip(temperature / _COLD, 2, 8)))
        groups = profits.reshape(n, -1, stride)
        kept = (groups.argmax(axis=2)[:, :, None] == np.arange(stride)).reshape(n, BUCKETS)
        kept &= profits > edge - max(_WINDOW * temperature, _LEAST_WINDOW)
        kept[np.arange(n), profits.argmax(axis=1)] = best > -np.inf
        return Columns(kept, self._objective, self._rows, self._cliques)

    def _descend(self, columns: Columns, temperature: float) -> Floats:
        """Improve the duals, and drop the cliques whose dual is zero. Returns the shares."""
        from scipy.optimize import Bounds, minimize

        clock, ones = self._sub.clock, np.ones(len(self._cliques))
        limit, strides = np.append(self._limit, ones), np.append(self._strides, ones)

        def smoothed(steps: Floats) -> tuple[float, Floats]:
            clock.check()
            clock.count(_STEP_WORK + _COLUMN_WORK * len(columns.site) + 2 * columns.matrix.nnz)
            profit, onward = columns.smooth(strides * steps, temperature)
            return profit + float(strides * steps @ limit), strides * (
                limit - columns.matrix @ onward
            )

        options = {"maxiter": _STEPS, "maxfun": 2 * _STEPS, "maxcor": 5}
        allowed = Bounds(0, _HIGHEST_DUAL)
        found = minimize(
            smoothed, self._duals / strides, (), "L-BFGS-B", True, bounds=allowed, options=options
        )
        duals = strides * np.nan_to_num(found.x).clip(0, _HIGHEST_DUAL)
        ruled = len(self._limit)
        active = duals[ruled:] > 0
        self._cliques = self._cliques[active]
        self._duals = np.append(duals[:ruled], duals[ruled:][active])
        return columns.on_buckets(columns.smooth(duals, temperature)[1])

    def _add_cliques(self, share: Floats) -> None:
        """Try a clique from each of some sites, drawn by their shares."""
        sub, rng, n = self._sub, self._sub.search.rng, len(share)
        merit = np.log(np.maximum(share[:, 0], 1e-12)) + rng.gumbel(size=n)
        seeds = largest(merit, min(n, _SEEDS + sub.instance.p))
        noise, strategies = 1 + rng.random(2 * n) / 2, rng.integers(STRATEGIES, size=n)

        def grow(sites: Ints) -> Bytes:
            cliques = np.empty((len(sites), n), dtype=np.uint8)
            found = violated_cliques(self._buckets, share, sites, strategies[sites], noise, cliques)
            return cliques[:found]

        added = []
        with side_by_side(sub.settings.threads) as run:
            for block in in_blocks(seeds, n * n // _BYTES_PER_CELL):
                sub.clock.check()
                added += run([partial(grow, half) for half in np.array_split(block, 2)])
        count = sum(map(len, added))
        sub.clock.count(50 * n * len(seeds) + count * n * n / 30)
        self._cliques = np.vstack([self._cliques, *added])
        self._duals = np.append(self._duals, np.zeros(count))
