"""Many scenarios into one table."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from farflung.core.checks import checked_whole, unknown_name
from farflung.core.clock import Clock, attempt
from farflung.core.search import Settings
from farflung.core.status import StopReason
from farflung.errors import InputError
from farflung.plot import CHOSEN_COLOUR, axes_or_new
from farflung.problem import Problem
from farflung.report.atomic import PathLike
from farflung.report.bar import progress_bar
from farflung.report.document import plain
from farflung.studies.fingerprint import Fingerprints
from farflung.studies.journal import Journal
from farflung.studies.scenario import CRITERIA, Record, Scenario, has_criteria
from farflung.studies.series import PROVED
from farflung.studies.study import Study, frame, mark_points
from farflung.studies.workers import checked_executor, run_locally, run_on
from farflung.terms.spreads import OBJECTIVES

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_MAIN = ["objective", "p", "status", "proved", "value", "bound", "gap", "seconds"]
_DETAILS = [
    *("stop_reason", "method", "formulation", "min_separation", "model_objective"),
    *("start_source", "start_value", "start_accepted", *OBJECTIVES),
    *("selected", "explanation", "resumed"),
]
# These give way to a tag of the same name.
_EFFORT = ["solver", "mip_rows", "mip_columns", "mip_nodes", "root_bound", "seconds_to_best"]
_NO_BEARING = ("time_limit", "log", "progress")  # options that cannot change a proved answer


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Study):
    """One row for each scenario, in the order given."""

    _effort: tuple[str, ...] = ()  # the columns on the solver's work

    def plot(self, ax: Axes | None = None, *, x: str | None = None, y: str = "value") -> Axes:
        """Column ``y`` against ``x``: by default ``p`` if it varies, and else the scenario."""
        for column in (x, y):
            if column is not None and column not in self.table:
                raise unknown_name("column", column, self.table.columns)
        ax = axes_or_new(ax)
        self._draw(ax, x, y)
        ax.set_title(self._headline())
        return ax

    def _subject(self) -> str:
        counts = Counter(self.table["status"])
        return "sweep: " + ", ".join(f"{count} {status}" for status, count in counts.items())

    def _shown(self) -> pd.DataFrame:
        return self.table.drop(columns=[*_DETAILS, *self._effort]).dropna(axis=1, how="all")

    def _draw(self, ax: Axes, x: str | None = None, y: str = "value") -> None:
        x = x or ("p" if self.table["p"].nunique() > 1 else "scenario")
        numeric = self.table[x].dtype.kind in "iuf"
        for number, (objective, rows) in enumerate(self.table.groupby("objective", sort=False)):
            places = rows[x] if numeric else [str(name) for name in rows[x]]
            colour = f"C{number}" if number else CHOSEN_COLOUR
            mark_points(ax, places, rows[y].astype(float), rows["proved"], colour)
            ax.plot([], [], "o", color=colour, label=objective)
        ax.tick_params("x", labelrotation=0 if numeric else 45)
        ax.set(xlabel=x, ylabel=y)
        ax.legend(frameon=False)


def sweep(
    problems: Iterable[Problem | Scenario] | Mapping[Any, Problem | Scenario],
    *,
    executor: Executor | None = None,
    workers: int | None = None,
    output: PathLike | None = None,
    progress: bool = True,
    **options: Any,
) -> Sweep:
    """Solve many problems or scenarios, given as a list or by name.

    They run on ``workers`` local processes, or on any ``executor`` or Dask client. ``options`` are
    ``solve``'s, for each scenario that does not set its own, so ``time_limit`` is for each one.
    Results go to ``output``, a .jsonl file, as they come; a second call does only what it lacks.
    """
    if workers is not None:
        checked_whole(workers, "workers", at_least=1)
    Settings(threads=options.get("threads"), solver=options.get("solver"))  # refused once, if bad
    if executor is not None and workers is not None:
        raise InputError("workers counts local processes; with an executor, leave it out")
    pool = checked_executor(executor)
    named = _named(problems, {"threads": 1} | options)
    keys = _keys(named, by_content=output is not None)
    scenarios = dict(zip(keys, named.values(), strict=True))
    names, journal = dict(zip(keys, named, strict=True)), None
    records: dict[str, Record] = {}
    if output is not None:
        journal = Journal(output)
        for key, scenario in scenarios.items():
            if key in journal.records and _is_final(journal.records[key], scenario):
                records[key] = journal.records[key] | {"resumed": True}
    left = {key: scenario for key, scenario in scenarios.items() if key not in records}

    with progress_bar(len(scenarios), wanted=progress) as show:
        show(len(records))

        def deliver(key: str, record: Record) -> None:
            records[key] = record
            if journal:
                row = _row(names[key], scenarios[key], record)
                row = {name: plain(cell) for name, cell in row.items() if name != "resumed"}
                journal.add(row | {"key": key, "time_limit": _limit(scenarios[key])})
            show(len(records))

        reason = attempt(
            lambda: run_on(pool, left, deliver) if pool else run_locally(left, workers, deliver)
        )
    rows = [_row(names[key], scenarios[key], records.get(key, {})) for key in keys]
    if not reason and not all(row["proved"] for row in rows):
        late = any(row.get("stop_reason") == StopReason.TIME_LIMIT for row in rows)
        reason = StopReason.TIME_LIMIT if late else StopReason.FINISHED
    tags = dict.fromkeys(tag for scenario in named.values() for tag in scenario.tags)
    criteria = _unpack_criteria(rows, tags)
    effort = tuple(column for column in _EFFORT if column not in tags)
    table = frame(rows, ["scenario", *tags, *_MAIN, *criteria, *_DETAILS, "error", *effort])
    sites = tuple(dict.fromkeys(scenario.problem.sites for scenario in named.values()))
    return Sweep(table, reason or StopReason.PROVED, _effort=effort, _sites=sites)


def _unpack_criteria(rows: list[Record], tags: Mapping[str, None]) -> list[str]:
    """Give each criterion a cell of its own. Returns their columns."""
    columns: dict[str, None] = {}
    for row in rows:
        for name, value in ({} if CRITERIA in tags else row.pop(CRITERIA, {})).items():
            if name not in OBJECTIVES:
                column = f"{name} (criterion)" if name in tags else name
                row[column] = value
                columns[column] = None
    return list(columns)


def _named(problems: Any, options: dict[str, Any]) -> dict[Hashable, Scenario]:
    if not isinstance(problems, Iterable):
        raise InputError("sweep takes a list or a dict of problems: write [problem]")
    if own_only := {"edit", "layer", "tags"} & set(options):
        raise InputError(f"{own_only.pop()} belongs to a Scenario, and not to the whole sweep")
    named = {}
    for name, given in problems.items() if isinstance(problems, Mapping) else enumerate(problems):
        if not isinstance(given, Problem | Scenario):
            raise InputError(f"scenario {name!r} is {given!r}; use a Problem or a Scenario")
        own = given if isinstance(given, Scenario) else Scenario(given)
        named[name] = scenario = Scenario(
            own.problem, edit=own.edit, layer=own.layer, tags=own.tags, **options | own.options
        )
        _limit(scenario)
        for tag in scenario.tags:
            if tag in ("scenario", *_MAIN, *_DETAILS, "error", "key", "time_limit", "positions"):
                raise InputError(f"the tag {tag!r} is a column of every sweep; rename it")
    if not named:
        raise InputError("there is nothing to sweep; give at least one problem")
    return named


def _keys(named: Mapping[Hashable, Scenario], *, by_content: bool) -> list[str]:
    """What each scenario is, whatever its name or place; repeats are numbered."""
    fingerprints, seen, keys = Fingerprints(), Counter[str](), []
    for name, scenario in named.items():
        options = sorted(item for item in scenario.options.items() if item[0] not in _NO_BEARING)
        # An edit can read the sites' columns, which otherwise matter only through the rules.
        edit = scenario.edit and (scenario.edit, scenario.layer, scenario.problem.sites._columns)
        try:
            digest = fingerprints.of_whole((scenario.problem, options, edit)) if by_content else ""
        except (TypeError, ValueError, RecursionError) as error:
            raise InputError(
                f"scenario {name!r} could not be told apart in the output file ({error}); let its "
                "edit refer to plain data only"
            ) from None
        seen[digest] += 1
        keys.append(f"{digest}-{seen[digest]}")
    return keys


def _limit(scenario: Scenario) -> float | None:
    limit = Clock(scenario.options.get("time_limit")).limit
    return limit if limit < np.inf else None


def _is_final(record: Record, scenario: Scenario) -> bool:
    """Whether running the scenario again would bring nothing new."""
    if record.get("status") in PROVED:
        return True
    if record.get("stop_reason") == StopReason.TIME_LIMIT:
        return bool(record.get("time_limit") == _limit(scenario))
    return record.get("stop_reason") not in (None, StopReason.INTERRUPTED)


def _row(name: Hashable, scenario: Scenario, record: Record) -> Record:
    problem, status = scenario.problem, str(record.get("status", "not run"))
    known = {
        column: record[column]
        for column in (*_MAIN, *_DETAILS, "error", *_EFFORT)
        if column in record
    }
    if has_criteria(problem) and CRITERIA in record:
        known[CRITERIA] = record[CRITERIA]
    positions = record.get("positions", [])
    return known | {
        "scenario": name,
        **scenario.tags,
        "objective": problem._title,
        "p": _count_cell(problem),
        "status": status,
        "proved": status in PROVED,
        "stop_reason": record.get("stop_reason") and str(record["stop_reason"]),
        "selected": tuple(problem.sites.labels[at] for at in positions),
        "positions": tuple(positions),
        "resumed": record.get("resumed", False),
    }


def _count_cell(problem: Problem) -> int | str:
    if not isinstance(problem.p, tuple):
        return problem.p or "any"
    least, most = problem.p
    return f"{least} or more" if most is None else f"{least} to {most}"
