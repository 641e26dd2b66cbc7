"""The plan: every choice of algorithm, as tables.

A row names a component, says for which methods it is meant, and starts it. The component's own
``accepts`` says which problems it takes. method.py reads the tables, and scheduler.py shares
the work among the rows that remain.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

from farflung.core.component import Component, Role, Steps, only_if
from farflung.core.instance import Instance
from farflung.core.search import Search
from farflung.core.subproblem import Subproblem
from farflung.heuristics import line
from farflung.heuristics.greedy import greedy_by_rules
from farflung.heuristics.starts import Start, WarmStarter
from farflung.heuristics.tabu.search import (
    BRIEF,
    IDLE,
    POLISH,
    TABU_SEARCH,
    WARM_START,
    Effort,
    needs_thresholds,
)
from farflung.solvers import counts, incumbents, intervals, native, set_cover, threshold_tabu
from farflung.solvers.maxminmin import (
    annealing,
    assignment,
    box_decision,
    clique_cover,
    clique_lp,
    clustering,
    lagrangian,
    quotas,
    residual,
)
from farflung.solvers.maxminmin.decision import Accept, Question
from farflung.solvers.maxminsum import regions
from farflung.solvers.maxsummin import branch_and_price, bucket_lp, volume
from farflung.solvers.maxsumsum import search as maxsumsum
from farflung.solvers.mip import entry as mip
from farflung.solvers.packing import search as packing
from farflung.solvers.packing import thinning
from farflung.solvers.scheduler import Task, once
from farflung.solvers.services import additive, marginal_search
from farflung.solvers.services import lagrangian as demand_bound
from farflung.terms.maxminmin import MAXMINMIN

if TYPE_CHECKING:
    from farflung.solvers.method import Method


@dataclass(frozen=True, eq=False)
class Job:
    """One maximisation by one method, with the state that its components share."""

    search: Search
    method: Method
    start: Start = Start()  # noqa: RUF009

    @cached_property
    def sub(self) -> Subproblem:
        return Subproblem.of(self.search)

    @property
    def subject(self) -> Instance:
        return self.sub.instance

    @cached_property
    def starter(self) -> WarmStarter:
        return WarmStarter(self.sub, self.start, share=0.5 if self.method.exact else 0.9)

    @cached_property
    def thinning(self) -> thinning.Thinning:
        return thinning.Thinning(self.sub, self.method.prove if self.method.exact else None)


class Query(NamedTuple):
    """One of maxminmin's decision problems, put to one method."""

    search: Search
    method: Method
    subject: Question
    accept: Accept


J = TypeVar("J", Job, Query)


@dataclass(frozen=True)
class Row(Generic[J]):
    component: Component
    when: Callable[[J], object]  # the methods, and the state of the search, that it is meant for
    start: Callable[[J], Task[Any] | Steps[Any]]

    def task(self, job: J) -> Task[Any]:
        task = started if isinstance(started := self.start(job), Task) else Task(started)
        task.steps = job.search.route.recorded(self.component, task.steps)
        return task


def _always(_: Job) -> bool:
    return True


def _exact(job: Job) -> bool:
    return job.method.exact


def _native(job: Job | Query) -> bool:
    return job.method.native


def _mip(job: Job | Query) -> bool:
    return job.method.mip and MIP_FAILED not in job.search.memory


def _warm(job: Job) -> bool:
    return job.start.source != "none"


def _decomposes(job: Job) -> bool:
    """Whether decompositions may run: yes, unless the analyst named one MIP for maxminmin."""
    term, name = job.method.formulation or (None, "")
    single = term is MAXMINMIN and term.formulations[name].single_mip
    return not (single and MAXMINMIN in job.subject.terms) or job.search.any_will_do


def _tabu_effort(job: Job) -> Effort:
    """Where annealing follows at once, tabu search need only meet the rules."""
    if job.method.searches and annealing.starts_at_once(job.subject):
        return WARM_START if job.subject.has_rules else IDLE
    if job.method.native and incumbents.proof_is_quick(job.subject):
        return POLISH if job.subject.goal.only is MAXMINMIN else BRIEF
    return job.method.effort


