"""Decremental clustering (Contardo, 2020): decide on boxes of points, and split those in use.

Two boxes conflict only if all their points do, and a box weighs in each row what its lightest point
does. So when no boxes answer the question, no points do.
"""

import numpy as np
from scipy import sparse

from farflung.core import limits
from farflung.core.arrays import Floats, Ints, in_blocks
from farflung.core.clock import Clock, heed_clock
from farflung.core.component import Acceptance, Component, Role, Steps, only_if
from farflung.core.distances import PointDistances
from farflung.core.instance import Instance
from farflung.core.kernels.bits import packed
from farflung.core.limits import Limit
from farflung.core.memory import require_memory
from farflung.core.rows import Rows
from farflung.core.subproblem import Subproblem
from farflung.graphs.spacings import ONE_KIND
from farflung.solvers.maxminmin.decision import (
    Probe,
    Question,
    ask,
    graph_fits,
    is_overtaken,
    next_threshold,
    polish,
    sites_needed,
    wait_for_turn,
)
from farflung.solvers.maxminmin.residual import is_large
from farflung.solvers.maxminmin.threshold_search import threshold_search
from farflung.solvers.scheduler import drain
from farflung.terms.maxminmin import MAXMINMIN

# Pairs of boxes in one block. They are passed over several times, so they must fit the CPU's cache.
CACHED_CELLS: Limit[int] = 200_000
# Points, in all and for each one chosen, beyond which maxminmin works on boxes of them.
BOXED_SITES: Limit[int] = 1200
BOXED_SITES_PER_CHOICE: Limit[int] = 20
# Units of work on boxes, for each pair of sites, before native probes go on with the sites.
BOXED_PAIR_WORK: Limit[int] = 8
# Rows up to which it works on boxes, as each box keeps a number for each row.
BOXED_ROWS: Limit[int] = 300
_LEADS = 0.1, 0.02, 0.0  # over the incumbent; cheap proofs first, for runs that are cut short
_SPLIT_WORK, _POINT_WORK = 100_000, 100  # to split a box, and for each of its points
_ROUND_WORK = 200_000  # that Python spends on a question, for each site to choose


