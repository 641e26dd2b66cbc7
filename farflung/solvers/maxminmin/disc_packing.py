"""On a dense cloud of points, pushing all the chosen ones apart at once, as if they were discs.

Swaps move one site at a time, so they are slow to use up slack that is spread over many.
"""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from farflung.core.arrays import Floats, Ints, Mask
from farflung.core.charts import Chart
from farflung.core.clock import Clock

_PUSHES = np.geomspace(0.08, 0.004, 200)  # by how much the discs are too large, step by step
_MOMENTUM, _STIFFNESS = 0.8, 0.3
_MOST_DRIFT = 0.008  # share of the least gap by which a disc's centre may stray from a site
_STEP_WORK, _DISC_WORK = 300_000, 4000


def pushed_apart(chart: Chart, tree: Any, chosen: Ints, allowed: Mask, clock: Clock) -> Ints:
    """As many sites, often with a wider least gap. ``tree`` holds all of the chart's points."""
    best = sites = chosen
    spots = chart.points[chosen]
    speed = np.zeros_like(spots)
    widest = size = _least_gap(spots, chart.norm)
    for push in _PUSHES if widest > 0 else ():
        clock.check()
        clock.count(_STEP_WORK + _DISC_WORK * len(chosen))
        speed = _MOMENTUM * speed + _STIFFNESS * _overlaps(spots, size * (1 + push), chart.norm)
        nearest = tree.query(spots + speed)[1]
        sites = np.where(allowed[nearest], nearest, sites)
        anchors = chart.points[sites]
        strays = spots + speed - anchors
        lengths = np.linalg.norm(strays, axis=1, keepdims=True)
        moved = anchors + strays * (_MOST_DRIFT * size / np.maximum(lengths, _MOST_DRIFT * size))
        speed = moved - spots
        spots = moved
        size = max(size, _least_gap(spots, chart.norm))
        if (gap := _least_gap(anchors, chart.norm)) > widest:
            best, widest = sites, gap
    return best


def _least_gap(spots: Floats, norm: float) -> float:
    return float(KDTree(spots).query(spots, 2, p=norm)[0][:, 1].min())


def _overlaps(spots: Floats, size: float, norm: float) -> Floats:
    """For each spot, the sum of the moves that would take it ``size`` away from each other one."""
    first, second = KDTree(spots).query_pairs(size, norm, output_type="ndarray").T
    apart = spots[first] - spots[second]
    gaps = np.maximum(np.linalg.norm(apart, norm, axis=1, keepdims=True), _MOST_DRIFT * size)
    moves = apart * (size / gaps - 1)
    total = np.zeros_like(spots)
    np.add.at(total, first, moves)
    np.subtract.at(total, second, moves)
    return total
