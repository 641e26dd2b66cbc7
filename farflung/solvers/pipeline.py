"""What every solve does: Kuby's first stage, each objective by the plan, and a checked result."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from farflung.core.checks import unknown_name
from farflung.core.clock import attempt
from farflung.core.goal import Goal
from farflung.core.instance import NO_SITES, Instance, Selection
from farflung.core.search import Search
from farflung.core.status import Status, StopReason, ending
from farflung.core.subproblem import Subproblem
from farflung.criteria import Criterion, Measure, measures_in
from farflung.errors import InputError
from farflung.heuristics.starts import NAMES, Start, first_selection, is_heuristic
from farflung.heuristics.tabu.search import IDLE
from farflung.problem import Problem
from farflung.report.violations import violations
from farflung.result import Result
from farflung.solvers.advice import advice
from farflung.solvers.explanation import Explanation, explain
from farflung.solvers.maxminmin.decision import next_threshold
from farflung.solvers.maxminmin.first_stage import first_stage, has_first_stage
from farflung.solvers.method import Method
from farflung.solvers.packing.thinning import is_thinning
from farflung.solvers.plan import FIRST_BOUND, THINNING, WARM_STARTING, Job, Row, admitted
from farflung.solvers.scheduler import drain, interleave
from farflung.terms.spread_among import with_plain_spread
from farflung.terms.spreads import scores_of

StartArgument = Result | Iterable[Hashable] | str | None


@dataclass(frozen=True)
class Statement:
    """What is to be solved: a problem as it was stated, or as its model now stands."""

    problem: Problem
    instance: Instance
    widest_first: bool  # whether Kuby's first stage sets the separation
    remodelled: bool = False  # whether the goal is reported beside the problem's own objective
    then: tuple[Goal, ...] = ()  # the goals that break ties, in order
    measures: tuple[Measure, ...] = ()  # criteria to report beside the problem's

    @classmethod
    def of(cls, problem: Problem) -> "Statement":
        widest_first = problem.min_separation == "max"
        return cls(problem, problem._instance, widest_first, then=problem._goals[1:])

    @property
    def stages(self) -> list[Instance]:
        return [self.instance, *(replace(self.instance, goal=goal) for goal in self.then)]

    @property
    def plain(self) -> bool:
        """Whether it asks for one spread of a fixed number of sites, and nothing more."""
        named = isinstance(self.problem.objective, str)
        return named and not (self.instance.extra or self.remodelled or self.then)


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
    unsettled = None

    def steps() -> None:
        nonlocal unsettled
        begun = start
        if statement.widest_first and search.instance.most > 1:
            unsettled = StopReason.INTERRUPTED
            begun, unsettled = _settle_separation(search, method, start)
            if unsettled == StopReason.INTERRUPTED or search.best is None:
                if search.best is not None:
                    search.limit(search.instance.usable.bound())
                return
        if not statement.then:
            maximise(search, method, begun)
            return
        earlier, unsettled = unsettled, unsettled or StopReason.TIME_LIMIT
        later = _maximise_in_order(search, statement.then, method, begun)
        unsettled = earlier or later

    reason = attempt(steps, search.clock)
    if reason == StopReason.INTERRUPTED and search.best is None and not search.closed:
        unsettled = reason
        attempt(lambda: _greedy_in_haste(statement, search, start), search.clock)
    if search.start and start.positions is not None:
        broken = violations(search.instance.check(search.instance.locate(start.positions)))
        search.start = replace(search.start, broken=broken or search.start.broken)
    explanation = None
    if search.best is None and search.closed:
        explanation = Explanation("The rules leave too few sites; method='auto' says which rules.")
        if method.exact and method.explains:
            explanation = explain(search, search.instance, method.aside.prove)
    return conclude(statement, search, method, reason, unsettled, explanation)


def _greedy_in_haste(statement: Statement, search: Search, start: Start) -> None:
    """After Ctrl-C with no selection yet, as while compiling. This needs no kernel."""
    search.clock.limit = min(search.clock.limit, search.clock.elapsed + 1)
    if (sub := Subproblem.of(search)).instance.n < sub.instance.p:
        return
    if statement.widest_first and search.instance.most > 1:
        _settle_separation(search, Method("greedy", effort=IDLE, searches=False), start)
    else:
        given = NO_SITES if start.positions is None else sub.instance.locate(start.positions)
        first_selection(sub, given)
    search.limit(search.instance.usable.bound())


def maximise(search: Search, method: Method, start: Start) -> None:
    """One goal, through the stages of plan.py."""
    stated = search.instance
    if not method.formulation:  # which is that of a spread on the sites' own distances
        search.instance = with_plain_spread(stated)
    try:
        _maximise(search, method, start)
    finally:
        search.instance = stated


def _maximise(search: Search, method: Method, start: Start) -> None:
    job = Job(search, method, start)

    def run_stages(stages: list[list[Row[Job]]]) -> None:
        for rows in stages:
            drain(interleave(search, [row.task(job) for row in admitted(job, rows)]))

    if job.subject.n < job.subject.p:
        search.tighten()
        return
    run_stages(FIRST_BOUND)
    if thins := is_thinning(job.subject):
        run_stages(THINNING)
    if not thins or job.thinning.needs_general_search:
        run_stages(WARM_STARTING)
        if not search.closed:
            drain(method.portfolio(search, cold=start.source == "none"))
    if method.close_gap:
        method.close_gap(search)


def _maximise_in_order(
    search: Search, then: Sequence[Goal], method: Method, start: Start
) -> StopReason | None:
    """Each goal among the selections that tie on those before it. None if all are proved."""
    with search.clock.share(0.7):
        maximise(search, method, start)
    stage, proved, loose = search, search.proved, False
    for number, goal in enumerate(then, 1):
        if (best := stage.best) is None:
            break
        instance, own_values = stage.instance, stage.own_values
        rows = instance.rows.requiring(instance.goal, stage.value - stage.tie, "")
        stage = search.aside(replace(instance, goal=goal, rows=rows), gap=search.settings.gap)
        stage.offer(best, own_values)
        try:
            with search.clock.share(0.7 if number < len(then) else 1.0):
                maximise(stage, method, Start("given", instance.positions[best]))
        finally:
            if stage.best is not None:
                search.exchange(stage.best, stage.own_values)
        proved &= stage.proved and stage.best is not None
        loose |= not stage.within_tolerance
    return _ran_out(search) if not proved else StopReason.GAP if loose else None


def widest_separation(
    search: Search, method: Method, start: Start
) -> tuple[Search, StopReason | None]:
    """Kuby's first stage. It leaves some time, so that the second always improves on it."""
    instance = search.instance
    first = search.aside(first_stage(instance))

    def steps() -> None:
        with search.clock.share(0.8 if method.exact else 0.5):
            if has_first_stage(instance):
                begun = start if start.positions is not None else Start()
                maximise(first, method.aside, begun)
            else:
                _widen_step_by_step(first, instance, method)

    reason = attempt(steps, search.clock)
    return first, reason or (None if first.closed else _ran_out(search))


