"""A command for each study."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Annotated, Any, cast

import typer

import farflung as ff
from farflung.cli.counts import counts_in
from farflung.cli.options import (
    FileOptions,
    Method,
    Objective,
    P,
    RuleOptions,
    RunOptions,
    SearchOptions,
    Then,
    TimeLimit,
    option,
)
from farflung.cli.output import MapOutput, TableOutput
from farflung.cli.process import INTERRUPTED, NO_SOLUTION
from farflung.cli.question import Question
from farflung.cli.root import command
from farflung.cli.rules import labels_in, split
from farflung.core.checks import unknown_name
from farflung.errors import InputError
from farflung.report.atomic import replacing

_study = partial(command, rich_help_panel="Studies")
Within = Annotated[float | None, option(None, "SHARE", "Of the optimum; 0.02 is 2%.")]
Dask = Annotated[str | None, option(None, "ADDRESS", "Run on this Dask scheduler.")]


def _deliver(out: TableOutput, study: "ff.studies.Study") -> None:
    out.deliver(study, study.write)
    if not len(study.table):
        raise typer.Exit(NO_SOLUTION)


@_study("towns.csv -p 6 -o objectives.png")
def compare(
    *,
    file: FileOptions,
    p: P = None,
    method: Annotated[str, option(None, "NAME", "As for solve; or joint, one search.")] = "auto",
    ties: Annotated[bool, option(None, None, "Average over all tied optima.", "--ties")] = False,
    out: TableOutput,
    run: RunOptions,
    rules: RuleOptions,
) -> None:
    """Solve for all four objectives, and score each solution by the others."""
    problem = Question(file, rules).problem(p, "maxminmin")
    out.check_paths(problem.sites._source.paths)
    _deliver(out, ff.compare(problem, method=method, ties=ties, **run.keywords()))


@_study("towns.csv -p 6 --within 0.02 --limit 50 -o choices.csv")
def alternatives(
    *,
    file: FileOptions,
    p: P = None,
    objective: Objective = "maxminmin",
    then: Then = None,
    within: Within = None,
    limit: Annotated[
        int | None, option(None, "N", "The most selections to list: 1000, or 6 with --differ.")
    ] = None,
    differ: Annotated[int | None, option(None, "N", "Sites outside each earlier plan.")] = None,
    apart: Annotated[float | None, option(None, "R", "How far those must be from it.")] = None,
    out: TableOutput,
    run: RunOptions,
    rules: RuleOptions,
) -> None:
    """List all optimal selections, those that come close, or plans that differ."""
    problem = Question(file, rules).problem(p, objective, then)
    out.check_paths(problem.sites._source.paths)
    options: dict[str, Any] = run.keywords() | {"limit": "auto" if limit is None else limit}
    _deliver(out, ff.alternatives(problem, within=within, differ=differ, apart=apart, **options))


@_study("towns.csv -p 6 --within 0.03 -o sites.csv -o sites.png")
def sensitivity(
    *,
    file: FileOptions,
    p: P = None,
    objective: Objective = "maxminmin",
    then: Then = None,
    of: Annotated[str, option(None, "WHAT", "sites, rules, or some labels.")] = "sites",
    within: Within = None,
    dask: Dask = None,
    out: MapOutput,
    run: RunOptions,
    rules: RuleOptions,
) -> None:
    """Find the optimum with each site forced in and out, or without each rule."""
    problem = Question(file, rules).problem(p, objective, then)
    if of == "rules" and out.explore:
        raise InputError("rules have no map; leave out --explore")
    out.check(problem.sites)
    asked = of if of in ("sites", "rules") else labels_in([of], problem.sites, "--of")
    with _cluster(dask) as client:
        study = ff.sensitivity(problem, of=asked, within=within, executor=client, **run.keywords())
    out.deliver_result(study)
    if not study.result.selected:
        raise typer.Exit(NO_SOLUTION)


@_study("towns.csv -p 6 --min-separation 150 --budget 'cost<=120'")
def repairs(
    *,
    file: FileOptions,
    p: P = None,
    objective: Objective = "maxminmin",
    then: Then = None,
    out: TableOutput,
    run: RunOptions,
    rules: RuleOptions,
) -> None:
    """Find the least loosening of each rule that would mend an infeasible problem."""
    problem = Question(file, rules).problem(p, objective, then)
    out.check_paths(problem.sites._source.paths)
    out.deliver(study := ff.repairs(problem, **run.keywords()), study.write)
    if study.fewest is None:
        raise typer.Exit(NO_SOLUTION)


@_study("towns.csv -p 3 -o values.png")
def histogram(
    *,
    file: FileOptions,
    p: P = None,
    objective: Objective = "maxminmin",
    bins: Annotated[int, option(None, "N", "How many bins.")] = 20,
    time_limit: TimeLimit = None,
    out: TableOutput,
    rules: RuleOptions,
) -> None:
    """Count the values of all selections of a small problem."""
    problem = Question(file, rules).problem(p, objective)
    out.check_paths(problem.sites._source.paths)
    _deliver(out, ff.studies.histogram(problem, bins=bins, time_limit=time_limit))


@_study("towns.csv -p 6 --against '-total(cost)' -o frontier.csv -o frontier.png")
def tradeoff(
    *,
    file: FileOptions,
    p: P = None,
    objective: Annotated[
        str | None,
        option(None, "SUM", "As for solve. By default maxsumsum, or with --against maxminmin."),
    ] = None,
    against: Annotated[
        str | None, option(None, "SUM", "A second thing to maximise, such as '-total(cost)'.")
    ] = None,
    then: Then = None,
    step: Annotated[
        float, option(None, "R", "The least rise per point, in separation or --against.")
    ] = 0.0,
    method: Method = "auto",
    out: TableOutput,
    run: RunOptions,
    rules: RuleOptions,
) -> None:
    """Trace an objective against a second one, or else against the minimum separation."""
    question = Question(file, rules)
    second = None if against is None else question.parser.objective(against, "--against")
    if objective is None:
        objective = "maxsumsum" if second is None else "maxminmin"
    problem = question.problem(p, objective, then)
    out.check_paths(problem.sites._source.paths)
    _deliver(out, ff.tradeoff(problem, against=second, step=step, method=method, **run.keywords()))


@_study("towns.csv -p 4-8,12 --objective maxminmin,maxsumsum -o runs.jsonl -o runs.csv")
def sweep(
    *,
    file: FileOptions,
    p: Annotated[
        str | None, option(None, "LIST", "Such as 4-8,12; 4..8 is one free count.", "-p", "--p")
    ] = None,
    objective: Annotated[str, option(None, "LIST", "One or more objectives.")] = "maxminmin",
    then: Then = None,
    method: Annotated[str, option(None, "LIST", "One or more methods.")] = "auto",
    formulation: Annotated[str | None, option(None, "LIST", "One or more formulations.")] = None,
    start: Annotated[str | None, option(None, "LIST", "Heuristics' names, or none.")] = None,
    workers: Annotated[int | None, option(None, "N", "Local processes; one a core.")] = None,
    dask: Dask = None,
    out: TableOutput,
    search: SearchOptions,
    rules: RuleOptions,
) -> None:
    """Solve every combination of the lists. With -o FILE.jsonl, a second run resumes the first.

    --solver takes a list too.
    """
    counts: list[Any] = [None] if p is None else counts_in(p)
    question = Question(file, rules)
    if "(" not in objective:  # bare names may have quotes around each, as in every list
        objective = objective.replace('"', "")
    firsts = question.parser.objectives(objective, "--objective")
    later = question.tie_breaks(then)
    journals = [path for path in out.output or () if path.suffix.lower() == ".jsonl"]
    if len(journals) > 1:
        raise InputError("a sweep resumes from one .jsonl file; drop the others")
    out = replace(out, output=[path for path in out.output or () if path not in journals])
    out.check_paths(question.sites._source.paths)
    problems = [
        question.problem_of(count, [first, *later]) for first, count in product(firsts, counts)
    ]
    given = {"method": method, "formulation": formulation, "start": start, "solver": search.solver}
    lists = {name: split(text) for name, text in given.items() if text}
    _check_names(problems, lists)
    scenarios = []
    for problem, values in product(problems, product(*lists.values())):
        options: dict[str, Any] = dict(zip(lists, values, strict=True))
        tags = {f"asked_{name}": value for name, value in options.items() if len(lists[name]) > 1}
        scenarios.append(ff.studies.Scenario(problem, tags=tags, **options))
    keywords = {name: value for name, value in search.keywords().items() if value is not None}
    keywords.pop("solver", None)
    with _cluster(dask) as client:
        journal = journals[0] if journals else None
        study = ff.sweep(scenarios, executor=client, workers=workers, output=journal, **keywords)
    _deliver(out, study)
    if study.stop_reason == "interrupted":
        raise typer.Exit(INTERRUPTED)
    if (study.table["status"] == "failed").any() or not any(study.table["selected"]):
        raise typer.Exit(NO_SOLUTION)


def _check_names(problems: "list[ff.Problem]", lists: dict[str, list[str]]) -> None:
    """A mistyped name is bad input, not a failed scenario."""
    from farflung.core.search import Settings
    from farflung.solvers.pipeline import read_start
    from farflung.solvers.solve import method_named

    for name in lists.get("method", ()):
        method_named(name)
    for name in lists.get("solver", ()):
        Settings(solver=name)
    for name, problem in product(lists.get("start", ()), problems[:1]):
        read_start(problem, name)
    for name in lists.get("formulation", ()):
        if not (spreads := [problem._spread.name for problem in problems if problem._spread]):
            raise InputError("--formulation is that of a spread, and none is in use; leave it out")
        known = [each for spread in spreads for each in ff.formulations(spread)]
        if name.lower() not in known:
            raise unknown_name("formulation", name, known)


def _cluster(address: str | None) -> AbstractContextManager[Any]:
    if address is None:
        return nullcontext()
    try:
        from distributed import Client

        return cast("AbstractContextManager[Any]", Client(address))
    except ImportError:
        raise InputError("--dask needs Dask: pip install 'farflung[dask]'") from None
    except (OSError, ValueError) as error:
        raise InputError(f"--dask {address}: {error}; give a running scheduler's address") from None


@_study("GEO 100 --seed 3 -o points.csv")
def generate(
    *,
    kind: Annotated[str, typer.Argument(help="GEO, WGEO, EXP, AEXP, RAN or DSUB.")],
    n: Annotated[int, typer.Argument(help="How many sites.")],
    output: Annotated[Path, option(None, "FILE", "A .csv file.", "-o", "--output")],
    seed: Annotated[int, option(None, "N", "For the random choices.")] = 0,
) -> None:
    """Write a random instance of one of Pisinger's classes: GEO as points, the rest as a matrix."""
    import pandas as pd

    if output.suffix.lower() != ".csv":
        raise InputError(f"{output}: an instance is written as .csv")
    sites = ff.generate(kind, n, seed=seed)
    names = pd.Index([f"s{label}" for label in sites.labels], name="name")
    if kind.strip().upper() == "GEO":
        table = pd.DataFrame(sites.points, names, ["x", "y"])
    else:
        table = pd.DataFrame(sites.matrix(), names, names)
    with replacing(output) as draft:
        table.to_csv(draft)
    typer.echo(f"wrote {output}: {n:,} sites")
