"""Every optimal selection, or every one that comes close."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, field
from itertools import islice
from typing import TYPE_CHECKING, Any, Literal

from farflung.core.checks import checked_finite, checked_whole
from farflung.core.search import SolverOptions
from farflung.core.status import Status, StopReason
from farflung.errors import InputError
from farflung.problem import Problem
from farflung.report.study_maps import draw_plans
from farflung.report.summary import amount
from farflung.result import Result
from farflung.solvers.pipeline import with_selection
from farflung.studies.series import Series
from farflung.studies.solution_pool import SolutionPool, distinct_plans
from farflung.studies.study import Study, draw_bars, frame, percent
from farflung.studies.subject import Subject
from farflung.terms.spreads import OBJECTIVES

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from farflung.model import Model

_DRAWN_SITES = 40
_LAST = ("proved", "selected")


@dataclass(frozen=True, eq=False, repr=False)
class Alternatives(Study):
    """One row for each selection, the best first."""

    problem: Problem
    _objective: str = field(default="value", kw_only=True)
    _plans: tuple[Result, ...] = field(default=(), kw_only=True)  # if they were made to differ

    @property
    def frequency(self) -> pd.Series:
        """For each site that is ever chosen, the share of the selections that hold it."""
        if not self.complete or self._plans:
            warnings.warn(
                "the list is incomplete and no fair sample, so a frequent site may not be needed; "
                "sensitivity says which sites are",
                stacklevel=2,
            )
        return self._shares

    @property
    def _shares(self) -> pd.Series:
        counts = self.table["selected"].explode().value_counts()
        return (counts / len(self.table)).rename("frequency").rename_axis("site")

    def _subject(self) -> str:
        count = len(self.table)
        more = "; the limit left out more" if self.stop_reason == StopReason.FINISHED else ""
        return f"{self._objective}: {count:,} selection{'s' * (count != 1)}{more}"

    def _shown(self) -> pd.DataFrame:
        return self.table.drop(columns=list(OBJECTIVES))

    def _draw(self, ax: Axes) -> None:
        if self._plans:
            rows = enumerate(self.table[["value", "proved"]].values, 1)
            titles = [f"{at}: {amount(value)}{'*' * (not sure)}" for at, (value, sure) in rows]
            draw_plans(ax, self._plans, titles)
            return
        shares = 100 * self._shares.iloc[:_DRAWN_SITES]
        names = [str(label)[:30] for label in shares.index]
        draw_bars(ax, names, shares, [self.complete] * len(shares))
        ax.set(xlabel="% of the selections that hold the site", xlim=(0, 100))


def alternatives(
    problem: Problem | Model,
    *,
    limit: int | Literal["auto"] | None = "auto",
    within: float | None = None,
    differ: int | None = None,
    apart: float | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    threads: int | None = None,
    solver: Any = None,
    solver_options: SolverOptions | None = None,
) -> Alternatives:
    """All optimal selections, or all ``within`` a share of the optimum: 0.02 is 2%.

    When there are more than ``limit``, the best are kept and ``complete`` is False. For a list of
    objectives, every one must come that close. A model's selections differ in their sites.

    With ``differ``, each is the best that has so many sites outside every earlier one, and at least
    ``apart`` from all of its sites. ``limit`` is then how many are wanted: 6, where it was 1000.
    """
    if limit == "auto":
        limit = 1000 if differ is None else 6
    most = math.inf if limit is None else checked_whole(limit, "limit", at_least=1)
    share = None if within is None else checked_finite(within, "within", at_least=0)
    if differ is not None:
        differ = checked_whole(differ, "differ", at_least=1)
    if apart is not None:
        apart = checked_finite(apart, "apart", at_least=0)
        if differ is None:
            raise InputError("apart needs differ, the number of sites that must be so far away")
    series = Series(time_limit, seed, threads, solver, solver_options)
    subject = Subject.of(problem, solver=solver)
    statement, rows, plans = subject.statement, [], []
    if differ and differ > (count := statement.instance.most):
        raise InputError(f"differ is {differ}, but a selection has at most {count} sites")

    def add(each: Result, value: float, best: float, proved: bool) -> None:
        row: dict[str, Any] = {
            "value": statement.instance.goal.sign * value,
            "percent": percent(value, best),
        }
        row |= {"proved": proved, "selected": each.selected}
        rows.append({**each.criteria, **each.scores, **row})

    def steps() -> None:
        search, first = series.optimum(subject)
        if not first.selected:
            return
        if differ:
            found = distinct_plans(series, subject, (search, first), differ, apart, share)
            for value, plan in islice(found, None if limit is None else int(most)):
                plans.append(plan)
                add(plan, value, search.value, plan.status == Status.OPTIMAL)
            return
        pool = SolutionPool(subject, search, most, share or 0.0, series)
        if proved := first.status == Status.OPTIMAL:
            series.run(pool.search)
        for value, selection in pool.rows():
            each = with_selection(first, statement, selection)
            add(each, value, pool.best, proved and pool.is_ranked(value))

    series.run(steps)
    named = ["value", "percent", *OBJECTIVES]
    criteria = [name for name in (rows[0] if rows else ()) if name not in (*named, *_LAST)]
    table = frame(rows, [*named, *criteria, *_LAST])
    stated = statement.problem
    return Alternatives(
        table,
        series.stop_reason,
        stated,
        _objective=subject.title,
        _plans=tuple(plans),
        _sites=(stated.sites,),
    )
