"""maxminmin on many points, after Contardo (2020): probe boxes of points and split those in use.

Two boxes conflict only if all their points do, and a box weighs in each row what its lightest point
does. So when no boxes answer the question, no points do.
"""

import numpy as np
from scipy import sparse

from farflung._arrays import Floats, Ints, require_memory
from farflung._distances import PointDistances
from farflung._instance import Instance
from farflung._kernels.bits import conflict_graph
from farflung._rows import Rows
from farflung._search import Search
from farflung.solvers.threshold import (
    Probe,
    Question,
    ask,
    next_threshold,
    polish,
    threshold_search,
)

_FEW_SITES, _MANY_ROWS = 1200, 300


class Boxes:
    """A partition of the points, with a distance between each two boxes that is not exceeded."""

    def __init__(self, instance: Instance) -> None:
        assert isinstance(instance.distances, PointDistances)
        self.instance, self.points = instance, instance.distances
        self.members: list[Ints] = []
        matrix, self._limit, _ = instance.rows.one_sided
        self._columns = sparse.csr_array(matrix.T)
        self._corners: list[tuple[Floats, Floats]] = []
        self._lightest: list[Floats] = []
        self._heaviest: list[float] = []
        self.farthest_from_existing: list[float] = []
        self._reach = np.empty((0, 0))
        self._refresh([self._store(0, np.arange(instance.n))])

    @property
    def reach(self) -> Floats:
        return self._reach[: len(self.members), : len(self.members)]

    def rows(self) -> Rows:
        count = len(self._limit)
        matrix = sparse.csr_array(np.array(self._lightest).reshape(len(self.members), count).T)
        return Rows(
            matrix, np.full(count, -np.inf), self._limit, ("",) * count, (("", ""),) * count
        )

    def split(self, boxes: Ints) -> None:
        """Halve each box across its longest side."""
        changed = []
        for box in boxes.tolist():
            if len(members := self.members[box]) > 1:
                low, high = self._corners[box]
                axis = int((high - low).argmax())
                first = self.points.embedded[members, axis] <= (low[axis] + high[axis]) / 2
                if first.all():
                    first[len(first) // 2 :] = False
                changed += [
                    self._store(box, members[first]),
                    self._store(len(self.members), members[~first]),
                ]
        self._refresh(changed)

    def _store(self, box: int, members: Ints) -> int:
        points, weights = self.points.embedded[members], self.points.weights
        self.members[box : box + 1] = [members]
        self._corners[box : box + 1] = [(points.min(axis=0), points.max(axis=0))]
        self._heaviest[box : box + 1] = [1.0 if weights is None else weights[members].max()]
        self.farthest_from_existing[box : box + 1] = [self.instance.near_existing[members].max()]
        lightest = (
            self._columns[members].min(axis=0).toarray().ravel()
            if len(self._limit)
            else self._limit
        )
        self._lightest[box : box + 1] = [lightest]
        return box

    def _refresh(self, changed: list[int]) -> None:
        if (count := len(self.members)) > len(self._reach):
            require_memory(
                32.0 * count**2, f"a proof on {count:,} clusters", "use method='heuristic' or a gap"
            )
            self._reach = np.pad(self._reach, (0, count * 3 // 2 - len(self._reach)))
        low, high = np.array(self._corners).transpose(1, 0, 2).copy()
        heaviest = np.array(self._heaviest)
        single = np.flatnonzero([len(members) == 1 for members in self.members])
        sites = np.array([self.members[box][0] for box in single], dtype=np.int64)
        for box in changed:
            row = self.points.across(np.maximum(high - low[box], high[box] - low))
            row *= heaviest * heaviest[box]
            if len(self.members[box]) == 1:
                row[single] = self.points.block(self.members[box], sites)[0]
            self._reach[box, :count] = self._reach[:count, box] = row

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


def can_cluster(instance: Instance) -> bool:
    return (
        isinstance(points := instance.distances, PointDistances)
        and points.metric.grows_with_spans
        and instance.n > max(_FEW_SITES, 20 * instance.p)
        and len(instance.rows) <= _MANY_ROWS
        and not instance.rows.own
    )


def maxminmin_search(search: Search, instance: Instance, probe: Probe) -> None:
    """The threshold search, on boxes where the points are many and the metric allows it."""
    if instance.n < instance.p:
        search.tighten_beyond_cutoff()
    if search.closed:
        return
    if can_cluster(instance):
        if search.best is None and not instance.separated:
            first = search.aside(instance, any_will_do=True)
            threshold_search(first, instance, probe)
            if first.best is None:
                search.tighten_beyond_cutoff()
            else:
                search.offer(instance, first.best)
        if max(next_threshold(search), instance.separation) > 0:
            cluster_search(search, Boxes(instance), probe)
    threshold_search(search, instance, probe)


def cluster_search(search: Search, boxes: Boxes, probe: Probe) -> None:
    instance, in_use = boxes.instance, list[int]()

    def accept(chosen: Ints, _: Floats | None) -> bool:
        in_use[:] = chosen
        if better := search.offer(instance, boxes.representatives(chosen)):
            polish(search, instance)
        return better or any(len(boxes.members[box]) > 1 for box in chosen)

    while not search.closed:
        threshold = next_threshold(search)
        least = max(threshold, instance.separation)
        # A box must be too small to hold two chosen sites.
        while len(wide := np.flatnonzero(boxes.reach.diagonal() >= least)):
            search.clock.check()
            boxes.split(wide)
        alive = np.flatnonzero(np.array(boxes.farthest_from_existing) >= threshold)
        question = Question(conflict_graph(boxes.reach, least), boxes.rows(), instance.p)
        found, survivors = ask(search, probe, question, alive, accept)
        if not found:
            search.tighten_beyond_cutoff()
            return
        boxes.split(np.array(in_use))
        # The next answer would come from the other coarse survivors, so split some of them too.
        widths = boxes.reach.diagonal()
        coarse = survivors[widths[survivors] > widths[in_use].max()]
        boxes.split(coarse[np.argsort(-widths[coarse])][: len(widths) // 10])
