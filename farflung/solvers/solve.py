"""``solve``, and the methods by name. plan.py holds what each of them runs."""

from collections.abc import Callable
from typing import Any

from farflung.core.checks import unknown_name
from farflung.core.clock import Clock
from farflung.core.search import Search, Settings, SolverOptions
from farflung.core.status import Progress
from farflung.errors import InputError
from farflung.heuristics import line
from farflung.heuristics.starts import NAMES, Start, is_heuristic
from farflung.heuristics.tabu.search import THOROUGH
from farflung.problem import Problem
from farflung.result import Result
from farflung.solvers.method import AUTO, NATIVE, Method
from farflung.solvers.native import honours, require_room
from farflung.solvers.pipeline import StartArgument, Statement, checked_problem, read_start, run
from farflung.terms.spread_among import with_plain_spread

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
    highs_options: SolverOptions | None = None,
    solver: Any = None,
    solver_options: SolverOptions | None = None,
) -> Result:
    """Solve a problem. A limit or Ctrl-C returns the best selection so far, with a valid bound.

    ``method`` is ``"auto"``, ``"mip"``, ``"native"``, ``"heuristic"`` or a named algorithm; a
    ``formulation`` or a ``solver`` implies ``"mip"``. ``start`` is a ``Result``, labels, a
    heuristic's name or ``"none"``. ``gap`` is relative. ``progress`` is called with each new
    incumbent or bound. ``log`` sends the choice of algorithms and the solver's log to stderr.
    ``solver`` is ``"highs"``, ``"scip"``, ``"gurobi"``, or a solver object of Pyomo or PuLP.
    ``solver_options`` go to it, as ``highs_options`` do to HiGHS.
    """
    clock = Clock(time_limit)
    name = method_named(method, solver)
    settings = Settings(gap, seed, threads, progress, log, highs_options, solver, solver_options)
    statement = Statement.of(checked_problem(problem))
    search = Search(statement.instance, clock, settings)
    begun = read_start(problem, start)
    if formulation is not None and name not in ("auto", "mip"):
        raise InputError(f"a formulation needs method='mip', not {method!r}")
    if name == "mip" or formulation is not None or (name == "auto" and settings.options):
        from farflung.solvers.mip.options import check_solver

        check_solver(settings)
    return run(statement, search, *planned(name, statement, search, begun, formulation))


def planned(
    name: str, statement: Statement, search: Search, begun: Start, formulation: str | None = None
) -> tuple[Method, Start]:
    """The method that a name stands for in a new search, and where it begins."""
    problem = statement.problem
    on_a_line = statement.plain and line.applies(search.instance) and problem.min_separation is None
    if name == "mip" or formulation is not None:
        steps = mip_method(problem, formulation)
        require_room(search.instance)
    elif name == "line" or (name == "auto" and on_a_line):
        if not on_a_line:
            raise InputError(
                "method='line' needs maxminmin or maxsumsum on one-dimensional points, with no "
                "rules and no existing sites; use method='auto'"
            )
        steps, begun = Method("line", native=True), Start("none")
    elif name == "auto":
        steps = AUTO
    elif name == "native":
        require_room(search.instance)
        steps = native_method(statement)
    else:
        steps = Method(name, effort=THOROUGH, searches=name in ("heuristic", "tabu"))
        if not steps.searches:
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


def method_named(method: str, solver: Any = None) -> str:
    if (name := str(method).strip().lower()) not in _METHODS and not is_heuristic(name):
        raise unknown_name("method", method, _METHODS)
    if solver is not None and name not in ("auto", "mip"):
        raise InputError(f"a solver needs method='mip', not {method!r}")
    return name if solver is None else "mip"


def native_method(statement: Statement) -> Method:
    for instance in statement.stages:
        if not (honoured := honours(with_plain_spread(instance))):
            refusal = honoured.replace("it", "the native search", 1)
            raise InputError(f"{refusal}; use method='auto' or 'mip'")
    return NATIVE


def mip_method(problem: Problem, formulation: str | None) -> Method:
    from farflung.models import catalogue

    spread = problem._spread
    name = catalogue.formulation_named(spread, formulation)
    if spread:
        catalogue.require_room(spread, name, problem._instance)
    return Method("mip", mip=True, formulation=(spread, name) if spread else None)
