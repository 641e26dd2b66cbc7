"""From what the caller gave, or from nothing, to a checked incumbent."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from farflung.core.arrays import Ints
from farflung.core.instance import NO_SITES
from farflung.core.search import Search
from farflung.core.status import WarmStart
from farflung.core.subproblem import Subproblem
from farflung.heuristics import approximation
from farflung.heuristics.assignments import with_travel
from farflung.heuristics.construction import greedy_drop
from farflung.heuristics.interchange import greedy, interchange
from farflung.heuristics.tabu import WARM_START, Effort, greedy_selection, guided, improve

NAMES = ("tabu", "interchange", "greedy-drop", *approximation.NAMES)


def is_heuristic(name: str) -> bool:
    return name in NAMES or approximation.is_name(name)


class Start(NamedTuple):
    """Where to begin: a heuristic's name, "none", or the source of some positions in the sites."""

    source: str = "tabu"
    positions: Ints | None = None


def first_selection(sub: Subproblem, begun: Ints = NO_SITES) -> Ints:
    """Offer a greedy selection that holds the required sites and then ``begun``."""
    chosen = greedy_selection(sub, begun)
    sub.offer(chosen)
    return chosen


def explore_from_greedy(sub: Subproblem, effort: Effort) -> None:
    if sub.instance.n >= sub.instance.p:
        improve(sub, first_selection(sub), effort)


def construct(sub: Subproblem, name: str) -> Ints:
    """Run a classical heuristic as published. These know nothing of the side constraints."""
    instance = sub.instance.aiming_at(guided(sub.instance).objective or "maxminmin")
    check = sub.clock.check
    if name not in ("interchange", "greedy-drop"):
        chosen, sub.search.guarantee = approximation.approximate(name, instance, check)
        sub.offer(chosen)
        return chosen
    first = greedy(instance, check) if name == "interchange" else greedy_drop(instance, check)
    return interchange(instance, first, check, sub.offer)


def _seeing_travel(sub: Subproblem) -> Subproblem:
    return replace(sub, instance=with_travel(sub.instance) or sub.instance)


def begin(
    search: Search,
    start: Start,
    effort: Effort,
    repair: Callable[[Search, Ints], None] | None = None,
    share: float = 1.0,
) -> None:
    """Find the first incumbent and note where it came from, even when the time runs out.

    A first selection may take all of the time, and improving it a ``share`` of what is then left.
    """
    source, given = start.source, None
    if source == "none":
        return
    try:
        if start.positions is not None:
            search.offer(search.instance.locate(start.positions))
            given = search.value
        sub = Subproblem.of(search)
        if sub.instance.n < sub.instance.p or search.closed:
            return
        if start.positions is not None or source == "tabu":
            begun = NO_SITES if start.positions is None else sub.instance.locate(start.positions)
            chosen = first_selection(sub, begun)
        else:
            with search.clock.share(share):
                chosen = construct(sub, source)
                given, effort = search.value, WARM_START
            if search.best is not None:
                return
            if given is None:
                chosen = first_selection(sub)
        with search.clock.share(share):
            improve(_seeing_travel(sub), chosen, effort)
            # The heuristics saw the analyst's variables only at their bounds, and not their worth.
            unseen = search.refused is not None or search.instance.goal.own is not None
            if repair and unseen and not search.closed:
                tried = search.instance.locate(sub.instance.positions[chosen])
                repair(search, tried if search.refused is None else search.refused)
    finally:
        if search.best is not None:
            if given is not None and search.value > given:
                source += ", repaired" if given == -np.inf else ", improved"
            search.start = WarmStart(source, search.instance.goal.sign * search.value)
