"""The values of all feasible selections of a small problem: Erkut and Neuman's figure 4."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from farflung.core.arrays import Floats
from farflung.core.checks import checked_whole
from farflung.core.spreads import OBJECTIVES
from farflung.core.status import StopReason
from farflung.errors import InputError
from farflung.plot import CHOSEN_COLOUR
from farflung.problem import Problem
from farflung.solvers.native.enumeration import Enumeration
from farflung.solvers.pipeline import checked_problem
from farflung.studies.series import Series
from farflung.studies.study import Study, frame, percent, with_unit
from farflung.studies.subject import Subject

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_SELECTIONS = 20_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Histogram(Study):
    """One row for each bin. ``values`` holds every selection's value, in ascending order."""

    problem: Problem
    values: Floats

    def _subject(self) -> str:
        return f"{self.problem._title}: the values of {len(self.values):,} selections"

    def _draw(self, ax: Axes) -> None:
        edges = [*self.table["low"], self.table["high"].iloc[-1]]
        ax.stairs(self.table["count"], edges, color=CHOSEN_COLOUR, fill=self.complete)
        ax.set(xlabel=with_unit(self.problem._title, self.problem.sites), ylabel="selections")


def histogram(problem: Problem, *, bins: int = 50, time_limit: float | None = None) -> Histogram:
    """Count every feasible selection, in equal bins from 0 (or the worst, if lower) to the best."""
    bins, series = checked_whole(bins, "bins", at_least=1), Series(time_limit, 0, None)
    problem, parts = checked_problem(problem), [np.empty(0)]

    def steps() -> None:
        instance, floors = series.instance_of(Subject.of(problem)).usable, np.full(4, np.inf)
        if instance.n < instance.p:
            return
        if not instance.has_rules:
            _require_few(math.comb(instance.n, instance.p))
        objective, count = OBJECTIVES.index(problem._title), 0
        floors[objective] = -np.inf
        tree = Enumeration(instance, floors, batch=8192)
        while not tree.finished:
            series.check()
            parts.append(tree.advance().scores[:, objective].copy())
            count += len(parts[-1])
            _require_few(count)

    series.run(steps)
    values, rows = np.sort(np.concatenate(parts)), []
    if len(values):
        edges = np.linspace(min(0.0, values[0]), values[-1], bins + 1).tolist()
        counts = np.diff([*np.searchsorted(values, edges[:-1]), len(values)])
        rows = [
            {
                "low": low,
                "high": high,
                "percent": percent(high, edges[-1]),
                "count": count,
                "proved": series.stop_reason == StopReason.PROVED,
            }
            for low, high, count in zip(edges, edges[1:], counts, strict=False)
        ]
    table = frame(rows, ["low", "high", "percent", "count", "proved"])
    return Histogram(table, series.stop_reason, problem, values, _sites=(problem.sites,))


def _require_few(count: int) -> None:
    if count > _MOST_SELECTIONS:
        raise InputError(
            f"a histogram visits every selection, and there are over {_MOST_SELECTIONS:,}; "
            "use fewer sites or a smaller p, or list the best with alternatives"
        )
