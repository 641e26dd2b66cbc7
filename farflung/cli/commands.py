"""``solve``, ``evaluate``, ``export`` and ``thin``."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, cast

import typer

import farflung as ff
from farflung.cli.options import (
    FileOptions,
    Formulation,
    Objective,
    P,
    RuleOptions,
    SearchOptions,
    SolverOptions,
    Then,
    option,
)
from farflung.cli.output import OutputOptions, check_picture, live_progress, save_progress
from farflung.cli.process import NO_SOLUTION, complain
from farflung.cli.question import Question
from farflung.cli.root import command
from farflung.cli.rules import column_in, protect, selection_in, separation_in
from farflung.errors import InputError
from farflung.report.atomic import refuse_overwrite, require_writable

DEFAULT_SECONDS = 60.0  # a proof on a large file may never end, and the answer comes long before

_THIN_HELP = f"""Keep as many sites as possible, no two closer than --min-separation.

For latitude and longitude, that is in kilometres. Existing sites are kept as far away, unless \
--existing-separation says otherwise. Without --time-limit, the search stops after \
{DEFAULT_SECONDS:g} seconds with the best so far."""


@command(
    "towns.csv -p 8",
    "towns.csv -p 8 --objective maxsumsum --min-separation 100 -o best.json -o map.png",
    "towns.csv -p 8 --quota 'region<=2' --budget 'cost<=300' --start best.json",
    "towns.csv -p 8 --objective 'maxminmin - 0.5*total(cost)' --then '-travel'",
    "towns.csv -p any --rule 'covered(100) >= 50' --rule 'total(cost) <= 400'",
    "roads.csv -p 5 --columns from,to,minutes --time-limit 60 --json",
)
def solve(
    *,
    file: FileOptions,
    p: P = None,
    objective: Objective = "maxminmin",
    then: Then = None,
    out: OutputOptions,
    progress_plot: Annotated[
        Path | None, option(None, "FILE", "Plot the incumbent and the bound over time.")
    ] = None,
    rules: RuleOptions,
    solver: SolverOptions,
    search: SearchOptions,
) -> None:
    """Choose the sites. Ctrl-C stops the search and keeps the best so far."""
    problem = Question(file, rules).problem(p, objective, then)
    result = _solved(problem, solver, search, out, progress_plot)
    plots = [partial(save_progress, result, progress_plot)] if progress_plot else []
    out.deliver_result(result, *plots)
    if not result.selected:
        raise typer.Exit(NO_SOLUTION)


@command(
    "towns.csv --select Alderholt,Briarford,Cinderstead",
    "towns.csv --select best.json --budget 'cost<=300'",
)
def evaluate(
    *,
    file: FileOptions,
    select: Annotated[list[str], option(None, "SITES", "A,B,C, a saved result, or @FILE.")],
    p: P = None,
    objective: Objective = "maxminmin",
    then: Then = None,
    out: OutputOptions,
    rules: RuleOptions,
) -> None:
    """Score a selection by the four spreads and your criteria. Exit with 1 if it breaks a rule."""
    question = Question(file, rules)
    sites = protect(question.sites, select)
    selected = selection_in(select, sites, "--select")
    if len(selected) < 2:
        least = question.problem("any", objective, then)._fewest
        if len(selected) < least:
            needed = "a site" if least == 1 else "at least 2 sites for a spread"
            raise InputError(f"--select needs {needed}, and names {len(selected)}")
    problem = question.problem(str(len(selected)) if p is None else p, objective, then)
    out.check(sites)
    out.deliver_result(result := ff.evaluate(problem, selected))
    if result.conflict:
        raise typer.Exit(NO_SOLUTION)


@command("towns.csv -p 8 -o model.lp", "towns.csv -p 8 --formulation textbook -o model.mps")
def export(
    *,
    file: FileOptions,
    output: Annotated[Path, option(None, "FILE", "An .lp or .mps file.", "-o", "--output")],
    p: P = None,
    objective: Objective = "maxminmin",
    formulation: Formulation = None,
    rules: RuleOptions,
) -> None:
    """Write the model as an LP or MPS file, for any MIP solver."""
    from farflung.report.summary import count_asked
    from farflung.solvers.mip.export import checked_path

    problem = Question(file, rules).problem(p, objective)
    refuse_overwrite(output, problem.sites._source.paths)
    require_writable(checked_path(output))
    ff.build(problem, formulation=formulation).write(output)
    subject = f"{problem.objective}, p = {count_asked(problem)}"
    typer.echo(f"wrote {output}: {subject}; {problem.sites.source}")


@command(
    "records.csv --min-separation 10 -o kept.csv",
    "records.csv --min-separation 10 --most quality --existing-file plots.csv",
    help=_THIN_HELP,
)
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
    spacing = separation_in(rules.min_separation)
    if (not rules.spacing) if spacing is None else spacing == "max" or spacing <= 0:
        raise InputError("thin needs a distance above 0 to keep, as in --min-separation 10")
    if rules.existing_separation is None and (rules.existing or rules.existing_file):
        rules = replace(rules, existing_separation=cast("float | None", spacing))
    question = Question(file, rules)
    kept = ff.Count() if most is None else ff.Total(column_in(most, question.sites, "--most"))
    problem = question.problem_of((None, None), [kept, *question.tie_breaks(then)])
    limit = DEFAULT_SECONDS if search.time_limit is None else search.time_limit
    result = _solved(problem, solver, replace(search, time_limit=limit), out)
    if search.time_limit is None and result.stop_reason == "time_limit":
        complain(f"stopped at the default {DEFAULT_SECONDS:g} s; --time-limit sets another limit")
    out.deliver_result(result)
    if not result.selected:
        raise typer.Exit(NO_SOLUTION)


def _solved(
    problem: "ff.Problem",
    solver: SolverOptions,
    search: SearchOptions,
    out: OutputOptions,
    progress_plot: Path | None = None,
) -> "ff.Result":
    keywords = solver.keywords(problem.sites) | search.keywords()
    out.check(problem.sites)
    if progress_plot:
        check_picture(progress_plot, problem.sites)
    with live_progress(problem, not solver.log, search.time_limit) as progress:
        return ff.solve(problem, progress=progress, **keywords)
