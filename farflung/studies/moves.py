"""A goal's value for many selections at once."""

import numpy as np

from farflung.core.arrays import Floats, Ints, in_blocks
from farflung.core.goal import Goal
from farflung.core.instance import Instance
from farflung.solvers.enumeration import Found
from farflung.terms.service import Service
from farflung.terms.spreads import SPREADS


def values_of(goal: Goal, instance: Instance, found: Found) -> Floats:
    """For each of the selections that an enumeration found."""
    values = np.full(len(found.chosen), goal.constant)
    for term, weight in goal.terms.items():
        if term in SPREADS:
            values += weight * found.scores[:, SPREADS.index(term)]
        elif isinstance(term, Service):
            values += weight * _service_values(term, instance.positions[found.chosen])
        else:
            values += weight * np.array([term.value(instance.check(each)) for each in found.chosen])
    return values if goal.sites is None else values + goal.sites[found.chosen].sum(axis=1)


def _service_values(service: Service, selections: Ints) -> Floats:
    values = np.empty(len(selections))
    for part in in_blocks(np.arange(len(selections)), selections.shape[1] * len(service.weights)):
        served = np.maximum(service.base, service.merit[selections[part]].max(axis=1))
        values[part] = served @ service.weights
    return values
