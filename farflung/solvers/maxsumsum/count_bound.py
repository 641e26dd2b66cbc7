"""One tangent of the sum over pairs bounds every count, once it is scaled to that count.

The diagonal that makes the sum concave where ``sum(x) = p`` does so for every ``p``. So for any
``y``, the sum over ``p`` sites lies below its tangent at ``y`` times ``p / sum(y)``. At its worst
count, that is the bound ``(x D y)² / (2 y D y)`` of the reverse Cauchy-Schwarz inequality.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from farflung.core import limits
from farflung.core.arrays import dwarfs, indicator
from farflung.core.component import Acceptance, Component, Role, only_if
from farflung.core.concavity import uniform_diagonal
from farflung.core.instance import Instance
from farflung.core.search import Search
from farflung.core.subproblem import Subproblem
from farflung.solvers.maxsumsum.concave import new_point, quadratic
from farflung.solvers.maxsumsum.fixing import as_pair_sum, relaxed
from farflung.solvers.tree import rules_of
from farflung.terms.spread import TotalSpread


def _total_spread(instance: Instance) -> TotalSpread | None:
    return next((term for term in instance.goal.terms if isinstance(term, TotalSpread)), None)


def _suits(instance: Instance) -> Acceptance:
    spread, goal = _total_spread(instance), instance.goal
    if spread is None:
        return only_if(False, "the goal has no sum of distances")
    lost = goal.sites is not None and dwarfs(goal.sites, goal.terms[spread])
    return only_if(not lost, "the sum is lost beside the linear part") and only_if(
        instance.n <= limits.DENSE_SITES, "it needs the matrix"
    )


COMPONENT = Component("tangent for every count", Role.BOUND, _suits)


class CountBound:
    """``branches`` each search one count of ``instance``."""

    def __init__(self, instance: Instance, branches: Sequence[Search]) -> None:
        spread = _total_spread(instance)
        assert spread
        self._instance, self._diagonal = instance, uniform_diagonal(instance)
        self._views: dict[Search, Subproblem] = {}
        for branch in (branch for branch in branches if not branch.closed):
            branch.clock.check()
            counted = Subproblem(branch, replace(instance, p=branch.instance.p, extra=0))
            if (view := counted.focused_on(spread)).constant < np.inf:
                self._views[branch] = as_pair_sum(view)

    def tighten_at(self, branch: Search) -> None:
        """Solve one count's concave relaxation, and bound all counts by the tangent there."""
        if (view := self._views.get(branch)) is None or view.cutoff == -np.inf:
            return
        part, rules = view.instance, rules_of(view.instance)
        form = quadratic(self._instance.averaged, part.sum_existing, self._diagonal, part.p)
        start = indicator(Subproblem(branch.origin or branch, part).incumbent[: part.p], part.n)
        point = new_point(form, start, np.zeros(len(rules.limit)), separated=bool(part.conflicts))
        relaxed(view.clock, form, rules, np.zeros(part.n, np.int8), point, view.cutoff)
        if (total := point.y.sum()) < 1:
            return
        matrix, limit, _ = part.rows.one_sided
        used = np.flatnonzero(point.multipliers > 0)
        pull, multipliers = form.hessian @ point.y, point.multipliers[used]
        slope, room = pull - multipliers @ matrix[used], multipliers @ limit[used]
        for other in (other for other in self._views.values() if not other.closed):
            scale, linear = other.instance.p / total, other.instance.sum_existing
            best = other.instance.best_total(scale * slope + linear - self._diagonal / 2)
            other.tighten(best + scale * room - scale**2 * (pull @ point.y) / 2)
