"""Bottleneck terms beside any others: a best-first search on boxes, with an interval for each.

The best that the rest of the goal can reach never rises with a threshold. So in a box, the rest at
its low corner and the bottlenecks at its high corner make a bound. Rows that a bottleneck helps
get the high corner too. A term that generates rows begins with few, which only loosens that bound.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from farflung.core.arrays import Floats, Ints
from farflung.core.component import Component, Role, Steps, only_if
from farflung.core.instance import NO_SITES, Instance
from farflung.core.limits import Limit
from farflung.core.search import Search
from farflung.core.subproblem import Subproblem
from farflung.core.term import Term
from farflung.core.tolerances import PROOF_TOLERANCE, ROUNDING
from farflung.solvers.maxminmin.decision import polish
from farflung.solvers.scheduler import Prove, Task, interleave
from farflung.terms.bottleneck import Bottleneck, bottlenecks_in
from farflung.terms.maxminmin import MAXMINMIN

COMPONENT = Component(
    "interval search",
    Role.PROOF,
    lambda instance: only_if(bottlenecks_in(instance.terms), "no bottleneck term is in use"),
)

# Units of work that a box gets, at least, before it is halved instead.
INTERVAL_WORK: Limit[float] = 1e8
_PATIENCE = 2  # finds in a row at a box's low corner, before its middle is tried
_NARROW = 0.2  # the share of a box's gap that its width must cause, for halving to pay
# Of all the work so far, what a branch gets before its box is halved: a wide and a narrow one.
_TRIAL_SHARE, _NARROW_SHARE = 0.1, 0.5
_CANCELLED = 0.01  # the share of a number that is left, below which its ties are ties no more


@dataclass(eq=False)
class Box:
    """The selections whose bottleneck values lie from ``low`` to ``high``."""

    bound: float
    low: Floats
    high: Floats
    finds: int = 0  # in a row, on the way up to here


def _moved(corner: Floats, side: int, value: float) -> Floats:
    return np.where(np.arange(len(corner)) == side, value, corner)


def _less(bound: float, part: float) -> float:
    """At least ``bound - part``. A bound holds only up to ties, which are wide in a large one."""
    left = bound - part
    return left + PROOF_TOLERANCE * abs(part) * (abs(left) < _CANCELLED * abs(part))


def _least_allowed(instance: Instance, term: Bottleneck) -> float:
    """What the rows that hold nothing else ask for."""
    rows = map(instance.rows.as_goal, instance.rows.with_terms)
    return max((low / goal.terms[term] for goal, low in rows if goal.only is term), default=-np.inf)


def _counted_as(instance: Instance, terms: Sequence[Bottleneck], corner: Floats) -> Instance:
    values = dict[Term, float](zip(terms, corner.tolist(), strict=True))
    goal = reduce(lambda goal, term: goal.with_term_at(term, values[term]), terms, instance.goal)
    return replace(instance, goal=goal, rows=instance.rows.with_terms_at(values))


class _Boxes:
    def __init__(self, search: Search, terms: Sequence[Bottleneck], prove: Prove) -> None:
        self.search, self._terms, self._prove = search, terms, prove
        self._weights = np.array([search.instance.goal.terms.get(term, 0.0) for term in terms])
        self._open: list[Box] = []
        self._answers: list[tuple[Box, Ints | None]] = []  # bounds, and the selections found
        self._began = search.clock.work
        self._roams = False  # whether the next box is the widest, for the incumbent's sake

    def add(
        self, low: Floats, high: Floats, bound: float, counted_as: Floats, finds: int = 0
    ) -> None:
        """Open a box, given a bound in which the bottlenecks were ``counted_as``."""
        if (low <= high).all():
            bound = _less(bound, float(self._weights @ (counted_as - high)))
            self._open += [Box(bound, low, high, finds)] * (bound > self.search.cutoff)

    def report(self) -> None:
        self._open = [each for each in self._open if each.bound > self.search.cutoff]
        self.search.tighten(max((each.bound for each in self._open), default=-np.inf))

    def run(self) -> Steps[None]:
        self.report()
        while not self.search.finished:
            self.search.clock.check()
            if self._roams:
                box = max(self._open, key=lambda each: self._widths(each.low, each.high).sum())
                yield from self._split(box)
                self._roams = False
            else:
                yield from self._split(max(self._open, key=lambda each: (each.bound, *-each.low)))
            yield
            self.report()

    def _widths(self, low: Floats, high: Floats) -> Floats:
        """What each side adds to a bound."""
        return np.asarray(self._weights * np.where(self._weights > 0, high - low, 0.0))

    def _values(self, chosen: Ints | None) -> Floats:
        if chosen is None:
            return np.full(len(self._terms), -np.inf)
        return np.array(list(map(self.search.instance.check(chosen).value_of, self._terms)))

    def _raised(self, box: Box) -> Floats:
        """Below this corner, not even the best of the rest makes up for some bottleneck."""
        goal, cutoff, low = self.search.instance.goal, self.search.cutoff, box.low.copy()
        for side in np.flatnonzero(self._weights) if np.isfinite(box.bound - cutoff) else ():
            weight, high = self._weights[side], box.high[side]
            lead = (box.bound - cutoff) / weight
            edge = -_less(lead, high) - ROUNDING * (abs(high) + lead + abs(box.bound) / weight)
            if goal.only:  # the least that beats the cutoff, to the last bit
                edge = np.nextafter((cutoff - goal.constant) / weight, np.inf)
            low[side] = min(high, max(low[side], edge))
        return low

    def _implied(self, low: Floats, high: Floats) -> float:
        """The rest does no better here than at a lower corner, whose rows had no less help."""
        helps = np.array([term in self.search.instance.rows.terms for term in self._terms])
        return min(
            (
                _less(answer.bound, float(self._weights @ (answer.high - high)))
                for answer, _ in self._answers
                if (answer.low <= low).all() and (high <= answer.high)[helps].all()
            ),
            default=np.inf,
        )

    def _missed(self, branch: Search, least: Floats) -> list[Ints]:
        """For each term, points whose rows would cut off a branch's selection, if that matters."""
        if branch.best is None or branch.value <= self.search.cutoff:
            return []
        found = self.search.instance.check(branch.best)
        missed = [term.missed(found, at) for term, at in zip(self._terms, least, strict=True)]
        return missed if any(map(len, missed)) else []

    def _settles(
        self, branch: Search, least: Floats, high: Floats, began: float
    ) -> Steps[bool | None]:
        """Solve a branch, unless it lacks rows, or takes so long that its box had better be halved.

        A narrow one below the incumbent gets longer, and all the time once it is the last.
        """
        slack, clock, checked = self._widths(least, high).sum(), self.search.clock, None
        branch.elsewhere = max((each.bound for each in self._open), default=-np.inf)

        def enough() -> bool:
            nonlocal checked
            if checked is not branch.best and self._missed(branch, least):
                return True
            spent, checked = clock.work - began, branch.best
            if spent < INTERVAL_WORK or not 0 < slack < np.inf or branch.closed:
                return False
            if branch.relaxed and branch.bound < branch.elsewhere:
                return True  # its MIP could not pause, and another box holds the bound
            beyond = (least > self._values(self.search.best)).any()
            if beyond or slack > _NARROW * (branch.bound - self.search.cutoff):
                return spent >= _TRIAL_SHARE * (began - self._began)
            return spent >= _NARROW_SHARE * (began - self._began) and bool(self._open)

        return interleave(branch, [Task(self._prove(branch))], enough)

    def _ask(self, least: Floats, high: Floats, bound: float) -> Steps[tuple[Search, bool | None]]:
        """The rest of the problem in a box, solved again for as long as its answer lacks rows."""
        search, terms, began = self.search, self._terms, self.search.clock.work
        instance, pools = _counted_as(search.instance, terms, high), search.memory
        for term, at in zip(terms, least.tolist(), strict=True):
            instance = term.at_least(instance, at, pools.setdefault((Box, term), NO_SITES))
        while True:
            branch = search.branch(replace(instance, rows=instance.rows.without_slack_rows()))
            branch.limit(bound)
            for _, chosen in self._answers:
                if chosen is not None:
                    branch.offer(chosen)
            settled = yield from self._settles(branch, least, high, began)
            if search.closed or not (missed := self._missed(branch, least)):
                return branch, settled
            for term, at, points in zip(terms, least.tolist(), missed, strict=True):
                if np.isin(points, pools[Box, term]).any():
                    search.give_up()  # a distance has changed in its last bit
                if len(points):
                    instance = term.at_least(instance, at, points)
                    pools[Box, term] = np.append(pools[Box, term], points)
            bound = branch.bound

    def _split(self, box: Box) -> Steps[None]:
        self._open.remove(box)
        search, bound, high = self.search, box.bound, box.high
        least = low = self._raised(box)
        if (implied := self._implied(low, high)) < bound - ROUNDING * abs(bound):
            self.add(low, high, implied, high, box.finds)
            return
        side = int(self._widths(low, high).argmax())
        term, middle = self._terms[side], (low[side] + high[side]) / 2
        bisects = search.instance.goal.only and term.bisects(low[side], high[side])
        if self._weights[side] and (box.finds >= _PATIENCE or bisects) and middle > low[side]:
            least, below = _moved(low, side, middle), term.value_below(search.instance, middle)
            self.add(low, _moved(high, side, below), bound, high)
        before = search.value
        branch, settled = yield from self._ask(least, high, bound)
        if search.closed:
            return
        if len(self._terms) > 1:  # intervals on one line tell little of each other
            self._answers.append((Box(branch.bound, least, high), branch.best))
        if not settled:
            side = int(self._widths(least, high).argmax())
            middle = (least[side] + high[side]) / 2
            self.add(least, _moved(high, side, middle), branch.bound, high)
            self.add(_moved(least, side, np.nextafter(middle, np.inf)), high, branch.bound, high)
            self._roams = True
        elif branch.best is None or branch.value <= search.cutoff:
            if branch.bound >= bound > search.cutoff:
                search.give_up()  # the same question would only be asked again
            self.add(least, high, branch.bound, high)
        else:
            self._cut_at(self._values(branch.best), Box(branch.bound, least, high, box.finds))
        self.report()
        if search.value > before:
            polish(Subproblem.of(search))
            self.report()

    def _cut_at(self, reached: Floats, box: Box) -> None:
        """Open the part of a box that a selection dominates, and one beyond it on each side."""
        if (reached >= box.high).all():
            self.search.give_up()  # it should have been the new incumbent
        within = np.minimum(reached, box.high)
        self.add(box.low, within, box.bound, box.high)
        for side in range(len(reached)):
            low = _moved(box.low, side, np.nextafter(reached[side], np.inf))
            high = np.append(within[:side], box.high[side:])
            self.add(low, high, box.bound, box.high, box.finds + 1)


