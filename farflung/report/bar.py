"""A progress bar on stderr, for work that comes in countable parts."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(total: int, *, wanted: bool = True) -> Iterator[Callable[[int], None]]:
    """Yields a function that is told how many parts are done. Only a terminal gets the bar."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True, force_jupyter=False)  # its Jupyter mode needs ipywidgets
    with progress.Progress(
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        console=console,
        redirect_stdout=False,
        redirect_stderr=False,
        disable=not (wanted and console.is_terminal),
    ) as bar:
        task = bar.add_task("", total=total)
        yield lambda done: bar.update(task, completed=done)
