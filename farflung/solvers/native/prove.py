"""The native route: one search for each objective."""

import numpy as np

from farflung.core.subproblem import Subproblem
from farflung.solvers.native import maxminsum, maxsummin, maxsumsum

_SEARCHES = {
    "maxsummin": maxsummin.prove,
    "maxminsum": maxminsum.prove,
    "maxsumsum": maxsumsum.prove,
}


def prove_natively(sub: Subproblem, work: float = np.inf) -> None:
    """Search a spread other than maxminmin from a cutoff, until ``work`` runs out."""
    instance = sub.instance
    if instance.p > 1:
        _SEARCHES[instance.objective](sub, work)
        return
    values = instance.near_existing if instance.objective.endswith("min") else instance.sum_existing
    for site in np.argsort(-values, kind="stable"):
        sub.clock.check()
        if values[site] <= sub.cutoff:
            break
        sub.offer(np.array([site]))
    sub.tighten()
