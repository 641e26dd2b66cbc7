"""Each site's nearest neighbour: from a k-d tree where there is one, and by blocks otherwise."""

from typing import NamedTuple

import numpy as np

from farflung.core import limits
from farflung.core.arrays import Floats, Ints, in_blocks
from farflung.core.charts import Chart, chart_of
from farflung.core.distances import Distances

_ASKED = (3, 12, 100)  # neighbours that a tree is asked for, in turn


class Nearest(NamedTuple):
    site: Ints
    distance: Floats  # to the last bit as ``Distances.block`` has it; inf where there is no other


def nearest(distances: Distances, sites: Ints, targets: Ints) -> Nearest:
    """For each of ``sites``, the nearest of ``targets`` other than itself."""
    found = Nearest(sites.copy(), np.full(len(sites), np.inf))
    unsure = np.arange(len(sites))
    if min(len(sites), len(targets)) > limits.TREE_SITES and (chart := chart_of(distances)):
        unsure = _by_tree(chart, sites, targets, found)
    for part in in_blocks(unsure, len(targets)) if len(targets) else ():
        block = distances.block(sites[part], targets)
        block[sites[part, None] == targets] = np.inf
        found.site[part] = targets[block.argmin(axis=1)]
        found.distance[part] = block.min(axis=1)
    return found


def _by_tree(chart: Chart, sites: Ints, targets: Ints, found: Nearest) -> Ints:
    """Measure the few with the least gaps. Returns the places for which that was too few.

    Any other target has a gap as wide as the last of them, so it is no nearer than ``chart.least``.
    """
    tree = chart.tree(targets)
    sure = np.zeros(len(sites), dtype=bool)
    order = tree.indices if sites is targets else np.arange(len(sites))  # for the CPU's cache
    for asked in (count for count in _ASKED if count <= len(targets)):
        for part in in_blocks(order[~sure[order]], 4 * asked):
            origins = sites[part]
            gaps, places = tree.query(chart.points[origins], asked, p=chart.norm)
            others = targets[np.sort(places, axis=1)]
            lengths = chart.distances.paired(np.repeat(origins, asked), others.ravel())
            lengths = np.where(others == origins[:, None], np.inf, lengths.reshape(others.shape))
            found.site[part] = others[np.arange(len(part)), lengths.argmin(axis=1)]
            found.distance[part] = lengths.min(axis=1)
            sure[part] = chart.least(gaps[:, -1]) >= found.distance[part]
    return np.flatnonzero(~sure)
