"""``--version``."""

import platform
from importlib import metadata
from typing import Annotated

import typer

from farflung import __version__

_LIBRARIES = ("highspy", "pyomo", "pulp", "numba", "numpy", "scipy")


def _show(wanted: bool) -> None:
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


ShowVersions = Annotated[
    bool,
    typer.Option(
        "--version", callback=_show, is_eager=True, help="Show the versions, the solvers' too."
    ),
]
