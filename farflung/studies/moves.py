"""A goal's value for many selections at once."""

from collections.abc import Iterator

import numpy as np

from farflung.core.arrays import Floats, Ints, in_blocks
from farflung.core.goal import Goal
from farflung.core.instance import Instance
from farflung.core.service import Service
from farflung.core.spreads import OBJECTIVES
from farflung.heuristics.interchange import values_after_adding
from farflung.solvers.native.enumeration import Found


def values_of(goal: Goal, instance: Instance, found: Found) -> Floats:
    """For each of the selections that an enumeration found."""
    values = np.full(len(found.chosen), goal.constant)
    for term, weight in goal.terms.items():
        if isinstance(term, str):
            values += weight * found.scores[:, OBJECTIVES.index(term)]
        else:
            values += weight * _service_values(term, instance.positions[found.chosen])
    return values if goal.sites is None else values + goal.sites[found.chosen].sum(axis=1)


def values_with_each(instance: Instance, rest: Ints) -> Floats:
    """The goal of ``rest`` with each other site added; -inf for its own."""
    goal = instance.goal
    values = np.full(instance.n, goal.constant)
    for term, weight in goal.terms.items():
        if isinstance(term, str):
            values += weight * values_after_adding(instance.aiming_at(term), rest)
            continue
        served = term.served(instance.positions[rest]) if len(rest) else term.base
        for part in in_blocks(np.arange(instance.n), len(served)):
            merit = np.maximum(served, term.merit[instance.positions[part]])
            values[part] += weight * (merit @ term.weights)
    if goal.sites is not None:
        values += goal.sites + goal.sites[rest].sum()
    values[rest] = -np.inf
    return values


def remainders(instance: Instance, chosen: Ints) -> Iterator[Ints]:
    """What stays of a selection when one site is to be swapped in, or added."""
    for out in range(len(chosen)):
        yield np.delete(chosen, out)
    if len(chosen) < instance.most:
        yield chosen


def _service_values(service: Service, selections: Ints) -> Floats:
    values = np.empty(len(selections))
    for part in in_blocks(np.arange(len(selections)), selections.shape[1] * len(service.weights)):
        served = np.maximum(service.base, service.merit[selections[part]].max(axis=1))
        values[part] = served @ service.weights
    return values
