"""An objective against minimum separation: the parametric analysis of Erkut and Neuman."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

from farflung.core.checks import checked_finite
from farflung.core.status import Status
from farflung.errors import InputError
from farflung.plot import CHOSEN_COLOUR
from farflung.problem import Problem
from farflung.result import Result
from farflung.solvers.pipeline import checked_problem
from farflung.studies.listing import rounding
from farflung.studies.series import Series
from farflung.studies.study import Study, frame, mark_points, percent, with_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Tradeoff(Study):
    """One row for each point of the frontier, by rising separation; ``results`` matches it."""

    problem: Problem
    results: tuple[Result, ...]

    def _subject(self) -> str:
        count = len(self.table)
        return f"{self.problem._title} against separation: {count} point{'s' * (count != 1)}"

    def _draw(self, ax: Axes) -> None:
        x, y, sites = self.table["separation"], self.table["value"], self.problem.sites
        ax.step(x, y, where="pre", color=CHOSEN_COLOUR)
        mark_points(ax, x, y, self.table["proved"], CHOSEN_COLOUR)
        ax.set_xlabel(with_unit("minimum separation", sites))
        ax.set_ylabel(with_unit(self.problem._title, sites))


class _Point(NamedTuple):
    separation: float  # that the selection really keeps
    value: float
    tie: float
    result: Result


def tradeoff(
    problem: Problem,
    *,
    step: float = 0.0,
    method: str = "auto",
    time_limit: float | None = None,
    seed: int = 0,
    threads: int | None = None,
) -> Tradeoff:
    """The best value at every separation, from the problem's own up to Kuby's maximum.

    Each solve starts from the last and must keep its sites farther apart, by at least ``step``.
    With no step, no point of the frontier is missed.
    """
    series, step = Series(time_limit, seed, threads), checked_finite(step, "step", at_least=0)
    if checked_problem(problem).p == 1:
        raise InputError("a trade-off against separation needs p of at least 2")
    points: list[_Point] = []

    def visit(separation: float | str | None, share: float, start: Result | None) -> bool:
        varied = replace(problem, min_separation=separation)  # type: ignore[arg-type]
        result = series.solve(varied, share, method=method, start=start)
        if result.value is not None:
            instance = problem._instance
            chosen = instance.locate(problem.sites._positions(result.selected, "the selection"))
            tie = rounding(instance, chosen, result.value)
            points.append(_Point(instance.check(chosen).separation, result.value, tie, result))
        return result.value is not None

    def steps() -> None:
        # The two ends come first, so that a time limit leaves the outline.
        own = problem.min_separation
        if not visit(own, 1 if own == "max" else 0.4, None) or own == "max":
            return
        last = points[0]
        if not visit("max", 0.5, last.result):
            return
        widest = points[-1].separation
        while (wider := max(math.nextafter(last.separation, math.inf), last.separation + step)) < (
            widest
        ):
            if not visit(wider, 0.5, last.result):
                return
            last = points[-1]

    series.run(steps)
    frontier = _undominated(points)
    rows = [
        {
            "separation": point.separation,
            "value": point.value,
            "percent": percent(point.value, frontier[0].value),
            "bound": point.result.bound,
            "proved": point.result.status == Status.OPTIMAL,
            "selected": point.result.selected,
        }
        for point in frontier
    ]
    table = frame(rows, ["separation", "value", "percent", "bound", "proved", "selected"])
    results = tuple(point.result for point in frontier)
    return Tradeoff(table, series.stop_reason, problem, results, _sites=(problem.sites,))


def _undominated(points: list[_Point]) -> list[_Point]:
    kept: list[_Point] = []
    for point in sorted(
        points, key=lambda at: (-at.separation, -at.value, at.result.status != Status.OPTIMAL)
    ):
        if not kept or point.value > kept[-1].value + point.tie:
            kept.append(point)
    return kept[::-1]
