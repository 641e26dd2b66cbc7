"""``solve``: the methods by name, and what ``auto`` picks."""

import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from farflung._bounds import concave_slack
from farflung._instance import Instance
from farflung._search import Clock, Search, Settings, Stop
from farflung.errors import FallbackWarning, InputError, SolverError, _unknown
from farflung.heuristics import line
from farflung.heuristics.starts import NAMES, Start, is_heuristic
from farflung.heuristics.tabu import THOROUGH
from farflung.problem import Problem
from farflung.result import Progress, Result, Status, StopReason
from farflung.solvers.clusters import can_cluster, maxminmin_search
from farflung.solvers.feasibility import find_incumbent
from farflung.solvers.native.maxminmin import decide
from farflung.solvers.native.prove import prove_natively
from farflung.solvers.pipeline import Route, StartArgument, checked_problem, read_start, run
from farflung.solvers.threshold import Accept, Probe, Question

if TYPE_CHECKING:
    from farflung.models.linear import Lowered

_METHODS = ("auto", "mip", "native", "heuristic", "line", *NAMES)
_NATIVE_FIRST = 3e8  # work before auto turns to HiGHS: some tenths of a second


def solve(
    problem: Problem,
    *,
    method: str = "auto",
    time_limit: float | None = None,
    gap: float = 0.0,
    start: StartArgument = None,
    seed: int = 0,
    threads: int | None = None,
    formulation: str | None = None,
    progress: Callable[[Progress], object] | None = None,
    log: bool = False,
    highs_options: Mapping[str, bool | int | float | str] | None = None,
) -> Result:
    """Solve a problem. A limit or Ctrl-C returns the best selection so far, with a valid bound.

    ``method`` is ``"auto"``, ``"mip"``, ``"native"``, ``"heuristic"`` or a named algorithm; a
    ``formulation`` implies ``"mip"``. ``start`` is a ``Result``, labels, a heuristic's name or
    ``"none"``. ``gap`` is relative. ``progress`` is called with each new incumbent or bound.
    ``log`` sends HiGHS's log to stderr, and ``highs_options`` are passed on to it.
    """
    clock, name = Clock(time_limit), str(method).strip().lower()
    settings = Settings(gap, seed, threads, progress, log, highs_options)
    search, begun = (
        Search(checked_problem(problem)._instance, clock, settings),
        read_start(problem, start),
    )
    if name not in _METHODS and not is_heuristic(name):
        raise _unknown("method", method, _METHODS)
    if formulation is not None and name not in ("auto", "mip"):
        raise InputError(f"a formulation needs method='mip', not {method!r}")
    if name == "mip" or formulation is not None or (name == "auto" and highs_options):
        from farflung.solvers.highs.run import check_highs

        check_highs(settings)
    on_a_line = line.applies(search.instance) and problem.min_separation is None
    if name == "mip" or formulation is not None:
        route = _mip_route(problem, formulation)
    elif name == "line" or (name == "auto" and on_a_line):
        if not on_a_line:
            raise InputError(
                "method='line' needs maxminmin or maxsumsum on one-dimensional points, with no "
                "rules and no existing sites; use method='auto'"
            )
        route, begun = Route("line", prove=_prove_on_line), Start("none")
    elif name in ("auto", "native"):
        _require_room(search.instance)
        route = auto_route() if name == "auto" else Route("native", decide, _native(decide))
    else:
        route = Route(name, effort=THOROUGH)
        if name not in ("heuristic", "tabu"):
            if begun.positions is not None:
                search.offer(search.instance, search.instance.locate(begun.positions))
            begun = Start(name)
        elif begun.source == "none":
            begun = Start()
    return run(problem, search, route, begun, two_stage=problem.min_separation == "max")


