"""The values of all feasible selections of a small problem: Erkut and Neuman's figure 4."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from farflung.core.arrays import Floats, Ints, in_blocks
from farflung.core.checks import checked_whole
from farflung.core.goal import Goal
from farflung.core.instance import Instance
from farflung.core.status import StopReason
from farflung.errors import InputError
from farflung.plot import CHOSEN_COLOUR
from farflung.problem import Problem
from farflung.solvers.enumeration import Enumeration, Found
from farflung.studies.series import Series
from farflung.studies.study import Study, frame, percent, with_unit
from farflung.studies.subject import Subject, problem_only
from farflung.terms.service import Service
from farflung.terms.spreads import SPREADS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_SELECTIONS = 20_000_000
_MOST_BINS = 1_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Histogram(Study):
    """One row for each bin. ``values`` holds every selection's value, in ascending order."""

    problem: Problem
    values: Floats

    def _subject(self) -> str:
        return f"{self.problem._stages[0]}: the values of {len(self.values):,} selections"

    def _draw(self, ax: Axes) -> None:
        edges = [*self.table["low"], self.table["high"].iloc[-1]]
        ax.stairs(self.table["count"], edges, color=CHOSEN_COLOUR, fill=self.complete)
        first = self.problem._stages[0]
        label = with_unit(str(first), self.problem.sites, is_distance=first._in_distance_units)
        ax.set(xlabel=label, ylabel="selections")


def histogram(problem: Problem, *, bins: int = 50, time_limit: float | None = None) -> Histogram:
    """Count every feasible selection, in equal bins from 0 (or the worst, if lower) to the best.

    Of a list of objectives, the first is counted.
    """
    bins = checked_whole(bins, "bins", at_least=1, at_most=_MOST_BINS)
    series = Series(time_limit, 0, None)
    problem, parts = problem_only(problem, "histogram"), [np.empty(0)]

    def steps() -> None:
        instance, count = series.instance_of(Subject.of(problem)).usable, 0
        sizes = range(instance.p, min(instance.most, instance.n) + 1)
        for size in () if instance.has_rules else sizes:
            count += math.comb(instance.n, size)
            _require_few(count)
        count = 0
        for size in sizes:
            for visited, values in _batches(replace(instance, p=size, extra=0), series):
                parts.append(values)
                count += visited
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


def _batches(instance: Instance, series: Series) -> Iterator[tuple[int, Floats]]:
    """How many selections were visited, and the values of those that obey the rules on terms."""
    rules = [instance.rows.as_goal(row) for row in instance.rows.with_terms]
    tree = Enumeration(instance, np.array([-np.inf, np.inf, np.inf, np.inf]), batch=8192)
    while not tree.finished:
        series.check()
        found = tree.advance()
        obeys = np.ones(len(found.chosen), dtype=bool)
        for goal, floor in rules:
            obeys &= _values_of(goal, instance, found) > floor
        yield len(obeys), _values_of(instance.goal, instance, found)[obeys]


def _values_of(goal: Goal, instance: Instance, found: Found) -> Floats:
    """A goal's value for each of the selections that an enumeration found."""
    values = np.full(len(found.chosen), goal.constant)
    for term, weight in goal.terms.items():
        if term in SPREADS:
            values += weight * found.scores[:, SPREADS.index(term)]
        elif isinstance(term, Service):
            values += weight * _service_values(term, instance.positions[found.chosen])
        else:
            values += weight * np.array([term.value(instance.check(each)) for each in found.chosen])
    return values if goal.sites is None else values + goal.sites[found.chosen].sum(axis=1)


def _service_values(service: Service, selections: Ints) -> Floats:
    values, merit = np.empty(len(selections)), service.merit
    for part in in_blocks(np.arange(len(selections)), selections.shape[1] * len(service.weights)):
        served = np.maximum(service.base, merit[selections[part]].max(axis=1))
        values[part] = served @ service.weights
    return values


def _require_few(count: int) -> None:
    if count > _MOST_SELECTIONS:
        raise InputError(
            f"a histogram visits every selection, and there are over {_MOST_SELECTIONS:,}; "
            "use fewer sites or a smaller p, or list the best with alternatives"
        )
