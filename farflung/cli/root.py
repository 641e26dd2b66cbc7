"""The application: its own help, ``--version``, and how a command joins it."""

import inspect
import platform
from collections.abc import Callable
from dataclasses import is_dataclass
from functools import wraps
from importlib import metadata
from typing import Annotated, Any

import typer

from farflung import __version__

Command = Callable[..., None]

_LIBRARIES = ("highspy", "pyomo", "pulp", "numba", "numpy", "scipy")
_EXAMPLES = """Examples:

farflung solve towns.csv -p 8

farflung solve towns.csv -p 8 --objective maxsumsum --quota 'region<=2' -o chosen.csv

farflung solve towns.csv -p 5..20 --objective 'maxsummin - 0.5*total(cost)'

farflung thin towns.csv --min-separation 50 -o kept.csv

farflung evaluate towns.csv --select Alderholt,Briarford,Cinderstead

Exit status: 0 with a solution, 1 with none, 2 for bad input."""

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode="rich")


def command(*examples: str, **settings: Any) -> Callable[[Command], Command]:
    """Add a command. A parameter whose type is a dataclass stands for a group of options."""

    def add(function: Command) -> Command:
        lines = [f"farflung {function.__name__} {example}" for example in examples]
        epilog = "\n\n".join(["Examples:" if len(lines) > 1 else "Example:", *lines])
        return app.command(epilog=epilog, **settings)(_with_groups(function))

    return add


def _with_groups(function: Command) -> Command:
    """Spread each dataclass parameter of ``function`` into one option for each of its fields."""
    parameters: list[inspect.Parameter] = []
    groups: dict[str, tuple[Any, list[str]]] = {}
    for name, parameter in inspect.signature(function, eval_str=True).parameters.items():
        if isinstance(group := parameter.annotation, type) and is_dataclass(group):
            fields = inspect.signature(group).parameters
            groups[name] = group, list(fields)
            parameters += fields.values()
        else:
            parameters.append(parameter)

    @wraps(function)
    def spread(**values: Any) -> None:
        filled = {
            name: group(**{field: values.pop(field) for field in fields})
            for name, (group, fields) in groups.items()
        }
        function(**filled, **values)

    keywords = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    vars(spread)["__signature__"] = inspect.Signature(keywords)
    spread.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return spread


def _versions(wanted: bool) -> None:
    if not wanted:
        return
    typer.echo(f"farflung {__version__}")
    for library in _LIBRARIES:
        try:
            typer.echo(f"{library} {metadata.version(library)}")
        except metadata.PackageNotFoundError:
            typer.echo(f"{library} is not installed")
    typer.echo(f"python {platform.python_version()}")
    raise typer.Exit


_VERSION = typer.Option(
    "--version", callback=_versions, is_eager=True, help="Show the versions, the solvers' too."
)


@app.callback(invoke_without_command=True, epilog=_EXAMPLES)
def _root(context: typer.Context, version: Annotated[bool, _VERSION] = False) -> None:
    """Choose p sites that lie far apart, and prove the choice optimal."""
    if context.invoked_subcommand is None:
        typer.echo(context.get_help())
