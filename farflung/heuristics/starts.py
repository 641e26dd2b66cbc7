"""From what the caller gave, or from nothing, to a checked incumbent."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from farflung.core.arrays import Ints
from farflung.core.instance import NO_SITES, Instance
from farflung.core.search import Search
from farflung.core.status import WarmStart
from farflung.heuristics import approximation
from farflung.heuristics.construction import greedy_add, greedy_drop
from farflung.heuristics.interchange import greedy, interchange
from farflung.heuristics.tabu import WARM_START, Effort, improve

NAMES = ("tabu", "interchange", "greedy-drop", *approximation.NAMES)


def is_heuristic(name: str) -> bool:
    return name in NAMES or approximation.is_name(name)


class Start(NamedTuple):
    """Where to begin: a heuristic's name, "none", or the source of some positions in the sites."""

    source: str = "tabu"
    positions: Ints | None = None


def explore_from_greedy(
    search: Search, usable: Instance, effort: Effort, begun: Ints = NO_SITES
) -> None:
    required = np.flatnonzero(usable.rows.forced[0])
    chosen = greedy_add(usable, np.concatenate([required, begun]), search.clock.check)
    search.offer(usable, chosen)
    if not search.closed:
        improve(search, usable, chosen, effort)


def construct(search: Search, usable: Instance, name: str) -> Ints:
    """Run a classical heuristic as published. These know nothing of the side constraints."""
    check = search.clock.check
    if name not in ("interchange", "greedy-drop"):
        chosen, search.guarantee = approximation.approximate(name, usable, check)
        search.offer(usable, chosen)
        return chosen
    first = greedy(usable, check) if name == "interchange" else greedy_drop(usable, check)
    return interchange(usable, first, check, lambda chosen: search.offer(usable, chosen))


def begin(
    search: Search, start: Start, effort: Effort, repair: Callable[[Search, Ints], None] | None
) -> None:
    """Find the first incumbent and note where it came from, even when the time runs out."""
    instance, source, given = search.instance, start.source, None
    if source == "none":
        return
    try:
        if start.positions is not None:
            search.offer(instance, instance.locate(start.positions))
            given = search.value
        usable = instance.usable
        if usable.n < usable.p or search.closed:
            return
        if start.positions is not None:
            explore_from_greedy(search, usable, effort, usable.locate(start.positions))
        elif source == "tabu":
            explore_from_greedy(search, usable, effort)
        else:
            chosen, given = construct(search, usable, source), search.value
            if search.best is None:
                explore_from_greedy(search, usable, WARM_START, chosen)
        if repair and search.refused is not None:
            # The heuristics saw the rows on the analyst's variables only in a relaxed form.
            repair(search, search.refused)
    finally:
        if search.best is not None:
            if given is not None and search.value > given:
                source += ", repaired" if given == -np.inf else ", improved"
            search.start = WarmStart(source, search.value)
