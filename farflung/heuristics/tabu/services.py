"""Sums over demand points by fast interchange, from each demand point's two best chosen sites.

A point lists its sites from the best down, so a swap reads only those that beat its second best.
An obnoxious service differs only in that its weights are negative.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from farflung.core.arrays import Floats, Ints, Mask
from farflung.core.kernels.jit import step
from farflung.heuristics.tabu.spreads import NO_SITE
from farflung.terms.service import Service
from farflung.terms.spreads import SPREADS

FIRST_SERVICE = len(SPREADS)  # terms are numbered with the spreads first


class Demand(NamedTuple):
    """The demand points of all services, one after another."""

    floor: Floats  # what a point gets from any selection at all
    weight: Floats
    term: Ints
    start: Ints  # of each point's list, which holds the sites that beat its floor
    listed_site: NDArray[np.int32]
    listed_merit: Floats
    site_start: Ints  # the same entries by site
    site_point: NDArray[np.int32]
    site_merit: Floats

    def offered_by(self, sites: Ints) -> tuple[NDArray[np.int32], Floats]:
        """The points that some sites reach, once for each site, and the merits."""
        entries = spans_of(self.site_start, sites)
        return self.site_point[entries], self.site_merit[entries]


def spans_of(start: Ints, lists: Ints) -> Ints:
    """Where the entries of some lists stand, one list after another."""
    lengths = start[lists + 1] - start[lists]
    shifts: Ints = start[lists + 1] - lengths.cumsum()
    return shifts.repeat(lengths) + np.arange(int(lengths.sum()))


class Served(NamedTuple):
    best: Floats
    second: Floats
    server: Ints  # who gives the best; NOBODY at the floor
    gain: Floats  # [term, site], from adding the site
    loss: Floats  # [term, member], from dropping it


def demand_of(services: Sequence[Service], positions: Ints, settled: Ints) -> Demand:
    """The demand on the sites at ``positions``, where those at ``settled`` serve it already."""
    offers = [service.offers(positions, settled) for service in services]
    sizes = np.array([len(each.floor) for each in offers], dtype=np.int64)
    lists = [each.merit for each in offers] or [sparse.csr_array((0, len(positions)))]
    by_point = lists[0] if len(lists) == 1 else sparse.vstack(lists, format="csr")
    by_site = by_point.tocsc()
    return Demand(
        floor=np.concatenate([np.empty(0), *(each.floor for each in offers)]),
        weight=np.concatenate([np.empty(0), *(service.weights for service in services)]),
        term=FIRST_SERVICE + np.repeat(np.arange(len(sizes)), sizes),
        start=by_point.indptr.astype(np.int64),
        listed_site=by_point.indices.astype(np.int32, copy=False),
        listed_merit=by_point.data,
        site_start=by_site.indptr.astype(np.int64),
        site_point=by_site.indices.astype(np.int32, copy=False),
        site_merit=by_site.data,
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
    work = demand.site_start[site + 1] - demand.site_start[site]
    for at in range(demand.site_start[site], demand.site_start[site + 1]):
        point = demand.site_point[at] + 0  # widened, so that one compiled ``_serve`` does
        if demand.site_merit[at] >= served.second[point]:
            work += _serve(demand, served, inside, point)
    return int(work)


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
