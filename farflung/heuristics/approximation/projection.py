"""Ravi, Rosenkrantz and Tayi's heuristic for the plane: the best of the optima on several axes."""

import math

import numpy as np

from farflung.core.arrays import Floats, Ints
from farflung.core.clock import heed_clock
from farflung.core.distances import PointDistances
from farflung.core.instance import Instance
from farflung.core.term import Term
from farflung.errors import InputError
from farflung.terms.maxsumsum import MAXSUMSUM

_DEFAULT_AXES = 4


def axes_in(name: str) -> int:
    _, colon, count = name.partition(":")
    if not colon:
        return _DEFAULT_AXES
    if not count.isdecimal() or int(count) < 2:
        raise InputError(f"{name!r} needs a whole number of axes, 2 or more: write 'projection:8'")
    return int(count)


def both_ends(x: Floats, p: int) -> Ints:
    """The ``p`` points of a line whose sum over pairs is largest: half from each end.

    The i-th chosen point from the left counts ``2 i - p - 1`` times, which is negative in the
    left half and positive in the right.
    """
    left, first_right = p // 2, len(x) - (p - p // 2)
    order = np.argpartition(x, (left, first_right))
    return np.concatenate([order[:left], order[first_right:]])


def project(instance: Instance, axes: int) -> Ints:
    source = instance.distances
    if not (
        isinstance(source, PointDistances)
        and source.metric.base == "euclidean"
        and source.embedded.shape[1] == 2
    ):
        raise InputError(
            "projection needs points in the plane with Euclidean distances; use 'gma' or "
            "'matching' for other sites"
        )

    def optimum_on(axis: int) -> Ints:
        heed_clock()
        angle = math.pi * axis / axes
        return both_ends(source.embedded @ [math.cos(angle), math.sin(angle)], instance.p)

    selections = map(optimum_on, range(axes))
    return max(selections, key=lambda chosen: instance.check(chosen).value)


def projection_factors(instance: Instance, axes: int) -> dict[Term | str, float]:
    """A segment's projections on ``k`` evenly spread axes sum to ``cot(π / 2k)`` of it or more."""
    metric = instance.distances.known_metric
    if metric is None or metric.rounding:
        return {}
    return {MAXSUMSUM: axes * math.tan(math.pi / (2 * axes))}
