"""A search order that lowers the bound, which depth-first search leaves at the root's to the end.

A *pass* searches a copy of the open nodes for selections above some target. Those nodes hold all
that can still win, so when the pass ends, the target is a bound. The targets fall so that each pass
takes a few times the work of the last, and the search proper goes on between them.
"""

import math

from farflung.core import limits
from farflung.core.subproblem import Subproblem
from farflung.solvers.native.tree import Tree, maximise

_GROWTH = 2.5  # of the work, from one pass to the next
_FIRST_DROP, _LONGEST_DROP = 0.2, 0.4  # of the gap
# The turn of the search proper, beside the last pass: as a rule, and once its end is in sight.
_TURN, _CLOSING_TURN = 0.2, 8.0


def maximise_in_passes(sub: Subproblem, tree: Tree, work: float) -> None:
    """As ``maximise``, with ``work`` for the tree and its passes together."""
    turn = float(limits.WORK_BEFORE_PASSES)
    drop = last_work = in_passes = 0.0
    while not sub.closed and (left := work - tree.work - in_passes) > 0:
        maximise(sub, tree, min(turn, left))
        bound = min(sub.bound, tree.bound)
        gap = bound - sub.cutoff
        if sub.closed or tree.finished:
            return
        if tree.open_nodes == 1 or not 0 < gap < math.inf:  # a lone node lowers the bound itself
            continue
        drop = min(drop or _FIRST_DROP * gap, _LONGEST_DROP * gap)
        copy = tree.copy()
        maximise(sub, copy, work - tree.work - in_passes, above=bound - drop)
        in_passes += copy.work
        gap -= drop
        drop *= stretch(copy.work, last_work)
        last_work = copy.work
        turn = (_CLOSING_TURN if 1.5 * drop >= gap else _TURN) * max(last_work, 1)


def stretch(work: float, last_work: float) -> float:
    """The next drop beside the last, if the logarithm of the work goes on rising at this rate."""
    if not (work and last_work):
        return 1.0
    return math.log(_GROWTH) / min(max(math.log(work / last_work), 0.6), 2.0)
