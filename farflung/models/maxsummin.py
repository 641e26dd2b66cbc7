"""maxsummin: the sum of each chosen site's distance to its nearest neighbour."""

from itertools import islice
from typing import Any

import numpy as np
import pyomo.environ as pyo

from farflung.core.arrays import Floats, Ints
from farflung.core.instance import Instance
from farflung.core.kernels.levels import Levels, levels_of
from farflung.models.base import Data, Formulation, Site, weighted_sum


def textbook(m: pyo.ConcreteModel, data: Data) -> Any:
    """Erkut and Neuman's model: z[i] <= M x[i] and z[i] <= d[i, j] + M (2 - x[i] - x[j])."""
    instance, existing = data.instance, data.instance.near_existing
    reach = existing if np.isfinite(existing[0]) else data.apart.max(axis=1)
    least = np.minimum(data.apart.min(axis=1, initial=0), reach)
    d, most, floor = data.by_pair(instance.matrix), data.by_site(reach), data.by_site(least)
    binding = (instance.matrix < reach[:, None]) & ~np.eye(instance.n, dtype=bool)
    m.PAIRS = pyo.Set(initialize=data.pairs(binding), dimen=2)
    m.nearest = pyo.Var(m.SITES, bounds=lambda _, i: (floor[i], max(most[i], 0)))

    @m.Constraint(m.SITES)
    def only_if_chosen(m: Any, i: Site) -> Any:
        return m.nearest[i] <= most[i] * m.x[i]

    @m.Constraint(m.PAIRS)
    def nearest_neighbour(m: Any, i: Site, j: Site) -> Any:
        return m.nearest[i] <= d(i, j) + (max(most[i], 0) - d(i, j)) * (2 - m.x[i] - m.x[j])

    return pyo.quicksum(m.nearest.values())


def radius(m: pyo.ConcreteModel, data: Data) -> Any:
    """beyond[i, k] = 1 says that i is chosen and that its k nearest sites are not.

    Each such step adds the gap to the next nearest site to i's radius. The solve adds clique cuts.
    """
    levels = levels_of(data.instance)
    last = _last_level(levels)
    worth = data.by_site(levels.distance)
    m.LEVELS = pyo.Set(initialize=range(1, last + 1))
    m.beyond = pyo.Var(m.SITES, m.LEVELS, domain=pyo.Binary)
    # Lists, as Pyomo's own indexing is slow. Level 0 is x itself.
    x, every = list(m.x.values()), iter(m.beyond.values())
    beyond = {i: [m.x[i], *islice(every, last)] for i in m.SITES}
    neighbour = {
        i: [x[j] for j in row.tolist()] for i, row in data.by_site(levels.neighbour).items()
    }

    @m.Constraint(m.SITES, m.LEVELS)
    def in_order(m: Any, i: Site, k: int) -> Any:
        return beyond[i][k] <= beyond[i][k - 1]

    @m.Constraint(m.SITES, m.LEVELS)
    def keeps_clear(m: Any, i: Site, k: int) -> Any:
        return beyond[i][k] + neighbour[i][k - 1] <= 1

    @m.Expression(m.SITES)
    def nearest(m: Any, i: Site) -> Any:
        steps = np.diff(worth[i][: last + 1], prepend=0)
        return weighted_sum(steps, beyond[i])

    return pyo.quicksum(m.nearest.values())


def _last_level(levels: Levels) -> int:
    # Each site's first gap is always kept, by which its radius is recognised under another count.
    farther = (levels.distance > levels.distance[:, :1]) & (levels.distance < np.inf)
    return max(len(levels.rank) - levels.p, int(farther.argmax(axis=1).max()))


def _beyond(instance: Instance, chosen: Ints) -> Floats:
    levels = levels_of(instance)
    reached = np.zeros((instance.n, 1))
    reached[chosen, 0] = levels.rank[np.ix_(chosen, chosen)].min(axis=1)
    return (np.arange(_last_level(levels)) < reached).ravel().astype(float)


FORMULATIONS = {
    "radius": Formulation(radius, objects_per_pair=3, values=_beyond),
    "textbook": Formulation(textbook, any_count=True, objects_per_pair=2),
}
