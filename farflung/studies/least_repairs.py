"""What must give when no selection obeys every rule."""

from __future__ import annotations

from bisect import bisect_left
from collections import deque
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from farflung.core.arrays import Floats, Ints, indicator
from farflung.core.goal import Goal
from farflung.core.instance import Instance
from farflung.core.rows import OwnVariables, Rows
from farflung.core.search import Search, SolverOptions
from farflung.core.status import Status, StopReason
from farflung.heuristics.starts import Start
from farflung.problem import Problem
from farflung.report.summary import amount
from farflung.result import Result
from farflung.solvers.explanation import thin_out
from farflung.solvers.method import AUTO, Method
from farflung.studies.rule_sets import Rule, as_lower_limits, rules_of, without
from farflung.studies.series import Series
from farflung.studies.study import Study, draw_bars, frame
from farflung.studies.subject import Subject, varied

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from farflung.model import Model


@dataclass(frozen=True, eq=False, repr=False)
class Repairs(Study):
    """One row, and one of ``results``, for each rule that alone can mend the problem.

    ``fewest`` names a smallest set of rules to drop: none if the problem is feasible. It is None
    if no set will do, or the search for one was cut short.
    """

    results: tuple[Result, ...]
    fewest: tuple[str, ...] | None
    _objective: str = field(kw_only=True)

    def _subject(self) -> str:
        if self.fewest == ():
            return "repairs: none is needed"
        if count := len(self.table):
            return f"repairs: {count} rule{'s' * (count != 1)} could mend it alone"
        return f"repairs: drop {'; '.join(self.fewest)}" if self.fewest else "repairs: none found"

    def _remarks(self) -> dict[str, Any]:
        return {"fewest": self.fewest}

    def _draw(self, ax: Axes) -> None:
        names = [f"{rule[:40]}, by {amount(by)}" for rule, by in self.table[["rule", "by"]].values]
        draw_bars(ax, names, self.table["value"], self.table["proved"])
        ax.set_xlabel(f"{self._objective} after the repair", parse_math=False)


def repairs(
    problem: Problem | Model,
    *,
    time_limit: float | None = None,
    seed: int = 0,
    threads: int | None = None,
    solver: Any = None,
    solver_options: SolverOptions | None = None,
) -> Repairs:
    """For each rule that alone can mend an infeasible problem, the least loosening that does.

    ``by`` is in the rule's own unit, and moves both limits of each of its rows.
    """
    series = Series(time_limit, seed, threads, solver, solver_options)
    subject = Subject.of(problem, solver=solver)
    widest = subject.statement.widest_first  # which gives way by itself
    rules = [rule for rule in rules_of(subject) if not (rule.separates and widest)]
    found: list[tuple[str, Search, float, Subject]] = []
    rows, results, fewest = [], [], None

    def steps() -> None:
        nonlocal fewest
        dropped, suspects = _fewest_to_drop(series, subject, rules)
        fewest = None if dropped is None else tuple(rule.name for rule in dropped)
        for rule in suspects if dropped and len(dropped) == 1 else ():
            loosen = _narrow if rule.separates else _let_closer if rule.spacing else _loosen
            found.append((rule.name, *loosen(series, subject, rule)))

    series.run(steps)
    for name, search, by, mended in found:  # with no time left, each start is its result
        if search.best is not None:
            start = Start("given", search.instance.positions[search.best])
            if series.stop_reason == StopReason.INTERRUPTED:
                series.clock.limit = 0.0
            after, result = series.first_optimum(mended, start=start)
            results.append(replace(result, explanation=f"{name} is loosened by {amount(by)}."))
            least = by if search.closed else max(0.0, by + search.value - search.bound)
            proved = search.closed and result.status == Status.OPTIMAL
            rows.append((name, by, least, after.snapshot().value, proved, result.selected))
    table = frame(rows, ["rule", "by", "by_bound", "value", "proved", "selected"])
    sites = (subject.statement.problem.sites,)
    return Repairs(
        table, series.stop_reason, tuple(results), fewest, _objective=subject.title, _sites=sites
    )


def _fewest_to_drop(
    series: Series, subject: Subject, rules: list[Rule]
) -> tuple[list[Rule] | None, list[Rule]]:
    """Reiter's hitting set tree, breadth first: any repair drops a rule of every conflict.

    Also returns the first conflict, which holds each rule that can mend the problem alone.
    """

    def clash(kept: Any) -> bool:
        rest = without(subject, (rules[at] for at in np.flatnonzero(~kept)))
        return not series.is_feasible(rest)

    conflicts: list[list[int]] = []
    waiting, seen = deque([frozenset[int]()]), set()
    while waiting:
        series.check()
        dropped = waiting.popleft()
        conflict = next((each for each in conflicts if dropped.isdisjoint(each)), None)
        if conflict is None:
            if not clash(kept := ~np.isin(np.arange(len(rules)), list(dropped))):
                first = conflicts[0] if conflicts else []
                return [rules[at] for at in sorted(dropped)], [rules[at] for at in first]
            thin_out(kept, np.arange(len(rules)), clash)
            conflicts.append(conflict := np.flatnonzero(kept).tolist())
        larger = [each for at in conflict if (each := dropped | {at}) not in seen]
        seen.update(larger)
        waiting += larger
    return None, []


