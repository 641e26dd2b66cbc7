"""Covering and travel by fast interchange, from each demand point's two best chosen sites.

A point lists its sites from the best down, so a swap reads only those that beat its second best.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farflung.core.arrays import Floats, Ints, Mask, in_blocks
from farflung.core.clock import heed_clock
from farflung.core.kernels.jit import step
from farflung.heuristics.tabu.spreads import NO_SITE
from farflung.terms.service import Service
from farflung.terms.spreads import SPREADS

FIRST_SERVICE = len(SPREADS)  # terms are numbered with the spreads first


class Demand(NamedTuple):
    """The demand points of all services, one after another."""

    merit: Floats  # [site, point]
    floor: Floats  # what a point gets from any selection at all
    weight: Floats
    term: Ints
    start: Ints  # of each point's list, which holds the sites that beat its floor
    listed_site: NDArray[np.int32]
    listed_merit: Floats


class Served(NamedTuple):
    best: Floats
    second: Floats
    server: Ints  # who gives the best; NOBODY at the floor
    gain: Floats  # [term, site], from adding the site
    loss: Floats  # [term, member], from dropping it


def demand_of(services: Sequence[Service], positions: Ints, settled: Ints) -> Demand:
    """The demand on the sites at ``positions``, where those at ``settled`` serve it already."""
    sizes = [len(service.weights) for service in services]
    merit = np.empty((len(positions), sum(sizes)))
    floor = np.empty(sum(sizes))
    lengths, sites, merits = [np.zeros(1, np.int64)], [np.empty(0, np.int32)], [np.empty(0)]
    for service, first in zip(services, np.cumsum([0, *sizes]), strict=False):
        for points in in_blocks(np.arange(len(service.weights)), len(positions) + len(settled)):
            heed_clock()
            offers = service.merit[:, points[0] : points[-1] + 1]
            block = offers[positions]
            base = np.maximum(service.base[points], offers[settled].max(axis=0, initial=-np.inf))
            placed = slice(first + points[0], first + points[-1] + 1)
            merit[:, placed] = block
            floor[placed] = np.maximum(base, block.min(axis=0))
            block = np.ascontiguousarray(block.T)
            order = np.argsort(-block, axis=1)
            ranked = np.take_along_axis(block, order, axis=1)
            useful = ranked > floor[placed, None]
            lengths.append(useful.sum(axis=1))
            sites.append(order[useful].astype(np.int32))
            merits.append(ranked[useful])
    return Demand(
        merit=merit,
        floor=floor,
        weight=np.concatenate([np.empty(0), *(service.weights for service in services)]),
        term=FIRST_SERVICE + np.repeat(np.arange(len(sizes)), np.array(sizes, dtype=np.int64)),
        start=np.concatenate(lengths).cumsum(),
        listed_site=np.concatenate(sites),
        listed_merit=np.concatenate(merits),
    )


@step
def _serve(demand: Demand, served: Served, inside: Mask, point: int) -> int:
    """Find a point's two best members anew, and mend the gains. Returns the work."""
    first, end = demand.start[point], demand.start[point + 1]
    before = served.best[point]
    best = second = demand.floor[point]
    server, work = NO_SITE, 10
    for at in range(first, end):
        work += 2
        if inside[demand.listed_site[at]]:
            if server != NO_SITE:
                second = demand.listed_merit[at]
                break
            server, best = demand.listed_site[at], demand.listed_merit[at]
    served.best[point], served.second[point] = best, second
    served.server[point] = server
    if best != before:
        gain, weight = served.gain[demand.term[point]], demand.weight[point]
        for at in range(first, end):
            merit = demand.listed_merit[at]
            if merit <= min(best, before):
                break
            change = max(merit - best, 0.0) - max(merit - before, 0.0)
            gain[demand.listed_site[at]] += weight * change
    return work


@step
def shift_services(demand: Demand, served: Served, inside: Mask, site: int) -> int:
    """Note that ``site`` has changed sides. Returns the work."""
    row, work = demand.merit[site], len(demand.floor)
    for point in range(len(row)):
        if row[point] >= served.second[point] and row[point] > demand.floor[point]:
            work += _serve(demand, served, inside, point)
    return work


@step
def recount_services(demand: Demand, served: Served, inside: Mask) -> int:
    work = 0
    for term in range(FIRST_SERVICE, len(served.gain)):
        for site in range(len(inside)):
            served.gain[term, site] = 0.0
    for point in range(len(demand.floor)):
        served.best[point] = np.inf  # against which no site gains
        work += _serve(demand, served, inside, point)
    return work


@step
def evaluate_services(demand: Demand, served: Served, members: Ints, now: Floats) -> None:
    """Put the services' values into ``now``, and note each member's loss."""
    for term in range(FIRST_SERVICE, len(now)):
        now[term] = 0.0
        for member in members:
            served.loss[term, member] = 0.0
    for point in range(len(demand.floor)):
        term, weight = demand.term[point], demand.weight[point]
        now[term] += weight * served.best[point]
        if served.server[point] != NO_SITE:
            lead = served.best[point] - served.second[point]
            served.loss[term, served.server[point]] += weight * lead


@step
def swapped_services(demand: Demand, served: Served, out: int, rest: Floats, values: Floats) -> int:
    """Each service with each site in place of ``out``, and the work that took."""
    work = len(demand.floor)
    for term in range(FIRST_SERVICE, len(rest)):
        row, gain, without = values[term], served.gain[term], rest[term]
        for site in range(len(row)):
            row[site] = without + gain[site]
        work += len(row)
    for point in range(len(demand.floor) if out != NO_SITE else 0):
        if served.server[point] == out and served.best[point] > served.second[point]:
            best, second = served.best[point], served.second[point]
            row, weight = values[demand.term[point]], demand.weight[point]
            for at in range(demand.start[point], demand.start[point + 1]):
                merit = demand.listed_merit[at]
                if merit <= second:
                    break
                row[demand.listed_site[at]] += weight * (min(merit, best) - second)
                work += 2
    return work
