"""Each objective's optimum, scored by the other three: Erkut and Neuman's tables 1 to 4."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from statistics import fmean
from typing import TYPE_CHECKING, Any

import numpy as np

from farflung.core.clock import attempt
from farflung.core.instance import Selection
from farflung.core.search import Search, SolverOptions
from farflung.core.status import Status, StopReason
from farflung.core.subproblem import Subproblem
from farflung.errors import InputError
from farflung.heuristics.starts import Start, WarmStarter
from farflung.heuristics.tabu.search import WARM_START
from farflung.problem import Problem
from farflung.result import Result
from farflung.solvers.enumeration import Enumeration
from farflung.solvers.method import Method
from farflung.solvers.pipeline import Statement, conclude
from farflung.studies.series import Series
from farflung.studies.solution_pool import SolutionPool
from farflung.studies.study import Study, frame, percent
from farflung.studies.subject import Subject, problem_only
from farflung.terms.spreads import OBJECTIVES, SPREADS

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_COLUMNS = ["solved_for", "scored_by", "value", "percent", "least", "most", "optima", "proved"]
_MOST_TIES = 100_000


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Study):
    """One row for each pair of objectives. ``results`` holds each objective's ``Result``."""

    results: Mapping[str, Result]

    @property
    def percent(self) -> pd.DataFrame:
        """The square of percentages, with a row for each objective that was solved for."""
        return self._square("percent")

    def _square(self, column: str) -> pd.DataFrame:
        square = self.table.pivot(index="solved_for", columns="scored_by", values=column)
        scored_by = dict.fromkeys([*OBJECTIVES, *self.table["scored_by"]])
        return square.reindex(index=self.table["solved_for"].unique(), columns=list(scored_by))

    def _subject(self) -> str:
        if not len(self.table):
            return "no selection"
        return "% of each optimum" + "; * is not proved" * (not self.table["proved"].all())

    def _shown(self) -> pd.DataFrame:
        stars = self._square("proved").map(lambda proved: "" if proved else "*")
        cells = self.percent.map("{:.1f}".format).astype(object) + stars.astype(object)
        return cells.rename_axis(index="solved for", columns=None).reset_index()

    def _draw(self, ax: Axes) -> None:
        square, cells = self.percent, self._shown().iloc[:, 1:].to_numpy()
        ax.imshow(square, cmap="Blues", vmin=0, vmax=170, aspect="auto")
        for (row, column), text in np.ndenumerate(cells):
            ax.text(column, row, text, ha="center", va="center")
        ax.set_xticks(range(square.shape[1]), _wrapped(square.columns))
        ax.set_yticks(range(len(square)), _wrapped(square.index))
        ax.set(xlabel="scored by", ylabel="solved for")


def compare(
    problem: Problem,
    *,
    method: str = "auto",
    ties: bool = False,
    time_limit: float | None = None,
    seed: int = 0,
    threads: int | None = None,
    solver: Any = None,
    solver_options: SolverOptions | None = None,
) -> Comparison:
    """Solve for all four objectives under the problem's rules, and score each by the others.

    ``method`` is one of ``solve``'s, or ``"joint"`` for Erkut and Neuman's single search. With
    ``ties``, a row is the mean over all of its objective's optimal selections, as in their tables.
    The problem's own objective is a fifth, unless it is one of the four.
    """
    series = Series(time_limit, seed, threads, solver, solver_options)
    problems = _problems(problem_only(problem, "compare"))
    joint = str(method).strip().lower() == "joint"
    subjects = {
        name: Subject.of(p, "auto" if joint else method, solver=solver)
        for name, p in problems.items()
    }
    if joint and problems[OBJECTIVES[0]]._instance.extra:
        raise InputError("method='joint' enumerates one count of sites; use method='auto'")
    solved: dict[str, tuple[Search, Result]] = {}
    tied: dict[str, list[Mapping[str, float]]] = {}

    def scores(selection: Selection) -> Mapping[str, float]:
        return {name: selection.score(each._instance.goal) for name, each in problems.items()}

    def steps() -> None:
        if joint:
            four = [problems[name] for name in OBJECTIVES]
            solved.update(zip(OBJECTIVES, _solve_jointly(four, series), strict=True))
        for name in [*subjects][len(solved) :]:
            solved[name] = series.optimum(subjects[name], 1 / (len(subjects) - len(solved)))
        for name, (search, result) in solved.items():
            if ties and result.status == Status.OPTIMAL:
                pool = SolutionPool(
                    Subject.of(problems[name], solver=solver), search, _MOST_TIES, 0.0, series
                )
                pool.search()
                if not pool.cut_short and series.stop_reason == StopReason.PROVED:
                    tied[name] = [scores(row.selection) for row in pool.rows()]

    series.run(steps)
    results = {name: result for name, (_, result) in solved.items()}
    found = {
        name: tied.get(name) or [scores(search.instance.check(search.best))]
        for name, (search, _) in solved.items()
        if search.best is not None
    }
    table = frame(list(_rows(results, found, tied if ties else found)), _COLUMNS)
    return Comparison(table, series.stop_reason, results, _sites=(problem.sites,))


