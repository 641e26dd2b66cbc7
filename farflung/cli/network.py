"""``network``: facilities anywhere on the edges of an edge list."""

import csv
import io
from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from farflung.cli.lists import Labels
from farflung.cli.options import AsJson, FileOptions, option, with_groups
from farflung.cli.output import deliver
from farflung.cli.process import NO_SOLUTION
from farflung.core.checks import unknown_name
from farflung.errors import InputError
from farflung.report.atomic import refuse_overwrite, replacing, require_writable

if TYPE_CHECKING:
    from farflung.networks import NetworkResult

_EXAMPLES = """Examples:

farflung network valleys.csv -p 4 --alpha Mill=0.5 -o sites.csv -o map.png

farflung network valleys.csv -p 3 --objective maxisum --distinct

farflung network valleys.csv --objective anticover --separation 10 --clearance 1,Mill=4"""

# The first option of each objective is required.
_OPTIONS = {
    "maximin": ("p", "alpha", "method", "time_limit"),
    "maxisum": ("p", "alpha", "distinct", "time_limit"),
    "anticover": ("separation", "clearance", "time_limit"),
}


@dataclass(frozen=True)
class Question:
    objective: Annotated[str, option(None, "NAME", "maximin, maxisum or anticover.")] = "maximin"
    p: Annotated[int | None, option(None, "N", "How many facilities.", "-p", "--p")] = None
    alpha: Annotated[
        Labels, option(None, "VALUES", "Node weights: 2 for all nodes, A=2,B=0.5, or @FILE.")
    ] = None
    method: Annotated[str | None, option(None, "NAME", "maximin: auto, exact or greedy.")] = None
    distinct: Annotated[
        bool | None, option(None, None, "maxisum: at most one facility a node.", "--distinct")
    ] = None
    separation: Annotated[
        float | None, option(None, "R", "anticover: the least distance between facilities.")
    ] = None
    clearance: Annotated[
        Labels, option(None, "VALUES", "anticover: the least distance from the nodes.")
    ] = None
    time_limit: Annotated[
        float | None, option(None, "SECONDS", "Then stop with the best so far.")
    ] = None

    def answer(self, graph: Any) -> "NetworkResult":
        from farflung import networks

        given = {name: value for name, value in vars(self).items() if value not in (None, [])}
        if (objective := given.pop("objective").strip().lower()) not in _OPTIONS:
            raise unknown_name("objective", self.objective, _OPTIONS)
        if (needed := _OPTIONS[objective][0]) not in given:
            raise InputError(f"{objective} needs {'-p' if needed == 'p' else f'--{needed}'}")
        for name in given:
            if name not in _OPTIONS[objective]:
                raise InputError(f"--{name} does not apply to {objective}; leave it out")
            if name in ("alpha", "clearance"):
                given[name] = _node_values(given[name], graph, f"--{name}")
        result: NetworkResult = getattr(networks, objective)(graph, **given)
        return result


def register(app: typer.Typer) -> None:
    app.command(epilog=_EXAMPLES)(with_groups(network))


def network(
    *,
    file: FileOptions,
    question: Question,
    output: Annotated[
        list[Path] | None,
        option(
            None, "FILE", "Save as .csv or .json; draw as .png, .svg or .pdf.", "-o", "--output"
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Place facilities anywhere on the edges of a network, which FILE lists.

    Ctrl-C stops the search and keeps the best so far.
    """
    graph = _two_way_graph(file)
    values = [*(question.alpha or ()), *(question.clearance or ())]
    inputs = [file.file, *(Path(text[1:]) for text in values if text.startswith("@"))]
    for path in output or ():
        _check_output(path, inputs)
    result = question.answer(graph)
    writes = [partial(_write, result, path) for path in output or ()]
    deliver(result.to_json() if as_json else str(result), writes, result.to_json)
    if not result.facilities:
        raise typer.Exit(NO_SOLUTION)


def _two_way_graph(file: FileOptions) -> Any:
    from farflung.read.files import read_graph

    if file.candidates:
        raise InputError(
            "--candidates limits sites to some nodes, as `farflung solve` does; drop it"
        )
    graph = read_graph(file.file, file.options())
    if graph.is_directed():
        raise InputError(
            f"{file.file} has one-way edges; say directed=False to let all go both ways"
        )
    return graph


def _node_values(texts: list[str], graph: Any, name: str) -> dict[Hashable, float]:
    """``NODE=NUMBER`` items. A bare number holds for the nodes that are not named."""
    from farflung.cli.rules import labels_in

    spelled = {str(node): node for node in graph}
    everywhere: dict[Hashable, float] = {}
    named: dict[Hashable, float] = {}
    for item in labels_in(texts, None, name):
        node, equals, number = (part.strip() for part in str(item).rpartition("="))
        try:
            value = float(number)
        except ValueError:
            raise InputError(f"{name} takes a number or NODE=NUMBER, not {item!r}") from None
        if equals:
            named[spelled.get(node, node)] = value
        else:
            everywhere = dict.fromkeys(graph, value)
    return everywhere | named


def _check_output(path: Path, inputs: list[Path]) -> None:
    from farflung.report.write import PICTURES

    refuse_overwrite(path, [source.expanduser() for source in inputs])
    if (suffix := path.suffix.lower()) not in (suffixes := (".csv", ".json", *PICTURES)):
        raise unknown_name(f"suffix of {path}:", suffix, suffixes)
    if suffix in PICTURES and not find_spec("matplotlib"):
        raise InputError(f"{path}: plots need matplotlib: pip install 'farflung[plot]'")
    require_writable(path)


def _write(result: "NetworkResult", path: Path) -> None:
    from farflung.plot import picture
    from farflung.report.write import inert

    if (suffix := path.suffix.lower()) == ".json":
        content = f"{result.to_json()}\n".encode()
    elif suffix == ".csv":
        frame, text = result.to_frame(), io.StringIO()
        csv.writer(text).writerows(map(inert, row) for row in [frame.columns, *frame.to_numpy()])
        content = text.getvalue().encode("utf-8-sig", "replace")
    else:
        content = picture(result.plot, suffix)
    with replacing(path) as draft:
        draft.write_bytes(content)