def _unrelaxed(job: Job) -> bool:
    """Where the whole problem is one MIP without terms, that MIP solves the same LP first."""
    search = job.search
    split = search.relays or bool(job.subject.terms)
    return _mip(job) and split and search.relaxed is None and not search.closed


def _sharpen(sub: Subproblem) -> None:
    sub.search.limit(sub.instance.bound(sub.incumbent))


def _by_rules(job: Job) -> None:
    with job.search.clock.share(0.8):
        job.starter.grow_by(lambda _: greedy_by_rules(job.sub))


def _bound_demand(job: Job) -> None:
    with job.search.clock.share(0.8):
        demand_bound.tighten(job.sub)


SIMPLE_BOUND = Component("simple bound", Role.BOUND)
POTENTIAL_BOUND = Component("potential and geometric bounds", Role.BOUND)
CONSTRUCTION = Component("construction", Role.PRIMAL)
RULE_GREEDY = Component(
    "greedy by a rule", Role.PRIMAL, lambda instance: only_if(len(instance.rows), "no row binds")
)
MIP_FAILED = "the MIP solver failed"

# fmt: off
# The stages of a maximisation, in order. The rows of one stage run side by side.
FIRST_BOUND: list[list[Row[Job]]] = [
    [Row(SIMPLE_BOUND, _always, lambda job: once(job.search.limit, job.subject.bound()))],
]
THINNING: list[list[Row[Job]]] = [
    [Row(thinning.GREEDY, _warm, lambda job: once(job.starter.grow_by, job.thinning.fill))],
    [
        Row(thinning.ANNEALING, _always, lambda job: job.thinning.anneal()),
        Row(thinning.CLIQUE_BOUND, _always, lambda job: job.thinning.bound()),
        Row(thinning.DECOMPOSITION, _exact, lambda job: job.thinning.solve_components()),
    ],
    [Row(thinning.SAMPLING, lambda job: job.thinning.needs_sampling,
         lambda job: once(job.thinning.sample))],
    [Row(thinning.RELAXED_RULES, lambda job: job.thinning.needs_multipliers,
         lambda job: once(job.thinning.relax_rules))],
]
RELAXATION: Row[Job] = Row(mip.RELAXATION, _unrelaxed, lambda job: once(mip.relax, job.search))
WARM_STARTING: list[list[Row[Job]]] = [
    [Row(CONSTRUCTION, _warm, lambda job: once(job.starter.construct))],
    [Row(RULE_GREEDY, lambda job: job.starter.wants_improving and job.search.best is None,
         lambda job: once(_by_rules, job))],
    [Row(TABU_SEARCH, lambda job: job.starter.wants_improving,
         lambda job: once(job.starter.improve, _tabu_effort(job)))],
    [Row(threshold_tabu.COMPONENT, lambda job: job.starter.wants_improving,
         lambda job: once(job.starter.repair_by,
                          partial(threshold_tabu.explore, job.method.effort)))],
    [RELAXATION],
    [Row(mip.NEIGHBOURHOODS, lambda job: job.starter.wants_repair,
         lambda job: once(job.starter.repair_by, mip.repair))],
    [Row(POTENTIAL_BOUND,
         lambda job: job.method.sharpens and job.search.best is not None and not job.search.closed,
         lambda job: once(_sharpen, job.sub))],
    [Row(demand_bound.COMPONENT, lambda job: job.search.best is not None and not job.search.closed,
         lambda job: once(_bound_demand, job))],
]
# Last, these run beside the proof, or before one that cannot pause.
PORTFOLIO: list[Row[Job]] = [
    Row(incumbents.ITERATED_TABU, lambda job: not annealing.replaces_tabu_search(job.sub),
        lambda job: incumbents.task(job.sub)),
    Row(annealing.COMPONENT, _always, lambda job: annealing.task(job.sub, job.method.native)),
    Row(clique_lp.COMPONENT,
        lambda job: not (job.method.native and residual.suits_aspiration(job.subject)),
        lambda job: clique_lp.task(job.sub)),
    Row(quotas.BOUND, _native, lambda job: quotas.task(job.sub, job.method.decide)),
    Row(bucket_lp.COMPONENT, _exact, lambda job: bucket_lp.task(job.sub)),
]

