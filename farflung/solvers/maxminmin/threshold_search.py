"""The threshold search for maxminmin: which decision problems to ask.

The optimum is the largest distance at which ``p`` sites fit. Sites that fit at a threshold raise
the incumbent, and a proof that none do lowers the bound. The proof is complete once none fit just
above the incumbent. decision.py asks one such question.
"""

import numpy as np

from farflung.core import limits
from farflung.core.arrays import Floats
from farflung.core.component import Component, Role, Steps
from farflung.core.distances import PointDistances
from farflung.core.limits import Limit
from farflung.core.subproblem import Subproblem
from farflung.solvers.aspiration import ASPIRATION, stretch
from farflung.solvers.maxminmin.decision import (
    Probe,
    ask,
    is_overtaken,
    needs_more,
    next_threshold,
    polish,
    question_at,
    wait_for_turn,
)
from farflung.solvers.maxminmin.residual import is_large

# Distances sampled as thresholds where the count is free, and the work for each trial.
TRIAL_LEVELS: Limit[int] = 4000
TRIAL_WORK: Limit[float] = 2e7
_LONGEST_DROP = 0.5  # of the gap
_OVERRUN = 8  # times the last pass's work, after which the next is tried higher up
_FIRST_LEAD = 0.12  # over the incumbent: the first bounds are far looser than any probe's
# In units of the bound over p, by each of which about two more sites fit in the plane: the longest
# drop, and the gap within which no pass is worth its work.
_LONGEST_STEP, _NARROW = 1.3, 0.35
_WORK_WITHOUT_MATRIX = 2  # to pose a question, for each pair of sites

BISECTION = Component("bisection by brief trials", Role.BOUND)


def _ask_at(
    sub: Subproblem, probe: Probe, least: float, work: float = np.inf
) -> Steps[bool | None]:
    alive = np.flatnonzero(sub.instance.near_existing >= least)
    question = question_at(sub.instance, least)
    question = question._replace(work=work, overtaken=lambda: is_overtaken(sub, least))
    return (yield from ask(sub.search, probe, question, alive, sub.offer))[0]


def _wait_to_ask(sub: Subproblem) -> Steps[bool]:
    per_pair = (
        _WORK_WITHOUT_MATRIX if sub.instance.conflicts.spares_matrix else limits.PAIR_WORK / 4
    )
    return not sub.closed and (yield from wait_for_turn(sub, per_pair * sub.instance.n**2))


def _value_below(sub: Subproblem, least: float) -> float:
    """The greatest value under ``least`` that a selection can have, as each is some distance."""
    if (instance := sub.instance).conflicts.spares_matrix:
        return least
    parts = instance.shorter, instance.near_existing
    return max(float(part.max(where=part < least, initial=-np.inf)) for part in parts)


def _some_distances(sub: Subproblem) -> Floats:
    """Those of random pairs, ascending."""
    instance, points = sub.instance, sub.instance.distances
    pairs = sub.search.rng.integers(instance.n, size=(2, TRIAL_LEVELS))
    if isinstance(points, PointDistances) and instance.conflicts.spares_matrix:
        return np.unique(points.paired(pairs[0], pairs[1]))
    instance.distances.require_dense(copies=1.2)
    return np.unique(instance.shorter[pairs[0], pairs[1]])


def _bisect(sub: Subproblem, probe: Probe) -> Steps[None]:
    """Bisect with brief trials: for a good selection below those left open, and a bound above.

    The trials far from the optimum are easy, so a run that is cut short later has a small gap.
    """
    if sub.cutoff == -np.inf and (yield from _ask_at(sub, probe, -np.inf)) is False:
        sub.tighten()
    if sub.closed:
        return
    levels = _some_distances(sub)
    left_open: list[float] = []
    while not sub.closed:
        levels = levels[(levels > sub.cutoff) & (levels <= sub.bound)]
        lower = levels[levels < min(left_open, default=np.inf)]
        untried = lower if len(lower) else levels[levels > max(left_open, default=np.inf)]
        if not len(untried):
            return
        least = float(untried[len(untried) // 2])
        levels = levels[levels != least]
        answer = yield from _ask_at(sub, probe, least, TRIAL_WORK)
        if answer is None:
            left_open.append(least)
        elif not answer:
            sub.tighten(_value_below(sub, least))


def _ascend(sub: Subproblem, probe: Probe, work: float) -> Steps[None]:
    """Probe just above the incumbent, until a question outlasts ``work``.

    After a run of small gains, leap ahead.
    """
    streak, began = 0, sub.value
    while (yield from _wait_to_ask(sub)):
        least = lowest = next_threshold(sub)
        if streak > 2 and np.isfinite(began):
            least = max(least, min(2 * sub.value - began, (sub.value + sub.bound) / 2))
        gapped = np.isfinite(sub.bound - sub.cutoff)
        found = yield from _ask_at(sub, probe, least, work if gapped else np.inf)
        if found is None:
            if gapped and work < np.inf:
                return
            streak = 0
        elif found:
            polish(sub)
            streak += 1
        else:
            sub.tighten(least if least > lowest else -np.inf)
            streak = 0
        if not found or not np.isfinite(began):
            began = sub.value


def _descend(sub: Subproblem, probe: Probe) -> Steps[None]:
    """Refute ever lower thresholds, each in a few times the work of the last.

    The work rises so steeply that these passes add little to the last one, while the bound falls
    all along, and the incumbent has had its turns before the last one starts.
    """
    drop, last_work, allowance = np.inf, 0.0, 2.0 * limits.WORK_BEFORE_PASSES
    while (yield from _wait_to_ask(sub)):
        lowest = next_threshold(sub)
        gap, unit = sub.bound - lowest, abs(sub.bound) / sub.instance.p
        drop = min(drop, _LONGEST_DROP * gap, _LONGEST_STEP * unit or np.inf)
        least = min(sub.bound - drop, lowest * (1 + _FIRST_LEAD) if lowest > 0 else np.inf)
        last = gap <= _NARROW * unit or _value_below(sub, least) < lowest
        least = lowest if last else least
        began = sub.clock.work
        found = yield from _ask_at(sub, probe, least, np.inf if last else allowance)
        work = sub.clock.work - began
        if found:
            polish(sub)
        elif found is False:
            sub.tighten(-np.inf if last else _value_below(sub, least))
            drop *= stretch(work, last_work)
            last_work = work
            allowance = max(allowance, _OVERRUN * work)
        elif not is_overtaken(sub, least):  # the clock sees no work of HiGHS alone
            drop /= 2.5
            allowance *= 2


def threshold_search(sub: Subproblem, probe: Probe) -> Steps[None]:
    """Ascend from the incumbent. Where that is slow, an anytime search descends instead."""
    if needs_more(sub.instance) and not sub.closed and BISECTION.accepts():
        yield from _bisect(sub, probe)
    descends = sub.search.anytime and ASPIRATION.accepts()
    if not (descends and is_large(sub.instance) and np.isfinite(sub.bound - sub.cutoff)):
        yield from _ascend(sub, probe, limits.WORK_BEFORE_PASSES if descends else np.inf)
    if not sub.closed:
        yield from _descend(sub, probe)
