"""Where a result goes: the screen and files, checked before the solve and never lost after it."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from urllib.parse import urlsplit

import typer

import farflung as ff
from farflung.cli.options import option
from farflung.cli.process import BAD_INPUT, complain
from farflung.core.extras import require_geo
from farflung.errors import InputError
from farflung.report.atomic import refuse_overwrite, replacing, require_writable

if TYPE_CHECKING:
    from rich.console import RenderableType

_ADVICE_SECONDS = 5


@dataclass(frozen=True)
class TableOutput:
    output: Annotated[
        list[Path] | None,
        option(None, "FILE", "Save as .csv or .json, or .png, .svg or .pdf.", "-o", "--output"),
    ] = None
    as_json: Annotated[bool, option(None, None, "Print JSON instead of the summary.", "--json")] = (
        False
    )

    def check_paths(self, inputs: list[Path]) -> None:
        from farflung.report.write import known_suffix

        for path in self.output or ():
            known_suffix(path, inputs)
            require_writable(path)

    def deliver(
        self, result: Any, write: Callable[[Path], None], *more: Callable[[], None]
    ) -> None:
        """Print and save. If one write fails, the rest go on and the full JSON is shown."""
        text = result.to_json() if self.as_json else str(result)
        faults = []
        stream = sys.stdout
        try:
            print(text, flush=True)
        except BrokenPipeError:
            stream = sys.stderr  # the reader has seen enough, as with `| head`
        except OSError as error:
            faults.append(f"cannot write to standard output: {error.strerror}")
            stream = sys.stderr
        saves: list[Callable[[], None]] = [partial(write, path) for path in self.output or ()]
        for save in [*saves, *more]:
            try:
                save()
            except Exception as error:  # the other copies must still be made
                faults.append(
                    str(error) if isinstance(error, InputError) else f"cannot save: {error}"
                )
        if faults:
            for fault in faults:
                complain(fault)
            if (everything := result.to_json()) != text or stream is sys.stderr:
                with suppress(OSError):
                    print(everything, file=stream, flush=True)
            raise typer.Exit(BAD_INPUT)


@dataclass(frozen=True)
class MapOutput(TableOutput):
    explore: Annotated[
        Path | None, option(None, "FILE", "Save an interactive map as .html.", "--explore")
    ] = None
    tiles: Annotated[
        str | None,
        option(None, "NAME", "The map's background: none, an xyzservices name or a URL."),
    ] = None

    def check(self, sites: "ff.Sites") -> None:
        self._check_files(sites)
        if self.explore is not None:
            _check_explore(self.explore, self.output or [], sites)
            _map_options(self.tiles)
        elif self.tiles is not None:
            raise InputError("--tiles is only for --explore; add that, or leave it out")

    def _check_files(self, sites: "ff.Sites") -> None:
        self.check_paths(sites._source.paths)

    def deliver_result(self, result: Any, *more: Callable[[], None]) -> None:
        if self.explore is not None:
            more = partial(_save_explore, result, self.explore, self.tiles), *more
        self.deliver(result, result.write, *more)


@dataclass(frozen=True)
class OutputOptions(MapOutput):
    output: Annotated[
        list[Path] | None,
        option(
            None,
            "FILE",
            "Save as .csv, .xlsx, .json, .geojson, .gpkg or .html; the map as .png, .svg or .pdf.",
            "-o",
            "--output",
        ),
    ] = None

    def _check_files(self, sites: "ff.Sites") -> None:
        from farflung.report.write import checked_suffix

        for path in self.output or ():
            checked_suffix(path, sites)
            require_writable(path)


def check_picture(path: Path, sites: "ff.Sites") -> None:
    from farflung.report.write import PICTURES, checked_suffix

    if checked_suffix(path, sites) not in PICTURES:
        raise InputError(f"{path}: a plot is saved as {', '.join(PICTURES)}")
    require_writable(path)


def save_progress(result: "ff.Result", path: Path) -> None:
    from farflung.report.figures import picture

    with replacing(path) as draft:
        draft.write_bytes(picture(result.plot_progress, path.suffix.lower()))


def _check_explore(path: Path, others: list[Path], sites: "ff.Sites") -> None:
    refuse_overwrite(path, sites._source.paths)
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path}: an interactive map is saved as .html")
    if path.expanduser().resolve() in [other.expanduser().resolve() for other in others]:
        raise InputError(f"{path} is named for both --output and --explore; use two names")
    require_geo("--explore", "folium")
    require_writable(path)


def _map_options(tiles: str | None) -> dict[str, str | None]:
    if tiles is None:
        return {}
    if tiles.lower() == "none":
        return {"tiles": None}
    if "{z}" in tiles:
        return {"tiles": tiles, "attr": f"Tiles: {urlsplit(tiles).hostname or 'local files'}"}
    import folium

    try:
        folium.TileLayer(tiles)
    except ValueError:  # the name is unknown, or its provider wants a key
        raise InputError(
            f"--tiles {tiles!r} is no provider that works without a key; give one such as "
            "OpenTopoMap, a URL with {z}, {x} and {y}, or none"
        ) from None
    return {"tiles": tiles}


def _save_explore(result: "ff.Result", path: Path, tiles: str | None) -> None:
    with replacing(path) as draft:
        result.explore(**_map_options(tiles)).save(draft)


def advice(seconds: float, time_limit: float | None) -> str:
    endless = time_limit is None or time_limit == float("inf")
    return "Ctrl-C keeps the best so far" if endless and seconds >= _ADVICE_SECONDS else ""


@contextmanager
def live_progress(
    problem: "ff.Problem", wanted: bool, time_limit: float | None
) -> Iterator[Callable[["ff.Progress"], None] | None]:
    """On a terminal, a line with the incumbent, bound and gap that is gone when the run ends.

    A run with no time limit may never end, so after a while the line says how to stop it.
    """
    if not (wanted and sys.stderr.isatty()):
        yield None
        return
    from rich import progress
    from rich.console import Console
    from rich.text import Text

    from farflung.report.summary import amount, unit_of

    class Advised(progress.Progress):
        def get_renderables(self) -> Iterator["RenderableType"]:
            yield from super().get_renderables()
            if self.tasks and (text := advice(self.tasks[0].elapsed or 0.0, time_limit)):
                yield Text(text)

    unit = unit_of(problem)
    columns = progress.SpinnerColumn(), progress.TimeElapsedColumn(), "{task.description}"
    console = Console(stderr=True)
    with Advised(*columns, console=console, transient=True, redirect_stdout=False) as line:
        task = line.add_task("starting", total=None)

        def show(now: "ff.Progress") -> None:
            value, bound = ("-" if x is None else amount(x, unit) for x in (now.value, now.bound))
            gap = "-" if now.gap is None else f"{now.gap:.2%}"
            text = f"best {value}  bound {bound}  gap {gap}"
            line.update(task, description=text)

        yield show