# The proof is the first of these that accepts. Each hands its parts back to ``Method.prove``.
DECOMPOSITIONS: list[Row[Job]] = [
    Row(line.COMPONENT, lambda job: job.method.name == "line",
        lambda job: once(line.prove, job.search)),
    Row(counts.COMPONENT, _always,
        lambda job: counts.by_count(job.search, job.method.prove, job.method.relax)),
    Row(additive.COMPONENT, lambda job: _decomposes(job) and additive.holds(job.search),
        lambda job: additive.prove(job.search, job.method.prove)),
    Row(clustering.THRESHOLD_SEARCH, _decomposes,
        lambda job: clustering.prove(job.sub, job.method.decide, native=job.method.native)),
    Row(intervals.COMPONENT, lambda job: _decomposes(job) or needs_thresholds(job.subject),
        lambda job: intervals.by_thresholds(job.search, job.method.prove)),
    Row(set_cover.COMPONENT, lambda job: job.search.relays,
        lambda job: set_cover.prove(job.sub, job.method.finish)),
    Row(box_decision.COMPONENT, lambda job: job.search.relays,
        lambda job: box_decision.prove(job.sub, job.method.decide)),
]
# If none does, the first of these, with the MIP beside it.
BRANCH_AND_BOUND: list[Row[Job]] = [
    Row(native.SINGLE_SITE, _native, lambda job: once(native.try_each_site, job.sub)),
    Row(branch_and_price.COMPONENT, _native, lambda job: branch_and_price.prove(job.sub)),
    Row(volume.COMPONENT, _native, lambda job: volume.prove(job.sub)),
    Row(regions.COMPONENT, _native, lambda job: regions.prove(job.sub)),
    Row(maxsumsum.COMPONENT, _native, lambda job: maxsumsum.prove(job.sub)),
    Row(marginal_search.COMPONENT,
        lambda job: _native(job) and (marginal_search.is_meant_for(job.subject) or not _mip(job)),
        lambda job: marginal_search.prove(job.sub)),
    Row(native.RULE_SEARCH, _native, lambda job: native.by_rule(job.search, job.method.natively)),
    Row(packing.COMPONENT, _native, lambda job: packing.prove(job.sub)),
]
MIP: Row[Job] = Row(
    mip.PROOF, _mip, lambda job: once(mip.prove, job.search, job.method.chosen, job.method.declare)
)

# These race for the answer to each of maxminmin's decision problems, with the MIP beside them.
PROBES: list[Row[Query]] = [
    Row(clique_cover.COMPONENT, _native,
        lambda q: clique_cover.probe(q.search, q.subject, q.accept)),
    Row(assignment.COMPONENT, _native, lambda q: assignment.task(q.search, q.subject, q.accept)),
    Row(lagrangian.FIXED_COUNT, _native, lambda q: lagrangian.task(q.search, q.subject, q.accept)),
    Row(lagrangian.FREE_COUNT, _native,
        lambda q: lagrangian.probe_free_count(q.search, q.subject, q.accept)),
]
MIP_PROBE: Row[Query] = Row(
    mip.PROBE, lambda q: _mip(q) and (not q.method.native or mip.may_win(q.subject)),
    lambda q: mip.probe_task(q.search, q.subject, q.accept, alone=not q.method.native),
)
# fmt: on


def admitted(job: J, rows: Iterable[Row[J]]) -> Iterator[Row[J]]:
    """The rows that are meant for a job and accept it. With ``log``, each says why it declines."""
    logs = job.search.settings.log and job.search.origin is None and isinstance(job, Job)
    for row in (row for row in rows if row.when(job)):
        accepted = row.component.accepts(job.subject)
        if logs:
            verdict = "accepts" if accepted else f"declines, as {accepted}"
            print(f"farflung: {row.component.name} {verdict}", file=sys.stderr)
        if accepted:
            yield row
