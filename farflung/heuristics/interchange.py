"""Erkut and Neuman's heuristic (their section 6): greedy additions, then best interchanges.

It asks no more of a term than its values, so it is also the local search for any new one.
"""

from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np

from farflung.core import tolerances
from farflung.core.arrays import Floats, Ints
from farflung.core.clock import heed_clock
from farflung.core.instance import NO_SITES, Instance
from farflung.heuristics.construction import farthest_pair


def values_after_adding(instance: Instance, chosen: Ints) -> Floats:
    """The goal of ``chosen`` with each other site added; -inf for the chosen ones."""
    goal = instance.goal
    values = np.full(instance.n, goal.constant)
    for term, weight in goal.terms.items():
        values += weight * term.values_after_adding(instance, chosen)
    if goal.sites is not None:
        values += goal.sites + goal.sites[chosen].sum()
    values[chosen] = -np.inf
    return values


def moves_from(instance: Instance, chosen: Ints, floor: Callable[[], float]) -> Iterator[Ints]:
    """Each drop, and each swap or addition whose value reaches a floor that may rise."""
    rests = (np.delete(chosen, out) for out in range(len(chosen)))
    for rest in chain(rests, [chosen] * (len(chosen) < instance.most)):
        heed_clock()
        if instance.p <= len(rest) < len(chosen):
            yield rest
        values = values_after_adding(instance, rest)
        reaching = np.setdiff1d(np.flatnonzero(values >= floor()), rest)
        for site in reaching[np.argsort(-values[reaching], kind="stable")]:
            if values[site] < floor():
                break
            yield np.append(rest, site)


def greedy(instance: Instance) -> Ints:
    """From the farthest pair, add whichever site gives the best objective."""
    alone = np.isfinite(instance.near_existing[0])
    chosen = NO_SITES if alone else farthest_pair(instance)
    while len(chosen) < instance.p:
        heed_clock()
        chosen = np.append(chosen, values_after_adding(instance, chosen).argmax())
    return chosen


def interchange(instance: Instance, chosen: Ints, report: Callable[[Ints], object]) -> Ints:
    """Make the best move that obeys the rules until none improves, and report each selection."""

    def floor() -> float:
        noise = tolerances.ROUNDING * abs(best) if np.isfinite(best) else 0.0
        return float(np.nextafter(best + noise, np.inf))

    while True:
        report(chosen)
        now = instance.check(chosen)
        best = -np.inf if now.broken else now.value
        for moved in moves_from(instance, now.chosen, floor):
            heed_clock()
            if (tried := instance.check(moved)).value >= floor() and not tried.broken:
                best, chosen = tried.value, moved
        if chosen is now.chosen:
            return chosen
