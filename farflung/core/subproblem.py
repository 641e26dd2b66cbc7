"""A part of a search, in a numbering and on a scale of its own."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from farflung.core.arrays import Floats, Ints, dwarfs, in_blocks
from farflung.core.clock import Clock
from farflung.core.goal import Goal
from farflung.core.instance import NO_SITES, Instance
from farflung.core.search import Search, Settings
from farflung.core.term import Term


@dataclass(frozen=True, eq=False)
class Subproblem:
    """Components offer selections and bounds in the terms of ``instance``, and they are converted.

    If any selection beats the search's cutoff, then a best one is ``settled`` and a selection of
    ``instance``, and is worth at most ``factor`` times its value there plus ``constant``.
    """

    search: Search
    instance: Instance
    settled: Ints = field(default_factory=NO_SITES.copy)  # positions in the Sites
    factor: float = 1.0
    constant: float = 0.0

    @classmethod
    def of(cls, search: Search) -> Subproblem:
        """All of a search but the sites that a single row rules out."""
        return cls(search, search.instance.usable)

    @property
    def clock(self) -> Clock:
        return self.search.clock

    @property
    def settings(self) -> Settings:
        return self.search.settings

    @property
    def closed(self) -> bool:
        return self.search.closed

    @property
    def cutoff(self) -> float:
        return self._own_value(self.search.cutoff)

    @property
    def value(self) -> float:
        return self._own_value(self.search.value)

    @property
    def bound(self) -> float:
        return self._own_value(self.search.bound)

    @property
    def incumbent(self) -> Ints:
        """Those of the incumbent's sites that are here; none if there is no incumbent."""
        if (best := self.search.best) is None:
            return NO_SITES
        return self.instance.locate(self.search.instance.positions[best])

    def _own_value(self, value: float) -> float:
        return (value - self.constant) / self.factor if math.isfinite(value) else value

    def in_search(self, bound: float) -> float:
        return self.factor * bound + self.constant

    def offer(self, chosen: Ints, own_values: Floats | None = None) -> bool:
        positions = np.concatenate([self.instance.positions[chosen], self.settled])
        return self.search.offer(self.search.instance.locate(positions), own_values)

    def tighten(self, bound: float = -math.inf) -> None:
        """As ``Search.tighten``, for a bound in the values of this subproblem."""
        # In this order, a NaN closes nothing.
        self.search.tighten(-math.inf if bound <= self.cutoff else self.in_search(bound))

    def within(self, keep: Ints) -> Subproblem:
        """The same on the ascending sites ``keep``, which hold a best selection."""
        return replace(self, instance=self.instance.restricted(keep))

    def settling(self, inside: Ints, free: Ints, *, clear: bool = True) -> Subproblem:
        """A sum over pairs on ``free``, where a best selection is known to hold ``inside``.

        With ``clear``, the sites that are too close to those go as well.
        """
        part = self.instance
        for rows in in_blocks(inside, len(free)) if clear and part.conflicts else ():
            free = free[~part.conflicts.between(rows, free).any(axis=0)]
        earned = part.check(inside).value - part.goal.constant
        return replace(self.around(free, inside), constant=self.in_search(earned))

    def around(self, pool: Ints, held: Ints) -> Subproblem:
        """A neighbourhood for a heuristic. Its constant is infinite, so it can bound nothing."""
        settled = np.concatenate([self.settled, self.instance.positions[held]])
        part = self.instance.restricted(pool, held)
        return Subproblem(self.search, part, settled, self.factor, math.inf)

    def rescaled(self, instance: Instance, factor: float, constant: float = 0.0) -> Subproblem:
        """Another view of these sites: a value here is at most ``factor · v + constant``."""
        scale = self.factor * factor
        return Subproblem(self.search, instance, self.settled, scale, self.in_search(constant))

    def finite_bound(self, term: Term) -> float:
        """A bound on one term, for which every distance is read if no quicker one is finite."""
        bound = term.sharper_bound(self.instance, self.incumbent)
        return bound if bound < math.inf else term.finite_bound(self.instance)

    def focused_on(self, term: Term) -> Subproblem:
        """The view in which the goal is one term plus a linear part, with the rest at its bound."""
        instance, goal = self.instance, self.instance.goal
        weight = goal.terms[term]
        if goal.only is term and weight == 1 and not goal.constant:
            return self
        if goal.sites is not None and dwarfs(goal.sites, weight):
            self.search.give_up()
        rest = replace(goal.with_term_at(term, 0.0), sites=None)
        for other in list(rest.terms):
            rest = rest.with_term_at(other, self.finite_bound(other))
        view = Goal({term: 1.0}, None if goal.sites is None else goal.sites / weight)
        rest_bound = replace(instance, goal=rest).bound()
        return self.rescaled(replace(instance, goal=view), weight, rest_bound)
