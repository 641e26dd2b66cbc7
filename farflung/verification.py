"""A second opinion on a result: a MIP solver is asked whether any selection beats it.

Nothing here comes from the searches. No site is dropped or fixed, and no bound of theirs is used.
Shared with them are the reading of a problem or a model into rows, the checker ``Instance.check``,
each term's complete formulation or its rows at a threshold, and the solver's driver. The solver's
word is taken for "nothing is better". A selection and its value are recomputed from the data.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, cast

import numpy as np
from scipy import sparse

from farflung.core.arrays import Floats, Ints, in_blocks, indicator
from farflung.core.clock import Clock, Stop, attempt, heed_clock, heeding
from farflung.core.goal import Goal
from farflung.core.instance import NO_SITES, Instance
from farflung.core.memory import require_memory
from farflung.core.rows import Rows
from farflung.core.search import Settings
from farflung.core.status import Status, StopReason
from farflung.core.tolerances import HIGHS_DIGITS, HIGHS_ZERO, PROOF_TOLERANCE, TIE
from farflung.errors import InputError
from farflung.models.linear import LinearModel, Lowered
from farflung.models.separation import goal_model, marked_for_scaling, with_term
from farflung.problem import Problem
from farflung.report.summary import STOPS, amount, printable
from farflung.report.violations import OWN_ROWS, violations
from farflung.result import Result
from farflung.solvers.mip.export import checked_path, write_model
from farflung.solvers.mip.options import STRICT, check_solver
from farflung.solvers.mip.runner import Outcome, Runner
from farflung.solvers.mip.scaling import Scaling
from farflung.terms.bottleneck import Bottleneck, bottlenecks_in
from farflung.terms.maxminmin import MAXMINMIN
from farflung.terms.maxsumsum import MAXSUMSUM

if TYPE_CHECKING:
    from farflung.model import Model

_MOST_EXCLUSIONS = 200  # selections that the solver may overrate before the question is left open


@dataclass(frozen=True)
class Opinion:
    """``better`` holds the labels of a selection that refutes the claim, if there is one."""

    verdict: Literal["confirmed", "refuted", "open"]
    explanation: str
    better: tuple[Hashable, ...] | None = None

    def __str__(self) -> str:
        better = f"\nbetter: {', '.join(map(str, self.better))}" if self.better else ""
        return f"{self.verdict}: {printable(self.explanation)}{better}"


class Question(NamedTuple):
    """Does a selection obey the instance's rules, and give its goal more than ``target``?"""

    instance: Instance
    target: float
    wanted: str  # such a selection, in words


def verify(
    subject: Problem | Model,
    result: Result | Iterable[Hashable],
    *,
    solver: Any = None,
    time_limit: float | None = None,
    save: str | PathLike[str] | None = None,
    log: bool = False,
) -> Opinion:
    """Ask a MIP solver whether anything beats a ``Result``, or some labels, by 1e-6 of its value.

    A result that stopped at a ``gap`` is held to its bound, and an ``infeasible`` one to that.
    ``save`` names an ``.lp`` or ``.mps`` file for the question; further ones get ``-2``, ``-3``.
    """
    referee = Referee(Clock(time_limit), Settings(log=log, solver=solver))
    check_solver(referee.settings)
    problem, instance, widest_first = _read(subject)
    chosen, path = _claimed(problem, instance, result), None if save is None else checked_path(save)
    gap = result.gap if isinstance(result, Result) and result.stop_reason == "gap" else None
    faults: list[str] = []
    questions = [Question(replace(instance, goal=Goal()), -1.0, "selection that obeys the rules")]
    found: list[tuple[Ints, str]] = []

    def steps() -> None:
        if chosen is not None:
            faults.extend(violations(instance.check(chosen)))
            if not faults and referee.value(instance, chosen) is None:
                faults.append(OWN_ROWS)
            if not faults:
                goals = [instance.goal, *problem._goals[1:]] if gap is None else [instance.goal]
                questions[:] = _questions(instance, widest_first, goals, chosen, gap, referee)
        if path:
            for number, question in enumerate(questions, 1):
                _save(path.with_stem(path.stem + f"-{number}" * (number > 1)), problem, question)
        for question in questions:
            if (better := _beating(question, None if faults else chosen, referee)) is not None:
                found.append((better, question.wanted))
                return

    stop, title = attempt(steps, referee.clock), referee.settings.solver_title
    better = problem.sites._labels_at(instance.positions[found[0][0]]) if found else None
    if faults:
        return Opinion("refuted", f"the selection breaks {'; '.join(faults)}", better)
    if found:
        return Opinion("refuted", f"there is a {found[0][1]}", better)
    if stop:
        return Opinion("open", f"{STOPS[stop].format(solver=title)}, with nothing better found")
    wanted = ", and no ".join(question.wanted for question in questions)
    return Opinion("confirmed", f"{title} proves that there is no {wanted}")


