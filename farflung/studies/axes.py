"""The side of a frontier that is stepped along: how it is measured, required and passed."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from farflung.core import limits
from farflung.core.arrays import Floats, in_blocks
from farflung.core.goal import Goal
from farflung.core.instance import Instance
from farflung.core.tolerances import PROOF_TOLERANCE, REORDERING, WHOLE_SUMS
from farflung.studies.outcome import Choice, Worth, worth
from farflung.terms.maxminmin import MAXMINMIN
from farflung.terms.service import Service

_DECIMALS = 4  # the most that are tried, in looking for a common divisor
TIES_IN_A_STEP = 8  # so that a row's own allowance for rounding cannot undo a step


class Axis:
    """Any goal, required by a row."""

    def __init__(self, goal: Goal, instance: Instance) -> None:
        self.goal = goal
        self.instance = instance

    def place(self, choice: Choice) -> Worth:
        return worth(self.goal, self.instance, choice)

    def from_level(self, level: float) -> Instance:
        """The selections that reach a level."""
        return replace(self.instance, rows=self.instance.rows.requiring(self.goal, level, ""))

    def after(self, place: Worth) -> float:
        """The least level that counts as higher."""
        provable = PROOF_TOLERANCE * abs(place.value - self.goal.constant)
        if provable <= place.tie:
            provable = PROOF_TOLERANCE * self._smallest_part
        rise = max(self.grain, provable, TIES_IN_A_STEP * place.tie)
        return max(place.value + rise, math.nextafter(place.value, math.inf))

    @cached_property
    def _parts(self) -> Floats:
        """The sizes of all that the goal can add up, but for terms that are no services."""
        parts = [part for part in (self.goal.sites, self.goal.own) if part is not None]
        for term, weight in self.goal.terms.items():
            if isinstance(term, Service):
                for rows in in_blocks(self.instance.positions, len(term.weights)):
                    served = np.maximum(term.merit[rows], term.base)
                    parts.append(np.unique(weight * term.weights * served))
        sizes = np.abs(np.concatenate([np.empty(0), *parts]))
        return np.asarray(sizes[sizes > 0])

    @cached_property
    def _smallest_part(self) -> float:
        return float(self._parts.min()) if len(self._parts) else 0.0

    @cached_property
    def grain(self) -> float:
        """A number of which any two values differ by a multiple, or 0."""
        goal, own = self.goal, self.instance.rows.own
        fractional = goal.own is not None and own and goal.own[~own.integer].any()
        uneven = not all(isinstance(term, Service) for term in goal.terms)
        if uneven or fractional or not len(self._parts):
            return 0.0
        for decimals in range(_DECIMALS + 1):
            scaled = self._parts * 10**decimals
            whole = scaled.round()
            if whole.max() < WHOLE_SUMS and (abs(scaled - whole) <= REORDERING * scaled).all():
                return float(np.gcd.reduce(whole.astype(np.int64)) / 10**decimals)
        return 0.0


class Separation(Axis):
    """The least distance among the chosen sites. It needs no row, and has no rounding."""

    def __init__(self, instance: Instance) -> None:
        super().__init__(Goal.of(MAXMINMIN), instance)

    def place(self, choice: Choice) -> Worth:
        return Worth(self.instance.check(choice.chosen).separation, 0.0)

    def from_level(self, level: float) -> Instance:
        return self.instance.keeping_apart(level)

    def after(self, place: Worth) -> float:
        if self.instance.n > limits.DENSE_SITES:
            return math.nextafter(place.value, math.inf)
        return _least_above(self.instance.shorter, place.value)


class Clearance(Separation):
    """maxminmin: the separation, and the distance to the existing sites as well."""

    def place(self, choice: Choice) -> Worth:
        return Worth(self.instance.check(choice.chosen).value_of(MAXMINMIN), 0.0)

    def from_level(self, level: float) -> Instance:
        return self.instance.keeping_apart(level, from_existing=True)

    def after(self, place: Worth) -> float:
        return min(super().after(place), _least_above(self.instance.near_existing, place.value))


def is_clearance(goal: Goal) -> bool:
    return goal.only is MAXMINMIN


def axis_of(goal: Goal, instance: Instance) -> Axis:
    return Clearance(instance) if is_clearance(goal) else Axis(goal, instance)


def _least_above(distances: Floats, value: float) -> float:
    return float(distances.min(where=distances > value, initial=np.inf))
