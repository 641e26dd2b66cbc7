"""What a selection is worth by some goal, and how closely that is known."""

from typing import NamedTuple

import numpy as np

from farflung.core.arrays import Floats, Ints
from farflung.core.goal import Goal
from farflung.core.instance import Instance
from farflung.core.tolerances import ROUNDING, ROW_MISS, ROW_MISS_SHARE


class Choice(NamedTuple):
    chosen: Ints
    own_values: Floats | None  # of the analyst's variables


class Worth(NamedTuple):
    value: float
    tie: float  # how far off another value may be and still count as the same


def continuous_part(goal: Goal, instance: Instance) -> Floats:
    """The goal's coefficients on those of the analyst's variables that need not be whole."""
    if goal.own is None or not instance.rows.own:
        return np.empty(0)
    return np.asarray(goal.own[~instance.rows.own.integer & (goal.own != 0)])


def worth(goal: Goal, instance: Instance, choice: Choice) -> Worth:
    chosen, own_values = choice
    selection = instance.check(chosen)
    value = selection.score(goal)
    size = abs(goal.constant) + sum(w * term.magnitude(selection) for term, w in goal.terms.items())
    if goal.sites is not None:
        size += np.abs(goal.sites[chosen]).sum()
    noise = 0.0
    if goal.own is not None and own_values is not None:
        parts = goal.own * own_values
        value += parts.sum()
        size += np.abs(parts).sum()
        if len(continuous := continuous_part(goal, instance)):
            noise = ROW_MISS * np.abs(parts).sum() + ROW_MISS_SHARE * np.abs(continuous).min()
    return Worth(float(value) + 0.0, float(ROUNDING * size + noise))
