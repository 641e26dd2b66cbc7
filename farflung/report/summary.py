"""A result for people to read, as text and as HTML."""

from __future__ import annotations

import unicodedata
from html import escape
from itertools import zip_longest
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

from farflung.core.status import solver_title
from farflung.criteria import Count, Criterion, Measure, Total
from farflung.report.chosen import chosen_columns

if TYPE_CHECKING:
    from farflung.problem import Problem
    from farflung.result import Result

_ROWS = 50
_COLUMNS = 12
_CELL_WIDTH = 40
_LINE_WIDTH = 110
_ROUTE_STEPS = 6
STOPS = {
    "proved": "proved",
    "gap": "reached the gap asked for",
    "time_limit": "time limit",
    "interrupted": "interrupted",
    "finished": "finished",
    "solver_limit": "reached a limit of {solver}",
    "numerical": "the numbers are too hard for {solver}",
}


class _Column(NamedTuple):
    cells: list[str]  # the name comes first
    numeric: bool


def headline(result: Result) -> str:
    problem = result.problem
    if result.value is None:
        count = count_asked(problem)
        return f"{result.status}: no selection of {count} site{'s' * (count != '1')}"
    if result.model_objective is None:
        value = f"{problem._stages[0]} = {amount(result.value, unit_of(problem))}"
    else:
        value = f"model objective = {amount(result.model_objective)}"
    places = len(problem.sites) // (len(problem.sites._kinds) or 1)
    chosen = f"{len(result.selected):,} of {places:,} sites"
    return printable(f"{result.status}: {chosen}, {value}")


def facts(result: Result) -> list[tuple[str, str]]:
    problem = result.problem
    sites = problem.sites
    unit = sites.unit
    lines = [*_kept(result), *_objectives(result), *_criteria(result)]
    if not isinstance(problem.p, int) and result.model_objective is None and not _kept(result):
        lines.append(("count", f"free, {count_asked(problem)}"))
    bound_unit = unit_of(problem) if result.model_objective is None else None
    lines += bound_facts(result.bound, result.gap, bound_unit)
    if result.guarantee is not None:
        lines.append(("guarantee", f"the optimum is at most {result.guarantee:.4g} times this"))
    if result.method == "evaluate":
        lines += [(name, amount(score, unit)) for name, score in result.scores.items()]
    else:
        method = result.method + (f" ({result.formulation})" if result.formulation else "")
        lines.append(method_fact(method, result.seconds, result.stop_reason, result.solver))
    if result.route:
        lines.append(("route", _route(result)))
    if (start := result.start) is not None:
        by = f"by {solver_title(result.solver)}"
        taken = {None: "", True: f", taken {by}", False: f", refused {by}"}[start.accepted]
        lines.append(("start", f"{start.source}, {amount(start.value)}{taken}"))
        lines += [("start broke", rule) for rule in start.broken]
    if rules := _rules(result):
        lines.append(("rules", ", ".join(rules)))
    if result.explanation or result.conflict:
        lines.append(("why", result.explanation or "; ".join(result.conflict)))
    if result.conflict and not result.selected:
        lines.append(("next", "farflung.repairs finds the least change that would mend it"))
    lines += zip(("sites", "distances"), sites._source.describe(sites.metric, unit), strict=True)
    return lines + [("note", note) for note in sites._source.notes]


def bound_facts(bound: float | None, gap: float | None, unit: str | None) -> list[tuple[str, str]]:
    if bound is None:
        return []
    return [("bound", amount(bound, unit) + ("" if gap is None else f", gap {gap:.2%}"))]


def method_fact(
    method: str, seconds: float, stop_reason: str, solver: str | None
) -> tuple[str, str]:
    by = "" if solver in (None, "highs") else f" by {solver_title(solver)}"
    stop = STOPS[stop_reason].format(solver=solver_title(solver))
    return "method", f"{method}{by}, {seconds:.2f} s, {stop}"


