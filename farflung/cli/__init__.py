"""The ``farflung`` command. Libraries load inside the commands, so that ``--help`` is quick."""

import typer

from farflung.cli import commands, network, studies, thin
from farflung.cli.process import run
from farflung.cli.versions import ShowVersions

__all__ = ["main"]

_EXAMPLES = """Examples:

farflung solve towns.csv -p 8

farflung solve towns.csv -p 8 --objective maxsumsum --quota 'region<=2' -o chosen.csv

farflung solve towns.csv -p 5..20 --objective 'maxsummin - 0.5*total(cost)'

farflung thin towns.csv --min-separation 50 -o kept.csv

farflung evaluate towns.csv --select Alderholt,Briarford,Cinderstead

Exit status: 0 with a solution, 1 with none, 2 for bad input."""

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode="rich")


@app.callback(invoke_without_command=True, epilog=_EXAMPLES)
def _root(context: typer.Context, version: ShowVersions = False) -> None:
    """Choose p sites that lie far apart, and prove the choice optimal."""
    if context.invoked_subcommand is None:
        typer.echo(context.get_help())


commands.register(app)
thin.register(app)
studies.register(app)
network.register(app)


def main() -> None:
    run(app)
