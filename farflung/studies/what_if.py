"""What each site and each rule costs."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count
from typing import TYPE_CHECKING, Any

import numpy as np

from farflung.core.arrays import Floats, Mask
from farflung.core.checks import checked_finite
from farflung.core.search import SolverOptions
from farflung.core.status import StopReason
from farflung.errors import InputError
from farflung.heuristics.starts import Start
from farflung.problem import Problem
from farflung.report.bar import progress_bar
from farflung.report.explore import interactive_map
from farflung.report.study_maps import draw_groups, groups_by_loss
from farflung.result import Result
from farflung.studies.axes import Choice, goal_value
from farflung.studies.rule_sets import rules_of, without
from farflung.studies.series import PROVED, Series
from farflung.studies.site_values import IN, OUT, SiteValues
from farflung.studies.study import Study, draw_bars, frame
from farflung.studies.subject import Subject
from farflung.studies.workers import checked_executor, run_parts

if TYPE_CHECKING:
    import folium
    import pandas as pd
    from matplotlib.axes import Axes

    from farflung.model import Model

_PARTS = 16  # into which the sites are split for an executor; work is shared only within each


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Study):
    """One row for each site or rule, by name. ``result`` is that of the problem as it stands."""

    result: Result
    _objective: str = field(kw_only=True)
    _within: float | None = field(kw_only=True)

    def explore(self, **options: Any) -> folium.Map:
        """The sites on an interactive map, by their ``loss``. ``options`` go to ``folium.Map``."""
        if "site" not in self.table:
            raise InputError("rules have no map; use plot, or of='sites'")
        groups = groups_by_loss(self.result, self.table, self._within)
        return interactive_map(self.result, options, (self._headline(), groups))

    def _subject(self) -> str:
        what = "forcing each site" if "site" in self.table else "each rule"
        return f"{self._objective}: the cost of {what}"

    def _draw(self, ax: Axes) -> None:
        if "site" in self.table:
            draw_groups(ax, self.result, groups_by_loss(self.result, self.table, self._within))
        else:
            draw_bars(ax, self.table["rule"].str[:45], self.table["gain"], self.table["proved"])
            ax.set_xlabel("gain without the rule")


def sensitivity(
    problem: Problem | Model,
    *,
    of: str | Iterable[Hashable] = "sites",
    within: float | None = None,
    time_limit: float | None = None,
    executor: Executor | None = None,
    progress: bool = True,
    seed: int = 0,
    threads: int | None = None,
    solver: Any = None,
    solver_options: SolverOptions | None = None,
) -> Sensitivity:
    """The optimum with each site forced in and out, or without each rule.

    ``of`` is ``"sites"``, a list of labels, or ``"rules"``. With ``within``, a site that cannot
    come within that share of the optimum gets only a bound. The values are those of the first
    objective. ``executor`` is as for ``sweep``, but ``time_limit`` is for the whole study.
    """
    if isinstance(of, str) and of not in ("sites", "rules"):
        raise InputError(f"of is 'sites', 'rules' or a list of labels, such as [{of!r}]")
    of_rules = isinstance(of, str) and of == "rules"
    if within is not None:
        within = checked_finite(within, "within", at_least=0)
        if of_rules:
            raise InputError("within is for sites; with of='rules', leave it out")
    series = Series(time_limit, seed, threads, solver, solver_options)
    subject, pool = Subject.of(problem, solver=solver), checked_executor(executor)
    if of_rules:
        result, table = _of_rules(series, subject, pool, progress)
    else:
        result, table = _of_sites(series, subject, pool, progress, _asked(subject, of), within)
    sites = (result.problem.sites,)
    return Sensitivity(
        table, series.stop_reason, result, _objective=subject.title, _within=within, _sites=sites
    )


def _asked(subject: Subject, of: str | Iterable[Hashable]) -> Mask:
    sites, candidates = subject.statement.problem.sites, subject.statement.instance.positions
    positions = candidates if isinstance(of, str) else sites._positions(of, "of")
    for label in sites._labels_at(np.setdiff1d(positions, candidates)):
        raise InputError(f"site {label!r} is an existing one, and cannot be forced in or out")
    return np.isin(candidates, positions)


def _stated(values: Any, sign: int) -> Floats:
    """In the analyst's sense, and NaN for none."""
    return np.where(np.asarray(values) == -np.inf, np.nan, sign * np.asarray(values) + 0.0)


