"""Ravi, Rosenkrantz and Tayi's greedy heuristics GMM and GMA, by rows."""

import numpy as np

from farflung.core import limits
from farflung.core.arrays import Ints
from farflung.core.instance import NO_SITES, Instance
from farflung.heuristics.construction import farthest_pair, greedy_add
from farflung.terms.maxminmin import MAXMINMIN
from farflung.terms.maxsumsum import MAXSUMSUM


def gmm(instance: Instance) -> Ints:
    """Keep adding the site whose nearest chosen site is farthest. Sites come in that order."""
    return _grown(instance.aiming_at(MAXMINMIN))


def gma(instance: Instance) -> Ints:
    """Keep adding the site whose total distance to the chosen ones is largest."""
    return _grown(instance.aiming_at(MAXSUMSUM))


def _grown(instance: Instance) -> Ints:
    """Begin with the farthest pair, where its n² distances are affordable.

    Otherwise the first two are some site and the one farthest from it. They span at least half
    the diameter, which is all that either proof asks of them.
    """
    from_pair = instance.n <= limits.DENSE_SITES and not np.isfinite(instance.near_existing).any()
    begun = farthest_pair(instance) if from_pair else NO_SITES
    return greedy_add(instance, begun)
