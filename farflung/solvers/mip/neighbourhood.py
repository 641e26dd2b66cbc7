"""Large neighbourhood search, for the analyst's own variables that tabu search cannot see.

Each round solves a small MIP around the last selection. There maxminmin is a separation to
keep, and any other term is linear over a few swaps. The search checks each solution.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from farflung.core.arrays import Floats, Ints, largest
from farflung.core.goal import Goal
from farflung.core.instance import Instance
from farflung.core.limits import Limit
from farflung.core.rows import Rows
from farflung.core.search import Search
from farflung.core.status import StopReason
from farflung.core.subproblem import Subproblem
from farflung.core.term import Term
from farflung.heuristics.tabu.general import separation_rows
from farflung.models.linear import LinearModel
from farflung.models.separation import goal_model, with_separation
from farflung.solvers.mip.runner import Runner, Tuning
from farflung.terms.maxminmin import MAXMINMIN

# Sites in a neighbourhood for the solver: for each one chosen, and at least. Then its nodes.
NEIGHBOURS_PER_CHOICE: Limit[int] = 3
NEIGHBOURHOOD_SITES: Limit[int] = 20
NEIGHBOURHOOD_NODES: Limit[int] = 30
# Such neighbourhoods in all, and in a row without a gain.
NEIGHBOURHOODS: Limit[int] = 30
NEIGHBOURHOOD_FAILURES: Limit[int] = 5
_GAP = 0.002  # within which a neighbourhood counts as solved
_AMPLE = 0.01  # the share of a limit beyond which more margin is not sought
_LONGEST_LEAP = 0.5
_MOST_SWAPS = 3  # over which a term is taken to be linear


def search_neighbourhoods(search: Search, chosen: Ints) -> None:
    """Find a selection near ``chosen`` that the analyst's variables allow, and improve it."""
    rounds = _Rounds(search, chosen)
    failures = 0
    for _ in range(NEIGHBOURHOODS):
        search.clock.check()
        failures = 0 if rounds.advance() else failures + 1
        if search.closed or failures >= (2 if rounds.whole else NEIGHBOURHOOD_FAILURES):
            return


