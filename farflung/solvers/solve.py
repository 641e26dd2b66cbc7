"""``solve``: the methods by name, and what ``auto`` picks."""

from collections.abc import Callable, Mapping

import numpy as np

from farflung.core.checks import unknown_name
from farflung.core.clock import Clock
from farflung.core.instance import Instance
from farflung.core.search import Search, Settings
from farflung.core.simple_bounds import concave_slack
from farflung.core.status import Progress
from farflung.errors import InputError
from farflung.heuristics import line
from farflung.heuristics.starts import NAMES, Start, is_heuristic
from farflung.heuristics.tabu import THOROUGH
from farflung.problem import Problem
from farflung.result import Result
from farflung.solvers.boxes import can_box
from farflung.solvers.methods import auto_method, highs_method, native_method
from farflung.solvers.pipeline import (
    Method,
    StartArgument,
    Statement,
    checked_problem,
    read_start,
    run,
)

_METHODS = ("auto", "mip", "native", "heuristic", "line", *NAMES)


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
    clock = Clock(time_limit)
    name = method_named(method)
    settings = Settings(gap, seed, threads, progress, log, highs_options)
    statement = Statement.of(checked_problem(problem))
    search = Search(statement.instance, clock, settings)
    begun = read_start(problem, start)
    if formulation is not None and name not in ("auto", "mip"):
        raise InputError(f"a formulation needs method='mip', not {method!r}")
    if name == "mip" or formulation is not None or (name == "auto" and highs_options):
        from farflung.solvers.highs.options import check_highs

        check_highs(settings)
    return run(statement, search, *planned(name, statement, search, begun, formulation))


def planned(
    name: str, statement: Statement, search: Search, begun: Start, formulation: str | None = None
) -> tuple[Method, Start]:
    """The steps that a method's name stands for in a new search, and where they begin."""
    problem = statement.problem
    on_a_line = statement.plain and line.applies(search.instance) and problem.min_separation is None
    if name == "mip" or formulation is not None:
        steps = _mip_method(problem, formulation)
    elif name == "line" or (name == "auto" and on_a_line):
        if not on_a_line:
            raise InputError(
                "method='line' needs maxminmin or maxsumsum on one-dimensional points, with no "
                "rules and no existing sites; use method='auto'"
            )
        steps, begun = Method("line", prove=_prove_on_line), Start("none")
    elif name in ("auto", "native"):
        _require_room(search.instance)
        steps = auto_method() if name == "auto" else native_method(statement)
    else:
        steps = Method(name, effort=THOROUGH)
        if name not in ("heuristic", "tabu"):
            if not statement.plain:
                raise InputError(
                    f"method={name!r} knows one spread of a fixed number of sites, and no more; "
                    "use method='heuristic' or 'auto'"
                )
            if begun.positions is not None:
                search.offer(search.instance.locate(begun.positions))
            begun = Start(name)
        elif begun.source == "none":
            begun = Start()
    return steps, begun


def method_named(method: str) -> str:
    if (name := str(method).strip().lower()) not in _METHODS and not is_heuristic(name):
        raise unknown_name("method", method, _METHODS)
    return name


def _require_room(instance: Instance) -> None:
    """Refuse at once a proof that is sure to need a matrix too large for the memory."""
    usable = instance.usable
    if instance.most == 1 or not instance.objective:
        return
    if instance.objective in ("maxsummin", "maxminsum"):
        usable.distances.require_dense(copies=12 if instance.objective == "maxsummin" else 5)
    elif not (
        can_box(usable) if instance.objective == "maxminmin" else concave_slack(usable) < np.inf
    ):
        usable.distances.require_dense(copies=1.2 if instance.objective == "maxminmin" else 4)


def _prove_on_line(search: Search) -> None:
    search.offer(line.solve_line(search.instance))
    search.limit(search.value)


def _mip_method(problem: Problem, formulation: str | None) -> Method:
    from farflung.models.catalogue import formulation_named, require_room

    spread = problem._spread
    name = formulation_named(spread, formulation)
    if spread:
        require_room(name, problem._instance.aiming_at(spread))
    _require_room(problem._instance)
    return highs_method(spread, name if spread else None)