def _read(subject: Problem | Model) -> tuple[Problem, Instance, bool]:
    """The problem, its arrays with every edit, and whether the separation is to be the largest."""
    if isinstance(subject, Problem):
        problem, instance, separated = subject, subject._instance, True
    elif hasattr(subject, "_draft"):
        edits = subject._draft.read(subject._draft.layer.lower())
        problem, instance, separated = subject.problem, edits.instance, edits.keeps_separation
    else:
        raise InputError(f"verify takes a Problem or a Model first, not {type(subject).__name__}")
    return problem, instance, separated and problem.min_separation == "max" and instance.most > 1


def _claimed(problem: Problem, instance: Instance, result: Any) -> Ints | None:
    """The selection that is said to be best; None where none is said to exist."""
    if isinstance(result, Result) and result.status == Status.INFEASIBLE:
        return None
    labels = result.selected if isinstance(result, Result) else result
    positions = problem.sites._positions(labels, "the selection")
    if not len(positions):
        raise InputError("there is nothing to verify: no selection, and no claim that none exists")
    if len(chosen := instance.locate(positions)) < len(positions):
        raise InputError("the selection repeats a site or holds an existing one; remove it")
    return chosen


def _questions(
    instance: Instance,
    widest_first: bool,
    goals: list[Goal],
    chosen: Ints,
    gap: float | None,
    referee: Referee,
) -> Iterator[Question]:
    """One for each objective, among the selections that do as well on those before it."""
    selection = instance.check(chosen)
    if widest_first:
        widest = selection.separation
        wider = replace(instance, goal=Goal()).separated_by(np.nextafter(widest, np.inf))
        yield Question(wider, -1.0, f"selection with a separation over {amount(widest)}")
        instance = instance.separated_by(widest)
    for number, goal in enumerate(goals):
        instance = replace(instance, goal=goal)
        if (value := referee.value(instance, chosen)) is None:
            raise Stop(StopReason.NUMERICAL)
        # Parts that cancel leave only their rounding.
        size = sum(weight * term.magnitude(selection) for term, weight in goal.terms.items())
        size += abs(goal.constant) + (0 if goal.sites is None else abs(goal.sites[chosen]).sum())
        target = value + (PROOF_TOLERANCE + (gap or 0)) * abs(value) + TIE * size
        wanted = f"{'tie' if number else 'selection'} that beats {amount(goal.sign * value)}"
        wanted += f" on objective {number + 1}" if number else f" by over {gap:.3%}" if gap else ""
        if TIE * size > HIGHS_DIGITS * abs(value) > 0:
            wanted += f" by more than the rounding of its terms, {TIE * size:.2g}"
        yield Question(instance, target, wanted)
        instance = replace(instance, rows=instance.rows.requiring(goal, value, "tie"))


def _beating(question: Question, claimed: Ints | None, referee: Referee) -> Ints | None:
    """A selection that answers yes, or None once a relaxation of the question has the answer no.

    The MIP maximises the goal but for one bottleneck. Whatever that rest cannot reach, the
    bottleneck must make up, so each bound raises its threshold for the next MIP.
    """
    (instance, target, _), n = question, question.instance.n
    mip = Relaxation(instance, bottlenecks_in(instance.terms), referee.clock)
    sizes = np.abs(mip.linear.cost * Scaling(mip.linear).moves)
    error = HIGHS_ZERO * sizes.max()  # of the solver's bounds
    if not mip.apart and 0 <= target < error and _is_even(instance, sizes):
        target = 2 * error  # no share of a value of 0 can absorb that error
    if claimed is not None:  # a control: a MIP that loses this selection's value proves nothing
        value = referee.value(mip.instance.separated_by(-np.inf), claimed)
        reached = referee.run(_fixed(mip.linear, claimed, n), lambda _: False).bound
        lost = np.inf if value is None or reached is None else value - reached
        if lost > HIGHS_DIGITS * (abs(value or 0) + sizes.max()):
            raise Stop(StopReason.NUMERICAL)
    seen: dict[tuple[int, ...], float | None] = {}

    def beats(values: Floats) -> bool:
        if (chosen := tuple(np.flatnonzero(values[:n] > 0.5).tolist())) not in seen:
            seen[chosen] = referee.value(instance, np.array(chosen))
        return (value := seen[chosen]) is not None and value > question.target

    above, overrated = target - 100 * error if error and not mip.apart else -np.inf, 0
    mip.make_up(target - (np.inf if mip.linear.cost.any() else mip.linear.offset))
    while overrated < _MOST_EXCLUSIONS:
        seen.clear()
        if (outcome := referee.run(mip.with_thresholds(), beats, above=above)).values is None:
            return None
        if beats(outcome.values):
            return np.flatnonzero(outcome.values[:n] > 0.5)
        bound = max(cast("float", outcome.bound), above) + error
        if not mip.apart and bound <= target:
            return None
        mip.make_up(target - bound)
        overrated += not sum(mip.exclude(np.array(chosen)) for chosen in seen)
    raise Stop(StopReason.NUMERICAL)


