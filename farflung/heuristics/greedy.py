"""Greedy construction for any goal and range of counts, with no n × n matrix."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from farflung.core.arrays import Floats, Ints, Mask, in_blocks
from farflung.core.clock import Stop, heed_clock
from farflung.core.goal import Goal
from farflung.core.instance import Instance
from farflung.core.subproblem import Subproblem
from farflung.core.term import Term
from farflung.core.tolerances import ROUNDING
from farflung.heuristics.construction import filled_up
from farflung.heuristics.tabu.services import demand_of, spans_of
from farflung.terms.maxminmin import MAXMINMIN
from farflung.terms.service import Service
from farflung.terms.spread import NearestSpread
from farflung.terms.spreads import spreads_in


class _Gains:
    """What each site would add to a service."""

    def __init__(self, service: Service, instance: Instance) -> None:
        self._service, self._instance = service, instance
        self._chosen: list[int] = []
        self._list(service, 0.0)

    def _list(self, service: Service, earned: float) -> None:
        instance = self._instance
        sketch = service.sketch(instance.n, instance.p)
        settled = instance.positions[self._chosen]
        self._demand = demand = demand_of([sketch], instance.positions, settled)
        self._served, self.gains = demand.floor.copy(), np.zeros(instance.n)
        self._count(np.arange(len(demand.floor)), np.full(len(demand.floor), np.inf), 1.0)
        self._earned, self._sampled = earned, sketch is not service and not service.obnoxious

    def _list_the_rest(self) -> None:
        """Once a sample has nothing left to gain, turn to the points that have."""
        service, positions = self._service, self._instance.positions
        served = service.served(positions[self._chosen])
        short, self._sampled = served < service.served(positions), False
        if short.any():
            rest = replace(service, points=service.points.take(np.flatnonzero(short)))
            self._list(rest, float(service.weights[~short] @ served[~short]))

    @property
    def value(self) -> float:
        return self._earned + float(self._demand.weight @ self._served)

    def _count(self, points: Ints, caps: Floats, sign: float) -> None:
        """Add what each site offers some points beyond what they have, up to a cap for each."""
        demand, n = self._demand, len(self.gains)
        for part in in_blocks(np.arange(len(points)), len(demand.listed_site) // len(self._served)):
            heed_clock()
            some = points[part]
            entries = spans_of(demand.start, some)
            lengths = demand.start[some + 1] - demand.start[some]
            leads = np.minimum(demand.listed_merit[entries], caps[part].repeat(lengths))
            leads = (leads - self._served[some].repeat(lengths)).clip(min=0)
            leads *= demand.weight[some].repeat(lengths)
            self.gains += sign * np.bincount(demand.listed_site[entries], leads, n)

    def add(self, site: int) -> None:
        points, merits = self._demand.offered_by(np.array([site]))
        better = merits > self._served[points]
        self._count(points[better].astype(np.int64), merits[better], -1.0)
        self._served[points[better]] = merits[better]
        self._chosen.append(site)
        if self._sampled and self.gains.max() <= ROUNDING * self._demand.weight.sum():
            self._list_the_rest()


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
            term: _Gains(term, instance) for term in self._weights if isinstance(term, Service)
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

    def _exceeds(self, value: float) -> bool:
        """Whether the goal does by now. Services alone are worked out only once they suggest so."""
        if value == np.inf:
            return False
        chosen, goal = np.flatnonzero(~self._free), self._instance.goal
        guess = 0.0 if goal.sites is None else goal.sites[chosen].sum()
        guess += sum(self._weights[term] * gains.value for term, gains in self._services.items())
        likely = guess > value or len(self._services) < len(self._weights)
        return bool(likely and self._instance.check(chosen).value > value)

    def _sites_of(self, entries: Mask) -> Mask:
        return np.bincount(self._entries.col[entries], minlength=self._instance.n) > 0

    def next_site(self, *, needed: bool, enough: float) -> int | None:
        """The best site that keeps the rules. Unless ``needed``, it must help a row or the goal."""
        entries = self._entries
        room = self._room[entries.row]
        clear = self._free & self._clear
        fits = clear & ~self._sites_of(entries.data > room.clip(min=0))
        mends = fits & self._sites_of((entries.data < 0) & (room < 0))
        eligible = next(each for each in (mends, fits, clear, self._free) if each.any())
        wanted = needed or bool(mends.any())
        gains = np.where(eligible, self._gains(look_ahead=wanted), -np.inf)
        if self._instance.goal.flat:  # take the site that mends the most rows, as in set covering
            shares = (entries.data / np.where(room < 0, room, np.inf)).clip(0, 1)
            gains += np.bincount(entries.col, shares, len(gains))
        if not (wanted or (fits.any() and gains.max() > 0 and not self._exceeds(enough))):
            return None
        tied = np.flatnonzero(gains == gains.max())
        return int(tied[self._apart[tied].argmin()])  # a tight packing leaves the most room


def greedy_by_goal(
    instance: Instance, begun: Ints, salvage: Callable[[Ints], object], enough: float = np.inf
) -> Ints:
    """Extend ``begun`` to ``p`` sites, and on while a row falls short or the goal needs and gains.

    Rows with terms are ignored. ``salvage`` is as for ``greedy_add``.
    """
    chosen = list(dict.fromkeys(begun.tolist()))[: instance.most]
    try:
        growth = _Growth(instance)
        for count in range(instance.most):
            heed_clock()
            if count == len(chosen):
                needed = count < max(instance.p, 1)
                if (site := growth.next_site(needed=needed, enough=enough)) is None:
                    break
                chosen.append(site)
            growth.add(chosen[count])
    except (Stop, KeyboardInterrupt):
        salvage(filled_up(instance, chosen))
        raise
    return np.array(chosen, dtype=np.int64)


def greedy_by_rules(sub: Subproblem) -> None:
    """Offer a greedy pass for each row with a term and one for the others, until one is kept."""
    instance, rows = sub.instance, sub.instance.rows
    for goal, floor in [*map(rows.as_goal, rows.scoutable), (Goal(), np.inf)]:
        by_rule, required = replace(instance, goal=goal), np.flatnonzero(rows.forced[0])
        if sub.offer(greedy_by_goal(by_rule, required, sub.offer, floor)):
            return
