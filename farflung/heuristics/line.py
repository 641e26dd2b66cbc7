"""Exact maxminmin and maxsumsum for points on a line."""

import numpy as np

from farflung.core.arrays import Floats, Ints
from farflung.core.component import Component, Role, only_if
from farflung.core.distances import PointDistances
from farflung.core.instance import Instance
from farflung.core.kernels.jit import kernel
from farflung.core.search import Search
from farflung.heuristics.approximation.projection import both_ends
from farflung.heuristics.bisection import largest_feasible
from farflung.terms.maxminmin import MAXMINMIN
from farflung.terms.maxsumsum import MAXSUMSUM


def applies(instance: Instance) -> bool:
    """Whether ``solve_line`` is exact: distances are ``|a - b|`` and nothing else matters."""
    source, metric = instance.distances, instance.distances.known_metric
    return (
        isinstance(source, PointDistances)
        and source.embedded.shape[1] == 1
        and metric is not None
        and metric.base in ("euclidean", "cityblock", "chebyshev")
        and not metric.rounding
        and instance.goal.only in (MAXMINMIN, MAXSUMSUM)
        and not instance.extra
        and not instance.has_rules
        and not np.isfinite(instance.near_existing).any()
    )


COMPONENT = Component(
    "line algorithm",
    Role.PROOF,
    lambda instance: only_if(applies(instance), "this is no plain line"),
)


def prove(search: Search) -> None:
    search.offer(solve_line(search.instance))
    search.limit(search.value)


def solve_line(instance: Instance) -> Ints:
    """An optimal selection of an instance for which ``applies`` holds."""
    assert isinstance(instance.distances, PointDistances)
    x, p = instance.distances.embedded[:, 0], instance.p
    if instance.goal.only is MAXSUMSUM:
        return both_ends(x, p)
    order = np.argsort(x, kind="stable")
    ascending, taken = x[order], np.empty(p, dtype=np.int64)
    gap = largest_feasible(lambda gap: _sweep(ascending, gap, taken), np.inf)
    _sweep(ascending, gap, taken)
    taken[-1] = len(x) - 1  # moving the last site to the end can only widen its gap
    return order[taken]


@kernel
def _sweep(ascending: Floats, gap: float, taken: Ints) -> bool:
    """Fill ``taken`` from the left, ``gap`` apart. The earliest fit leaves the most room."""
    taken[0], count = 0, 1
    for site in range(1, len(ascending)):
        if ascending[site] - ascending[taken[count - 1]] >= gap:
            taken[count] = site
            count += 1
            if count == len(taken):
                return True
    return False
