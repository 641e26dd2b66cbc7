"""Aspiration search, which lowers a bound that depth-first search leaves at the root's to the end.

A *pass* searches a copy of the open nodes for selections above some target. Those nodes hold all
that can still win, so when the pass ends, the target is a bound. The targets fall so that each pass
takes a few times the work of the last, and the search proper goes on beside them.
"""

import math

from farflung.core import limits
from farflung.core.component import Component, Role, Steps
from farflung.core.subproblem import Subproblem
from farflung.solvers.scheduler import Task, interleave
from farflung.solvers.tree import Tree, maximise

ASPIRATION = Component("aspiration search", Role.BOUND)
_GROWTH = 2.5  # of the work, from one pass to the next
_FIRST_DROP, _LONGEST_DROP = 0.2, 0.4  # of the gap
# The passes' share beside the search proper: as a rule, and once its end is in sight.
_SHARE, _CLOSING_SHARE = 5.0, 0.3


def maximise_with_aspiration(sub: Subproblem, tree: Tree) -> Steps[None]:
    """As ``maximise``, with passes beside it once it proves slow."""

    def passes() -> Steps[None]:
        drop = last_work = 0.0
        while True:
            bound = min(sub.bound, tree.bound)
            gap = bound - sub.cutoff
            if tree.open_nodes > 1 and 0 < gap < math.inf:  # a lone node lowers the bound itself
                drop = min(drop or _FIRST_DROP * gap, _LONGEST_DROP * gap)
                copy = tree.copy()
                yield from maximise(sub, copy, above=bound - drop)
                gap -= drop
                drop *= stretch(copy.work, last_work)
                last_work = copy.work
                beside.share = _CLOSING_SHARE if 1.5 * drop >= gap else _SHARE
            yield

    steps = sub.search.route.recorded(ASPIRATION, passes())
    beside: Task[bool] = Task(steps, _SHARE, due=limits.WORK_BEFORE_PASSES)
    tasks = [Task(maximise(sub, tree)), *([beside] if ASPIRATION.accepts() else [])]
    yield from interleave(sub.search, tasks, lambda: sub.closed)


def stretch(work: float, last_work: float) -> float:
    """The next drop beside the last, if the logarithm of the work goes on rising at this rate."""
    if not (work and last_work):
        return 1.0
    return math.log(_GROWTH) / min(max(math.log(work / last_work), 0.6), 2.0)
