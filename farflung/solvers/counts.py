"""A range of counts, for the terms whose proofs each hold for one count."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from farflung.core.component import Component, Role, Steps, only_if
from farflung.core.search import Search
from farflung.core.subproblem import Subproblem
from farflung.heuristics.starts import explore_from_greedy
from farflung.heuristics.tabu.search import POLISH
from farflung.solvers.feasibility import any_selection
from farflung.solvers.maxsumsum import count_bound
from farflung.solvers.native import has_workable_count
from farflung.solvers.scheduler import Prove

COMPONENT = Component(
    "count enumeration",
    Role.PROOF,
    lambda instance: only_if(not has_workable_count(instance), "no term needs its count fixed"),
)


def _feasible_counts(search: Search, prove: Prove) -> range:
    """From the fewest to the most sites that the rules allow, with their terms relaxed."""
    instance = search.instance.usable
    instance = replace(instance, rows=instance.rows.linear)

    def some_count(least: int, most: int) -> int | None:
        part = replace(instance, p=least, extra=most - least)
        found = any_selection(search, part, prove, guess=False).best
        return None if found is None else len(found)

    if not instance.has_rules:
        return range(instance.p, instance.most + 1)
    if (known := some_count(instance.p, instance.most)) is None:
        return range(0)
    fewest, too_few = known, instance.p - 1
    while fewest - too_few > 1:
        middle = (fewest + too_few) // 2
        found = some_count(too_few + 1, middle)
        fewest, too_few = (fewest, middle) if found is None else (found, too_few)
    most, too_many = known, instance.most + 1
    while too_many - most > 1:
        middle = (most + too_many) // 2
        found = some_count(middle, too_many - 1)
        most, too_many = (most, middle) if found is None else (found, too_many)
    return range(fewest, most + 1)


def by_count(search: Search, prove: Prove, relax: Callable[[Search], Steps[None]]) -> Steps[None]:
    """Solve each count that can beat the cutoff with ``prove``, the most promising first."""
    branches = []
    for count in _feasible_counts(search, prove):
        search.clock.check()
        branch = search.branch(replace(search.instance, p=count, extra=0))
        branch.limit(replace(search.instance.usable, p=count, extra=0).bound())
        branches.append(branch)
    sharpened: set[Search] = set()
    relaxed, tangents = search.relaxed, None
    if count_bound.COMPONENT.accepts(search.instance.usable):
        tangents = count_bound.CountBound(search.instance.usable, branches)
    while True:
        if relaxed:  # one count's Benders cut bounds all the others
            for each in branches:
                each.tighten(replace(relaxed, p=each.instance.p, extra=0).bound())
        search.tighten(max((branch.bound for branch in branches), default=-np.inf))
        if search.finished:
            return
        branch, relaxed = max(branches, key=lambda each: each.bound), None
        if branch in sharpened:
            others = (each.bound for each in branches if each is not branch)
            branch.elsewhere = max(others, default=-np.inf)
            yield from prove(branch)
            if branch.bound >= search.bound and not search.finished:
                search.give_up()
        else:
            if tangents:
                with search.route.running(count_bound.COMPONENT):
                    tangents.tighten_at(branch)
            yield from relax(branch)
            if not (branch.closed or branch.relaxed):  # tabu search cannot see own variables
                explore_from_greedy(sub := Subproblem.of(branch), POLISH)
                branch.limit(sub.instance.bound(sub.incumbent))
            relaxed = branch.relaxed
            sharpened.add(branch)
