"""The ``farflung`` command. Libraries load inside the commands, so that ``--help`` is quick."""

from farflung.cli import commands, compiling, network, studies, verification  # noqa: F401 (each adds some)
from farflung.cli.process import run
from farflung.cli.root import app

__all__ = ["app", "main"]


def main() -> None:
    run(app)
