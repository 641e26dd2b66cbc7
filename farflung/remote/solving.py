"""Solving and evaluating the remote-subgraph and min-max problems."""

import math
from collections.abc import Hashable, Iterable

import numpy as np

from farflung.core.arrays import Ints
from farflung.core.checks import unknown_name
from farflung.core.clock import Clock, Stop
from farflung.core.instance import Instance
from farflung.core.status import Status, StopReason
from farflung.errors import InputError
from farflung.heuristics.approximation.triangle import is_metric
from farflung.problem import Problem
from farflung.remote.objectives import Objective, objective_named
from farflung.remote.result import RemoteResult
from farflung.remote.search import RemoteSearch
from farflung.sites import Sites

_METHODS = ("auto", "exact", "interchange", "approximation")
_SECONDS_OF_WORK = 5e8  # in array operations
_HOURS_OF_WORK = 1e12


def solve(
    sites: Sites,
    p: int,
    objective: str,
    *,
    method: str = "auto",
    time_limit: float | None = None,
    start: RemoteResult | Iterable[Hashable] | None = None,
) -> RemoteResult:
    """Choose ``p`` sites for one of ``OBJECTIVES``.

    ``approximation`` runs the objective's algorithm with a proved factor. ``interchange`` goes on
    to swap sites while that helps, and ``exact`` to try every selection. ``auto`` goes as far as
    takes seconds. A time limit or Ctrl-C hands back the best so far, never worse than ``start``.
    """
    goal, clock = objective_named(objective), Clock(time_limit)
    instance = _checked_instance(sites, p, goal)
    method = _route(method, instance, goal, limited=clock.limit < math.inf)
    search = RemoteSearch(instance, goal, clock)
    begun = None if start is None else _checked_selection(sites, start, "start")
    if begun is not None and len(begun) != p:
        raise InputError(f"start has {len(begun)} sites, but p is {p}")
    bound = guarantee = None
    reason = StopReason.FINISHED
    try:
        if begun is not None:
            search.offer(begun)
        merit = search.offer(goal.approximate(instance, clock.check)).merit
        if (factor := goal.factor(instance)) and is_metric(instance, clock.check):
            guarantee, bound = factor, abs(merit) * factor**goal.sign
        if method != "approximation":
            search.interchange()
        if method == "exact":
            search.enumerate()
            reason = StopReason.PROVED
    except Stop as stop:
        reason = stop.reason
    except KeyboardInterrupt:
        reason = StopReason.INTERRUPTED
    name = goal.algorithm if method == "approximation" else method
    return _result(sites, search, name, reason, bound, guarantee)


def evaluate(sites: Sites, labels: Iterable[Hashable], objective: str) -> RemoteResult:
    """The value and the subgraph of a selection of your own."""
    goal, chosen = objective_named(objective), _checked_selection(sites, labels, "labels")
    search = RemoteSearch(_checked_instance(sites, len(chosen), goal), goal, Clock())
    try:
        search.offer(chosen)
    except Stop:  # with no time limit, that is HiGHS's word for Ctrl-C
        raise KeyboardInterrupt from None
    return _result(sites, search, "evaluate", StopReason.FINISHED)


def _checked_instance(sites: Sites, p: int, goal: Objective) -> Instance:
    instance = Problem(sites, p)._instance
    goal.require_size(p)
    if not instance.symmetric:
        a, b = sites._labels_at(np.argwhere(instance.matrix != instance.matrix.T)[0])
        raise InputError(
            f"{goal.name} needs symmetric distances, and {a!r} to {b!r} differs from the way "
            "back; average the matrix with its transpose"
        )
    return instance


def _checked_selection(
    sites: Sites, given: RemoteResult | Iterable[Hashable], argument: str
) -> Ints:
    Problem(sites, 2)  # refuses what is not Sites
    chosen = sites._positions(
        given.selected if isinstance(given, RemoteResult) else given, argument
    )
    if (times := np.bincount(chosen, minlength=1)).max() > 1:
        raise InputError(f"{argument} repeats {sites.labels[times.argmax()]!r}; name it once")
    return chosen


def _route(method: str, instance: Instance, goal: Objective, *, limited: bool) -> str:
    if (key := str(method).strip().lower()) not in (*_METHODS, goal.algorithm):
        raise unknown_name("method", method, (*_METHODS, goal.algorithm))
    n, p = instance.n, instance.p
    each, selections = 100 + goal.subgraph.work(p), math.comb(n, p)
    if key == "exact" and not limited and selections > _HOURS_OF_WORK / each:
        raise InputError(
            f"trying all 10^{math.log10(selections):.0f} selections would take too long; use "
            "method='interchange', or set a time_limit"
        )
    if key != "auto":
        return "approximation" if key == goal.algorithm else key
    if selections == 1 or selections <= _SECONDS_OF_WORK / each:
        return "exact"
    return "interchange" if limited or n * p * each <= 4 * _SECONDS_OF_WORK else "approximation"


def _result(
    sites: Sites,
    search: RemoteSearch,
    method: str,
    reason: StopReason,
    bound: float | None = None,
    guarantee: float | None = None,
) -> RemoteResult:
    best, goal = search.best, search.objective
    status, value = Status.UNKNOWN, None
    selected: tuple[Hashable, ...] = ()
    edges: tuple[tuple[Hashable, Hashable, float], ...] = ()
    if best is not None:
        selected = sites._labels_at(best.chosen)
        d = sites._distances.block(best.chosen, best.chosen)
        edges = tuple((selected[a], selected[b], float(d[a, b])) for a, b in best.edges)
        status, value = Status.FEASIBLE, float(d[*best.edges.T].sum())
        if reason == StopReason.PROVED or bound == value:
            status, reason, bound = Status.OPTIMAL, StopReason.PROVED, value
    return RemoteResult(
        objective=goal.name,
        status=status,
        stop_reason=reason,
        method=method,
        seconds=search.clock.elapsed,
        value=value,
        bound=bound,
        guarantee=guarantee,
        selected=selected,
        edges=edges,
    )
