"""A bound on covering and travel that needs no table (Cornuéjols, Fisher and Nemhauser, 1977).

Give each demand point a level. It gets at most that level plus each chosen site's excess over it,
which is linear in the sites. Subgradient steps lower the best total of that. Rules are relaxed.
"""

from dataclasses import replace

import numpy as np

from farflung.core.arrays import Floats, largest
from farflung.core.component import Acceptance, Component, Role, only_if
from farflung.core.instance import Instance
from farflung.core.kernels.jit import kernel
from farflung.core.limits import Limit
from farflung.core.subproblem import Subproblem
from farflung.core.tolerances import ROUNDING
from farflung.heuristics.tabu.services import Demand, demand_of
from farflung.terms.covering import Covering
from farflung.terms.service import Service

# Sites times demand points from which this bound comes before the MIP's.
LAGRANGIAN_CELLS: Limit[int] = 2_000_000
# The most subgradient steps.
LEVEL_STEPS: Limit[int] = 400
_PATIENCE, _SHORTEST = 10, 0.005  # steps without a gain before they are halved, and the last size
_DEFLECTION = 0.7  # the share of the last direction in the next


def _services(instance: Instance) -> list[Service]:
    """Those of the goal that gain from more sites, and whose offers can all be listed."""
    wanted = (t for t in instance.goal.terms if isinstance(t, Service) and not t.obnoxious)
    return [t for t in wanted if not isinstance(t, Covering) or t.sketch(instance.n, 1) is t]


def _suits(instance: Instance) -> Acceptance:
    cells = instance.n * sum(len(service.points) for service in _services(instance))
    return only_if(cells > LAGRANGIAN_CELLS, "the goal has no large covering or travel")


COMPONENT = Component("Lagrangian bound on demand", Role.BOUND, _suits)


@kernel
def add_excesses(demand: Demand, levels: Floats, profits: Floats) -> None:
    for point in range(len(levels)):
        for at in range(demand.start[point], demand.start[point + 1]):
            excess = demand.listed_merit[at] - levels[point]
            if excess <= 0:
                break
            profits[demand.listed_site[at]] += demand.weight[point] * excess


def tighten(sub: Subproblem) -> None:
    """Lower the bound, and note for ``promising`` a bound with each site forced in."""
    instance, goal, services = sub.instance, sub.instance.goal, _services(sub.instance)
    rest = replace(goal, terms={t: w for t, w in goal.terms.items() if t not in services})
    constant = replace(instance, goal=replace(rest, sites=None)).bound(sub.incumbent)
    demand = demand_of(services, instance.positions, sub.settled)
    scale = np.repeat([goal.terms[t] for t in services], [len(t.points) for t in services])
    demand = demand._replace(weight=(weight := demand.weight * scale))
    served = [service.served(instance.positions[sub.incumbent]) for service in services]
    levels, direction = np.maximum(np.concatenate(served), demand.floor), np.zeros(len(weight))
    ceiling = np.concatenate([service.served(instance.positions) for service in services])
    forced_in, best, size, failures = np.full(instance.n, np.inf), np.inf, 1.0, 0
    sub.search.memory[COMPONENT, sub.search] = instance.positions, forced_in
    for _ in range(LEVEL_STEPS if np.isfinite(constant) else 0):
        sub.clock.check()
        profits = np.zeros(instance.n) if goal.sites is None else goal.sites.astype(float)
        add_excesses(demand, levels, profits)
        top = largest(profits, instance.most)
        top = top[: max(instance.p, np.count_nonzero(profits[top] > 0))]
        bound = constant + float(weight @ levels + profits[top].sum())
        bound += ROUNDING * float(weight @ np.abs(levels) + np.abs(profits[top]).sum())
        displaced = profits[top[-1]] if len(top) == instance.most else min(profits[top[-1]], 0)
        np.minimum(forced_in, bound + profits - displaced, out=forced_in)
        failures = 0 if bound < best else failures + 1
        if failures == _PATIENCE:
            size, failures = size / 2, 0
        sub.tighten(best := min(best, bound))
        points, merits = demand.offered_by(top)
        slope = 1 - np.bincount(points[merits > levels[points]], minlength=len(levels))
        slope[np.where(slope > 0, levels <= demand.floor, levels >= ceiling)] = 0
        direction = _DEFLECTION * direction + (1 - _DEFLECTION) * slope
        if sub.closed or size < _SHORTEST or not slope.any():
            break
        stride = size * (bound - sub.value) / (weight @ direction**2 or np.inf)
        levels = np.maximum(np.minimum(levels - stride * direction, ceiling), demand.floor)


def promising(sub: Subproblem) -> Subproblem:
    """Reduced-cost fixing: without the sites that no better selection holds."""
    if not (known := sub.search.memory.get((COMPONENT, sub.search))):
        return sub
    positions, forced_in = known
    return sub.within(sub.instance.locate(positions[forced_in > sub.search.cutoff]))