def _sharper_top(search: Search, term: Bottleneck, prove: Prove) -> Steps[float]:
    """A bound on a term. A short search pays on a relaxation, or where each box costs an LP."""
    high = Subproblem.of(search).finite_bound(term)
    easier = search.relaxed.aiming_at(term) if search.relaxed else None
    if not (easier := term.relaxation(search.instance.usable) or easier):
        return high
    widest = search.aside(easier)
    widest.limit(high)
    until = search.clock.work + INTERVAL_WORK
    yield from interleave(widest, [Task(prove(widest))], lambda: search.clock.work >= until)
    return widest.bound


def by_thresholds(search: Search, prove: Prove) -> Steps[None]:
    """``prove`` solves what is left once the bottlenecks are numbers.

    Beside others, maxminmin is left to it too, as it may then be alone for the threshold search.
    """
    sub, terms = Subproblem.of(search), bottlenecks_in(search.instance.terms)
    terms = [term for term in terms if term is not MAXMINMIN] or terms
    high = np.zeros(len(terms))
    for side, term in enumerate(terms):
        high[side] = yield from _sharper_top(search, term, prove)
    if (high == -np.inf).any():  # some term has too few sites
        search.tighten()
        return
    low = np.array([_least_allowed(search.instance, term) for term in terms])
    boxes = _Boxes(search, terms, prove)
    at_most = _counted_as(search.relaxed or sub.instance, terms, high)
    boxes.add(low, high, at_most.bound(sub.incumbent), high)
    yield from boxes.run()
