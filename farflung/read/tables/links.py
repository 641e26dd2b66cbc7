"""Tables whose rows join two sites: origin–destination tables and edge lists."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from farflung.core.arrays import Mask
from farflung.core.source import Matrix, Source
from farflung.errors import InputError
from farflung.read.hints import Hint, HintedError, note
from farflung.read.options import Options
from farflung.read.tables import evidence, headers
from farflung.read.tables.matrix import mirror_lone_triangle, require_matrix
from farflung.read.tables.placeholders import fill_gaps, warn_of_similarities
from farflung.read.tables.table import Table

if TYPE_CHECKING:
    import networkx as nx


class Links:
    """One link for each row of ``table``, between positions in ``labels``."""

    def __init__(self, table: Table, options: Options, ends: Sequence[int] = ()) -> None:
        """``ends`` are the columns of the two ends, where the format fixes them."""
        self.table = table
        self.columns = columns = _columns(table, options, ends)
        position: dict[str, int] = {}
        self.ends = np.empty((2, len(table)), dtype=np.int64)
        for row, pair in enumerate(zip(*map(table.labels, columns[:2]), strict=True)):
            for side, label in enumerate(pair):
                if not label:
                    raise InputError(f"{table.where(row, columns[side])} is empty; name a site")
                self.ends[side, row] = position.setdefault(label, len(position))
        self.labels = list(position)
        self.tails, self.heads = self.ends
        self.lengths = table.distances(columns[2])

    def likely_format(self) -> str:
        """All pairs make a table and few make a network; in between, the names must tell."""
        if self._lists_diagonal:
            return "pairs"
        ends = headers.ends(self.table.names)
        if ends and ends[0]:
            return ends[0]
        low, high = np.sort(self.ends, axis=0)[:, self.tails != self.heads]
        given = len(np.unique(low * len(self.labels) + high))
        count = len(self.labels)
        if given == (possible := count * (count - 1) // 2):
            return "pairs"
        roads = "length" in headers.key(self.table.names[self.columns[2]])
        return "edges" if roads or 2 * given < possible else "pairs"

    def source(self, format: str) -> Source:
        names = tuple(self.table.names[at] for at in self.columns)
        return Source(format=format, columns=names)

    def as_pairs(self, options: Options) -> Matrix:
        """Distances as given. A pair holds both ways if no pair is listed both ways."""
        require_matrix(count := len(self.labels))
        mirrored = not (self._has_reverse.any() if options.directed is None else options.directed)
        matrix = np.full((count, count), np.nan)
        rows = np.flatnonzero(~np.isnan(self.lengths))
        tails, heads = (np.sort(self.ends, axis=0) if mirrored else self.ends)[:, rows]
        matrix[tails, heads] = self.lengths[rows]
        kept = matrix[tails, heads]
        for at in np.flatnonzero((kept != self.lengths[rows]) & (tails != heads))[:1]:
            raise InputError(
                f"{self._describe(rows[at])} is given again further down, with {kept[at]:g} for "
                f"{self.lengths[rows[at]]:g}; keep one"
            )
        matrix = np.fmax(matrix, matrix.T) if mirrored else matrix
        if not options.format:
            warn_of_similarities(matrix, "say format='pairs'")
        np.fill_diagonal(matrix, 0)
        hints = [] if mirrored else [Hint({"directed": False}, "if a distance holds both ways")]
        if not self._lists_diagonal:
            hints.append(Hint({"format": "edges"}, "if the rows are roads, for shortest paths"))
        fill_gaps(matrix, options.missing, self._describe_gap, *hints)
        if options.directed is None:
            mirror_lone_triangle(matrix)
        if mirrored:
            note("each distance holds both ways")
        return Matrix(matrix, self.labels, self.source("pairs"))

    def as_graph(self, directed: bool | None) -> nx.Graph:
        """The shortest of parallel edges. It is a ``DiGraph`` only if direction matters."""
        import networkx as nx

        self.table.complete(self.lengths, self.columns[2])
        if len(negative := np.flatnonzero(self.lengths < 0)):
            where = self.table.where(negative[0], self.columns[2])
            raise InputError(f"{where} is negative; an edge's length is 0 or more")
        if directed is None:
            single = np.flatnonzero(~self._has_reverse & (self.tails != self.heads))
            if (directed := bool(self._has_reverse.any())) and len(single):
                raise HintedError(
                    f"{self._describe(single[0])} has no row for the way back, as others have",
                    Hint({"directed": True}, "if it is one-way"),
                    Hint({"directed": False}, "if all edges go both ways"),
                )
        graph = nx.DiGraph() if directed else nx.Graph()
        graph.add_nodes_from(self.labels)
        for tail, head, length in zip(self.tails, self.heads, self.lengths.tolist(), strict=True):
            u, v = self.labels[tail], self.labels[head]
            if not graph.has_edge(u, v) or length < graph[u][v]["weight"]:
                graph.add_edge(u, v, weight=length)
        if directed and all(graph.get_edge_data(v, u) == d for u, v, d in graph.edges(data=True)):
            return graph.to_undirected()
        return graph

    @cached_property
    def _has_reverse(self) -> Mask:
        """Which rows have a row for the way back."""
        count = len(self.labels)
        back = np.isin(self.heads * count + self.tails, self.tails * count + self.heads)
        return np.asarray(back & (self.tails != self.heads))

    @cached_property
    def _lists_diagonal(self) -> bool:
        """Whether each origin has a row to itself, as a table of trips has and no road network."""
        return bool(np.isin(self.tails, self.tails[self.tails == self.heads]).all())

    def _describe_gap(self, tail: int, head: int) -> str:
        pair = f"from {self.labels[tail]!r} to {self.labels[head]!r}"
        return f"no row gives the distance {pair} in column {self.table.names[self.columns[2]]!r}"

    def _describe(self, row: int) -> str:
        tail, head = self.labels[self.tails[row]], self.labels[self.heads[row]]
        return f"{self.table.where(row)}, from {tail!r} to {head!r},"


def distance_columns(table: Table, taken: Sequence[int]) -> list[int]:
    """The other columns that may hold the distance of a row, a total before its parts."""
    others = [at for at in table.columns if at not in taken]
    measured = [at for at in evidence.measured_columns(table) if at in others]
    likely = [at for at in headers.lengths(table.names) if at in others] or measured
    likely = [at for at in likely if at in measured] or likely
    likely = likely or [at for at in others if not headers.is_identifier(table.names[at])]
    return sorted(likely, key=lambda at: "total" not in headers.key(table.names[at]))


def _columns(table: Table, options: Options, ends: Sequence[int]) -> list[int]:
    if options.columns is not None:
        columns = [table.find(name, "columns") for name in options.columns]
        if len(set(columns)) < 3:
            raise InputError(f"columns names one twice: {table.listed(columns)}")
        return columns
    hints = []
    if ends := ends or (headers.ends(table.names) or (None,))[1:]:
        if len(likely := distance_columns(table, ends)) == 1:
            return [*ends, *likely]
        # What depends on one end alone, such as a cost of entry, is no distance.
        varying = [
            at
            for at in likely
            if not any(evidence.is_constant_within(table, at, end) for end in ends)
        ]
        hints = [
            Hint({"columns": [table.names[at] for at in (*ends, each)]})
            for each in varying or likely
        ]
    elif len(table.names) == 3:
        return [0, 1, 2]
    elif melted := evidence.melted_columns(table):
        return melted
    listed = table.listed(table.columns)
    raise HintedError(
        f"say in columns which of {listed} hold the two ends and the distance", *hints
    )
