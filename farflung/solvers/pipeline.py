"""The steps that every solve takes: separation, warm start, bound, proof, and a checked result."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace

from farflung.core.arrays import Ints
from farflung.core.checks import unknown_name
from farflung.core.clock import attempt
from farflung.core.instance import Instance
from farflung.core.search import Search
from farflung.core.simple_bounds import cheap_bound, diameter_bound
from farflung.core.status import Status, StopReason
from farflung.core.subproblem import Subproblem
from farflung.errors import InputError
from farflung.heuristics.starts import NAMES, Start, begin, is_heuristic
from farflung.heuristics.tabu import WARM_START, Effort
from farflung.problem import Problem
from farflung.result import Result
from farflung.solvers.boxes import maxminmin_search
from farflung.solvers.explanation import Explanation, explain
from farflung.solvers.native.loading import load_kernels
from farflung.solvers.threshold import Probe

StartArgument = Result | Iterable[Hashable] | str | None


@dataclass(frozen=True)
class Statement:
    """What is to be solved: a problem as it was stated, or as its model now stands."""

    problem: Problem
    instance: Instance
    widest_first: bool  # whether Kuby's first stage sets the separation
    remodelled: bool = False  # whether the goal is reported beside the problem's own objective

    @classmethod
    def of(cls, problem: Problem) -> "Statement":
        return cls(problem, problem._instance, problem.min_separation == "max")


@dataclass(frozen=True)
class Method:
    """How each step is taken. A heuristic has neither probe nor proof."""

    name: str
    probe: Probe | None = None
    prove: Callable[[Search], None] | None = None
    effort: Effort = WARM_START
    repair: Callable[[Search, Ints], None] | None = None
    formulation: str | None = None


def checked_problem(problem: object) -> Problem:
    if not isinstance(problem, Problem):
        mend = "its own solve()" if hasattr(problem, "solve") else "Problem(sites, p)"
        raise InputError(f"expected a Problem, not {type(problem).__name__}; use {mend}")
    return problem


def read_start(problem: Problem, start: StartArgument) -> Start:
    sites = problem.sites
    if start is None:
        return Start()
    if isinstance(start, str):
        if not is_heuristic(name := start.strip().lower()) and name != "none":
            raise unknown_name("start", start, (*NAMES, "none"))
        return Start(name)
    if isinstance(start, Result):
        start = [label for label in start.selected if label in sites._position_of]
    positions = sites._positions(start, "start")
    return Start("given", positions) if len(positions) else Start()


def run(statement: Statement, search: Search, method: Method, start: Start) -> Result:
    """Take a new search of the statement's instance to its result."""
    search.method, unsettled = method.name, None

    def steps() -> None:
        nonlocal unsettled
        begun = start
        if method.probe:
            load_kernels(search.instance.objective)
        if statement.widest_first and search.instance.most > 1:
            unsettled = StopReason.INTERRUPTED
            begun, unsettled = _settle_separation(search, method, start)
            if unsettled == StopReason.INTERRUPTED or search.best is None:
                return
        maximise(search, method, begun)

    reason = attempt(steps, search.clock)
    explanation = None
    if search.best is None and search.closed and method.probe:
        explanation = explain(search, search.instance, method.probe)
    return conclude(statement, search, reason, unsettled, method.formulation, explanation)


def maximise(search: Search, method: Method, start: Start) -> None:
    """One goal: a first bound, the heuristics, a better bound, and the proof."""
    sub = Subproblem.of(search)
    if sub.instance.n < sub.instance.p:
        search.tighten()
        return
    search.limit(diameter_bound(sub.instance))
    begin(search, start, method.effort, method.repair, share=0.5 if method.prove else 0.9)
    if search.best is not None and not search.closed:
        search.limit(cheap_bound(sub.instance, sub.incumbent, search.clock.check))
    if method.prove and not search.closed:
        method.prove(search)


def widest_separation(
    search: Search, method: Method, start: Start
) -> tuple[Search, StopReason | None]:
    """Kuby's first stage. It leaves some time, so that the second always improves on it."""
    first, probe = search.aside(search.instance.for_separation()), method.probe

    def prove(stage: Search) -> None:
        if probe:
            maxminmin_search(Subproblem.of(stage), probe)

    def steps() -> None:
        with search.clock.share(0.8 if probe else 0.5):
            begun = start if start.positions is not None else Start()
            maximise(first, replace(method, prove=prove if probe else None), begun)

    reason = attempt(steps, search.clock)
    return first, reason or (None if first.closed else _ran_out(search))


def _settle_separation(
    search: Search, method: Method, start: Start
) -> tuple[Start, StopReason | None]:
    """Put the largest separation into the search. A reason means that it is not proved largest."""
    first, reason = widest_separation(search, method, start)
    if first.best is None:
        if not reason:
            search.tighten()
        return start, reason
    search.instance = instance = replace(search.instance, separation=first.value)
    if start.positions is not None:
        search.offer(instance.locate(start.positions))
    if search.offer(first.best, first.own_values) and start.source != "none":
        start = Start("first stage", instance.positions[first.best])
    return start, reason


def _ran_out(search: Search) -> StopReason:
    return StopReason.TIME_LIMIT if search.clock.cut_short else StopReason.FINISHED


def conclude(
    statement: Statement,
    search: Search,
    reason: StopReason | None,
    unsettled: StopReason | None,
    formulation: str | None = None,
    explanation: Explanation | None = None,
) -> Result:
    """The only way out for a solve. It recomputes the value and checks every rule once more."""
    problem, instance, now = statement.problem, search.instance, search.snapshot()
    if search.proved and not unsettled:
        status = Status.INFEASIBLE if search.best is None else Status.OPTIMAL
        loose = search.best is not None and not search.within_tolerance
        stop_reason = StopReason.GAP if loose else StopReason.PROVED
    else:
        status = Status.UNKNOWN if search.best is None else Status.FEASIBLE
        stop_reason = reason or unsettled or _ran_out(search)
    result = Result(
        problem=problem,
        status=status,
        stop_reason=stop_reason,
        method=search.method,
        seconds=now.seconds,
        bound=now.bound,
        formulation=formulation,
        min_separation=problem._reported_separation(instance),
        start=search.start,
        history=(*search.history, now),
    )
    if explanation:
        text, conflict, largest = explanation
        return replace(result, explanation=text, conflict=conflict, largest_separation=largest)
    if search.best is None:
        return result
    verdict = instance.check(search.best)
    if verdict.broken:
        raise AssertionError(
            f"a selection that breaks {verdict.broken} was kept; please report this"
        )
    unruled = not (instance.has_rules or statement.remodelled)
    return replace(
        result,
        selected=problem.sites._labels_at(instance.positions[search.best]),
        value=verdict.scores[problem.objective],
        scores=verdict.scores,
        gap=now.gap,
        model_objective=now.value if statement.remodelled else None,
        guarantee=search.guarantee if unruled else None,
    )
