"""An objective against a second criterion, or against separation as Erkut and Neuman have it."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import pairwise
from typing import TYPE_CHECKING, Any

from farflung.core.checks import checked_finite
from farflung.core.search import SolverOptions
from farflung.core.status import Status
from farflung.plot import CHOSEN_COLOUR
from farflung.problem import Problem
from farflung.report.document import plain
from farflung.result import Result
from farflung.studies.efficient import Frontier
from farflung.studies.series import Series
from farflung.studies.study import Study, frame, mark_points, percent, with_unit
from farflung.studies.subject import Subject
from farflung.terms.spreads import first_spread

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from farflung.model import Model

_COLUMNS = ["value", "percent", "bound", "proved"]


@dataclass(frozen=True, eq=False, repr=False)
class Tradeoff(Study):
    """One row for each point, by rising separation or ``against``; ``results`` matches it.

    ``unproved`` holds the ranges of that first column in which points may be missing.
    """

    problem: Problem
    results: tuple[Result, ...]
    unproved: tuple[tuple[float, float], ...] = ()
    _objective: str = field(default="value", kw_only=True)
    _against: str = field(default="separation", kw_only=True)
    _in_distance_units: tuple[bool, bool] = field(default=(True, False), kw_only=True)  # x and y

    def _subject(self) -> str:
        count, gaps = len(self.table), len(self.unproved)
        text = f"{self._objective} against {self._against}: {count} point{'s' * (count != 1)}"
        return f"{text}, {gaps} unproved stretch{'es' * (gaps != 1)}" if count and gaps else text

    def _remarks(self) -> dict[str, Any]:
        return {
            "objective": self._objective,
            "against": self._against,
            "unproved": plain(self.unproved),
        }

    def _draw(self, ax: Axes) -> None:
        x, y, sites = self.table.iloc[:, 0], self.table["value"], self.problem.sites
        for (left, high), (right, low) in pairwise(zip(x, y, strict=True)):
            style = ":" if _within(left, self.unproved) else "-"
            ax.plot([left, left, right], [high, low, low], style, color=CHOSEN_COLOUR)
        mark_points(ax, x, y, self.table["proved"], CHOSEN_COLOUR)
        against = "minimum separation" if "separation" in self.table else self._against
        ax.set_xlabel(with_unit(against, sites, is_distance=self._in_distance_units[0]))
        ax.set_ylabel(with_unit(self._objective, sites, is_distance=self._in_distance_units[1]))


def tradeoff(
    problem: Problem | Model,
    *,
    against: Any = None,
    step: float = 0.0,
    method: str = "auto",
    time_limit: float | None = None,
    seed: int = 0,
    threads: int | None = None,
    solver: Any = None,
    solver_options: SolverOptions | None = None,
) -> Tradeoff:
    """Every efficient pair of values of the objective and ``against``, of which more is better.

    ``against`` is a criterion, such as ``-Travel()``, or a linear expression of a model. Without
    it, it is the separation, from the problem's own up to Kuby's maximum. ``step`` skips the points
    that gain less than that in it. With no step, no point of the frontier is missed.
    """
    series = Series(time_limit, seed, threads, solver, solver_options)
    step = checked_finite(step, "step", at_least=0)
    subject = Subject.of(problem, method, against, solver)
    stated = subject.statement.problem
    if subject.against is None:
        subject = subject.with_two_sites("a trade-off against separation")
    elif (spread := first_spread(subject.against.terms)) and not stated.existing:
        subject = subject.with_two_sites(f"a trade-off against {spread.name}")
    frontier = Frontier(subject, series, step)
    series.run(frontier.solve)
    entries, unproved = frontier.entries(), frontier.unproved()
    first = "separation" if against is None else "against"
    rows = [
        {
            first: second,
            "value": subject.statement.instance.goal.sign * value,
            "percent": percent(value, entries[0].value),
            "bound": result.bound,
            "proved": result.status == Status.OPTIMAL,
            "open_after": _within(second, unproved),
            "selected": result.selected,
        }
        for second, value, result in entries
    ]
    return Tradeoff(
        frame(rows, [first, *_COLUMNS, *["open_after"] * (against is not None), "selected"]),
        frontier.stop_reason,
        stated,
        tuple(entry.result for entry in entries),
        unproved,
        _objective=subject.title,
        _against=first if against is None else _name(subject, against),
        _in_distance_units=(
            subject.criterion._in_distance_units if subject.criterion else against is None,
            stated._stages[0]._in_distance_units and not subject.statement.remodelled,
        ),
        _sites=(stated.sites,),
    )


def _within(value: float, intervals: tuple[tuple[float, float], ...]) -> bool:
    """Whether a value lies in one of the half-open intervals."""
    return any(low <= value < high for low, high in intervals)


def _name(subject: Subject, against: Any) -> str:
    if subject.criterion is not None:
        return str(subject.criterion)
    named = hasattr(against, "parent_component") or hasattr(against, "cat")  # Pyomo, PuLP
    return str(against.name) if named else "the expression"
