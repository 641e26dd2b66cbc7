"""``solve``, ``evaluate`` and ``export``."""

from functools import partial
from pathlib import Path
from typing import Annotated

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
    with_groups,
)
from farflung.cli.output import OutputOptions, check_picture, live_progress, save_progress
from farflung.cli.process import NO_SOLUTION
from farflung.cli.question import Question
from farflung.errors import InputError
from farflung.report.atomic import refuse_overwrite, require_writable

_EXAMPLES = {
    "solve": (
        "towns.csv -p 8",
        "towns.csv -p 8 --objective maxsumsum --min-separation 100 -o best.json -o map.png",
        "towns.csv -p 8 --quota 'region<=2' --budget 'cost<=300' --start best.json",
        "towns.csv -p 8 --objective 'maxminmin - 0.5*total(cost)' --then '-travel'",
        "towns.csv -p any --rule 'covered(100) >= 50' --rule 'total(cost) <= 400'",
        "roads.csv -p 5 --columns from,to,minutes --time-limit 60 --json",
    ),
    "evaluate": (
        "towns.csv --select Alderholt,Briarford,Cinderstead",
        "towns.csv --select best.json --budget 'cost<=300'",
    ),
    "export": ("towns.csv -p 8 -o model.lp", "towns.csv -p 8 --formulation textbook -o model.mps"),
}


def register(app: typer.Typer) -> None:
    for command in (solve, evaluate, export):
        examples = (f"farflung {command.__name__} {line}" for line in _EXAMPLES[command.__name__])
        app.command(epilog="\n\n".join(["Examples:", *examples]))(with_groups(command))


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
    keywords = solver.keywords(problem.sites) | search.keywords()
    out.check(problem.sites)
    if progress_plot:
        check_picture(progress_plot, problem.sites)
    with live_progress(problem, not solver.log, keywords.get("time_limit")) as progress:
        result = ff.solve(problem, progress=progress, **keywords)
    out.deliver(result, *([partial(save_progress, result, progress_plot)] if progress_plot else []))
    if not result.selected:
        raise typer.Exit(NO_SOLUTION)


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
    from farflung.cli.rules import protect, selection_in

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
    out.deliver(result := ff.evaluate(problem, selected))
    if result.conflict:
        raise typer.Exit(NO_SOLUTION)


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
    from farflung.report.wording import count_asked
    from farflung.solvers.mip.export import checked_path

    problem = Question(file, rules).problem(p, objective)
    refuse_overwrite(output, problem.sites._source.paths)
    require_writable(checked_path(output))
    ff.build(problem, formulation=formulation).write(output)
    subject = f"{problem.objective}, p = {count_asked(problem)}"
    typer.echo(f"wrote {output}: {subject}; {problem.sites.source}")