def _is_even(instance: Instance, sizes: Floats) -> bool:
    """Whether nothing that the goal adds up is small enough to hide in the solver's error."""
    parts = (weight * term.summands(instance) for term, weight in instance.goal.terms.items())
    every = np.abs(np.concatenate([sizes, *parts]))
    return bool(every[every > 0].min() >= HIGHS_DIGITS * sizes.max())


def _fixed(linear: LinearModel, chosen: Ints, n: int) -> LinearModel:
    return linear.fixing(np.arange(n), indicator(chosen, n))


class Referee(NamedTuple):
    """The solver, and the time that it has."""

    clock: Clock
    settings: Settings

    def run(self, linear: LinearModel, found: Any = None, **options: Any) -> Outcome:
        """To a proof, or until ``found`` takes a solution. No ``values`` means there are none."""
        runner = Runner(linear, self.clock, self.settings, checked=bool(found), **options)
        outcome = runner.run(None, found)
        best = np.where(linear.cost > 0, linear.upper, linear.lower)[linear.cost != 0]
        if outcome.state == "unbounded" and np.isinf(best).any():  # or else infeasible
            if (outcome := self.run(replace(linear, cost=0 * linear.cost))).values is not None:
                raise InputError("the edited objective is unbounded; give your variables bounds")
        elif outcome.stop_reason != StopReason.FINISHED:
            outcome.raise_if_stopped()
            if outcome.state != "infeasible" and (outcome.values is None or outcome.bound is None):
                raise Stop(StopReason.NUMERICAL)
        return outcome

    def value(self, instance: Instance, chosen: Ints) -> float | None:
        """From the data, with the analyst's variables at their best. None if a rule is broken."""
        if (selection := instance.check(chosen)).broken:
            return None
        if not instance.rows.own:
            return selection.value
        terms = {term: selection.value_of(term) for term in instance.terms}
        goal, rows = Goal(own=instance.goal.own), instance.rows.with_terms_at(terms)
        linear = _fixed(goal_model(replace(instance, goal=goal, rows=rows)), chosen, instance.n)
        for tuning in (None, STRICT):
            if (values := self.run(linear, tuning=tuning).values) is None:
                if tuning:  # a solver that contradicts itself must not rule the selection out
                    break
                return None
            if linear.admits(values := values.clip(linear.lower, linear.upper)):
                return selection.value + float(linear.cost @ values)
        raise Stop(StopReason.NUMERICAL)


