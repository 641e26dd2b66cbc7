"""The formats that begin with bare counts: MDPLIB, Geo, pmed, pDD and the two with capacities."""

import re
from collections.abc import Callable
from itertools import combinations, islice
from math import comb

import numpy as np

from farflung.core.arrays import Floats
from farflung.core.source import Matrix, Network, Points, ReadColumns, Source
from farflung.errors import InputError
from farflung.read.benchmarks.opm import looks_like_opm, read_opm
from farflung.read.benchmarks.stream import Stream
from farflung.read.benchmarks.tsplib import numbered_points, read_tsplib
from farflung.read.hints import note
from farflung.read.options import Options
from farflung.read.tables.matrix import require_matrix


def benchmark_format(text: str) -> str | None:
    if looks_like_opm(text):
        return "opm"
    lines = _first_lines(text)
    if len(lines) < 2 or not all(map(_is_count, lines[0])):
        return None
    head, second = lines[:2]
    if len(head) == len(second) == 1:
        if len(lines) > 2 and _holds_capacities(text, int(head[0]), second[0], len(lines[2])):
            return "cdp"
        numbered = len(lines) > 2 and len(lines[2]) > 1 and _is_count(second[0])
        return "geo" if numbered else None
    if len(second) != 3 or not all(map(_is_count, second[:2])):
        return None
    if len(head) == 1 and _last_widths(text) == [4, 3]:
        return "gdp"
    if len(head) == 2 and _ends_with_facilities(text, *map(int, head)):
        return "pdd"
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
    matrix, _ = _listed_pairs(stream, count, first=0)
    if stream.remaining % count:
        stream.finish(f"the pairs of {count:,} sites")
    return Matrix(matrix, None, Source(format="mdplib", p=p))


def read_pdd(text: str, options: Options) -> Matrix:
    """Ploskas, Stergiou and Tsouros's p-dispersion with distance constraints.

    ``n p``, ``a b d`` for every pair of sites, and ``f g r`` for every pair of facilities, which
    must be more than ``r`` apart.
    """
    stream = Stream(text)
    count = stream.count("the number of sites", at_least=2)
    p = stream.count("p", at_least=2)
    matrix, labels = _listed_pairs(stream, count, first=None)
    beyond = np.nextafter(_listed_pairs(stream, p, first=0, what="facilities")[0], np.inf)
    stream.finish(f"the pairs of {p:,} facilities")
    kinds = ",".join(map(str, range(p)))
    note(f"the file asks for --kinds {kinds} --quota 'kind<=1' --spacing file; no rule is set")
    spacings = tuple((f, g, float(beyond[f, g])) for f, g in combinations(range(p), 2))
    return Matrix(matrix, labels, Source(format="pdd", p=p, spacings=spacings))


def read_cdp(text: str, options: Options) -> Matrix:
    """Capacitated dispersion: ``n``, the capacity needed, ``n`` capacities, and the matrix."""
    stream = Stream(text)
    count = stream.count("the number of sites", at_least=2)
    require_matrix(count)
    needed, *capacities = stream.take(1, 1 + count, "the capacity needed and those of the sites")[0]
    matrix = stream.take(count, count, f"the distances of {count:,} sites")
    stream.finish(f"the distances of {count:,} sites")
    _note_rules(f"capacity>={needed:.15g}")
    return Matrix(matrix, None, Source(format="cdp"), ReadColumns(capacity=np.array(capacities)))


def read_gdp(text: str, options: Options) -> Matrix:
    """Generalized dispersion: ``n``, ``i j d`` for every pair, a line a site, and the limits."""
    stream = Stream(text)
    count = stream.count("the number of sites", at_least=2)
    matrix, labels = _listed_pairs(stream, count, first=1)
    table = stream.take(count, 4, f"the costs and capacities of {count:,} sites")
    table = table[stream.site_numbers(table, first=1).argsort()]
    budget, _, needed = stream.take(1, 3, "the two budgets and the capacity needed")[0]
    stream.finish("the budgets and the capacity needed")
    _note_rules(f"capacity>={needed:.15g}", f"cost<={budget:.15g}")
    columns = ReadColumns(capacity=table[:, 3], cost=table[:, 1])
    return Matrix(matrix, labels, Source(format="gdp"), columns)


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
    "cdp": read_cdp, "gdp": read_gdp, "opm": read_opm, "pdd": read_pdd,
}  # fmt: skip


def _listed_pairs(
    stream: Stream, count: int, first: int | None, what: str = "sites"
) -> tuple[Floats, list[int]]:
    """The matrix from ``i j d`` for every pair, and the numbers: from ``first``, or else any."""
    require_matrix(count)
    pairs = count * (count - 1) // 2
    rows = stream.take(pairs, 3, f"the {pairs:,} pairs of {count:,} {what}")
    ends = stream.indices(rows, 2, first or 0, 2**31 if first is None else first + count - 1)
    numbers = np.unique(ends) if first is None else first + np.arange(count)
    if len(numbers) != count:
        raise InputError(f"the pairs name {len(numbers):,} {what}, and the header says {count:,}")
    low, high = np.sort(np.searchsorted(numbers, ends) if first is None else ends - first, axis=1).T
    matrix = np.full((count, count), np.nan)
    matrix[low, high] = matrix[high, low] = rows[:, 2]
    np.fill_diagonal(matrix, 0)
    if (missing := np.isnan(matrix)).any():
        i, j = numbers[list(divmod(int(missing.argmax()), count))]
        raise InputError(f"no line gives the distance between {i} and {j}; add it")
    return matrix, numbers.tolist()


def _ends_with_facilities(text: str, count: int, p: int) -> bool:
    """Whether the last line is on two facilities, and there is one for each pair of them."""
    last = text.rstrip()[-200:].splitlines()[-1].split()
    on_facilities = len(last) == 3 and all(_is_count(end) and int(end) < p for end in last[:2])
    return on_facilities and len(text.split()) == 2 + 3 * (comb(count, 2) + comb(p, 2))


def _note_rules(*rules: str) -> None:
    options = " ".join(f"--budget '{rule}'" for rule in rules)
    note(f"the file asks for any number of sites with {options}; reading it sets no rule")


def _holds_capacities(text: str, count: int, second: str, width: int) -> bool:
    """Whether the third line has a number for each site, and is not a Geo file's first point."""
    if width != count or count < 2:
        return False
    return second != str(count - 1) or len(text.split()) == 2 + count + count**2


def _last_widths(text: str) -> list[int]:
    """How many words each of the last two lines holds."""
    return [len(line.split()) for line in re.findall(r"\S.*", text.rstrip()[-2000:])[-2:]]


def _first_lines(text: str) -> list[list[str]]:
    return [line[0].split() for line in islice(re.finditer(r"\S.*", text), 50)]


def _is_count(word: str) -> bool:
    return word.isascii() and word.isdigit() and len(word) < 100