def evaluate(problem: Problem, selected: Iterable[Hashable] | Result) -> Result:
    """Score a selection. It is ``feasible``, or ``unknown`` with the broken rules in ``conflict``.

    ``min_separation="max"`` is not checked, as that would take a solve.
    """
    clock, instance, sites = Clock(), checked_problem(problem)._instance, problem.sites
    labels = selected.selected if isinstance(selected, Result) else selected
    positions = sites._positions(labels, "the selection")
    unique, counts = np.unique(positions, return_counts=True)
    for fault, wrong in (
        ("repeats", unique[counts > 1]),
        ("holds the existing", np.setdiff1d(unique, instance.positions)),
    ):
        if len(wrong):
            raise InputError(f"the selection {fault} site {sites.labels[wrong[0]]!r}; remove it")
    if len(unique) < (least := 1 if problem.existing else 2):
        raise InputError(f"the selection has {len(unique)} sites and needs at least {least}")
    scores, broken, _ = instance.check(instance.locate(unique))
    return Result(
        problem=problem,
        status=Status.UNKNOWN if broken else Status.FEASIBLE,
        stop_reason=StopReason.FINISHED,
        method="evaluate",
        seconds=clock.elapsed,
        selected=sites._labels_at(unique),
        value=scores[problem.objective],
        scores=scores,
        min_separation=instance.separation if instance.separated else None,
        conflict=tuple(broken),
        explanation=f"The selection breaks {'; '.join(broken)}." if broken else None,
    )


def _require_room(instance: Instance) -> None:
    """Refuse at once a proof that is sure to need a matrix too large for the memory."""
    usable = instance.usable
    if instance.p == 1:
        return
    if instance.objective in ("maxsummin", "maxminsum"):
        usable.distances.require_dense(copies=12 if instance.objective == "maxsummin" else 5)
    elif not (
        can_cluster(usable) if instance.objective == "maxminmin" else concave_slack(usable) < np.inf
    ):
        usable.distances.require_dense(copies=1.2 if instance.objective == "maxminmin" else 4)


def _prove_on_line(search: Search) -> None:
    search.offer(search.instance, line.solve_line(search.instance))
    search.tighten(search.value)


def _native(probe: Probe, work: float = np.inf) -> Callable[[Search], None]:
    def prove(search: Search) -> None:
        if search.instance.objective == "maxminmin":
            maxminmin_search(search, search.instance.usable, probe)
        elif find_incumbent(search, probe):
            prove_natively(search, search.instance.usable, work)

    return prove


def highs_route(formulation: str, core_of: Callable[[Search], "Lowered"]) -> Route:
    from farflung.solvers.highs.completion import repair
    from farflung.solvers.highs.probe import highs_probe
    from farflung.solvers.highs.prove import prove_with_highs

    def prove(search: Search) -> None:
        try:
            prove_with_highs(search, formulation, lambda: core_of(search))
        except Stop as stop:
            if stop.reason != StopReason.NUMERICAL or search.instance.rows.own:
                raise
            search.method = "mip+native"
            _native(decide)(search)

    return Route("mip", highs_probe, prove, repair=repair, formulation=formulation)


def _mip_route(problem: Problem, formulation: str | None) -> Route:
    from farflung.models.catalogue import formulation_named, lowered_core, require_room

    name, _ = formulation_named(problem.objective, formulation)
    require_room(name, problem._instance)
    _require_room(problem._instance)
    return highs_route(name, lambda search: lowered_core(name, search.instance, search.clock))


def auto_route() -> Route:
    """Native first; then HiGHS for the kinds of problem on which it was measured to be faster."""
    highs_works = True

    def with_highs(search: Search, step: Callable[[], bool | None]) -> bool | None:
        nonlocal highs_works
        try:
            answer = step()
        except SolverError as error:
            warnings.warn(f"{error}; using the native search", FallbackWarning, stacklevel=2)
        except Stop as stop:
            if stop.reason != StopReason.NUMERICAL:
                raise
        else:
            search.method = "native+mip"
            return answer
        highs_works = False
        return None

    def probe(search: Search, question: Question, accept: Accept) -> bool | None:
        answer = None
        if highs_works and _suits_highs(question):
            answer = decide(search, question, accept, _NATIVE_FIRST)
            if answer is None:
                from farflung.solvers.highs.probe import highs_probe

                answer = with_highs(search, lambda: highs_probe(search, question, accept))
        return decide(search, question, accept) if answer is None else answer

    def prove(search: Search) -> None:
        instance = search.instance
        if instance.objective == "maxsumsum" and instance.has_rules:
            _native(probe, 10 * _NATIVE_FIRST)(search)
            if highs_works and not search.closed:
                from farflung.solvers.highs.prove import assembled
                from farflung.solvers.highs.tangents import prove_by_tangents

                with_highs(search, lambda: prove_by_tangents(search, assembled(search)))
        if not search.proved:
            _native(probe)(search)

    return Route("native", probe, prove)


def _suits_highs(question: Question) -> bool:
    return question.p > 22 or len(question.rows) > 0