class Relaxation:
    """A MIP that holds every allowed selection, at no less than its value.

    The columns are x, the analyst's own, and each term's. One of ``bottlenecks`` needs none where
    it is alone in a rule, or is the one that is set ``apart`` from the goal: it gets a threshold.
    """

    def __init__(self, instance: Instance, bottlenecks: list[Bottleneck], clock: Clock) -> None:
        rows, goal, kept = instance.rows, instance.goal, np.ones(len(instance.rows), dtype=bool)
        self.thresholds = dict.fromkeys(bottlenecks, -np.inf)
        self.points = dict.fromkeys(bottlenecks, NO_SITES)  # of demand, whose rows are written
        for row, term in product(rows.with_terms, bottlenecks):
            rule, least = rows.as_goal(row)
            if rule.only is term:
                self.thresholds[term] = max(self.thresholds[term], least / rule.terms[term])
                kept[row] = False
        self.apart = {term: goal.terms[term] for term in bottlenecks if term in goal.terms}
        if self.apart:  # maxminmin has the weakest formulation, so it goes first
            term = MAXMINMIN if MAXMINMIN in self.apart else next(iter(self.apart))
            self.apart, goal = {term: goal.terms[term]}, goal.with_term_at(term, 0.0)
        self.instance = instance = replace(instance, goal=goal, rows=rows.where(kept))
        self.linear = goal_model(instance)
        for other in instance.terms:
            from farflung.models.catalogue import lowered_term  # Pyomo is slow to load

            # The last is always one complete MIP. Kuby's is far tighter, and uses no bound either.
            name = "pairs" if other is MAXSUMSUM else [*other.formulations][-1]
            piece = lowered_term(other, name, instance, clock).linear
            piece = marked_for_scaling(piece, slice(instance.n, None))
            self.linear = with_term(self.linear, instance, other, piece)

    def make_up(self, shortfall: float) -> None:
        """Require that the term which was set apart add more than this to the goal."""
        for term, weight in self.apart.items() if shortfall > -np.inf else ():
            least = np.nextafter(shortfall / weight, np.inf)
            self.thresholds[term] = max(self.thresholds[term], least)

    def with_thresholds(self) -> LinearModel:
        """With their rows, and those of the separation."""
        bare = replace(self.instance, rows=Rows.collect([], self.instance.n))
        for term, least in self.thresholds.items():
            bare = term.at_least(bare, least, self.points[term]) if least > -np.inf else bare
        linear = self.linear.with_rows(bare.rows.matrix, bare.rows.lower, bare.rows.upper)
        return linear.with_rows(_cliques(bare), -np.inf, 1.0) if bare.conflicts else linear

    def exclude(self, chosen: Ints) -> bool:
        """Cut off a selection that was checked and does not win. True if it misses a threshold."""
        x, selection = indicator(chosen, self.instance.n), self.instance.check(chosen)
        self.linear = self.linear.with_rows((2 * x - 1)[None], -np.inf, len(chosen) - 1.0)
        short = {term: at for term, at in self.thresholds.items() if selection.value_of(term) < at}
        for term, least in short.items():
            self.points[term] = np.union1d(self.points[term], term.missed(selection, least))
        return bool(short)


def _cliques(instance: Instance) -> sparse.csr_array:
    """Groups of sites, any two of them in conflict, that together hold every such pair."""
    n, apart = instance.n, instance.conflicts.separation
    require_memory(3.0 * n**2, f"verifying {n:,} sites", "use fewer candidates")
    close = np.empty((n, n), dtype=bool)
    for part in in_blocks(np.arange(n), n):
        heed_clock()
        close[part] = np.minimum(*instance.distances.both_ways(part)) < apart
        for spacing in instance.conflicts.spacings:
            close[part] |= spacing.shortfalls(part, np.arange(n)) > 0
    np.fill_diagonal(close, False)
    missing, cliques = close.copy(), []
    for site in np.argsort(close.sum(axis=1)):
        while missing[site].any():
            heed_clock()
            clique, joinable, gain = [site], close[site].copy(), 1 + missing[site] * n
            while joinable.any():
                clique.append(best := (gain * joinable).argmax())
                joinable &= close[best]
                gain += missing[best]
            pairs = np.ix_(clique, clique)
            if close[pairs].sum() != len(clique) * (len(clique) - 1):
                raise AssertionError("a clique holds two sites that are apart; please report this")
            missing[pairs] = False
            cliques.append(np.sort(clique))
    columns = np.concatenate([NO_SITES, *cliques])
    starts = np.cumsum([0, *map(len, cliques)])
    return sparse.csr_array((np.ones(len(columns)), columns, starts), (len(cliques), n))


def _save(path: Path, problem: Problem, question: Question) -> None:
    """One complete MIP. The answer is no if it is infeasible, or its optimum is the claimed one."""
    instance, target, _ = question
    goal = instance.goal
    # Only maxminmin has all of its rows at once, and only alone does it need just one threshold.
    alone = goal.only is MAXMINMIN or MAXMINMIN not in goal.terms
    with heeding(None):
        mip = Relaxation(instance, [MAXMINMIN] if alone else [], Clock())
        mip.make_up(target - goal.constant)
        linear = mip.with_thresholds()
    if goal.sign < 0:
        linear = replace(linear, cost=-linear.cost, offset=-linear.offset, maximize=False)
    x = [("x", label) for label in problem.sites._labels_at(instance.positions)]
    columns = [*x, *(("y", number) for number in range(linear.width - instance.n))]
    rows = [("row", number) for number in range(len(linear.row_lower))]
    write_model(path, Lowered(linear, list(rows), list(columns), []))
