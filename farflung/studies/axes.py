"""An objective as a study sees it: its value up to rounding, and the ε-constraint on it."""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from farflung.core import limits
from farflung.core.arrays import Floats, Ints, in_blocks
from farflung.core.goal import Goal
from farflung.core.instance import Instance
from farflung.core.term import Term
from farflung.core.tolerances import (
    PROOF_TOLERANCE,
    REORDERING,
    ROUNDING,
    ROW_MISS,
    ROW_MISS_SHARE,
    WHOLE_SUMS,
)
from farflung.heuristics.interchange import values_after_adding
from farflung.terms.covering import Covering
from farflung.terms.maxminmin import MAXMINMIN
from farflung.terms.service import Service

_MOST_SUMMANDS = 20_000_000  # distances that are searched for a common unit
_DECIMALS = 4  # the most that are tried, in looking for a common divisor
TIES_IN_A_STEP = 8  # so that a row's own allowance for rounding cannot undo a step


class Choice(NamedTuple):
    chosen: Ints
    own_values: Floats | None  # of the analyst's variables


class GoalValue(NamedTuple):
    value: float
    tie: float  # how far off another value may be and still count as the same


def continuous_part(goal: Goal, instance: Instance) -> Floats:
    """The goal's coefficients on those of the analyst's variables that need not be whole."""
    if goal.own is None or not instance.rows.own:
        return np.empty(0)
    return np.asarray(goal.own[~instance.rows.own.integer & (goal.own != 0)])


def goal_value(goal: Goal, instance: Instance, choice: Choice) -> GoalValue:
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
    return GoalValue(float(value) + 0.0, float(ROUNDING * size + noise))


class Axis:
    """Any goal as f2, with ``f2 >= ε`` as a row."""

    def __init__(self, goal: Goal, instance: Instance) -> None:
        self.goal = goal
        self.instance = instance

    def value(self, choice: Choice) -> GoalValue:
        return goal_value(self.goal, self.instance, choice)

    def at_least(self, epsilon: float) -> Instance:
        """The instance with the ε-constraint."""
        return replace(self.instance, rows=self.instance.rows.requiring(self.goal, epsilon, ""))

    def values_after_adding(self, chosen: Ints) -> Floats:
        return values_after_adding(self._aimed, chosen)

    @cached_property
    def _aimed(self) -> Instance:
        return replace(self.instance, goal=self.goal)

    def next_above(self, f2: GoalValue) -> float:
        """The least ε that cuts off a value and all that tie with it."""
        provable = PROOF_TOLERANCE * abs(f2.value - self.goal.constant)
        if provable <= f2.tie:
            provable = PROOF_TOLERANCE * float(self._parts.min()) if len(self._parts) else 0.0
        rise = max(self.granularity, provable, TIES_IN_A_STEP * f2.tie)
        return max(f2.value + rise, math.nextafter(f2.value, math.inf))

    @cached_property
    def _parts(self) -> Floats:
        """The nonzero sizes of the goal's linear coefficients and of its services' summands."""
        parts = [part for part in (self.goal.sites, self.goal.own) if part is not None]
        for term, weight in self.goal.terms.items():
            if isinstance(term, Covering):
                parts.append(weight * term.weights)
            elif isinstance(term, Service) and _has_known_summands(term):
                for rows in in_blocks(self.instance.positions, len(term.weights)):
                    parts.append(np.unique(weight * term.weights * term.merits(rows)))
        sizes = np.abs(np.concatenate([np.empty(0), *parts]))
        return np.asarray(sizes[sizes > 0])

    @cached_property
    def granularity(self) -> float:
        """Objective integrality: any two values differ by a multiple of this. 0 if unknown."""
        goal, own = self.goal, self.instance.rows.own
        fractional = goal.own is not None and own and goal.own[~own.integer].any()
        uneven = not all(map(_has_known_summands, goal.terms))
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

    def value(self, choice: Choice) -> GoalValue:
        return GoalValue(self.instance.check(choice.chosen).separation, 0.0)

    def at_least(self, epsilon: float) -> Instance:
        return self.instance.keeping_apart(epsilon)

    @cached_property
    def _aimed(self) -> Instance:
        far = np.full(self.instance.n, np.inf)
        return replace(self.instance, goal=self.goal, near_existing=far)

    def next_above(self, f2: GoalValue) -> float:
        if self.instance.n > limits.DENSE_SITES:
            return math.nextafter(f2.value, math.inf)
        return _least_above(self.instance.shorter, f2.value)


class Clearance(Separation):
    """maxminmin: the separation, and the distance to the existing sites as well."""

    def value(self, choice: Choice) -> GoalValue:
        return GoalValue(self.instance.check(choice.chosen).value_of(MAXMINMIN), 0.0)

    def at_least(self, epsilon: float) -> Instance:
        return self.instance.keeping_apart(epsilon, from_existing=True)

    @cached_property
    def _aimed(self) -> Instance:
        return replace(self.instance, goal=self.goal)

    def next_above(self, f2: GoalValue) -> float:
        return min(super().next_above(f2), _least_above(self.instance.near_existing, f2.value))


def _least_above(distances: Floats, value: float) -> float:
    return float(distances.min(where=distances > value, initial=np.inf))


def _has_known_summands(term: Term) -> bool:
    small = isinstance(term, Service) and term.points.sites * len(term.points) <= _MOST_SUMMANDS
    return small or isinstance(term, Covering)
