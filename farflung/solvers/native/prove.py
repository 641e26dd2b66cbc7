"""The native route: one search for each objective."""

import numpy as np

from farflung.core.instance import Instance
from farflung.core.search import Search
from farflung.solvers.native import maxminsum, maxsummin, maxsumsum

_SEARCHES = {
    "maxsummin": maxsummin.prove,
    "maxminsum": maxminsum.prove,
    "maxsumsum": maxsumsum.prove,
}


def prove_natively(search: Search, instance: Instance, work: float = np.inf) -> None:
    """Search an objective other than maxminmin from an incumbent, until ``work`` runs out."""
    if instance.p > 1:
        _SEARCHES[instance.objective](search, instance, work)
        return
    values = instance.near_existing if instance.objective.endswith("min") else instance.sum_existing
    for site in np.argsort(-values, kind="stable"):
        search.clock.check()
        if values[site] <= search.value or search.offer(instance, np.array([site])):
            break
    search.tighten_beyond_cutoff()
