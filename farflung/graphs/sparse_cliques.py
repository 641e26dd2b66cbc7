"""Greedy separation of clique inequalities on a sparse graph."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from farflung.core import limits
from farflung.core.arrays import Floats, Ints, Mask
from farflung.core.clock import heed_clock
from farflung.core.kernels.jit import kernel, step
from farflung.graphs.sparse import Graph

_VIOLATED = 1.02  # the activity from which a clique inequality is added


class Cliques(NamedTuple):
    members: Ints  # of the cliques found in one call, end to end
    stops: Ints  # where each of them ends
    covered: Mask  # the vertices of any clique so far, which seed no other
    common: Ints  # scratch: the neighbours of all members of the growing clique


@step
def _narrow(graph: Graph, common: Ints, count: int, vertex: int) -> int:
    """Keep those of the ascending ``common[:count]`` that are neighbours of ``vertex``."""
    kept = 0
    theirs, stop = graph.starts[vertex], graph.starts[vertex + 1]
    for at in range(count):
        while theirs < stop and graph.ends[theirs] < common[at]:
            theirs += 1
        if theirs < stop and graph.ends[theirs] == common[at]:
            common[kept] = common[at]
            kept += 1
    return kept


@kernel
def _grow(
    graph: Graph, shares: Floats, priority: Floats, seeds: Ints, found: Cliques, work: int
) -> tuple[int, int]:
    """Returns how many seeds were used up, and how many cliques were found."""
    cliques = filled = 0
    common = found.common
    for used in range(len(seeds)):
        seed = seeds[used]
        count = graph.starts[seed + 1] - graph.starts[seed]
        if work <= 0 or filled + count >= len(found.members):
            return used, cliques
        if found.covered[seed]:
            continue
        for at in range(count):
            common[at] = graph.ends[graph.starts[seed] + at]
        found.members[filled] = seed
        size, held = 1, shares[seed]
        while count:
            best, left = common[0], 0.0
            for at in range(count):
                left += shares[common[at]]
                if priority[common[at]] > priority[best]:
                    best = common[at]
            work -= 4 * (count + graph.starts[best + 1] - graph.starts[best])
            if held + left <= _VIOLATED:
                break
            found.members[filled + size] = best
            size += 1
            held += shares[best]
            count = _narrow(graph, common, count, best)
        if held > _VIOLATED:
            for at in range(filled, filled + size):
                found.covered[found.members[at]] = True
            filled += size
            found.stops[cliques] = filled
            cliques += 1
    return len(seeds), cliques


def violated_cliques(graph: Graph, shares: Floats, rng: np.random.Generator) -> sparse.csr_array:
    """Maximal cliques whose ``shares`` add up to more than 1, one in each row, grown greedily."""
    n = len(shares)
    priority = (shares + 0.05) * rng.uniform(0.3, 1, n)
    seeds = np.flatnonzero(shares > 0.01)
    found = Cliques(
        members=np.empty(2 * n, dtype=np.int64),
        stops=np.empty(2 * n, dtype=np.int64),
        covered=np.zeros(n, dtype=bool),
        common=np.empty(n, dtype=np.int64),
    )
    members, sizes = [np.empty(0, np.int32)], [np.zeros(1, np.int64)]
    while len(seeds):
        heed_clock()
        used, count = _grow(graph, shares, priority, seeds, found, limits.FULL_ROUND)
        seeds = seeds[used:]
        sizes.append(np.diff(found.stops[:count], prepend=0))
        members.append(found.members[: sizes[-1].sum()].astype(np.int32))
    starts = np.concatenate(sizes).cumsum().astype(np.int32)
    entries = np.ones(starts[-1]), np.concatenate(members), starts
    return sparse.csr_array(entries, (len(starts) - 1, n))