def fact_lines(listed: list[tuple[str, str]]) -> list[str]:
    indent = max(len(name) for name, _ in listed)
    return [f"{name:<{indent}}  {printable(text)}" for name, text in listed]


def as_text(result: Result) -> str:
    lines = [headline(result), ""]
    if result.selected:
        columns = _columns(result)
        widths = [max(map(_width, column.cells)) for column in columns]
        while len(columns) > 3 and sum(widths) + 2 * len(widths) > _LINE_WIDTH:
            del columns[-3], widths[-3]
        padded = [_padded(column, width) for column, width in zip(columns, widths, strict=True)]
        lines += ["  " + "  ".join(row) for row in zip(*padded, strict=True)]
        lines += [f"  {more}" for more in _left_out(result)] + [""]
    return "\n".join(lines + fact_lines(facts(result)))


def as_html(result: Result) -> str:
    # The classes keep a notebook from typesetting what stands between two dollar signs.
    parts = [
        '<div class="tex2jax_ignore mathjax_ignore">',
        f"<p><b>{escape(headline(result))}</b></p>",
    ]
    if result.selected:
        names, *rows = zip(*(column.cells for column in _columns(result)), strict=True)
        parts += ["<table>", _html_row(names, "<th>", "</th>")]
        parts += [*(_html_row(row, "<td>", "</td>") for row in rows), "</table>"]
        parts += [f"<p>{more}</p>" for more in _left_out(result)]
    listed = (_html_row(fact, '<td style="text-align:left">', "</td>") for fact in facts(result))
    return "\n".join([*parts, "<table>", *listed, "</table>", "</div>"])


def amount(value: float, unit: str | None = None) -> str:
    """Six digits, and more where that keeps a large number whole."""
    text = f"{value:.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:.6g}"
    return f"{text} {unit}" if unit else text


def unit_of(problem: Problem, criterion: Criterion | None = None) -> str | None:
    """The unit of a sum of nothing but distances; by default, of the first objective."""
    return problem.sites.unit if (criterion or problem._stages[0])._in_distance_units else None


def count_asked(problem: Problem) -> str:
    """Such as ``5``, ``5 to 20`` or ``5 or more``."""
    least, most = problem._counts
    if problem.p is None or (isinstance(problem.p, tuple) and problem.p[1] is None):
        return f"{least:,} or more"
    return f"{least:,}" if least == most else f"{least:,} to {most:,}"


def printable(text: str) -> str:
    """Keep line ends and terminal escapes in a file from acting on the screen."""
    return "".join(" " if unicodedata.category(char) == "Cc" else char for char in text)


def _objectives(result: Result) -> list[tuple[str, str]]:
    problem = result.problem
    first, *later = problem._stages
    meaning = first._meaning if isinstance(first, Measure) else None
    lines = [("objective", f"{first} ({meaning})" if meaning else f"{first}, maximised")]
    if result.model_objective is not None:
        lines = [("objective", "the model's own; the status and the bound speak of it")]
    for stage, value in zip_longest(later, result.values[1:]):
        reached = "" if value is None else f" = {amount(value, unit_of(problem, stage))}"
        lines.append(("then", f"{stage}{reached}"))
    return lines


def _criteria(result: Result) -> list[tuple[str, str]]:
    """The value of each one that no other line gives."""
    problem = result.problem
    stages = problem._stages[0 if result.model_objective is None else 1 :]
    given = {*map(str, stages), *(result.scores if result.method == "evaluate" else ())}
    listed = [
        f"{name} = {amount(value, problem.sites.unit if name in result._distances else None)}"
        for name, value in result.criteria.items()
        if name not in given
    ]
    return [("" if at else "criteria", text) for at, text in enumerate(listed)]


def _route(result: Result) -> str:
    """The components that gained or took longest, in the order in which they ended."""
    seconds: dict[str, float] = {}
    for step in result.route:
        seconds[step.name] = seconds.get(step.name, 0.0) + step.seconds
    gained = {step.name for step in result.route if step.gains}
    notable = [name for name in seconds if name in gained or seconds[name] > result.seconds / 10]
    shown = sorted(notable or seconds, key=lambda name: -seconds[name])[:_ROUTE_STEPS]
    return ", ".join(f"{name} {seconds[name]:.2f} s" for name in seconds if name in shown)


