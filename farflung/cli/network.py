"""``network``: facilities anywhere on the edges of an edge list."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import farflung as ff
from farflung.cli.options import FileOptions, TimeLimit, option
from farflung.cli.output import TableOutput
from farflung.cli.process import NO_SOLUTION
from farflung.cli.root import command
from farflung.cli.rules import Labels, labels_in
from farflung.core.checks import unknown_name
from farflung.errors import InputError

# The first option of each objective is required.
_OPTIONS = {
    "maximin": ("p", "alpha", "method", "time_limit"),
    "maxisum": ("p", "alpha", "distinct", "time_limit"),
    "anticover": ("separation", "clearance", "time_limit"),
}


@dataclass(frozen=True)
class NetworkOptions:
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
    time_limit: TimeLimit = None

    def answer(self, graph: Any) -> "ff.networks.NetworkResult":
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
        result: ff.networks.NetworkResult = getattr(ff.networks, objective)(graph, **given)
        return result


@command(
    "valleys.csv -p 4 --alpha Mill=0.5 -o sites.csv -o map.png",
    "valleys.csv -p 3 --objective maxisum --distinct",
    "valleys.csv --objective anticover --separation 10 --clearance 1,Mill=4",
)
def network(*, file: FileOptions, options: NetworkOptions, out: TableOutput) -> None:
    """Place facilities anywhere on the edges of a network, which FILE lists.

    Ctrl-C stops the search and keeps the best so far.
    """
    graph = _two_way_graph(file)
    values = [*(options.alpha or ()), *(options.clearance or ())]
    inputs = [file.file, *(Path(text[1:]) for text in values if text.startswith("@"))]
    out.check_paths([path.expanduser() for path in inputs])
    result = options.answer(graph)
    out.deliver(result, partial(_write, result))
    if not result.facilities:
        raise typer.Exit(NO_SOLUTION)


def _two_way_graph(file: FileOptions) -> Any:
    from farflung.read.files import read_network

    if file.candidates:
        raise InputError(
            "--candidates limits sites to some nodes, as `farflung solve` does; drop it"
        )
    graph = read_network(file.file, file.options()).graph
    if graph.is_directed():
        raise InputError(
            f"{file.file} has one-way edges; say directed=False to let all go both ways"
        )
    return graph


def _node_values(texts: list[str], graph: Any, name: str) -> dict[Hashable, float]:
    """``NODE=NUMBER`` items. A bare number holds for the nodes that are not named."""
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


def _write(result: "ff.networks.NetworkResult", path: Path) -> None:
    from farflung.report.write import write_table

    frame = result.to_frame()
    write_table(path, [frame.columns, *frame.to_numpy()], result.to_json, result.plot)
