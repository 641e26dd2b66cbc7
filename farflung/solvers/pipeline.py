"""The steps that every solve takes: separation, warm start, bound, proof, and a checked result."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, replace

from farflung.core.arrays import Ints
from farflung.core.checks import unknown_name
from farflung.core.clock import Stop
from farflung.core.search import Search
from farflung.core.simple_bounds import cheap_bound, diameter_bound
from farflung.core.status import Status, StopReason
from farflung.core.tolerances import PROOF_TOLERANCE
from farflung.errors import InputError
from farflung.heuristics.starts import NAMES, Start, begin, is_heuristic
from farflung.heuristics.tabu import WARM_START, Effort
from farflung.problem import Problem
from farflung.result import Result
from farflung.solvers.boxes import maxminmin_search
from farflung.solvers.feasibility import Explanation, explain
from farflung.solvers.native.loading import load_kernels
from farflung.solvers.threshold import Probe

StartArgument = Result | Iterable[Hashable] | str | None


@dataclass(frozen=True)
class Route:
    """How a method goes about each step. A heuristic has neither probe nor proof."""

    method: str
    probe: Probe | None = None
    prove: Callable[[Search], None] | None = None
    effort: Effort = WARM_START
    repair: Callable[[Search, Ints], None] | None = None
    formulation: str | None = None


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


def attempt(steps: Callable[[], None]) -> StopReason | None:
    try:
        steps()
    except Stop as stop:
        return stop.reason
    except KeyboardInterrupt:
        return StopReason.INTERRUPTED
    return None


def _search(search: Search, route: Route, start: Start) -> None:
    usable = search.instance.usable
    if usable.n < usable.p:
        search.tighten_beyond_cutoff()
        return
    search.tighten(diameter_bound(usable))
    with search.clock.share(0.5 if route.prove else 0.9):
        begin(search, start, route.effort, route.repair)
    if search.best is not None and not search.closed:
        search.tighten(cheap_bound(usable, search.incumbent_in(usable), search.clock.check))
    if route.prove and not search.closed:
        route.prove(search)


def widest_separation(
    search: Search, route: Route, start: Start
) -> tuple[Search, StopReason | None]:
    """Kuby's first stage. It leaves some time, so that the second always improves on it."""
    first, probe = search.aside(search.instance.for_separation()), route.probe

    def prove(stage: Search) -> None:
        if probe:
            maxminmin_search(stage, stage.instance.usable, probe)

    def steps() -> None:
        with search.clock.share(0.8 if probe else 0.5):
            begun = start if start.positions is not None else Start()
            _search(first, replace(route, prove=prove if probe else None), begun)

    reason = attempt(steps)
    if not reason and not first.closed:
        reason = StopReason.TIME_LIMIT if search.clock.cut_short else StopReason.FINISHED
    return first, reason


def settle_separation(
    search: Search, route: Route, start: Start
) -> tuple[Start, StopReason | None]:
    """Put the largest separation into the search. A reason means that it is not proved largest."""
    first, reason = widest_separation(search, route, start)
    if first.best is None:
        if not reason:
            search.tighten_beyond_cutoff()
        return start, reason
    search.instance = instance = replace(search.instance, separation=first.value)
    if start.positions is not None:
        search.offer(instance, instance.locate(start.positions))
    if search.offer(instance, first.best, first.own_values) and start.source != "none":
        start = Start("first stage", instance.positions[first.best])
    return start, reason


def run(problem: Problem, search: Search, route: Route, start: Start, *, two_stage: bool) -> Result:
    search.method, unsettled = route.method, None

    def steps() -> None:
        nonlocal unsettled
        begun = start
        if route.probe:
            load_kernels(search.instance.objective)
        if two_stage and search.instance.p > 1:
            unsettled = StopReason.INTERRUPTED
            begun, unsettled = settle_separation(search, route, start)
            if unsettled == StopReason.INTERRUPTED or search.best is None:
                return
        _search(search, route, begun)

    reason, explanation = attempt(steps), None
    if search.best is None and search.closed and route.probe:
        explanation = explain(search, search.instance, route.probe)
    return conclude(problem, search, reason, unsettled, route.formulation, explanation)


def conclude(
    problem: Problem,
    search: Search,
    reason: StopReason | None,
    unsettled: StopReason | None,
    formulation: str | None,
    explanation: Explanation | None,
) -> Result:
    """The only way out for a solve. It recomputes the value and checks every rule once more."""
    instance, now, proved = search.instance, search.snapshot(), search.proved and not unsettled
    if proved:
        loose = search.best is not None and search.bound - search.value > PROOF_TOLERANCE * abs(
            search.value
        )
        status = Status.INFEASIBLE if search.best is None else Status.OPTIMAL
        stop_reason = StopReason.GAP if loose else StopReason.PROVED
    else:
        status = Status.UNKNOWN if search.best is None else Status.FEASIBLE
        ended = StopReason.TIME_LIMIT if search.clock.cut_short else StopReason.FINISHED
        stop_reason = reason or unsettled or ended
    result = Result(
        problem=problem,
        status=status,
        stop_reason=stop_reason,
        method=search.method,
        seconds=now.seconds,
        bound=now.bound,
        formulation=formulation,
        min_separation=instance.separation if instance.separated else None,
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
    return replace(
        result,
        selected=problem.sites._labels_at(instance.positions[search.best]),
        value=verdict.scores[instance.objective],
        scores=verdict.scores,
        gap=now.gap,
        model_objective=now.value if search.sense else None,
        guarantee=None
        if problem._instance.has_rules or problem.min_separation
        else search.guarantee,
    )


def checked_problem(problem: object) -> Problem:
    if not isinstance(problem, Problem):
        mend = "its own solve()" if hasattr(problem, "solve") else "Problem(sites, p)"
        raise InputError(f"expected a Problem, not {type(problem).__name__}; use {mend}")
    return problem