def _kept(result: Result) -> list[tuple[str, str]]:
    """For a thinning: what was kept and dropped, and whether more is possible."""
    problem = result.problem
    first = problem._stages[0]
    apart = isinstance(problem.min_separation, float) or any(problem._spacings)
    spaced = problem.p is None and apart and not problem.sites._kinds
    solved = result.selected and result.model_objective is None and result.method != "evaluate"
    if not (spaced and solved and isinstance(first, Count | Total)):
        return []
    kept = len(result.selected)
    dropped = len(problem.sites) - len(problem.existing) - kept
    best = "the most that fit" if isinstance(first, Count) else f"the largest {first}"
    proved = result.stop_reason == "proved" or result.gap == 0
    verdict = f"proved {best}" if proved else f"not proved {best}"
    return [("kept", f"{kept:,}, and dropped {dropped:,}; {verdict}")]


def _rules(result: Result) -> list[str]:
    problem = result.problem
    unit = problem.sites.unit
    rules = []
    if result.min_separation is not None:
        largest = problem.min_separation == "max" and result.status == "optimal"
        remark = " (the largest possible)" if largest else ""
        rules.append(f"separation {amount(result.min_separation, unit)}{remark}")
    for role in ("required", "forbidden", "existing"):
        if count := len(getattr(problem, role)):
            rules.append(f"{count:,} {role}")
    if problem.existing_separation is not None:
        rules.append(f"{amount(problem.existing_separation, unit)} from existing")
    more = len(problem.constraints) - 6
    return [*rules, *map(repr, problem.constraints[:6]), *[f"{more:,} more"] * (more > 0)]


def _columns(result: Result) -> list[_Column]:
    sites = result.problem.sites
    labels = list(result.selected)
    *own, (_, nearest), (_, distances) = chosen_columns(result).items()
    if sites._kinds:  # the kind comes next to the site, as the last columns may be left out
        labels, nearest = dict(own).get("site", labels), list(map(sites._name_of, nearest))
        own = sorted((c for c in own if c[0] != "site"), key=lambda column: column[0] != "kind")
    # A column that only repeats the labels would waste the room.
    own = [(name, cells) for name, cells in own if name != sites._source.label and cells != labels]
    named = [(sites._source.label or "site", labels), *own[:_COLUMNS]]
    columns = [_column(name, cells[:_ROWS]) for name, cells in named]
    if len(labels) + len(result.problem.existing) == 1:  # a lone site has no neighbour
        return columns
    distance = _Column([sites.unit or "distance", *map(amount, distances[:_ROWS])], True)
    return [*columns, _column("nearest", nearest[:_ROWS]), distance]


def _column(name: object, cells: list[Any]) -> _Column:
    texts = [
        "" if cell is None else f"{cell:.7g}" if isinstance(cell, float) else printable(str(cell))
        for cell in (name, *cells)
    ]
    short = [
        text if len(text) <= _CELL_WIDTH else text[: _CELL_WIDTH - 3] + "..." for text in texts
    ]
    return _Column(short, all(isinstance(cell, Real | None) for cell in cells))


def _left_out(result: Result) -> list[str]:
    more = len(result.selected) - _ROWS
    return [f"and {more:,} more; the JSON, the CSV and the DataFrame list them all"] * (more > 0)


def _width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(char) in "WF" for char in text)
    return len(text) + wide - sum(unicodedata.combining(char) > 0 for char in text)


def _padded(column: _Column, width: int) -> list[str]:
    room = [(cell, " " * (width - _width(cell))) for cell in column.cells]
    return [space + cell if column.numeric else cell + space for cell, space in room]


def _html_row(cells: tuple[str, ...], before: str, after: str) -> str:
    return "<tr>" + "".join(before + escape(cell) + after for cell in cells) + "</tr>"
