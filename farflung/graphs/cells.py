"""A greedy clique partition of points into cells, with no list of the conflicts."""

from typing import NamedTuple

import numpy as np

from farflung.core import limits
from farflung.core.arrays import Floats, Ints
from farflung.core.clock import heed_clock
from farflung.core.kernels.jit import kernel, step
from farflung.graphs.conflicts import ConflictGraph

_RINGS = 12  # a cell takes in the points around its seed ring by ring
_LISTED = 400  # members up to which a newcomer is compared with each, and not only with their box


class Sweep(NamedTuple):
    points: Floats
    along: Floats  # one of their coordinates, ascending
    norm: float
    width: float  # gaps within a cell stay under this
    cell: Ints  # each point's seed; -1 until it has one
    nearby: Ints  # scratch from here on
    ring: Ints
    members: Ints
    low: Floats
    high: Floats


@step
def _added(total: float, span: float, norm: float) -> float:
    if norm == 2:
        return total + span * span
    return total + span if norm == 1 else max(total, span)


@step
def _gap(sweep: Sweep, one: int, other: int) -> float:
    total = 0.0
    for axis in range(sweep.points.shape[1]):
        total = _added(total, abs(sweep.points[one, axis] - sweep.points[other, axis]), sweep.norm)
    return float(np.sqrt(total)) if sweep.norm == 2 else total


@step
def _fits(sweep: Sweep, size: int, point: int) -> bool:
    """No member is farther from a point than the farthest corner of the members' box."""
    total = 0.0
    for axis in range(sweep.points.shape[1]):
        here = sweep.points[point, axis]
        total = _added(total, max(here - sweep.low[axis], sweep.high[axis] - here), sweep.norm)
    if (np.sqrt(total) if sweep.norm == 2 else total) < sweep.width:
        return True
    unseen = size
    while (
        size <= _LISTED and unseen and _gap(sweep, sweep.members[unseen - 1], point) < sweep.width
    ):
        unseen -= 1
    return unseen == 0


@step
def _fill(sweep: Sweep, seed: int, count: int) -> None:
    sweep.cell[seed] = sweep.members[0] = seed
    for axis in range(len(sweep.low)):
        sweep.low[axis] = sweep.high[axis] = sweep.points[seed, axis]
    size = 1
    for ring in range(_RINGS):
        for at in range(count):
            point = sweep.nearby[at]
            if sweep.ring[at] == ring and _fits(sweep, size, point):
                sweep.cell[point] = seed
                sweep.members[size] = point
                size += 1
                for axis in range(len(sweep.low)):
                    sweep.low[axis] = min(sweep.low[axis], sweep.points[point, axis])
                    sweep.high[axis] = max(sweep.high[axis], sweep.points[point, axis])


@kernel
def _advance(sweep: Sweep, first: int, work: int) -> int:
    for seed in range(first, len(sweep.cell)):
        if work <= 0:
            return seed
        if sweep.cell[seed] >= 0:
            continue
        count, point = 0, seed + 1
        while point < len(sweep.cell) and sweep.along[point] - sweep.along[seed] < sweep.width:
            if sweep.cell[point] < 0:
                gap = _gap(sweep, seed, point)
                if gap < sweep.width:
                    sweep.nearby[count] = point
                    sweep.ring[count] = int(_RINGS * gap / sweep.width)
                    count += 1
            point += 1
        _fill(sweep, seed, count)
        work -= 4 * (point - seed) + 100 * count
    return len(sweep.cell)


def cells_of(conflicts: ConflictGraph, sites: Ints) -> Ints:
    """A number for each site, such that any two with the same number conflict."""
    n = len(sites)
    if not (chart := conflicts.chart):
        return np.arange(n)
    heed_clock()
    along = chart.along(sites)
    order = np.argsort(along, kind="stable")
    sweep = Sweep(
        points=np.ascontiguousarray(chart.points[sites[order]]),
        along=along[order],
        norm=chart.norm,
        width=conflicts.close_gap,
        cell=np.full(n, -1),
        nearby=np.empty(n, dtype=np.int64),
        ring=np.empty(n, dtype=np.int64),
        members=np.empty(n, dtype=np.int64),
        low=np.empty(chart.points.shape[1]),
        high=np.empty(chart.points.shape[1]),
    )
    done = 0
    while done < n:
        heed_clock()
        done = _advance(sweep, done, limits.FULL_ROUND)
    cell = np.empty(n, dtype=np.int64)
    cell[order] = sweep.cell
    return cell