class _Rounds:
    def __init__(self, search: Search, chosen: Ints) -> None:
        instance = search.instance
        self._search = search
        self._centre = chosen if search.best is None else search.best
        self._tried = chosen
        self._widest = self._separation_of(chosen)  # what tabu search reached on its relaxation
        self._lowest = separation_rows(instance.rows)[1]
        self._leap = _LONGEST_LEAP  # the share of the gap to _widest that the next round asks for
        self._growth = 1
        self._margin = -np.inf  # of the centre, while there is no incumbent
        self.whole = False  # whether the last neighbourhood held every site

    def _separation_of(self, chosen: Ints) -> float:
        return self._search.instance.check(chosen).value_of(MAXMINMIN)

    def _threshold(self) -> float:
        """The maxminmin value that the next selection must keep."""
        search, instance = self._search, self._search.instance
        if MAXMINMIN not in instance.terms:
            return -np.inf
        now = self._separation_of(self._centre)
        if search.best is None:
            alone = separation_rows(instance.rows)[0]
            helps_a_row = MAXMINMIN in instance.rows.where(~alone).terms
            if helps_a_row:
                return max(self._lowest, now)
            hopeful = self._leap == _LONGEST_LEAP  # no round has failed yet
            return max(self._lowest, self._widest - abs(self._widest) / 8 if hopeful else -np.inf)
        if instance.goal.only is MAXMINMIN:
            return float(np.nextafter(now + self._leap * max(self._widest - now, 0), np.inf))
        way = search.rng.choice([-1, 0, 1]) * search.rng.random() ** 2
        room = max(self._widest - now, abs(now) / 2) if way > 0 else abs(now)
        return float(max(self._lowest, now + way * room / 2))

    def _pool(self, threshold: float) -> Ints:
        """The centre, some of its neighbours, and some sites that it leaves room for."""
        instance, rng, centre = self._search.instance, self._search.rng, self._centre
        size = max(NEIGHBOURS_PER_CHOICE * len(centre), NEIGHBOURHOOD_SITES)
        size *= self._growth
        usable = (instance.near_existing >= threshold) & ~instance.rows.forced[1]
        self.whole = size >= usable.sum()
        if self.whole:
            return np.flatnonzero(usable)
        apart = np.minimum(*instance.distances.both_ways(centre))
        clashes = instance.conflicts.at_least(threshold).between(centre).sum(axis=0)
        crowding = np.maximum(clashes, 1) + rng.random(instance.n)
        rank = apart.argsort(axis=1).argsort(axis=1).min(axis=0)
        remoteness = np.maximum(clashes, 1) ** 2 * (rank + 1) * rng.exponential(size=instance.n)
        pool = np.union1d(centre, np.flatnonzero(instance.rows.forced[0]))
        pool = np.union1d(pool, self._tried)
        for drawback in (remoteness, crowding):
            others = np.setdiff1d(np.flatnonzero(usable), pool)
            share = max(1, (size - len(centre)) // 2)
            pool = np.union1d(pool, others[largest(-drawback[others], share)])
        return np.asarray(pool[usable[pool]])

    def _model(self, pool: Ints, threshold: float) -> LinearModel:
        search, instance = self._search, self._search.instance
        part = _linearised(instance, pool, self._centre, threshold)
        linear = with_separation(goal_model(part), part)
        kept = np.isin(pool, self._centre)
        if search.best is None and not linear.cost.any():
            linear.cost[: part.n] = kept
        if set(instance.terms) - {MAXMINMIN} and search.best is not None:
            changes = 2.0 * search.rng.integers(1, _MOST_SWAPS + 1)
            linear = linear.with_rows(np.where(kept, -1, 1)[None], -np.inf, changes - kept.sum())
        if search.best is None or part.goal.flat:
            return _for_margin(linear, part.rows, -np.inf if search.best is None else 0.0) or linear
        return linear

    def advance(self) -> bool:
        """Solve one neighbourhood. True if that brought a gain, or eased the next one."""
        search, instance = self._search, self._search.instance
        threshold = self._threshold()
        pool, values = self._pool(threshold), None
        if len(pool) >= instance.p:
            values = _solved(search, self._model(pool, threshold))
        if values is not None:
            end = len(pool) + (len(instance.rows.own.lower) if instance.rows.own else 0)
            chosen = pool[values[: len(pool)] > 0.5]
            margin = values[end] if end < len(values) else 0.0
            if margin >= 0 and Subproblem(search, instance).offer(chosen, values[len(pool) : end]):
                self._centre, self._growth = chosen, 1
                self._leap = min(_LONGEST_LEAP, 2 * self._leap)
                return True
            if search.best is None and margin > self._margin + _GAP:
                self._centre, self._margin = chosen, margin
                return True
        hopeful = self._leap == _LONGEST_LEAP and threshold > self._lowest
        self._leap /= 3
        if search.best is None and hopeful:
            return True
        if search.best is None and not self.whole:
            self._growth *= 2
            return True
        return False


def _solved(search: Search, linear: LinearModel) -> Floats | None:
    rough = search.settings.for_side_run(gap=_GAP)
    # With so few integers, branching finds solutions sooner than the solver's heuristics.
    few = not ((own := search.instance.rows.own) and own.integer.any())
    tuning = Tuning(prove=few, nodes=NEIGHBOURHOOD_NODES)
    outcome = Runner(linear, search.clock, rough, tuning=tuning).run()
    timely = outcome.stop_reason == StopReason.TIME_LIMIT and outcome.values is not None
    if outcome.stop_reason != StopReason.SOLVER_LIMIT and not timely:
        outcome.raise_if_stopped()
    return outcome.values


def _slopes(instance: Instance, terms: list[Term], pool: Ints, centre: Ints) -> Floats:
    """Each term's coefficient for each site of the pool, and then its constant.

    They are exact for the centre, and for a swap of any site with the member nearest to it.
    """

    def values_of(chosen: Ints) -> Floats:
        values = np.array(list(map(instance.check(chosen).value_of, terms)))
        return np.where(np.isfinite(values), values, 0.0)  # too few members have no spread

    now = values_of(centre)
    held = np.zeros((len(centre), len(terms)))
    for slot in range(len(centre) if len(centre) > 2 else 0):
        held[slot] = now - values_of(np.delete(centre, slot))
    slopes = np.empty((len(pool), len(terms)))
    nearest = instance.distances.block(pool, centre).argmin(axis=1)
    for place, site in enumerate(pool):
        slot = int(np.argmax(centre == site) if site in centre else nearest[place])
        slopes[place] = held[slot] + values_of(np.append(np.delete(centre, slot), site)) - now
    return np.vstack([slopes, now - held.sum(axis=0)]).T


def _linearised(instance: Instance, pool: Ints, centre: Ints, threshold: float) -> Instance:
    """The problem on the pool, with no terms left."""
    part = instance.restricted(pool)
    rows = part.rows.where(~separation_rows(part.rows)[0])
    matrix, coefficients = (
        rows.matrix,
        np.zeros(part.n) if part.goal.sites is None else part.goal.sites,
    )
    constants: dict[Term, float] = {MAXMINMIN: threshold}
    terms = [term for term in instance.terms if term is not MAXMINMIN]
    slopes = _slopes(instance, terms, pool, centre) if terms else np.empty((0, 0))
    for term, slope in zip(terms, slopes, strict=True):
        constants[term] = slope[-1]
        coefficients = coefficients + part.goal.terms.get(term, 0.0) * slope[:-1]
        if term in rows.terms:
            column = sparse.csr_array(rows.terms[term][:, None])
            matrix = sparse.csr_array(matrix + column @ sparse.csr_array(slope[None, :-1]))
    return replace(
        part,
        goal=Goal(sites=coefficients, own=part.goal.own),
        conflicts=part.conflicts.at_least(threshold),
        rows=replace(rows, matrix=matrix).with_terms_at(constants),
    )


def _for_margin(linear: LinearModel, rows: Rows, least: float) -> LinearModel | None:
    """The model that maximises the share by which the limits on own variables alone are kept.

    A selection that misses them then still shows the way, and the MIP has an objective to follow.
    """
    if not rows.own:
        return None
    above = rows.upper < np.inf
    limit = np.where(above, rows.upper, rows.lower)
    soft = (above != (rows.lower > -np.inf)) & (limit != 0) & (np.diff(rows.matrix.indptr) == 0)
    if not soft.any():
        return None
    column = np.zeros(len(linear.row_lower))
    column[np.flatnonzero(soft)] = (np.where(above, 1, -1) * np.abs(limit))[soft]
    margin = LinearModel.of_columns(np.array([least]), np.array([_AMPLE]), integer=False)
    feasibility = replace(linear, cost=np.zeros(linear.width), offset=1.0)
    matrix = sparse.hstack([linear.matrix, sparse.csr_array(column[:, None])], format="csr")
    return replace(feasibility.joined(replace(margin, cost=np.ones(1))), matrix=matrix)
