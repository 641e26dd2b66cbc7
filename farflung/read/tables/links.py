"""Tables whose rows join two sites: origin–destination tables and edge lists."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from farflung.core.arrays import Mask
from farflung.core.source import Matrix, Source
from farflung.errors import InputError
from farflung.read.options import Options
from farflung.read.tables import evidence, headers
from farflung.read.tables.matrix import doubt_similarities, mirror_over_zeros, require_matrix
from farflung.read.tables.table import Table

if TYPE_CHECKING:
    import networkx as nx


class Links:
    """One link for each row of ``table``, between positions in ``labels``."""

    def __init__(self, table: Table, options: Options) -> None:
        self.table = table
        self.columns = columns = _columns(table, options)
        position: dict[str, int] = {}
        self.ends = np.empty((2, len(table)), dtype=np.int64)
        for row, pair in enumerate(zip(*map(table.labels, columns[:2]), strict=True)):
            for side, label in enumerate(pair):
                if not label:
                    raise InputError(f"{table.where(row, columns[side])} is empty; name a site")
                self.ends[side, row] = position.setdefault(label, len(position))
        self.labels = list(position)
        self.tails, self.heads = self.ends
        self.lengths = table.numbers(columns[2])

    def likely_format(self) -> str:
        """All pairs make a table and few make a network; in between, the names must tell."""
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

    def source(self, format: str, *notes: str) -> Source:
        names = tuple(self.table.names[at] for at in self.columns)
        return Source(format=format, columns=names, notes=self.table.notes + notes)

    def as_pairs(self, directed: bool | None, *, stated: bool) -> Matrix:
        """Distances as given. A pair holds both ways if no pair is listed both ways."""
        require_matrix(count := len(self.labels))
        mirrored = not (self._returned.any() if directed is None else directed)
        matrix = np.full((count, count), np.nan)
        tails, heads = np.sort(self.ends, axis=0) if mirrored else self.ends
        matrix[tails, heads] = self.lengths
        if len(clash := np.flatnonzero((matrix[tails, heads] != self.lengths) & (tails != heads))):
            row = clash[0]
            raise InputError(
                f"{self._describe(row)} is given again further down, with "
                f"{matrix[tails[row], heads[row]]:g} for {self.lengths[row]:g}; keep one"
            )
        matrix = np.fmax(matrix, matrix.T) if mirrored else matrix
        notes = () if stated else doubt_similarities(matrix, "say format='pairs'")
        np.fill_diagonal(matrix, 0)
        if (missing := np.isnan(matrix)).any():
            tail, head = divmod(int(missing.argmax()), count)
            mend = "format='edges' if the rows are roads to find shortest paths along"
            if not missing[head, tail]:
                mend = "directed=False if a distance holds both ways"
            raise InputError(
                f"no row gives the distance from {self.labels[tail]!r} to {self.labels[head]!r} "
                f"in column {self.table.names[self.columns[2]]!r}; add it, or say {mend}"
            )
        if directed is None:
            notes += mirror_over_zeros(matrix)
        notes += ("each distance holds both ways",) if mirrored else ()
        return Matrix(matrix, self.labels, self.source("pairs", *notes))

    def as_graph(self, directed: bool | None) -> nx.Graph:
        """The shortest of parallel edges. It is a ``DiGraph`` only if direction matters."""
        import networkx as nx

        if len(negative := np.flatnonzero(self.lengths < 0)):
            where = self.table.where(negative[0], self.columns[2])
            raise InputError(f"{where} is negative; an edge's length is 0 or more")
        if directed is None:
            single = np.flatnonzero(~self._returned & (self.tails != self.heads))
            if (directed := bool(self._returned.any())) and len(single):
                raise InputError(
                    f"{self._describe(single[0])} has no row for the way back, as others have; say "
                    "directed=True if it is one-way, or directed=False if all edges go both ways"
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
    def _returned(self) -> Mask:
        """Which rows have a row for the way back."""
        count = len(self.labels)
        back = np.isin(self.heads * count + self.tails, self.tails * count + self.heads)
        return np.asarray(back & (self.tails != self.heads))

    def _describe(self, row: int) -> str:
        tail, head = self.labels[self.tails[row]], self.labels[self.heads[row]]
        return f"{self.table.row_word} {self.table.rows[row]}, from {tail!r} to {head!r},"


def _columns(table: Table, options: Options) -> list[int]:
    if options.columns is not None:
        columns = [table.find(name, "columns") for name in options.columns]
        if len(set(columns)) < 3:
            raise InputError(f"columns names one twice: {table.listed(columns)}")
        return columns
    example = ["from", "to", "km"]
    if ends := headers.ends(table.names):
        others = [at for at in table.columns if at not in ends[1:]]
        likely = [at for at in headers.lengths(table.names) if at in others]
        likely = likely or [at for at in evidence.measured_columns(table) if at in others]
        likely = likely or [at for at in others if not headers.is_identifier(table.names[at])]
        if len(likely) == 1:
            return [*ends[1:], *likely]
        example = [table.names[at] for at in (*ends[1:], *likely[:1])] if likely else example
    elif len(table.names) == 3:
        return [0, 1, 2]
    elif melted := evidence.melted_columns(table):
        return melted
    raise InputError(
        f"say which of {table.listed(table.columns)} hold the two ends and the distance, as in "
        f"columns={example}"
    )
