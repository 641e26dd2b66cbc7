"""Erkut and Neuman's heuristic (their section 6): greedy additions, then best interchanges."""

from collections.abc import Callable

import numpy as np

from farflung.core import tolerances
from farflung.core.arrays import Floats, Ints, in_blocks
from farflung.core.instance import NO_SITES, Instance
from farflung.heuristics.construction import farthest_pair


def values_after_adding(instance: Instance, chosen: Ints) -> Floats:
    """The objective of ``chosen`` with each other site added; -inf for the chosen ones."""
    among, objective = instance.distances.block(chosen, chosen), instance.objective
    total = among.sum(axis=1) + instance.sum_existing[chosen]
    np.fill_diagonal(among, np.inf)
    near = np.minimum(among.min(axis=1, initial=np.inf), instance.near_existing[chosen])
    values = np.empty(instance.n)
    for part in in_blocks(np.arange(instance.n), len(chosen)):
        away, back = instance.distances.both_ways(chosen, part)
        if objective.endswith("min"):
            own = np.minimum(back.min(axis=0, initial=np.inf), instance.near_existing[part])
            shares = np.vstack([np.minimum(near[:, None], away), own])
        else:
            own = back.sum(axis=0) + instance.sum_existing[part]
            shares = np.vstack([total[:, None] + away, own])
        values[part] = shares.min(axis=0) if objective.startswith("maxmin") else shares.sum(axis=0)
    if objective == "maxsumsum":
        values = (values + instance.sum_existing + instance.sum_existing[chosen].sum()) / 2
    values[chosen] = -np.inf
    return values


def greedy(instance: Instance, checkpoint: Callable[[], None]) -> Ints:
    """From the farthest pair, add whichever site gives the best objective."""
    alone = np.isfinite(instance.near_existing[0])
    chosen = NO_SITES if alone else farthest_pair(instance, checkpoint)
    while len(chosen) < instance.p:
        checkpoint()
        chosen = np.append(chosen, values_after_adding(instance, chosen).argmax())
    return chosen


def interchange(
    instance: Instance,
    chosen: Ints,
    checkpoint: Callable[[], None],
    report: Callable[[Ints], object],
) -> Ints:
    """Make the best swap until none improves, and report each selection on the way."""
    while True:
        report(chosen)
        value = instance.check(chosen).scores[instance.objective]
        best, swapped = value + tolerances.ROUNDING * abs(value), None
        for out in range(instance.p):
            checkpoint()
            rest = np.delete(chosen, out)
            values = values_after_adding(instance, rest)
            if values.max() > best:
                best, swapped = values.max(), np.append(rest, values.argmax())
        if swapped is None or instance.check(swapped).scores[instance.objective] <= value:
            return chosen
        chosen = swapped