def _of_sites(
    series: Series,
    subject: Subject,
    pool: Executor | None,
    progress: bool,
    asked: Mask,
    within: float | None,
) -> tuple[Result, pd.DataFrame]:
    search, result = series.first_optimum(subject, 0.9)  # the rest lets swaps give each a value
    instance, best, proved = search.instance, search.value, result.status in PROVED
    chosen, cutoff = np.zeros(instance.n, dtype=bool), -math.inf
    if search.best is not None:
        chosen[search.best], optimum = True, Choice(search.best, search.own_values)
        tie = goal_value(instance.goal, instance, optimum).tie
        cutoff = math.nextafter(best - (within or 0.0) * abs(best) - tie, -math.inf)
    bound = search.bound if proved or not subject.statement.widest_first else math.inf
    known = SiteValues(subject, instance, bound, cutoff if within is not None else -math.inf)
    if search.best is not None:
        known.meet(optimum)

    with progress_bar(int(asked.sum()), wanted=progress) as show:

        def report() -> None:
            show(int((asked & known.settled.all(axis=0)).sum()))

        def merge(_: int, other: SiteValues) -> None:
            known.merge(other)
            report()

        def steps() -> None:
            known.scan_swaps()
            if proved and pool is None:
                known.settle(series, asked, report)
            elif proved:
                part = np.where(asked, asked.cumsum() * _PARTS // (asked.sum() + 1), -1)
                parts = [partial(known.settled_on, part == at) for at in np.unique(part[asked])]
                run_parts(series, pool, parts, merge)

        series.run(steps)
        report()
    known.check_swaps(asked & ~known.settled[IN])
    if not (settled := known.settled)[:, asked].all():
        series.fall_short(StopReason.NUMERICAL)  # unless there is another reason
    value = np.where(settled & (known.value <= known.cutoff), -np.inf, known.value)
    limit = np.where(settled & (value > -np.inf), value, known.bound)
    sign, labels = instance.goal.sign, result.problem.sites._labels_at(instance.positions)
    columns = {
        "site": list(labels),
        "chosen": chosen,
        "forced_in": _stated(value[IN], sign),
        "forced_out": _stated(value[OUT], sign),
        "loss": np.maximum(best - _stated(value.min(axis=0), 1), 0.0),
        "essential": (search.best is not None) & proved & (limit[OUT] <= cutoff),
        "forced_in_bound": _stated(limit[IN], sign),
        "forced_out_bound": _stated(limit[OUT], sign),
        "proved": proved & settled.all(axis=0),
    }
    table = frame(list(zip(*columns.values(), strict=True)), list(columns))[asked]
    return result, table.set_index("site", drop=False).rename_axis(None)


def _optimum_of(subject: Subject, start: Start, series: Series) -> tuple[float, float, bool]:
    """The value, its bound, and whether it is proved."""
    try:
        search, result = series.optimum(subject, start=start)
    except InputError as error:
        from farflung.solvers.mip.completion import UNBOUNDED

        if str(error) != UNBOUNDED:
            raise
        return math.inf, math.inf, True
    proved = result.status in PROVED
    return search.value, search.bound if proved or result.bound is not None else math.inf, proved


def _of_rules(
    series: Series, subject: Subject, pool: Executor | None, progress: bool
) -> tuple[Result, pd.DataFrame]:
    rules, (search, result) = rules_of(subject), series.first_optimum(subject)
    instance, statement, start = search.instance, subject.statement, Start()
    if search.best is not None:
        start = Start("given", instance.positions[search.best])
    # The optimum stays feasible without a rule, unless that lets the separation grow.
    least = -math.inf if statement.widest_first else search.value
    found = [(least, without(subject, rules).statement.instance.bound(), False)] * len(rules)
    first_only = replace(subject, statement=replace(statement, then=()))
    parts = [partial(_optimum_of, without(first_only, [rule]), start) for rule in rules]
    with progress_bar(len(rules), wanted=progress) as show:
        done = count(1)

        def note(at: int, answer: tuple[float, float, bool]) -> None:
            found[at] = answer
            show(next(done))

        series.run(lambda: run_parts(series, pool, parts, note))
    rows, sign, best = [], instance.goal.sign, _stated(search.value, 1)
    for rule, (value, bound, proved) in zip(rules, found, strict=True):
        gain, proved = _stated(value, 1) - best, proved and result.status in PROVED
        rows.append((rule.name, *_stated([value, bound], sign), gain, proved))
    table = frame(rows, ["rule", "without", "without_bound", "gain", "proved"])
    return result, table.set_index("rule", drop=False).rename_axis(None)
