"""``thin``: as many sites as fit at a least distance."""

from dataclasses import replace
from typing import Annotated

import typer

import farflung as ff
from farflung.cli.options import (
    FileOptions,
    RuleOptions,
    SearchOptions,
    SolverOptions,
    Then,
    option,
    with_groups,
)
from farflung.cli.output import OutputOptions, live_progress
from farflung.cli.process import NO_SOLUTION, complain
from farflung.cli.question import Question
from farflung.errors import InputError

DEFAULT_SECONDS = 60.0  # a proof on a large file may never end, and the answer comes long before

_EXAMPLES = """Examples:

farflung thin records.csv --min-separation 10 -o kept.csv

farflung thin records.csv --min-separation 10 --most quality --existing-file plots.csv"""

_HELP = f"""Keep as many sites as possible, no two closer than --min-separation.

For latitude and longitude, that is in kilometres. Existing sites are kept as far away, unless \
--existing-separation says otherwise. Without --time-limit, the search stops after \
{DEFAULT_SECONDS:g} seconds with the best so far."""


def register(app: typer.Typer) -> None:
    app.command(help=_HELP, epilog=_EXAMPLES)(with_groups(thin))


def thin(
    *,
    file: FileOptions,
    most: Annotated[
        str | None, option(None, "COLUMN", "Keep the largest sum of this, not the most sites.")
    ] = None,
    then: Then = None,
    out: OutputOptions,
    rules: RuleOptions,
    solver: SolverOptions,
    search: SearchOptions,
) -> None:
    from farflung.cli.spelling import column_named

    question = Question(file, _with_spacing(rules))
    kept: ff.Criterion = ff.Count()
    if most is not None:
        kept = ff.Total(column_named(most, question.spelling.site_columns(), "--most"))
    problem = question.problem_of((None, None), [kept, *question.tie_breaks(then)])
    keywords = solver.keywords(problem.sites) | search.keywords()
    if search.time_limit is None:
        keywords["time_limit"] = DEFAULT_SECONDS
    out.check(problem.sites)
    with live_progress(problem, not solver.log, keywords.get("time_limit")) as progress:
        result = ff.solve(problem, progress=progress, **keywords)
    if search.time_limit is None and result.stop_reason == "time_limit":
        complain(f"stopped at the default {DEFAULT_SECONDS:g} s; --time-limit sets another limit")
    out.deliver(result)
    if not result.selected:
        raise typer.Exit(NO_SOLUTION)


def _with_spacing(rules: RuleOptions) -> RuleOptions:
    """The rules, with the separation checked and extended to the existing sites."""
    from farflung.cli.rules import separation_in

    spacing = separation_in(rules.min_separation)
    if spacing is None or spacing == "max" or spacing <= 0:
        raise InputError("thin needs a distance above 0 to keep, as in --min-separation 10")
    if rules.existing_separation is None and (rules.existing or rules.existing_file):
        return replace(rules, existing_separation=spacing)
    return rules