def _narrow(series: Series, subject: Subject, rule: Rule) -> tuple[Search, float, Subject]:
    """The largest separation that the other rules allow."""
    problem, instance = subject.statement.problem, subject.statement.instance
    # A lone site keeps any separation, so it is no repair.
    several = replace(instance, p=2, extra=max(instance.extra - 1, 0))
    search = series.widest(subject, several if instance.p == 1 else instance, 1.0, Start())
    statement = replace(
        subject.statement,
        problem=varied(problem, min_separation=search.value),
        instance=instance.separated_by(search.value),
    )
    stated = problem._reported_separation(instance) or 0.0
    return search, stated - search.value, replace(subject, statement=statement)


def _let_closer(series: Series, subject: Subject, rule: Rule) -> tuple[Search, float, Subject]:
    """Bisect over the shortfalls of a spacing's pairs, and of its rows on existing sites."""
    instance, spacing = subject.statement.instance, rule.spacing
    assert spacing
    instance.distances.require_dense(copies=3)
    every, rows = np.arange(instance.n), instance.rows
    shortfalls = np.append(spacing.shortfalls(every, every), rows.matrix[rule.rows].data)
    levels = np.unique(shortfalls[shortfalls > 0]).tolist()

    def loosened(by: float) -> Subject:
        looser = replace(spacing, allowed=by, whole=None)
        spacings = (looser if each is spacing else each for each in instance.conflicts.spacings)
        upper = rows.upper + by * indicator(rule.rows, len(rows))
        conflicts = instance.conflicts.with_spacings(spacings)
        return subject.on(replace(instance, conflicts=conflicts, rows=replace(rows, upper=upper)))

    at = bisect_left(levels, True, key=lambda by: series.is_feasible(loosened(by)))
    mended = loosened(by := levels[min(at, len(levels) - 1)])
    any_plan = subject.on(replace(mended.statement.instance, goal=Goal()))
    series.close(any_plan, search := series.search(any_plan, any_plan.statement.instance))
    return search, by, mended


def _loosen(series: Series, subject: Subject, rule: Rule) -> tuple[Search, float, Subject]:
    """Minimise the largest shortfall among a rule's rows."""
    instance = subject.statement.instance
    rows, limits = as_lower_limits(instance.rows, rule.rows)
    if len(limits) == 1:
        goal = replace(rows.as_goal(limits[0])[0], constant=-float(rows.lower[limits[0]]))
        others = rows.where(np.arange(len(rows)) != limits[0])
        elastic = subject.on(replace(instance, goal=goal, rows=others))
    else:
        from farflung.solvers.mip.completion import own_values

        method = Method("mip", mip=True, successor=None if subject.method_name == "mip" else AUTO)
        elastic = subject.on(_with_slack(replace(instance, rows=rows), limits))
        elastic = replace(elastic, model_method=method, complete=own_values)
    search = series.search(elastic, elastic.statement.instance)
    series.close(elastic, search)
    if search.best is None:
        return search, np.nan, subject
    reached, lower = _left_sides(rows, search)[limits], rows.lower.copy()
    by = float((lower[limits] - reached).max())
    lower[limits] = np.minimum(lower[limits] - by, reached)  # so that rounding cannot undo it
    return search, by, subject.on(replace(instance, rows=replace(rows, lower=lower)))


def _with_slack(instance: Instance, limits: Ints) -> Instance:
    """One more variable makes up what these rows lack, in a unit of their size. Less is better."""
    rows = instance.rows
    unit = float(max(abs(rows.matrix[limits]).max(), abs(rows.lower[limits]).max())) or 1.0
    column = sparse.csr_array(unit * indicator(limits, len(rows))[:, None])
    own = OwnVariables(column, np.zeros(1), np.full(1, np.inf), *np.zeros((2, 1), dtype=bool))
    if rows.own:
        parts: Any = map(np.append, rows.own[1:], own[1:])
        own = OwnVariables(sparse.hstack([rows.own.matrix, column], format="csr"), *parts)
    cost = np.append(np.zeros(len(own.lower) - 1), -unit)
    return replace(instance, goal=Goal(own=cost), rows=replace(rows, own=own))


def _left_sides(rows: Rows, search: Search) -> Floats:
    assert search.best is not None
    selection = search.instance.check(search.best)
    sides = rows.matrix @ indicator(search.best, search.instance.n)
    if rows.own and search.own_values is not None:
        sides += rows.own.matrix @ search.own_values[: len(rows.own.lower)]
    return np.asarray(sides + sum(w * selection.value_of(term) for term, w in rows.terms.items()))
