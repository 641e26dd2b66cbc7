"""``verify``, and the problem that a saved result records."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

import farflung as ff
from farflung.cli.options import FileOptions, P, RuleOptions, Then, TimeLimit, option
from farflung.cli.question import Question
from farflung.cli.root import command
from farflung.errors import InputError
from farflung.report.atomic import refuse_overwrite

_EXIT = {"confirmed": 0, "refuted": 1, "open": 3}


@command("towns.csv best.json", "towns.csv chosen.csv -p 8 --solver scip -o question.lp")
def verify(
    *,
    file: FileOptions,
    result: Annotated[Path, typer.Argument(help="A saved result, or a file of labels.")],
    p: P = None,
    objective: Annotated[str | None, option(None, "SUM", "As in solve.", "--objective")] = None,
    then: Then = None,
    solver: Annotated[str | None, option(None, "NAME", "highs, scip or gurobi.")] = None,
    time_limit: TimeLimit = None,
    output: Annotated[
        Path | None, option(None, "FILE", "Save the question as .lp or .mps.", "-o", "--output")
    ] = None,
    rules: RuleOptions,
) -> None:
    """Ask a MIP solver whether anything beats a result. Exit with 1 if so, and 3 if it is open."""
    from farflung.read.selection import read_record

    saved = read_record(result)
    if saved.get("model_objective") is not None:
        raise InputError(f"{result} is of an edited model; in Python, use verify(model, result)")
    try:
        count, stages, recorded, constraints = _asked(saved)
        value, gap = (saved.get(name) and float(saved[name]) for name in ("value", "gap"))
        numbers = {name: float(each) for name, each in saved.get("criteria", {}).items()}
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"{result} has fields that no result has; save it again") from None
    given = {name: text for name, text in vars(rules).items() if text is not None}
    question = Question(file, RuleOptions(**recorded | given))
    selected = ff.read_selection(result, question.sites)
    first, *later = [objective] if objective else stages
    problem = question.problem(p or count or str(len(selected)), first, then or later)
    if len(problem.constraints) < len(constraints):
        raise InputError(f"{result} was found under {constraints}; give these rules again")
    if value is not None and not objective:
        again = ff.evaluate(problem, selected)
        for name, true in {"the value": again.value or 0.0, **again.criteria}.items():
            if not math.isclose(true, said := {"the value": value, **numbers}.get(name, true)):
                raise InputError(f"{result} has {name} {said}, not {true}; repeat its options")
    if output:
        refuse_overwrite(output, [*problem.sites._source.paths, result])
    ending: dict[str, Any] = {name: saved.get(name) for name in ("status", "stop_reason")}
    claim = ff.Result(problem=problem, method="", seconds=0, selected=selected, gap=gap, **ending)
    typer.echo(
        opinion := ff.verify(problem, claim, solver=solver, time_limit=time_limit, save=output)
    )
    raise typer.Exit(_EXIT[opinion.verdict])


def _asked(saved: dict[str, Any]) -> tuple[str | None, list[str], dict[str, Any], list[str]]:
    """The count, objectives and rules as options spell them, and the constraints in words."""
    asked = saved.get("problem", {})
    count = asked.get("p", "") or ("any" if asked else "")
    if isinstance(count, list):
        count = "..".join(str(end or "") for end in count)
    stages = saved.get("objectives") or [asked.get("objective", "maxminmin")]
    roles = ("required", "forbidden", "existing")
    rules: dict[str, Any] = {
        role: [str(tuple(x) if isinstance(x, list) else x) for x in asked.get(role, ())]
        for role in roles
    }
    if kinds := saved.get("input", {}).get("kinds"):
        rules["kinds"] = ",".join(f'"{kind}"' for kind in kinds)
    for name, kind in (("min_separation", str), ("existing_separation", float)):
        rules[name] = None if asked.get(name) is None else kind(asked[name])
    return str(count), list(map(str, stages)), rules, list(asked.get("constraints", ()))
