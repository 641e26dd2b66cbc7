"""A bound on maxsummin for many sites: the LP over chains of grades, by its smoothed dual.

With a price on each chain and row, every site picks its best grade alone, and the best sites give a
bound. Any prices do, so only ``ChainCeiling._bound`` has to be right. To find good ones, the picks
are softened by a falling temperature. Their shares show which chains are overfull.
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
from farflung.solvers.maxsummin.buckets import GRADES, MANNERS, Bytes, grades_of, overfull_chains
from farflung.solvers.scheduler import EAGER, Task
from farflung.terms.maxsummin import MAXSUMMIN

# Sites to choose from which this bound is tried.
CHAINED_COUNT: Limit[int] = 13
# In units of a typical nearest distance: the first grade's end, and the temperatures.
_FLOOR = 1 / 6
_HOT, _COLD, _COOLING = 0.3, 0.006, 0.75
_WINDOW, _LEAST_WINDOW = 12, 0.5  # temperatures, and units, by which a pick may lose and be kept
_STEPS = 60  # of the quasi-Newton method, between two searches for chains
_SEEDS, _SEEDS_PER_CHOICE = 150, 1
_HIGHEST_PRICE = 1e6
_BYTES_PER_CELL = 200  # that a chain scans in the time that a block takes for one distance
_COLD_ROUNDS, _SLIGHT = 3, 0.03  # it ends when so many rounds have closed less of the gap than this
_STEP_WORK, _PICK_WORK, _GRADE_WORK, _CHAIN_WORK = 4e5, 25, 25, 12
# For each pair of sites: the work in which a first gain is expected, and that the proof waits.
_PATIENCE_PER_PAIR, _HEAD_START = 1000, 200


def _suits(instance: Instance) -> Acceptance:
    """Whether the search's own root is too slow to come near this bound."""
    sized = limits.CHAINED_SITES <= instance.n <= limits.BITSET_SITES
    many = instance.p >= 2 and instance.most >= CHAINED_COUNT
    alone = list(instance.goal.terms) == [MAXSUMMIN]
    return only_if(alone, "the goal's only term is not maxsummin") and only_if(
        sized and many, "the sites are too few or too many, or few are to be chosen"
    )


COMPONENT = Component("distance bucket LP", Role.BOUND, _suits)


def task(sub: Subproblem) -> Task[None]:
    return Task(chain_steps(sub), EAGER, patience=_PATIENCE_PER_PAIR * sub.instance.n**2)


def head_start(instance: Instance) -> float:
    """The work that a proof waits for this bound, as its own root takes long to pause."""
    return _HEAD_START * instance.n**2 if COMPONENT.accepts(instance) else 0.0


class Picks:
    """Some grades of each site, laid end to end, and the priced lines on them."""

    def __init__(self, kept: Mask, worth: Floats, rows: sparse.csr_array, chains: Bytes) -> None:
        self.site, self.grade = np.nonzero(kept)
        self._worth, self._n = worth[self.site, self.grade], len(kept)
        self._sites, self._first, self._owner = np.unique(
            self.site, return_index=True, return_inverse=True
        )
        self._last = np.append(self._first[1:], len(self.site)) - 1
        # A line has an entry at a site's first pick that it holds, and so for all that follow.
        before = (kept.cumsum(dtype=np.int32) - kept.ravel()).astype(np.int32)
        top = np.zeros(self._n, dtype=np.uint8)
        top[self._sites] = self.grade[self._last] + 1
        chain, site = np.nonzero(chains < top)
        places = before[GRADES * site + chains[chain, site]]
        starts = np.searchsorted(chain, np.arange(len(chains) + 1))
        shape = len(chains), len(self.site)
        held = sparse.csr_array((np.ones(len(places)), places, starts), shape)
        ruled = rows[:, self._sites]
        shape = rows.shape[0], len(self.site)
        ruled = sparse.csr_array((ruled.data, self._first[ruled.indices], ruled.indptr), shape)
        self.lines = sparse.vstack([ruled, held], "csr")
        self._tolls = self.lines.T

    def soften(self, prices: Floats, temperature: float) -> tuple[float, Floats]:
        """The sites' soft profits in all, and each one's share at each pick or beyond."""
        paid = np.append(0.0, (self._tolls @ prices).cumsum())
        profit = (self._worth - paid[1:] + paid[self._first][self._owner]) / temperature
        top = np.maximum.reduceat(profit, self._first).clip(0)
        weight = np.exp(np.maximum(profit - top[self._owner], -50))
        total = np.add.reduceat(weight, self._first) + np.exp(-np.minimum(top, 50))
        running = np.append(0.0, (weight / total[self._owner]).cumsum())
        onward = running[self._last + 1][self._owner] - running[:-1]
        return temperature * float((top + np.log(total)).sum()), onward

    def on_grades(self, onward: Floats) -> Floats:
        share = np.zeros((self._n, GRADES))
        share[self.site, GRADES - 1 - self.grade] = onward
        return np.ascontiguousarray(np.maximum.accumulate(share, axis=1)[:, ::-1])


