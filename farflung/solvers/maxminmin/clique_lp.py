"""Bounds on maxminmin: a threshold is infeasible when the clique LP fits fewer than ``p`` sites.

Any selection that reaches it is an independent set of at least ``p`` that obeys the rows. Where
the conflicts are too many, boxes stand for the sites: a box is too small to hold two chosen ones.
"""

from itertools import count
from typing import NamedTuple

import numpy as np
from scipy import sparse

from farflung.core import limits
from farflung.core.arrays import Floats, Ints
from farflung.core.charts import chart_of
from farflung.core.component import Component, Role, Steps, only_if
from farflung.core.limits import Limit
from farflung.core.subproblem import Subproblem
from farflung.graphs.clique_bound import TURN_PASSES, CliqueBound
from farflung.graphs.sparse import induced, size_of
from farflung.graphs.threshold import (
    ThresholdGraph,
    threshold_graph,
    undominated_vertices,
)
from farflung.solvers.maxminmin.clustering import Boxes, boxable
from farflung.solvers.maxminmin.decision import next_threshold
from farflung.solvers.maxminmin.residual import Residual, has_many_choices, sparse_task
from farflung.solvers.scheduler import EAGER, Task

# Conflicts, under a second's worth, up to which its first bounds take sites and not boxes.
CLIQUE_LP_CONFLICTS: Limit[int] = 2_500_000
# Steps of its LP between two searches for cliques, which cost much on graphs so dense.
CLIQUE_LP_STEPS: Limit[int] = 100
# Boxes up to which they stand for the sites in a bound. Each takes a tenth of a millisecond.
CLIQUE_LP_BOXES: Limit[int] = 300_000
# Of a trial over the highest threshold that is not refuted: on sites, and beyond a box's width.
_WIDEST_STEP, _BOXED_STEP = 1.15, 1.1
_SHORTEST_STEP = 1.04  # for which an earlier listing still serves
# For the first bisection, and the factor from each to the next: the boxes across a threshold,
# the share of the threshold at which it ends, and the rounds of the LP that a trial looks ahead.
_FINENESS, _FINER = 4.0, 1.5
_RESOLUTION, _SHARPER = 0.02, 0.5
_LOOKAHEAD, _FARTHER = 10, 2
_BISECTIONS = 7
_TREND = 3  # rounds over which the fall of the LP's bound is measured
_TURN_WORK = 5e6  # that Python spends on one of them


class Relaxation(NamedTuple):
    """A threshold graph of sites or of boxes. A box counts as the most favourable of its sites."""

    pairs: ThresholdGraph
    near_existing: Floats
    rules: tuple[sparse.csr_array, Floats]


COMPONENT = Component(
    "clique LP bisection",
    Role.BOUND,
    lambda instance: (
        has_many_choices(instance)
        and only_if(
            instance.n <= limits.BITSET_SITES or chart_of(instance.distances),
            "without a k-d tree, finding the conflicts takes every distance",
        )
    ),
)


def task(sub: Subproblem) -> Task[None]:
    own = sparse_task(sub, lambda residual: CliqueLp(residual).steps())
    own.due += own.patience / EAGER / 2  # its trials are placed better once the incumbent has risen
    own.patience *= 3
    return own


