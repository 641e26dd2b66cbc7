"""The assumption behind every guarantee."""

from farflung.core import tolerances
from farflung.core.clock import heed_clock
from farflung.core.instance import Instance
from farflung.core.limits import Limit

# Sites up to which the triangle inequality is verified, in n³ / 2 steps.
VERIFIED_SITES: Limit[int] = 1000


def is_metric(instance: Instance) -> bool:
    """Whether distances are sure to be symmetric, non-negative and obey the triangle inequality."""
    metric = instance.distances.known_metric
    if metric and metric.triangle and not metric.rounding:
        return True
    if instance.n > VERIFIED_SITES or not instance.symmetric:
        return False
    d = instance.matrix
    for site in range(instance.n - 1):
        heed_clock()
        shortest_detour = (d[site + 1 :] + d[site]).min(axis=1)
        if (shortest_detour < d[site, site + 1 :] * (1 - tolerances.ROUNDING)).any():
            return False
    return bool(d.min() >= 0)