def _problems(problem: Problem) -> dict[str, Problem]:
    """By name, each with the same selections to choose from."""
    if problem._counts[0] == 1 and not problem.existing:
        if problem.p is not None:
            raise InputError("compare needs p of at least 2, as one site alone has no spread")
        problem = replace(problem, p=(2, None))
    problems = {name: problem._with_objective(name) for name in OBJECTIVES}
    if not isinstance(problem.objective, str):
        problems["own" if problem._title in problems else problem._title] = problem
    return problems


def _wrapped(names: Iterable[str]) -> list[str]:
    return [textwrap.fill(name, 14) for name in names]


def _rows(
    results: Mapping[str, Result],
    found: Mapping[str, list[Mapping[str, float]]],
    listed: Iterable[str],
) -> Iterator[dict[str, Any]]:
    """``listed`` names the objectives for which all the selections that are wanted were found."""
    optimal = {name for name in found if results[name].status == Status.OPTIMAL}
    for solved_for, selections in found.items():
        for scored_by in selections[0]:
            best = max(scores[scored_by] for others in found.values() for scores in others)
            values = [scores[scored_by] for scores in selections]
            mean = min(fmean(values), max(values))
            shares = (percent(value, best) for value in (mean, min(values), max(values)))
            proved = {solved_for, scored_by} <= optimal and solved_for in listed
            cells = solved_for, scored_by, mean, *shares, len(values), proved
            yield dict(zip(_COLUMNS, cells, strict=True))


def _solve_jointly(problems: list[Problem], series: Series) -> list[tuple[Search, Result]]:
    """One branch-and-bound tree for all four objectives, with incumbents from interchange."""
    instance = series.instance_of(Subject.of(problems[0]))
    unsettled = None if series.stop_reason == StopReason.PROVED else series.stop_reason
    searches = [
        Search(instance.aiming_at(spread), series.clock, series.settings) for spread in SPREADS
    ]

    def steps() -> None:
        series.check()
        if (usable := instance.usable).n < usable.p:
            for search in searches:
                search.tighten()
            return
        tree = Enumeration(usable, np.empty(4), batch=1)
        for search in searches:
            starter = WarmStarter(Subproblem.of(search), Start("interchange"), share=0.2)
            starter.construct()
            if starter.wants_improving:
                starter.improve(WARM_START)
        while not tree.finished:
            series.check()
            tree.floors[:] = [math.nextafter(search.cutoff, math.inf) for search in searches]
            found = tree.advance().chosen
            for search, bound in zip(searches, tree.bounds.tolist(), strict=True):
                for chosen in found:
                    Subproblem(search, usable).offer(chosen)
                search.tighten(bound)

    if reason := attempt(steps, series.clock):
        series.fall_short(reason)
    return [
        (search, conclude(Statement.of(each), search, Method("joint"), reason, unsettled))
        for each, search in zip(problems, searches, strict=True)
    ]