class CliqueLp:
    def __init__(self, residual: Residual) -> None:
        self._residual = residual
        self._boxes: Boxes | None = None
        self._relaxed: Relaxation | None = None

    def steps(self) -> Steps[None]:
        """Bisect again and again, each time with more patience and smaller boxes."""
        for index in range(_BISECTIONS):
            if self._boxes is not None:
                self._relaxed = None
            yield from self._bisect(index)

    def _bisect(self, index: int) -> Steps[None]:
        sub = self._residual.sub
        unrefuted = 0.0  # as far as this bisection's relaxation can tell
        while not sub.closed:
            lowest = next_threshold(sub)
            low = max(unrefuted, lowest)
            if sub.bound > low * (1 + _RESOLUTION * _SHARPER**index):
                aim = (low + sub.bound) / 2
            elif unrefuted < lowest:
                aim = lowest
            else:
                return
            relaxed = yield from self._relaxation(low, aim, index)
            if relaxed is None:
                return
            threshold = min(aim, relaxed.pairs.top)
            if (yield from self._refutes(relaxed, threshold, _LOOKAHEAD * _FARTHER**index)):
                sub.tighten(threshold if threshold > lowest else -np.inf)
            else:
                unrefuted = threshold
            yield

    def _refutes(self, relaxed: Relaxation, threshold: float, lookahead: int) -> Steps[bool]:
        """Whether the LP's bound falls below ``p``. It gives up once that bound tails off."""
        residual, clock = self._residual, self._residual.clock
        graph = relaxed.pairs.at(residual.spacing(threshold), clock)
        alive = np.flatnonzero(relaxed.near_existing >= threshold)
        kept = undominated_vertices(graph, relaxed.rules, alive, clock)
        if len(kept) < residual.instance.p:
            return True
        matrix, limit = relaxed.rules
        bound = CliqueBound(induced(graph, kept), np.ones(len(kept)), (matrix[:, kept], limit))
        excess = [float(len(kept))]
        for turn in count(1):
            yield
            if threshold <= residual.sub.value:
                break
            bound.improve(residual.rng, CLIQUE_LP_STEPS)
            clock.count(_TURN_WORK + TURN_PASSES * size_of(bound.graph))
            excess.append(min(excess[-1], bound.total() - residual.instance.p))
            if excess[-1] < 0:
                return True
            if turn > 2 * _TREND:
                fall = (excess[-1 - _TREND] - excess[-1]) / _TREND
                if fall * lookahead <= excess[-1] or turn > 5 * lookahead:
                    break
        return False

    def _relaxation(self, low: float, aim: float, index: int) -> Steps[Relaxation | None]:
        """One for thresholds up to ``aim``, but no more than one step above ``low``."""
        residual, instance = self._residual, self._residual.instance
        if self._relaxed and self._relaxed.pairs.top >= min(aim, _SHORTEST_STEP * low):
            return self._relaxed
        top = residual.spacing(min(aim, _WIDEST_STEP * low))
        most = limits.LISTED_CONFLICTS
        if boxable(instance):
            most = min(most, CLIQUE_LP_CONFLICTS * 2**index)
        pairs = threshold_graph(
            instance.distances, np.arange(instance.n), top, most, residual.clock
        )
        self._relaxed = None
        if pairs:
            near_existing = instance.near_existing[pairs.sites]
            self._relaxed = Relaxation(pairs, near_existing, residual.rules(pairs.sites))
            self._boxes = None
        elif boxable(instance):
            # The cutoff only rises, so these are narrower than any spacing that will be tried.
            width = residual.spacing(residual.sub.cutoff) / (_FINENESS * _FINER**index)
            self._boxes = boxes = self._boxes or Boxes(instance)
            while len(wide := np.flatnonzero(boxes.width[: len(boxes)] >= width)):
                if len(boxes) + len(wide) > CLIQUE_LP_BOXES:
                    return None
                boxes.split(wide, residual.clock)
                yield
            top = residual.spacing(min(aim, _BOXED_STEP * low + width))
            self._relaxed = self._on_boxes(boxes, top)
        return self._relaxed

    def _on_boxes(self, boxes: Boxes, top: float) -> Relaxation | None:
        """Two boxes conflict only if their first sites do, so only such pairs are measured."""
        firsts = np.array([members[0] for members in boxes.members])
        box_of = np.empty(boxes.instance.n, dtype=np.int64)
        box_of[firsts] = np.arange(len(firsts))

        def reach(first: Ints, second: Ints) -> Floats:
            return boxes.paired_reach(box_of[first], box_of[second])

        most, clock = limits.LISTED_CONFLICTS, self._residual.clock
        if not (pairs := threshold_graph(boxes.points, firsts, top, most, clock, reach)):
            return None
        among = box_of[pairs.sites]
        return Relaxation(pairs, boxes.farthest_from_existing[among], boxes.rules(among))
