"""The steps that every solve takes: separation, warm start, bound, proof, and a checked result."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from farflung.core.arrays import Ints
from farflung.core.checks import unknown_name
from farflung.core.clock import Stop, attempt
from farflung.core.goal import Goal
from farflung.core.goal_bounds import goal_bound
from farflung.core.instance import NO_SITES, Instance, Verdict
from farflung.core.search import Search
from farflung.core.status import Status, StopReason
from farflung.core.subproblem import Subproblem
from farflung.criteria import Criterion, Measure, measures_in
from farflung.errors import InputError
from farflung.heuristics.starts import NAMES, Start, begin, first_selection, is_heuristic
from farflung.heuristics.tabu import IDLE, THOROUGH, WARM_START, Effort
from farflung.problem import Problem
from farflung.result import Result
from farflung.solvers.explanation import Explanation, explain
from farflung.solvers.feasibility import Prove
from farflung.solvers.native.loading import load_kernels
from farflung.solvers.spacing.chain_lp import suits_chains
from farflung.solvers.spacing.climb import can_climb
from farflung.solvers.spacing.field import is_wide
from farflung.solvers.thinning.step import is_thinning, thin
from farflung.solvers.threshold import next_threshold
from farflung.solvers.turns import Turns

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


@dataclass(frozen=True)
class Method:
    """How each step is taken. A heuristic has no proofs."""

    name: str
    prove: Prove | None = None
    prove_aside: Prove | None = None  # for Kuby's first stage and for explanations
    effort: Effort = WARM_START
    repair: Callable[[Search, Ints], None] | None = None
    formulation: str | None = None
    close_gap: Prove | None = None  # for what the tolerance of a proof leaves open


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
        for spread in search.instance.spreads if method.prove else ():
            load_kernels(spread)
        if statement.widest_first and search.instance.most > 1:
            unsettled = StopReason.INTERRUPTED
            begun, unsettled = _settle_separation(search, method, start)
            if unsettled == StopReason.INTERRUPTED or search.best is None:
                return
        if not statement.then:
            maximise(search, method, begun)
            return
        first_stage, unsettled = unsettled, unsettled or StopReason.TIME_LIMIT
        later = _maximise_in_order(search, statement.then, method, begun)
        unsettled = first_stage or later

    reason = attempt(steps, search.clock)
    if reason == StopReason.INTERRUPTED and search.best is None and not search.closed:
        unsettled = reason
        attempt(lambda: _greedy_in_haste(statement, search, start), search.clock)
    explanation = None
    if search.best is None and search.closed:
        explanation = Explanation("The rules leave too few sites; method='auto' says which rules.")
        if method.prove_aside:
            explanation = explain(search, search.instance, method.prove_aside)
    return conclude(statement, search, reason, unsettled, method.formulation, explanation)


def _greedy_in_haste(statement: Statement, search: Search, start: Start) -> None:
    """After Ctrl-C with no selection yet, as while compiling. This needs no kernel."""
    search.clock.limit = min(search.clock.limit, search.clock.elapsed + 1)
    if statement.widest_first and search.instance.most > 1:
        _settle_separation(search, Method(search.method, effort=IDLE), start)
    elif (sub := Subproblem.of(search)).instance.n >= sub.instance.p:
        given = NO_SITES if start.positions is None else sub.instance.locate(start.positions)
        first_selection(sub, given)
    search.limit(goal_bound(search.instance.usable))


def maximise(search: Search, method: Method, start: Start) -> None:
    """One goal: a first bound, the heuristics, a better bound, and the proof in turns."""
    sub = Subproblem.of(search)
    if sub.instance.n < sub.instance.p:
        search.tighten()
        return
    search.limit(goal_bound(sub.instance))
    if is_thinning(sub.instance) and thin(sub, start, method.prove):
        if method.close_gap:
            method.close_gap(search)
        return
    searches = method.prove is not None or method.effort == THOROUGH  # unlike a named heuristic
    wide = searches and start.source != "none" and is_wide(sub.instance)
    effort = method.effort
    if wide and can_climb(sub.instance):
        effort = WARM_START if sub.instance.has_rules else IDLE
    begin(search, start, effort, method.repair, share=0.5 if method.prove else 0.9)
    if search.best is not None and not search.closed:
        search.limit(goal_bound(sub.instance, sub.incumbent, search.clock.check))
    pauses = method.prove is not None and method.name != "mip"  # HiGHS cannot pause
    # Without a selection the chains only wait, while HiGHS may soon show that there is none.
    warmed = method.prove is not None and start.source != "none" and search.best is not None
    chains = (pauses or warmed) and suits_chains(sub.instance)
    turns = Turns(sub, beside_passes=pauses, chains=chains)
    if (wide or chains) and not pauses:
        with search.clock.share(0.5 if method.prove else 1.0):
            turns.play_out()
    turns.lead()
    if method.prove and not search.closed:
        search.interlude = turns.catch_up if pauses else None
        try:
            method.prove(search)
        except Stop as stop:
            if stop.reason == StopReason.TIME_LIMIT and search.clock.remaining:
                turns.play_out()  # a model would not have been built in the time that is left
            raise
        finally:
            search.interlude = None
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
    first = search.aside(instance.for_separation())

    def steps() -> None:
        with search.clock.share(0.8 if method.prove else 0.5):
            if instance.has_first_stage:
                begun = start if start.positions is not None else Start()
                maximise(first, replace(method, prove=method.prove_aside), begun)
            else:
                _widen_step_by_step(first, instance, method)

    reason = attempt(steps, search.clock)
    return first, reason or (None if first.closed else _ran_out(search))


def _widen_step_by_step(first: Search, instance: Instance, method: Method) -> None:
    """Ask for a wider selection again and again, with the existing sites in view of the rules."""
    while not first.closed:
        wider = replace(instance, goal=Goal(), separation=next_threshold(Subproblem.of(first)))
        step = first.aside(wider)
        maximise(step, replace(method, prove=method.prove_aside), Start())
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
    if search.proved and unsettled in (None, StopReason.GAP):
        status = Status.INFEASIBLE if search.best is None else Status.OPTIMAL
        loose = search.best is not None and (unsettled or not search.within_tolerance)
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
    return replace(
        with_selection(result, statement, search.best, verdict),
        gap=now.gap,
        model_objective=now.value if statement.remodelled else None,
        guarantee=search.guarantee if statement.plain and not instance.has_rules else None,
    )


def with_selection(result: Result, statement: Statement, chosen: Ints, verdict: Verdict) -> Result:
    """Fill in a selection, with the value of each objective and criterion."""
    problem = statement.problem
    positions = statement.instance.positions[chosen]

    scores = dict(verdict.scores)

    def value_of(criterion: Criterion) -> float:
        goal = problem._goal(criterion)
        for spread in goal.terms:
            if isinstance(spread, str) and spread not in scores:
                scores.update(statement.instance.aiming_at(spread).check(chosen).scores)
        terms = {
            term: scores[term] if isinstance(term, str) else term.value(positions)
            for term in goal.terms
        }
        return goal.value(terms, chosen) + 0.0  # never -0

    criteria: dict[str, float] = {}
    for measure in measures_in([*problem._measures, *statement.measures]):
        name = str(measure) if str(measure) not in criteria else f"{measure} #{len(criteria) + 1}"
        criteria[name] = value_of(measure)
    values = tuple(map(value_of, problem._stages))
    return replace(
        result,
        selected=problem.sites._labels_at(positions),
        value=values[0],
        values=values,
        criteria=criteria,
        scores=scores if np.isfinite(scores["maxminmin"]) else {},
    )
