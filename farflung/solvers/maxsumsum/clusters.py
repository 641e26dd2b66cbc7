"""Nested clusters of sites, and branching on how many of one are chosen.

Where sites are clustered, ruling one out only moves the relaxation's weight to its neighbour. Both
children exclude a fractional count, so that weight must leave or enter the cluster.
"""

from typing import NamedTuple

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from farflung.core.arrays import Floats, Ints
from farflung.core.kernels.bits import put, subtract
from farflung.core.kernels.jit import step
from farflung.core.limits import Limit
from farflung.solvers.maxsumsum.local_cuts import CLIQUE, LocalCuts, record

# Sites up to which clusters are sought, which takes quadratic time and cannot be interrupted.
LINKED_SITES: Limit[int] = 4000
# The share of a cluster's own height that counts against its isolation. So where all sites are
# about equally far apart, as in a random matrix, it is single sites that are branched on.
_OWN_HEIGHT = 0.8
_NEARLY_WHOLE = 0.05  # about how far from a whole number a count is not worth branching on


class Clusters(NamedTuple):
    """Cluster ``k`` is ``order[start[k]:end[k]]``. Single sites are clusters too."""

    order: Ints
    start: Ints
    end: Ints
    isolation: Floats  # about what it costs to move weight out of it


def clusters_of(hessian: Floats) -> Clusters:
    """The average-linkage tree without its root, by the second derivatives along exchanges."""
    if not 2 <= len(hessian) <= LINKED_SITES:
        nothing = np.empty(0, np.int64)
        return Clusters(nothing, nothing, nothing, np.empty(0))
    own = hessian.diagonal()
    curvatures = squareform(2 * hessian - own - own[:, None], checks=False).clip(min=0)
    merges = hierarchy.linkage(curvatures, "average")
    n = len(merges) + 1
    children = merges[:, :2].astype(np.int64)
    size = np.concatenate([np.ones(n), merges[:, 3]]).astype(np.int64)
    height = np.concatenate([np.zeros(n), merges[:, 2]])
    start = np.zeros(2 * n - 1, np.int64)
    for parent, (first, second) in reversed(list(enumerate(children.tolist(), n))):
        start[first] = start[parent]
        start[second] = start[parent] + size[first]
    isolation = -_OWN_HEIGHT * height
    isolation[children] += merges[:, 2, None]
    return Clusters(np.argsort(start[:n]), start[:-1], (start + size)[:-1], isolation[:-1])


@step
def most_undecided(
    clusters: Clusters, cuts: LocalCuts, y: Floats, running: Floats, counts: Floats
) -> int:
    """The cluster whose count it costs most to round either way, or -1. Sets ``counts``."""
    for at in range(len(clusters.order)):
        running[at + 1] = running[at] + y[clusters.order[at]]
    for cluster in range(len(counts)):
        counts[cluster] = running[clusters.end[cluster]] - running[clusters.start[cluster]]
    # Multipliers leave a row a little violated, and to branch on it again would change nothing.
    for slot in range(len(cuts.sign)):
        sign, cluster = cuts.sign[slot], int(cuts.cluster[slot])
        if sign and cluster != CLIQUE:
            counts[cluster] = sign * min(sign * counts[cluster], cuts.limit[slot])
    best, most = -1, 0.0
    for cluster in range(len(counts)):
        share = counts[cluster] - np.floor(counts[cluster])
        cost = (share * (1 - share) - _NEARLY_WHOLE) * max(0.0, clusters.isolation[cluster])
        if cost > most:
            best, most = cluster, cost
    return best


@step
def limit_count(
    clusters: Clusters, cuts: LocalCuts, slot: int, cluster: int, sign: float, count: float
) -> None:
    """Round a cluster's count down, or with a negative sign up. ``slot`` is an empty one."""
    limit = np.floor(sign * count)
    for other in range(len(cuts.sign)):
        if cuts.sign[other] == sign and cuts.cluster[other] == cluster:
            cuts.limit[other] = limit
            return
    record(cuts, slot, cluster, sign, limit)
    members = cuts.members[slot]
    subtract(members, members)
    for at in range(clusters.start[cluster], clusters.end[cluster]):
        put(members, clusters.order[at])