def _widen_step_by_step(first: Search, instance: Instance, method: Method) -> None:
    """Ask for a wider selection again and again, with the existing sites in view of the rules."""
    while not first.closed:
        wider = replace(instance, goal=Goal()).separated_by(next_threshold(Subproblem.of(first)))
        step = first.aside(wider)
        maximise(step, method.aside, Start())
        if step.best is None:
            if step.closed:
                first.tighten()
            return
        first.offer(step.best, step.own_values)


def _settle_separation(
    search: Search, method: Method, start: Start
) -> tuple[Start, StopReason | None]:
    """Put the largest separation into the search. A reason means that it is not proved largest."""
    first, reason = widest_separation(search, method, start)
    if first.best is None:
        if not reason:
            search.tighten()
        return start, reason
    search.instance = instance = search.instance.separated_by(first.value)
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
    method: Method,
    reason: StopReason | None,
    unsettled: StopReason | None,
    explanation: Explanation | None = None,
) -> Result:
    """The only way out for a solve. It recomputes the value and checks every rule once more.

    ``unsettled`` is why another stage has no proof, or ``GAP`` if it has one only to the gap.
    """
    problem, instance, now = statement.problem, search.instance, search.snapshot()
    value, bound = None if search.best is None else search.value, search.bound
    if unsettled not in (None, StopReason.GAP):
        bound = np.inf
    elif value is None and search.closed:
        bound = -np.inf
    unproved = reason or (unsettled if unsettled != StopReason.GAP else None) or _ran_out(search)
    end = ending(value, bound, unproved, gap=search.settings.gap, noise=2 * search.tie)
    loose = unsettled == StopReason.GAP and end["status"] == Status.OPTIMAL
    by_mip = method.name == "mip" or any(step.columns for step in search.route.steps)
    timed_out = end["stop_reason"] == StopReason.TIME_LIMIT
    result = Result(
        problem=problem,
        status=end["status"],
        stop_reason=StopReason.GAP if loose else end["stop_reason"],
        method=method.label(search),
        seconds=now.seconds,
        bound=now.bound,
        formulation=method.formulation[1] if method.formulation else None,
        solver=search.settings.solver_name if by_mip else None,
        min_separation=problem._reported_separation(instance),
        start=search.start,
        history=(*search.history, now),
        route=search.route.steps,
        explanation=search.route.remark or (advice(search, method) if timed_out else None),
    )
    if explanation:
        text, conflict, largest = explanation
        return replace(result, explanation=text, conflict=conflict, largest_separation=largest)
    if search.best is None:
        return result
    if broken := (selection := instance.check(search.best)).broken:
        raise AssertionError(f"a selection that breaks {broken} was kept; please report this")
    return replace(
        with_selection(result, statement, selection),
        gap=now.gap,
        model_objective=now.value if statement.remodelled else None,
        guarantee=search.guarantee if statement.plain and not instance.has_rules else None,
    )


def with_selection(result: Result, statement: Statement, selection: Selection) -> Result:
    """Fill in a selection, with the value of each objective and criterion."""
    problem = statement.problem

    def value_of(criterion: Criterion) -> float:
        return selection.score(problem._goal(criterion)) + 0.0  # never -0

    named: dict[str, Measure] = {}
    for measure in measures_in([*problem._measures, *statement.measures]):
        named[f"{measure} #{len(named) + 1}" if str(measure) in named else str(measure)] = measure
    criteria = {name: value_of(measure) for name, measure in named.items()}
    values = tuple(map(value_of, problem._stages))
    return replace(
        result,
        selected=problem.sites._labels_at(selection.positions),
        value=values[0],
        values=values,
        criteria=criteria,
        scores=scores_of(selection),
        _distances=frozenset(name for name, measure in named.items() if measure._is_distance),
    )