def chain_steps(sub: Subproblem) -> Steps[None]:
    """The grades need a scale, so they wait for a selection whose sites lie apart."""
    while not (typical := _typical_distance(sub)) > 0:
        yield
    yield from ChainCeiling(sub, typical).steps()


def _typical_distance(sub: Subproblem) -> float:
    if len(chosen := sub.incumbent) < 2:
        return 0.0
    return sub.instance.check(chosen).value_of(MAXSUMMIN) / len(chosen)


class ChainCeiling:
    def __init__(self, sub: Subproblem, typical: float) -> None:
        """``typical`` is a positive distance from a chosen site to its nearest."""
        self._sub = sub = sub.focused_on(MAXSUMMIN)
        instance = sub.instance
        self._unit = typical
        self._grades = grades_of(instance, _FLOOR * typical)
        sub.clock.count(_GRADE_WORK * instance.n**2)
        linear = 0.0 if instance.goal.sites is None else instance.goal.sites[:, None]
        earned = self._grades.worth + linear
        self._overflows = dwarfs(earned, typical)
        self._worth = earned if self._overflows else earned / typical
        matrix, limit = instance.rows.with_count(instance.p, instance.most)
        self._rows, self._limit = matrix[limit < np.inf], limit[limit < np.inf]
        with np.errstate(over="ignore"):  # such a row gets a plain stride
            squares = self._rows.power(2)
            largest_square = squares.max(axis=1).toarray().ravel()
            sizes = np.maximum(instance.p * squares.mean(axis=1), largest_square)
        self._strides = 1 / np.sqrt(np.where((sizes > 0) & (sizes < np.inf), sizes, 1.0))
        self._chains: Bytes = np.empty((0, instance.n), dtype=np.uint8)
        self._prices = np.zeros(len(self._limit))  # of the rows, and then of the chains

    def steps(self) -> Steps[None]:
        if self._overflows or self._sub.constant == np.inf:
            return
        sub, instance = self._sub, self._sub.instance
        share = np.zeros((instance.n, GRADES))
        share[:, : GRADES // 3] = 1.0
        self._add_chains(share)
        self._prices[len(self._limit) :] = 0.6 * instance.p / max(len(self._chains), 1)
        temperature, gaps = _HOT, [np.inf] * _COLD_ROUNDS
        while True:
            profits = self._profits()
            sub.tighten(self._bound(profits))
            if temperature == _COLD:
                gaps.append(sub.bound - sub.cutoff)
                if not gaps[-1] < (1 - _SLIGHT) * gaps[-1 - _COLD_ROUNDS]:
                    return
            yield
            self._add_chains(self._descend(self._promising(profits, temperature), temperature))
            temperature = max(_COLD, _COOLING * temperature)

    def _profits(self) -> Floats:
        """What each site earns at each grade, less its tolls."""
        (count, n), ruled = self._chains.shape, len(self._limit)
        tolls = np.zeros(n * GRADES)
        for block in in_blocks(ruled + np.flatnonzero(self._prices[ruled:]), n):
            self._sub.clock.check()
            places = GRADES * np.arange(n) + self._chains[block - ruled]
            tolls += np.bincount(places.ravel(), self._prices[block].repeat(n), len(tolls))
        self._sub.clock.count(n * (_CHAIN_WORK * count + _GRADE_WORK * GRADES))
        of_rows = self._prices[:ruled] @ self._rows
        return np.asarray(self._worth - tolls.reshape(n, GRADES).cumsum(axis=1) - of_rows[:, None])

    def _bound(self, profits: Floats) -> float:
        """A selection fits every line, so it loses nothing by being paid for the room it leaves."""
        instance, ruled = self._sub.instance, len(self._limit)
        of_rows, of_chains = self._prices[:ruled], self._prices[ruled:].sum()
        bound = of_chains + of_rows @ self._limit + instance.best_total(profits.max(axis=1))
        earned = np.abs(self._worth).max(where=np.isfinite(self._worth), initial=0)
        largest_term = earned + of_chains + (of_rows @ abs(self._rows)).max()
        size = instance.most * largest_term + of_rows @ np.abs(self._limit)
        return float(self._unit * (bound + ROUNDING * size)) if np.isfinite(size) else np.inf

    def _promising(self, profits: Floats, temperature: float) -> Picks:
        """The grades that nearly pay, more sparsely while it is hot, and each site's best."""
        n, best = len(profits), profits.max(axis=1)
        edge = min(0.0, best[largest(best, self._sub.instance.p)].min())
        stride = 2 ** int(np.log2(np.clip(temperature / _COLD, 2, 8)))
        groups = profits.reshape(n, -1, stride)
        kept = (groups.argmax(axis=2)[:, :, None] == np.arange(stride)).reshape(n, GRADES)
        kept &= profits > edge - max(_WINDOW * temperature, _LEAST_WINDOW)
        kept[np.arange(n), profits.argmax(axis=1)] = best > -np.inf
        return Picks(kept, self._worth, self._rows, self._chains)

    def _descend(self, picks: Picks, temperature: float) -> Floats:
        """Improve the prices, and drop the chains that have none. Returns the shares."""
        from scipy.optimize import Bounds, minimize

        clock, ones = self._sub.clock, np.ones(len(self._chains))
        limit, strides = np.append(self._limit, ones), np.append(self._strides, ones)

        def softened(steps: Floats) -> tuple[float, Floats]:
            clock.check()
            clock.count(_STEP_WORK + _PICK_WORK * len(picks.site) + 2 * picks.lines.nnz)
            profit, onward = picks.soften(strides * steps, temperature)
            return profit + float(strides * steps @ limit), strides * (limit - picks.lines @ onward)

        options = {"maxiter": _STEPS, "maxfun": 2 * _STEPS, "maxcor": 5}
        allowed = Bounds(0, _HIGHEST_PRICE)
        found = minimize(
            softened, self._prices / strides, (), "L-BFGS-B", True, bounds=allowed, options=options
        )
        prices = strides * np.nan_to_num(found.x).clip(0, _HIGHEST_PRICE)
        ruled = len(self._limit)
        priced = prices[ruled:] > 0
        self._chains = self._chains[priced]
        self._prices = np.append(prices[:ruled], prices[ruled:][priced])
        return picks.on_grades(picks.soften(prices, temperature)[1])

    def _add_chains(self, share: Floats) -> None:
        """Try one from each of some sites, drawn by their shares."""
        sub, rng, n = self._sub, self._sub.search.rng, len(share)
        merit = np.log(np.maximum(share[:, 0], 1e-12)) + rng.gumbel(size=n)
        seeds = largest(merit, min(n, _SEEDS + _SEEDS_PER_CHOICE * sub.instance.p))
        taste, manners = 1 + rng.random(2 * n) / 2, rng.integers(MANNERS, size=n)

        def grow(sites: Ints) -> Bytes:
            chains = np.empty((len(sites), n), dtype=np.uint8)
            found = overfull_chains(self._grades, share, sites, manners[sites], taste, chains)
            return chains[:found]

        added = []
        with side_by_side(sub.settings.threads) as run:
            for block in in_blocks(seeds, n * n // _BYTES_PER_CELL):
                sub.clock.check()
                added += run([partial(grow, half) for half in np.array_split(block, 2)])
        count = sum(map(len, added))
        sub.clock.count(50 * n * len(seeds) + count * n * n / 30)
        self._chains = np.vstack([self._chains, *added])
        self._prices = np.append(self._prices, np.zeros(count))
