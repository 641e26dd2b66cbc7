"""Bounds on maxminmin: a threshold is out of reach when the clique LP fits fewer than ``p`` sites.

Any selection that reaches it is an independent set of at least ``p`` that obeys the rows. Where
the conflicts are too many, boxes stand for the sites: a box is too small to hold two chosen ones.
"""

from itertools import count
from typing import NamedTuple

import numpy as np
from scipy import sparse

from farflung.core import limits
from farflung.core.arrays import Floats, in_blocks
from farflung.core.charts import chart_of
from farflung.core.component import Component, Role, Steps, only_if
from farflung.core.limits import Limit
from farflung.core.subproblem import Subproblem
from farflung.graphs.clique_bound import TURN_PASSES, CliqueBound
from farflung.graphs.sparse import induced, size_of
from farflung.graphs.threshold import Ladder, close_pairs, essential, ladder_of, origins_of
from farflung.solvers.maxminmin.clustering import Boxes, boxable
from farflung.solvers.maxminmin.decision import next_threshold
from farflung.solvers.maxminmin.residual import Residual, has_many_choices, sparse_task
from farflung.solvers.scheduler import EAGER, Task

# Conflicts, under a second's worth, up to which its first bounds take sites and not boxes.
SPACED_CONFLICTS: Limit[int] = 2_500_000
# Steps of its LP between two searches for cliques, which cost much on graphs so dense.
SPACED_STEPS: Limit[int] = 100
# Boxes up to which they stand for the sites in a bound. Each takes a tenth of a millisecond.
SPACED_BOXES: Limit[int] = 300_000
# Of a trial over the highest threshold that may be in reach: on sites, and beyond a box's width.
_WIDEST_STEP, _BOXED_STEP = 1.15, 1.1
_SHORTEST_STEP = 1.04  # for which an earlier listing still serves
# For the first bisection, and the factor from each to the next: the boxes across a threshold,
# the share of the threshold at which it ends, and the turns of the LP that a trial looks ahead.
_FINENESS, _FINER = 4.0, 1.5
_RESOLUTION, _SHARPER = 0.02, 0.5
_FORESIGHT, _FARTHER = 10, 2
_BISECTIONS = 7
_TREND = 3  # turns over which the fall of the LP's bound is measured
_TURN_WORK = 5e6  # that Python spends on one of them


class Relaxation(NamedTuple):
    """Sites or boxes, each with the best that any of its sites has to offer."""

    ladder: Ladder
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
        for lap in range(_BISECTIONS):
            if self._boxes is not None:
                self._relaxed = None
            yield from self._bisect(lap)

    def _bisect(self, lap: int) -> Steps[None]:
        sub = self._residual.sub
        in_reach = 0.0  # as far as this lap's relaxation can tell
        while not sub.closed:
            lowest = next_threshold(sub)
            low = max(in_reach, lowest)
            if sub.bound > low * (1 + _RESOLUTION * _SHARPER**lap):
                aim = (low + sub.bound) / 2
            elif in_reach < lowest:
                aim = lowest
            else:
                return
            relaxed = yield from self._relaxation(low, aim, lap)
            if relaxed is None:
                return
            threshold = min(aim, relaxed.ladder.top)
            if (yield from self._refutes(relaxed, threshold, _FORESIGHT * _FARTHER**lap)):
                sub.tighten(threshold if threshold > lowest else -np.inf)
            else:
                in_reach = threshold
            yield

    def _refutes(self, relaxed: Relaxation, threshold: float, foresight: int) -> Steps[bool]:
        """Give up when the bound, falling as it lately has, would stay too high for too long."""
        residual, clock = self._residual, self._residual.clock
        graph = relaxed.ladder.at(residual.spacing(threshold), clock)
        alive = np.flatnonzero(relaxed.near_existing >= threshold)
        kept = essential(graph, relaxed.rules, alive, clock)
        if len(kept) < residual.instance.p:
            return True
        matrix, limit = relaxed.rules
        bound = CliqueBound(induced(graph, kept), np.ones(len(kept)), (matrix[:, kept], limit))
        excess = [float(len(kept))]
        for turn in count(1):
            yield
            if threshold <= residual.sub.value:
                break
            bound.improve(residual.rng, SPACED_STEPS)
            clock.count(_TURN_WORK + TURN_PASSES * size_of(bound.graph))
            excess.append(min(excess[-1], bound.total() - residual.instance.p))
            if excess[-1] < 0:
                return True
            if turn > 2 * _TREND:
                fall = (excess[-1 - _TREND] - excess[-1]) / _TREND
                if fall * foresight <= excess[-1] or turn > 5 * foresight:
                    break
        return False

    def _relaxation(self, low: float, aim: float, lap: int) -> Steps[Relaxation | None]:
        """One that serves up to ``aim``, or as far above ``low`` as is worth trying."""
        residual, instance = self._residual, self._residual.instance
        if self._relaxed and self._relaxed.ladder.top >= min(aim, _SHORTEST_STEP * low):
            return self._relaxed
        top = residual.spacing(min(aim, _WIDEST_STEP * low))
        most = limits.LISTED_CONFLICTS
        if boxable(instance):
            most = min(most, SPACED_CONFLICTS * 2**lap)
        ladder = ladder_of(instance.distances, np.arange(instance.n), top, most, residual.clock)
        self._relaxed = None
        if ladder:
            near_existing = instance.near_existing[ladder.sites]
            self._relaxed = Relaxation(ladder, near_existing, residual.rules(ladder.sites))
            self._boxes = None
        elif boxable(instance):
            # The cutoff only rises, so these are narrower than any spacing that will be tried.
            width = residual.spacing(residual.sub.cutoff) / (_FINENESS * _FINER**lap)
            self._boxes = boxes = self._boxes or Boxes(instance)
            while len(wide := np.flatnonzero(boxes.width[: len(boxes)] >= width)):
                if len(boxes) + len(wide) > SPACED_BOXES:
                    return None
                boxes.split(wide, residual.clock)
                yield
            top = residual.spacing(min(aim, _BOXED_STEP * low + width))
            self._relaxed = self._on_boxes(boxes, top)
        return self._relaxed

    def _on_boxes(self, boxes: Boxes, top: float) -> Relaxation | None:
        """Two boxes conflict only if their first sites do, so only such pairs are measured."""
        clock = self._residual.clock
        firsts = np.array([members[0] for members in boxes.members])
        sites, graph = close_pairs(boxes.points, firsts, top, limits.LISTED_CONFLICTS, clock)
        if graph is None:
            return None
        ascending = np.argsort(firsts)
        among = ascending[np.searchsorted(firsts[ascending], sites)]
        origins = origins_of(graph)
        lengths = np.empty(len(origins))
        for edges in in_blocks(np.arange(len(origins)), boxes.points.embedded.shape[1]):
            clock.check()
            lengths[edges] = boxes.paired_reach(among[origins[edges]], among[graph.ends[edges]])
        ladder = Ladder(among, graph, lengths, top)
        return Relaxation(ladder, boxes.farthest_from_existing[among], boxes.rules(among))
