"""Solving and evaluating the remote-subgraph and min-max problems."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from farflung.core.arrays import Ints
from farflung.core.checks import unknown_name
from farflung.core.clock import Clock, Stop, attempt, heeding
from farflung.core.instance import Instance
from farflung.core.limits import Limit
from farflung.core.search import Settings, SolverOptions
from farflung.core.status import StopReason, ending
from farflung.errors import InputError
from farflung.problem import Problem
from farflung.remote import subgraphs
from farflung.remote.objectives import Objective, objective_named
from farflung.remote.result import RemoteResult
from farflung.remote.search import RemoteSearch
from farflung.remote.subgraphs import Cycle
from farflung.sites import Sites
from farflung.solvers.mip.options import check_solver

# Array operations, some seconds' worth, up to which ``auto`` enumerates, and up to which it swaps.
REMOTE_EXACT_WORK: Limit[float] = 5e8
REMOTE_SWAP_WORK: Limit[float] = 2e9
# Array operations, some hours' worth, beyond which enumeration needs a time limit.
REMOTE_MOST_WORK: Limit[float] = 1e12
_METHODS = ("auto", "exact", "interchange", "approximation")


def solve(
    sites: Sites,
    p: int,
    objective: str,
    *,
    method: str = "auto",
    time_limit: float | None = None,
    start: RemoteResult | Iterable[Hashable] | None = None,
    solver: Any = None,
    solver_options: SolverOptions | None = None,
) -> RemoteResult:
    """Choose ``p`` sites for one of ``OBJECTIVES``.

    ``approximation`` runs the objective's algorithm with a proved factor. ``interchange`` goes on
    to swap sites while that helps, and ``exact`` to try every selection. ``auto`` goes as far as
    takes seconds. A time limit or Ctrl-C hands back the best so far, never worse than ``start``.
    Only tours of more than 13 sites need the MIP ``solver``.
    """
    clock = Clock(time_limit)
    settings = Settings(solver=solver, solver_options=solver_options)
    goal = _objective(objective, settings)
    instance = _checked_instance(sites, p, goal)
    method = _route(method, instance, goal, limited=clock.limit < math.inf)
    search = RemoteSearch(instance, goal, clock)
    begun = None if start is None else _checked_selection(sites, start, "start")
    if begun is not None and len(begun) != p:
        raise InputError(f"start has {len(begun)} sites, but p is {p}")

    def steps() -> None:
        if begun is not None:
            with heeding(None):  # even a costly metric must not lose the start
                search.offer(begun)
        search.approximate()
        if method != "approximation":
            search.interchange()
        if method == "exact":
            search.enumerate()

    if stopped := attempt(steps, clock):
        search.bound_by_edges()
    name = goal.algorithm if method == "approximation" else method
    return _result(sites, search, name, stopped or StopReason.FINISHED, settings)


def evaluate(
    sites: Sites,
    labels: Iterable[Hashable],
    objective: str,
    *,
    solver: Any = None,
    solver_options: SolverOptions | None = None,
) -> RemoteResult:
    """The value and the subgraph of a selection of your own."""
    settings = Settings(solver=solver, solver_options=solver_options)
    goal = _objective(objective, settings)
    chosen = _checked_selection(sites, labels, "labels")
    search = RemoteSearch(_checked_instance(sites, len(chosen), goal), goal, Clock())
    try:
        search.offer(chosen)
    except Stop:  # with no time limit, that is the runner's word for Ctrl-C
        raise KeyboardInterrupt from None
    return _result(sites, search, "evaluate", StopReason.FINISHED, settings)


def _objective(name: str, settings: Settings) -> Objective:
    if settings.solver is not None or settings.options:
        check_solver(settings)
    goal = objective_named(name)
    return replace(goal, subgraph=Cycle(settings)) if isinstance(goal.subgraph, Cycle) else goal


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
    each = goal.work(instance.p)
    selections = math.comb(instance.n, instance.p)
    if key == "exact" and not limited and selections > REMOTE_MOST_WORK / each:
        raise InputError(
            f"trying all 10^{math.log10(selections):.0f} selections would take too long; use "
            "method='interchange', or set a time_limit"
        )
    if key != "auto":
        return "approximation" if key == goal.algorithm else key
    if selections == 1 or selections <= REMOTE_EXACT_WORK / each:
        return "exact"
    swaps = instance.n * instance.p
    return "interchange" if limited or swaps * each <= REMOTE_SWAP_WORK else "approximation"


def _result(
    sites: Sites, search: RemoteSearch, method: str, unproved: StopReason, settings: Settings
) -> RemoteResult:
    sign = search.objective.sign
    by_mip = (
        isinstance(search.objective.subgraph, Cycle)
        and search.instance.p > subgraphs.TOUR_TABLE_SITES
    )
    value = None
    selected: tuple[Hashable, ...] = ()
    edges: tuple[tuple[Hashable, Hashable, float], ...] = ()
    if (best := search.best) is not None:
        selected = sites._labels_at(best.chosen)
        d = sites._distances.block(best.chosen, best.chosen)
        edges = tuple((selected[a], selected[b], float(d[a, b])) for a, b in best.edges)
        value = float(d[*best.edges.T].sum())
    return RemoteResult(
        objective=search.objective.name,
        method=method,
        seconds=search.clock.elapsed,
        solver=settings.solver_name if by_mip else None,
        guarantee=search.guarantee,
        selected=selected,
        edges=edges,
        **ending(value, sign * search.bound + 0.0, unproved, sign=sign),  # never -0
    )
