"""Every optimal selection, or every one that comes close."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from farflung.core.checks import checked_finite, checked_whole
from farflung.core.search import SolverOptions
from farflung.core.status import Status, StopReason
from farflung.plot import CHOSEN_COLOUR
from farflung.problem import Problem
from farflung.solvers.pipeline import with_selection
from farflung.studies.series import Series
from farflung.studies.solution_pool import SolutionPool
from farflung.studies.study import Study, frame, percent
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

    @property
    def frequency(self) -> pd.Series:
        """For each site that is ever chosen, the share of the selections that hold it."""
        if not self.complete:
            warnings.warn(
                "the list is incomplete and no fair sample, so a frequent site may not be needed; "
                "raise limit or time_limit, or forbid the site and solve",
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
        shares = 100 * self._shares.iloc[:_DRAWN_SITES]
        places = range(len(shares))
        ax.barh(places, shares, color=CHOSEN_COLOUR, edgecolor=CHOSEN_COLOUR, fill=self.complete)
        ax.set_yticks(places, [str(label)[:30] for label in shares.index], parse_math=False)
        ax.set(xlabel="% of the selections that hold the site", xlim=(0, 100))
        ax.invert_yaxis()


def alternatives(
    problem: Problem | Model,
    *,
    limit: int | None = 1000,
    within: float = 0.0,
    time_limit: float | None = None,
    seed: int = 0,
    threads: int | None = None,
    solver: Any = None,
    solver_options: SolverOptions | None = None,
) -> Alternatives:
    """All optimal selections, or all ``within`` a share of the optimum: 0.02 is 2%.

    When there are more than ``limit``, the best are kept and ``complete`` is False. For a list of
    objectives, every one must come that close. A model's selections differ in their sites.
    """
    most = math.inf if limit is None else checked_whole(limit, "limit", at_least=1)
    share = checked_finite(within, "within", at_least=0)
    series = Series(time_limit, seed, threads, solver, solver_options)
    subject = Subject.of(problem, solver=solver)
    statement, rows = subject.statement, []

    def steps() -> None:
        search, first = series.optimum(subject)
        if not first.selected:
            return
        pool = SolutionPool(subject, search, most, share, series)
        if proved := first.status == Status.OPTIMAL:
            series.run(pool.search)
        for value, selection in pool.rows():
            each = with_selection(first, statement, selection)
            row = {
                "value": statement.instance.goal.sign * value,
                "percent": percent(value, pool.best),
                "proved": proved and pool.is_ranked(value),
                "selected": each.selected,
            }
            rows.append({**each.criteria, **each.scores, **row})

    series.run(steps)
    named = ["value", "percent", *OBJECTIVES]
    criteria = [name for name in (rows[0] if rows else ()) if name not in (*named, *_LAST)]
    table = frame(rows, [*named, *criteria, *_LAST])
    stated = statement.problem
    return Alternatives(
        table, series.stop_reason, stated, _objective=subject.title, _sites=(stated.sites,)
    )
