"""The formats that begin with bare counts: MDPLIB, its Geo files and OR-Library's pmed."""

import re
from collections.abc import Callable
from itertools import islice

import numpy as np

from farflung.core.source import Matrix, Network, Points, Source
from farflung.errors import InputError
from farflung.read.matrix import require_matrix
from farflung.read.options import Options
from farflung.read.stream import Stream
from farflung.read.tsplib import numbered_points, read_tsplib


def benchmark_format(text: str) -> str | None:
    lines = _first_lines(text)
    if len(lines) < 2 or not all(map(_is_count, lines[0])):
        return None
    head, second = lines[:2]
    if len(head) == len(second) == 1:
        numbered = len(lines) > 2 and len(lines[2]) > 1 and _is_count(second[0])
        return "geo" if numbered else None
    if len(second) != 3 or not all(map(_is_count, second[:2])):
        return None
    if len(head) <= 2:
        return "mdplib"
    nodes = int(head[0])
    ends = [end for line in lines[1:-1] or lines[1:] for end in line[:2]]
    if len(head) == 3 and 1 <= int(head[2]) <= nodes:
        return "pmed" if all(_is_count(end) and 1 <= int(end) <= nodes for end in ends) else None
    return None


def read_mdplib(text: str, options: Options) -> Matrix:
    """``n`` or ``n p``, then ``i j d`` for every pair, and perhaps the points' coordinates."""
    stream = Stream(text)
    count = stream.count("the number of sites", at_least=2)
    p = stream.count("p", at_least=0) if len(_first_lines(text)[0]) > 1 else None
    require_matrix(count)
    pairs = count * (count - 1) // 2
    rows = stream.take(pairs, 3, f"the {pairs:,} pairs of {count:,} sites")
    low, high = np.sort(stream.indices(rows, 2, 0, count - 1), axis=1).T
    matrix = np.full((count, count), np.nan)
    matrix[low, high] = matrix[high, low] = rows[:, 2]
    np.fill_diagonal(matrix, 0)
    if (missing := np.isnan(matrix)).any():
        i, j = divmod(int(missing.argmax()), count)
        raise InputError(f"no line gives the distance between {i} and {j}; add it")
    if stream.remaining % count:
        stream.finish(f"the pairs of {count:,} sites")
    return Matrix(matrix, None, Source(format="mdplib", p=p))


def read_geo(text: str, options: Options) -> Points:
    """``n``, the dimension, then a site number and its coordinates on each line."""
    stream = Stream(text)
    count = stream.count("the number of sites", at_least=1)
    points, labels = numbered_points(stream, count, stream.count("the dimension", at_least=1))
    return Points(points, options.metric or "euclidean", labels, Source(format="geo"))


def read_pmed(text: str, options: Options) -> Network:
    """``n edges p``, then ``i j length``. Of a repeated edge the last one counts."""
    import networkx as nx

    stream = Stream(text)
    count = stream.count("the number of nodes", at_least=2)
    edges = stream.count("the number of edges", at_least=0)
    p = stream.count("p", at_least=0)
    if edges < count - 1:
        raise InputError(f"the network is disconnected: {edges:,} edges for {count:,} nodes")
    rows = stream.take(edges, 3, f"{edges:,} edges")
    tails, heads = stream.indices(rows, 2, 1, count).T.tolist()
    if len(negative := np.flatnonzero(rows[:, 2] < 0)):
        raise stream.fault(3 * negative[0], "an edge's length is 0 or more")
    stream.finish(f"the {edges:,} edges")
    graph = nx.Graph()
    graph.add_nodes_from(range(1, count + 1))
    graph.add_weighted_edges_from(zip(tails, heads, rows[:, 2].tolist(), strict=True))
    return Network(graph, Source(format="pmed", p=p))


READERS: dict[str, Callable[[str, Options], Points | Matrix | Network]] = {
    "tsplib": read_tsplib, "mdplib": read_mdplib, "geo": read_geo, "pmed": read_pmed,
}  # fmt: skip


def _first_lines(text: str) -> list[list[str]]:
    return [line[0].split() for line in islice(re.finditer(r"\S.*", text), 50)]


def _is_count(word: str) -> bool:
    return word.isascii() and word.isdigit() and len(word) < 100
