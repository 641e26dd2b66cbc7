"""Whether some sites cover every row. The fewest that do is an objective for bounds to work on."""

from dataclasses import replace

import numpy as np

from farflung.core.component import Component, Role, Steps
from farflung.core.goal import Goal
from farflung.core.subproblem import Subproblem
from farflung.heuristics import row_weighting
from farflung.heuristics.construction import filled_up
from farflung.solvers.scheduler import Prove

COMPONENT = Component("set covering", Role.PROOF, row_weighting.is_set_cover)


def prove(sub: Subproblem, finish: Prove) -> Steps[None]:
    instance = sub.instance
    if row_weighting.COMPONENT.accepts(instance):
        with sub.search.route.running(row_weighting.COMPONENT):
            row_weighting.search(sub, rounds=1)
    if sub.search.best is None:
        count = Goal(sites=np.full(instance.n, -1.0))
        fewest = replace(instance, goal=count, p=1, extra=instance.most - 1)
        cover = sub.search.aside(fewest, any_will_do=True)
        cover.cutoff = -instance.most - 0.5
        yield from finish(cover)
        if cover.best is not None:
            sub.offer(filled_up(instance, cover.best.tolist()))
    sub.tighten()
