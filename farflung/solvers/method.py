"""A method is a filter on the tables of plan.py. Here the rows that it admits are run."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from farflung.core import limits
from farflung.core.arrays import Floats, Ints
from farflung.core.clock import Stop
from farflung.core.component import Steps, T
from farflung.core.memory import TooLarge
from farflung.core.search import Search
from farflung.core.status import StopReason
from farflung.core.subproblem import Subproblem
from farflung.core.term import Term
from farflung.errors import FallbackWarning, SolverError
from farflung.heuristics.tabu.search import THOROUGH, WARM_START, Effort, improve
from farflung.solvers import feasibility, native
from farflung.solvers.maxminmin.decision import Accept, Question
from farflung.solvers.maxsummin import bucket_lp
from farflung.solvers.mip import entry as mip
from farflung.solvers.plan import (
    BRANCH_AND_BOUND,
    DECOMPOSITIONS,
    MIP,
    MIP_FAILED,
    MIP_PROBE,
    PORTFOLIO,
    PROBES,
    RELAXATION,
    Job,
    Query,
    Row,
    admitted,
)
from farflung.solvers.scheduler import Task, interleave

if TYPE_CHECKING:
    from farflung.solvers.mip.prove import Declare


_REFUSED = "the analyst's variables refused too many selections"
_REFUSAL_ENTRIES = 2000  # of those variables, at which a refusal costs twice the least


@dataclass(frozen=True)
class Method:
    """A filter on the tables. With neither ``native`` nor ``mip`` it is a heuristic."""

    name: str
    native: bool = False
    mip: bool = False
    effort: Effort = WARM_START
    searches: bool = True  # False for a named heuristic, which runs as published
    formulation: tuple[Term, str] | None = None  # that the analyst chose
    declare: Declare | None = None
    successor: Method | None = None  # takes over what it honours, unless this one ends soon
    edit: str | None = None  # in words, one that keeps a model from the native search
    explains: bool = True  # whether a proof of infeasibility is narrowed down to some rules
    sharpens: bool = True  # False where an earlier solve's bound beats those that ignore the rules
    close_gap: Callable[[Search], None] | None = None  # for what a proof's tolerance leaves open

    @property
    def exact(self) -> bool:
        return self.native or self.mip

    @property
    def chosen(self) -> dict[Term, str]:
        return dict([self.formulation] if self.formulation else [])

    @property
    def aside(self) -> Method:
        """For Kuby's first stage and for explanations, which take the default formulations."""
        return replace(self, formulation=None)

    def label(self, search: Search) -> str:
        """``Result.method``: which engines ran."""
        if self.name == "mip":
            rows: list[Row[Any]] = [*BRANCH_AND_BOUND, *PROBES]
            ran = search.route.ran(*(row.component for row in rows))
            return "mip+native" if ran else "mip"
        if self.name in ("auto", "native"):
            return "native+mip" if any(step.columns for step in search.route.steps) else "native"
        return self.name

    def portfolio(self, search: Search, *, cold: bool = False) -> Steps[None]:
        """The proof, and what improves the incumbent and the bound meanwhile."""
        if self.successor and native.honours(search.instance):
            yield from self._handing_over(search, self.successor)
            if not search.memory.pop(_REFUSED, False):
                return
        job = Job(search, self)
        early = self.searches and not cold and (search.best is not None or not self.exact)
        tasks = [row.task(job) for row in admitted(job, PORTFOLIO if self.native or early else [])]
        proof = Task(self._prove_or_step_aside(search))
        if self.native:
            search.anytime, proof.due = True, bucket_lp.head_start(job.subject)
            yield from interleave(search, [proof, *tasks], lambda: search.closed)
            return
        if any(task.due == 0 for task in tasks):  # or else the problem is too small to need them
            with search.clock.share(0.5 if self.mip else 1.0):
                for _ in interleave(search, tasks, lambda: search.closed):
                    pass
        if self.mip and not search.closed and not (yield from proof.steps):
            yield from interleave(search, tasks, lambda: search.closed)

    def _handing_over(self, search: Search, successor: Method) -> Steps[None]:
        """A short trial of the MIP solver, and then the successor, for as long as it does well."""
        clock = search.clock
        clock.mip_allowance = mip.trial_allowance(search.instance.usable)
        try:
            with _until_solver_limit():
                if clock.mip_allowance:
                    yield from self._prove_or_step_aside(search)
        finally:
            clock.mip_allowance = math.inf
        if not search.proved:
            with _until_solver_limit(), _with_few_refusals(search):
                yield from successor.portfolio(search)

    def _prove_or_step_aside(self, search: Search) -> Steps[bool | None]:
        """None where the proof cannot be had in the memory or the time, but a better gap can."""
        try:
            if self.name != "line":
                native.require_room(search.instance)
            return (yield from self.prove(search))
        except TooLarge as error:
            if self.name != "auto" and not self.successor:
                raise
            search.route.remark = f"The proof is incomplete, as {str(error).partition('; ')[0]}."
            improve(sub := Subproblem.of(search), sub.incumbent, THOROUGH)
        except Stop as stop:
            if stop.reason == StopReason.NUMERICAL and not self.native:
                # Taken apart, the goal's terms no longer have to share HiGHS's digits.
                able = bool(native.honours(search.instance))
                return (yield from replace(self.aside, native=able, mip=not able).prove(search))
            if stop.reason != StopReason.TIME_LIMIT or not search.clock.remaining:
                raise
            search.clock.cut_short = True  # a model would not be built in the time that is left
        return None

    def prove(self, search: Search) -> Steps[bool]:
        """Close any search, or raise ``Stop``."""
        job = Job(search, self)
        if job.subject.n < job.subject.p:
            search.tighten()
        yield from self.relax(search)
        if not search.closed:
            row = next(admitted(job, DECOMPOSITIONS), None)
            yield from row.task(job).steps if row else self.finish(search)
        return True

    def relax(self, search: Search) -> Steps[None]:
        """The LP bound, and then a pause in which the caller may turn to a better branch."""
        job = Job(search, self)
        for row in admitted(job, [RELAXATION]):
            yield from row.task(job).steps
            yield

    def finish(self, search: Search) -> Steps[bool]:
        """Close a search that no decomposition takes apart."""
        job = Job(search, self)
        tree = next(admitted(job, BRANCH_AND_BOUND), None)
        if tree or (self.mip and mip.needs_cutoff(search.instance, self.chosen)):
            feasibility.find_incumbent(search, self.prove)
        if search.closed:
            return True
        if not tree:  # nothing could take over, so a failure is raised
            tasks = [MIP.task(job)] if self.mip and MIP.component.accepts(job.subject) else []
        else:
            tasks = [Task(_answering(tree.task(job).steps))]
            if (due := mip.due_beside_native(job.subject)) < math.inf and any(admitted(job, [MIP])):
                tasks.insert(0, Task(_if_promising(job), due=due))
        yield from interleave(search, tasks, lambda: search.closed)
        if not search.proved:
            search.give_up()
        return True

    def natively(self, search: Search) -> Steps[bool]:
        return replace(self, mip=False).finish(search)

    def decide(self, search: Search, question: Question, accept: Accept) -> Steps[bool | None]:
        """Whether an accepted selection exists; None if the question's work ran out first."""
        query = Query(search, self, question, accept)
        natives = [row.task(query) for row in admitted(query, PROBES)]
        tasks = [row.task(query) for row in admitted(query, [MIP_PROBE])]
        if natives:
            tasks = [replace(task, steps=_unless_failing(search, task.steps)) for task in tasks]
            tasks.append(Task(interleave(search, natives)))
        if not tasks:
            search.give_up()
        return (yield from interleave(search, tasks))