class Boxes:
    """A partition of the points. Each array has a row for every box that there can ever be."""

    def __init__(self, instance: Instance) -> None:
        assert isinstance(instance.distances, PointDistances)
        self.instance, self.points = instance, instance.distances
        matrix, self._limit, _ = instance.rows.one_sided
        self._columns = sparse.csr_array(matrix.T)
        self.members: list[Ints] = []
        self._low, self._high = np.empty((2, *self.points.embedded.shape))
        self._lightest: dict[int, Floats] = {}
        self._heaviest, self.width, self.farthest_from_existing = np.ones((3, instance.n))
        self._only_site = np.empty(instance.n, dtype=np.int64)  # -1 where there are several
        self._store(0, np.arange(instance.n))

    def __len__(self) -> int:
        return len(self.members)

    def reach(self, first: Ints, second: Ints) -> Floats:
        """Distances that no point of one box and point of the other exceed."""
        spans = np.empty((len(first), len(second), self._low.shape[1]))
        for axis, (low, high) in enumerate(zip(self._low.T, self._high.T, strict=True)):
            onward = high[second] - low[first, None]
            np.maximum(onward, high[first, None] - low[second], out=spans[:, :, axis])
        reach = self.points.across(spans.reshape(-1, spans.shape[2])).reshape(spans.shape[:2])
        if self.points.weights is not None:
            reach *= np.outer(self._heaviest[first], self._heaviest[second])
        a, b = self._only_site[first], self._only_site[second]
        if (a >= 0).any() and (b >= 0).any():
            reach[np.ix_(a >= 0, b >= 0)] = self.points.block(a[a >= 0], b[b >= 0])
        return reach

    def paired_reach(self, first: Ints, second: Ints) -> Floats:
        """The same from each of ``first`` to its partner in ``second``."""
        onward = self._high[second] - self._low[first]
        spans = np.maximum(onward, self._high[first] - self._low[second])
        return self.points.across(spans) * (self._heaviest[first] * self._heaviest[second])

    def rules(self, among: Ints) -> tuple[sparse.csr_array, Floats]:
        """``matrix @ x <= limit``, which the boxes of any allowed selection obey."""
        lightest = np.array([self._lightest[box] for box in among.tolist()])
        return sparse.csr_array(lightest.T), self._limit

    def question(self, among: Ints, least: float) -> Question:
        what = f"a proof on {len(among):,} clusters"
        require_memory(len(among) ** 2 / 2, what, "use method='heuristic' or a gap")
        parts = []
        for block in in_blocks(among, len(among) * self._low.shape[1], CACHED_CELLS):
            heed_clock()
            parts.append(packed(self.reach(block, among) < least))
        matrix, limit = self.rules(among)
        count = len(limit)
        rows = Rows(matrix, np.full(count, -np.inf), limit, ("",) * count, (("", ""),) * count)
        return Question(np.concatenate(parts), rows, self.instance.p, self.instance.extra)

    def split(self, boxes: Ints, clock: Clock) -> Ints:
        """Halve each box across its longest side. Returns the halves that are new boxes."""
        before = len(self)
        for box in boxes.tolist():
            if len(members := self.members[box]) > 1:
                clock.check()
                clock.count(_SPLIT_WORK + _POINT_WORK * len(members))
                low, high = self._low[box], self._high[box]
                axis = int((high - low).argmax())
                first = self.points.embedded[members, axis] <= (low[axis] + high[axis]) / 2
                if first.all():
                    first[len(first) // 2 :] = False
                self._store(box, members[first])
                self._store(len(self), members[~first])
        return np.arange(before, len(self))

    def _store(self, box: int, members: Ints) -> None:
        points, weights = self.points.embedded[members], self.points.weights
        self.members[box : box + 1] = [members]
        self._low[box], self._high[box] = points.min(axis=0), points.max(axis=0)
        self._heaviest[box] = heaviest = 1.0 if weights is None else weights[members].max()
        self._only_site[box] = members[0] if len(members) == 1 else -1
        across = self.points.across(self._high[box, None] - self._low[box])[0]
        self.width[box] = across * heaviest**2 if len(members) > 1 else -1
        self.farthest_from_existing[box] = self.instance.near_existing[members].max()
        self._lightest[box] = (
            self._columns[members].min(axis=0).toarray().ravel()
            if len(self._limit)
            else self._limit
        )

    def representatives(self, boxes: Ints) -> Ints:
        """One point of each box, moved in turn to stand farthest from the others."""
        chosen = np.array([self.members[box][0] for box in boxes])
        for slot in [*range(len(boxes))] * 2:
            if len(members := self.members[boxes[slot]]) > 1:
                near = self.points.block(np.delete(chosen, slot), members).min(
                    axis=0, initial=np.inf
                )
                chosen[slot] = members[
                    np.minimum(near, self.instance.near_existing[members]).argmax()
                ]
        return chosen


def _fewest(instance: Instance) -> int:
    """About how many sites are chosen, as maxminmin never gains from more than the rows need."""
    if not instance.extra:
        return instance.p
    return int(sites_needed(*instance.rows.one_sided[:2]).max(initial=instance.p))


def boxable(instance: Instance) -> bool:
    return (
        isinstance(points := instance.distances, PointDistances)
        and points.metric.grows_with_spans
        and len(instance.rows) <= BOXED_ROWS
    )


def _only_distance_matters(instance: Instance) -> bool:
    """Any threshold above 0 keeps to one kind at a site, if its candidates share a point."""
    spacings, points = instance.conflicts.spacings, instance.distances
    if [each.family for each in spacings] != [ONE_KIND] or not isinstance(points, PointDistances):
        return not spacings
    twins = np.flatnonzero(np.diff(spacings[0].places) == 0)
    return np.array_equal(points.embedded[twins], points.embedded[twins + 1])


def _suits_clustering(instance: Instance) -> Acceptance:
    many = max(BOXED_SITES, BOXED_SITES_PER_CHOICE * _fewest(instance))
    return (
        only_if(boxable(instance), "the metric or the number of rows suits no boxes")
        # Dominance among boxes could drop the only sites that keep a spacing.
        and only_if(_only_distance_matters(instance), "boxes know of no spacing by pair")
        and only_if(instance.n > many, "the points are few")
        and only_if(not instance.rows.own, "the model has variables of its own")
    )


CLUSTERING = Component("decremental clustering", Role.PROOF, _suits_clustering)
THRESHOLD_SEARCH = Component(
    "threshold search",
    Role.PROOF,
    lambda instance: (
        only_if(instance.goal.only is MAXMINMIN, "the goal is not maxminmin alone")
        and only_if(not instance.rows.terms, "a rule has a term")
    ),
)


def prove(sub: Subproblem, probe: Probe, *, native: bool) -> Steps[None]:
    """The threshold search, on boxes where the points are many and the metric allows it.

    The ``native`` probes cope with large graphs. So they go on with the sites, if their graph fits,
    once the boxes have cost as much as a few questions on those.
    """
    sub = sub.focused_on(MAXMINMIN)
    instance = sub.instance
    if CLUSTERING.accepts(instance):
        if sub.cutoff == -np.inf and not instance.conflicts.separates:
            first = sub.search.aside(instance, any_will_do=True)
            drain(threshold_search(Subproblem(first, instance), probe))
            if first.best is None:
                sub.tighten()
            else:
                sub.offer(first.best)
        if max(next_threshold(sub), instance.conflicts.separation) > 0:
            fits = graph_fits(instance)
            work = BOXED_PAIR_WORK * instance.n**2 if native and fits else np.inf
            if work == np.inf or not is_large(instance):
                steps = box_search(sub, Boxes(instance), probe, work)
                yield from sub.search.route.recorded(CLUSTERING, steps)
    yield from threshold_search(sub, probe)


def box_search(sub: Subproblem, boxes: Boxes, probe: Probe, work: float = np.inf) -> Steps[None]:
    """Ask all the boxes, and refine around each answer until none is left there."""
    until = sub.clock.work + work
    for lead in _LEADS:
        nearby = None
        while not sub.closed:
            posing = _question_work(boxes, nearby)
            left = until - sub.clock.work - posing
            if left <= 0 or not (yield from wait_for_turn(sub, posing)):
                return
            threshold = lowest = next_threshold(sub)
            if lowest > 0:
                threshold *= 1 + lead
            if threshold > max(sub.bound, lowest):
                break
            asked_all = nearby is None
            nearby = yield from _refine(sub, boxes, probe, threshold, nearby, left)
            if asked_all and nearby is None:
                sub.tighten(threshold if threshold > lowest else -np.inf)
                break


def _question_work(boxes: Boxes, nearby: Ints | None) -> float:
    """Even the first question takes several boxes for each site to choose."""
    p = boxes.instance.p
    count = max(len(boxes), 4 * p) if nearby is None else len(nearby)
    return limits.PAIR_WORK * count**2 + _ROUND_WORK * p


def _refine(
    sub: Subproblem, boxes: Boxes, probe: Probe, threshold: float, nearby: Ints | None, work: float
) -> Steps[Ints | None]:
    """Probe some boxes, or all. Split those that answer, and return where to look next."""
    instance, in_use = boxes.instance, list[int]()
    least = max(threshold, instance.conflicts.separation)
    # A box must be too small to hold two chosen sites.
    while len(wide := np.flatnonzero(boxes.width[: len(boxes)] >= least)):
        boxes.split(wide, sub.clock)
    among = np.arange(len(boxes)) if nearby is None else nearby
    among = among[boxes.farthest_from_existing[among] >= threshold]
    if len(among) < instance.p:
        return None

    def accept(chosen: Ints, _: Floats | None) -> bool:
        in_use[:] = among[chosen]
        if better := sub.offer(boxes.representatives(among[chosen])):
            polish(sub)
        return better or any(len(boxes.members[box]) > 1 for box in in_use)

    question = boxes.question(among, least)
    question = question._replace(work=work, overtaken=lambda: is_overtaken(sub, threshold))
    found, undominated = yield from ask(sub.search, probe, question, np.arange(len(among)), accept)
    if found is None:
        return among
    if not found:
        return None
    used = np.array(in_use)
    degree = (boxes.reach(used, among) < least).sum(axis=0)
    # A box in conflict with only one in use makes another answer, so it is split as well.
    substitutes = among[undominated[degree[undominated] <= 1]]
    coarse = substitutes[boxes.width[substitutes] >= boxes.width[used].max() / 2]
    return np.union1d(among[degree <= 2], boxes.split(np.union1d(used, coarse), sub.clock))
