"""How the tree algorithms scale: python benchmarks/trees.py [--nodes 10000 100000] [--p 100]

Prints a Markdown table. A time is the least of several runs of the whole call, from the NetworkX
graph to the checked result. Compiling is left out.
"""

import argparse
from collections.abc import Callable
from itertools import pairwise

import networkx as nx
import numpy as np

from farflung import networks

SHAPES = ("path", "random", "star")


def tree(shape: str, n: int) -> nx.Graph:
    rng, children = np.random.default_rng(n), np.arange(1, n)
    parents = {"path": children - 1, "random": rng.integers(children), "star": 0 * children}[shape]
    graph = nx.Graph()
    lengths = rng.uniform(1, 10, n - 1).tolist()
    graph.add_weighted_edges_from(zip(parents.tolist(), children.tolist(), lengths, strict=True))
    nx.set_node_attributes(graph, dict(enumerate(rng.uniform(1, 5, n).tolist())), "alpha")
    return graph


def problems(p: int) -> dict[str, Callable[[nx.Graph], networks.NetworkResult]]:
    return {
        "anticover": lambda graph: networks.anticover(graph, 12, clearance=1),
        "maximin": lambda graph: networks.maximin(graph, p, alpha="alpha"),
        "maxisum": lambda graph: networks.maxisum(graph, p, alpha="alpha"),
        "maxisum, distinct": lambda graph: networks.maxisum(graph, p, alpha="alpha", distinct=True),
    }


def seconds(result: networks.NetworkResult) -> float:
    if result.status != "optimal":
        raise SystemExit(f"not proved:\n{result}")
    return result.seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, nargs="+", default=[10_000, 100_000])
    parser.add_argument("--p", type=int, default=100)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    print("| tree | problem |", *(f"{n:,} nodes |" for n in options.nodes), "growth |")
    print("| --- | --- |" + " ---: |" * (len(options.nodes) + 1))
    for shape in SHAPES:
        graphs = [tree(shape, n) for n in options.nodes]
        for name, solve in problems(options.p).items():
            times = [min(seconds(solve(each)) for _ in range(options.repeats)) for each in graphs]
            growth = ", ".join(f"{after / before:.1f}×" for before, after in pairwise(times))
            print(f"| {shape} | {name} |", *(f"{time:.3f} s |" for time in times), f"{growth} |")


if __name__ == "__main__":
    main()