AUTO = Method("auto", native=True, mip=True)
NATIVE = Method("native", native=True)


@contextmanager
def _until_solver_limit() -> Iterator[None]:
    try:
        yield
    except Stop as stop:
        if stop.reason != StopReason.SOLVER_LIMIT:
            raise


@contextmanager
def _with_few_refusals(search: Search) -> Iterator[None]:
    """A native search sees the analyst's variables only at their bounds.

    So it stops, in favour of the MIP solver, once they have ruled out many of its selections.
    """
    complete, own = search.complete, search.instance.rows.own
    left = limits.MOST_REFUSALS / (1 + (own.matrix.nnz if own else 0) / _REFUSAL_ENTRIES)

    def counting(asking: Search, chosen: Ints, guess: Floats | None) -> Floats | None:
        nonlocal left
        assert complete
        if (values := complete(asking, chosen, guess)) is None and (left := left - 1) < 0:
            search.memory[_REFUSED] = True
            raise Stop(StopReason.SOLVER_LIMIT)
        return values

    search.complete = counting
    try:
        yield
    finally:
        search.complete = complete


def _answering(steps: Steps[Any]) -> Steps[bool]:
    yield from steps
    return True


def _if_promising(job: Job) -> Steps[bool | None]:
    if not mip.is_promising(job.subject):
        return None
    return (yield from _unless_failing(job.search, MIP.task(job).steps))


def _unless_failing(search: Search, steps: Steps[T]) -> Steps[T | None]:
    """The MIP solver drops out of a solve in which it fails, and the native search goes on."""
    try:
        return (yield from steps)
    except SolverError as error:
        warnings.warn(f"{error}; using the native search", FallbackWarning, stacklevel=2)
    except Stop as stop:
        if stop.reason != StopReason.NUMERICAL:
            raise
    search.memory[MIP_FAILED] = True
    return None
