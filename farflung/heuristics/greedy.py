"""Greedy construction for any goal and range of counts, with no n × n matrix."""

from collections.abc import Callable

import numpy as np

from farflung.core.arrays import Floats, Ints, Mask, in_blocks
from farflung.core.clock import Stop, heed_clock
from farflung.core.instance import Instance
from farflung.core.term import Term
from farflung.heuristics.construction import filled_up
from farflung.terms.maxminmin import MAXMINMIN
from farflung.terms.service import Service
from farflung.terms.spread import NearestSpread
from farflung.terms.spreads import spreads_in


class _Gains:
    """What each site would add to a service."""

    def __init__(self, service: Service, positions: Ints) -> None:
        self._service, self._positions = service, positions
        self._served = np.maximum(service.base, service.merit.min(axis=0))
        self.gains = self._above(np.arange(len(self._served)), np.full(len(self._served), np.inf))

    def _above(self, points: Ints, cap: Floats) -> Floats:
        """What each site offers some points beyond what they have, up to a cap."""
        total = np.zeros(len(self._positions))
        for part in in_blocks(points, len(total)):
            heed_clock()
            merit = self._service.merit[np.ix_(self._positions, part)]
            lead = merit.clip(self._served[part], cap[part]) - self._served[part]
            total += lead @ self._service.weights[part]
        return total

    def add(self, site: int) -> None:
        served = np.maximum(self._served, self._service.merit[self._positions[site]])
        self.gains -= self._above(np.flatnonzero(served > self._served), served)
        self._served = served


def _marginals(term: Term, instance: Instance, chosen: Ints) -> Floats:
    """Where the term has no value yet, any site that gives it one is a gain."""
    after = term.values_after_adding(instance, chosen)
    now = instance.check(chosen).value_of(term) if len(chosen) else 0.0
    return np.asarray(np.where(np.isfinite(after), after - now if np.isfinite(now) else after, 0.0))


class _Growth:
    def __init__(self, instance: Instance) -> None:
        self._instance, self._weights = instance, instance.goal.terms
        self._free = np.ones(instance.n, dtype=bool)
        self._clear = self._free.copy()  # of conflicts with the chosen sites
        self._apart = np.full(instance.n, np.inf)  # from the chosen sites
        self._total = instance.sum_existing.copy()
        self._minmin = np.inf
        self._spreads = spreads_in(self._weights)
        self._services = {
            term: _Gains(term, instance.positions)
            for term in self._weights
            if isinstance(term, Service)
        }
        matrix, limit, _ = instance.rows.one_sided
        self._entries, self._room = matrix[limit < np.inf].tocoo(), limit[limit < np.inf]

    def add(self, site: int) -> None:
        instance, entries = self._instance, self._entries
        self._free[site] = False
        self._minmin = min(self._minmin, self._apart[site], instance.near_existing[site])
        if instance.conflicts:
            self._clear &= ~instance.conflicts.between(np.array([site]))[0]
        if self._spreads or instance.conflicts:
            away, back = instance.distances.both_ways(np.array([site]))
            np.minimum(self._apart, np.minimum(away, back)[0], out=self._apart)
            self._total += (away + back)[0] / 2
        for service in self._services.values():
            service.add(site)
        self._room[entries.row[entries.col == site]] -= entries.data[entries.col == site]

    def _gains(self, *, look_ahead: bool) -> Floats:
        """Estimated marginal gains. With ``look_ahead``, maxminmin takes the farthest site."""
        instance = self._instance
        gains = np.zeros(instance.n) if instance.goal.sites is None else instance.goal.sites.copy()
        near = np.minimum(self._apart, instance.near_existing)
        if self._spreads and np.isinf(near[0]):
            near = instance.distances.row(0)  # the first site should lie at the rim
        for term, weight in self._weights.items():
            if isinstance(term, Service):
                gains += weight * self._services[term].gains
            elif term is MAXMINMIN and not look_ahead:
                gains += weight * np.minimum(near - self._minmin, 0)
            elif term in self._spreads:
                gains += weight * (near if isinstance(term, NearestSpread) else self._total)
            else:
                gains += weight * _marginals(term, instance, np.flatnonzero(~self._free))
        return gains

    def _sites_of(self, entries: Mask) -> Mask:
        return np.bincount(self._entries.col[entries], minlength=self._instance.n) > 0

    def next_site(self, *, needed: bool) -> int | None:
        """The best site that keeps the rules. Unless ``needed``, it must help a row or the goal."""
        entries = self._entries
        room = self._room[entries.row]
        clear = self._free & self._clear
        fits = clear & ~self._sites_of(entries.data > room.clip(min=0))
        mends = fits & self._sites_of((entries.data < 0) & (room < 0))
        eligible = next(each for each in (mends, fits, clear, self._free) if each.any())
        wanted = needed or bool(mends.any())
        gains = np.where(eligible, self._gains(look_ahead=wanted), -np.inf)
        if not (wanted or (fits.any() and gains.max() > 0)):
            return None
        tied = np.flatnonzero(gains == gains.max())
        return int(tied[self._apart[tied].argmin()])  # a tight packing leaves the most room


def greedy_by_goal(instance: Instance, begun: Ints, salvage: Callable[[Ints], object]) -> Ints:
    """Extend ``begun`` to ``p`` sites, and on while the goal gains or a row falls short.

    Rows with terms are left to tabu search. ``salvage`` is as for ``greedy_add``.
    """
    chosen = list(dict.fromkeys(begun.tolist()))[: instance.most]
    try:
        growth = _Growth(instance)
        for count in range(instance.most):
            heed_clock()
            if count == len(chosen):
                if (site := growth.next_site(needed=count < max(instance.p, 1))) is None:
                    break
                chosen.append(site)
            growth.add(chosen[count])
    except (Stop, KeyboardInterrupt):
        salvage(filled_up(instance, chosen))
        raise
    return np.array(chosen, dtype=np.int64)
