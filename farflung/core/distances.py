"""Distances by position, in rows and blocks, from a stored matrix or from points."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from farflung.core import limits, tolerances
from farflung.core.arrays import Floats, Ints, in_blocks
from farflung.core.clock import heed_clock
from farflung.core.memory import require_memory
from farflung.core.metrics import Metric
from farflung.errors import InputError

_PAIRED_AT_ONCE = 32  # pairs that are read off the diagonal of one block
_CEILINGS = {
    "cosine": 2.0,
    "correlation": 2.0,
    "hamming": 1.0,
    "jaccard": 1.0,
    "tsplib-geo": 20_040.0,
}


@dataclass(frozen=True, eq=False)
class Table:
    """All distances, and their two symmetric forms."""

    matrix: Floats
    symmetric: bool

    @cached_property
    def shorter(self) -> Floats:
        """The shorter of each pair's two distances, which decides separation."""
        return self.matrix if self.symmetric else np.minimum(self.matrix, self.matrix.T)

    @cached_property
    def averaged(self) -> Floats:
        """The mean of each pair's two distances, which decides sums over pairs."""
        return self.matrix if self.symmetric else (self.matrix + self.matrix.T) / 2


class Distances(ABC):
    """A square table of distances whose diagonal is zero."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def block(self, rows: Ints, columns: Ints | None = None) -> Floats:
        """A new array of the distances from ``rows`` to ``columns`` (by default, to all)."""

    @abstractmethod
    def take(self, positions: Ints) -> "Distances":
        """The distances among ``positions`` alone."""

    @abstractmethod
    def longest(self) -> float:
        """A number that no distance exceeds, found without computing them all."""

    @property
    def known_metric(self) -> Metric | None:
        """The metric whose properties hold for these distances, if there is one."""
        return None

    def both_ways(self, rows: Ints, columns: Ints | None = None) -> tuple[Floats, Floats]:
        """``d[rows, columns]``, and ``d[columns, rows]`` in the same layout."""
        block = self.block(rows, columns)
        return block, block

    def repeated(self, positions: Ints) -> "Distances":
        """As ``take``, for positions that recur, and with no copy of a matrix."""
        return self.take(positions)

    def row(self, site: int) -> Floats:
        return np.asarray(self.block(np.array([site]))[0])

    def require_dense(self, copies: float = 1) -> None:
        require_memory(
            8.0 * copies * len(self) ** 2,
            f"working on the full distance matrix of {len(self):,} sites",
            "use method='heuristic', which needs no matrix, or fewer candidates",
        )

    def dense(self) -> Floats:
        self.require_dense()
        matrix = np.empty((len(self), len(self)))
        for rows in in_blocks(np.arange(len(self)), len(self)):
            if rows[0]:
                heed_clock()
            matrix[rows] = self.block(rows)
        return matrix

    @cached_property
    def table(self) -> Table:
        return Table(self.dense(), symmetric=True)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "table"}

    def slack(self, distance: float) -> float:
        """How far rounding may put a distance that is meant to equal this one, as people type it.

        Points at 0.1 and 0.3 are meant to be 0.2 apart. A number with more digits than anyone types
        was computed, perhaps to lie just past a distance, and gets no slack.
        """
        if float(f"{distance:.12g}") != distance:
            return 0.0
        lost = tolerances.LAST_PLACE * (16 * abs(distance) + self._reach)
        return min(lost, tolerances.MOST_SLACK * abs(distance))

    @property
    def _reach(self) -> float:
        """The size of the numbers that were subtracted to give the distances, where it is known."""
        return 0.0


@dataclass(frozen=True, eq=False)
class MatrixDistances(Distances):
    matrix: Floats

    def __len__(self) -> int:
        return len(self.matrix)

    def block(self, rows: Ints, columns: Ints | None = None) -> Floats:
        return self.matrix[rows] if columns is None else self.matrix[np.ix_(rows, columns)]

    def both_ways(self, rows: Ints, columns: Ints | None = None) -> tuple[Floats, Floats]:
        back = self.matrix[:, rows] if columns is None else self.block(columns, rows)
        return self.block(rows, columns), back.T

    @cached_property
    def table(self) -> Table:
        return Table(self.matrix, np.array_equal(self.matrix, self.matrix.T))

    def take(self, positions: Ints) -> Distances:
        return MatrixDistances(self.block(positions, positions))

    def longest(self) -> float:
        return float(self.matrix.max())

    def repeated(self, positions: Ints) -> Distances:
        return RepeatedDistances(self, positions)


class RepeatedDistances(MatrixDistances):
    """Several candidates at each site of a matrix. Their own matrix is made only on demand."""

    def __init__(self, source: MatrixDistances, site: Ints) -> None:
        self.source, self.site = source, site

    @cached_property
    def matrix(self) -> Floats:
        return self.dense()

    def __getstate__(self) -> dict[str, object]:
        return {"source": self.source, "site": self.site}

    def __len__(self) -> int:
        return len(self.site)

    def block(self, rows: Ints, columns: Ints | None = None) -> Floats:
        return self.source.block(
            self.site[rows], self.site if columns is None else self.site[columns]
        )

    def both_ways(self, rows: Ints, columns: Ints | None = None) -> tuple[Floats, Floats]:
        targets = self.site if columns is None else self.site[columns]
        return self.source.both_ways(self.site[rows], targets)

    def longest(self) -> float:
        return self.source.longest()


@dataclass(frozen=True, eq=False)
class PointDistances(Distances):
    embedded: Floats
    metric: Metric
    weights: Floats | None = None

    def __len__(self) -> int:
        return len(self.embedded)

    @property
    def known_metric(self) -> Metric | None:
        return self.metric if self.weights is None else None

    def block(self, rows: Ints, columns: Ints | None = None) -> Floats:
        if "table" in vars(self):  # all were measured
            return MatrixDistances(self.table.matrix).block(rows, columns)
        targets = slice(None) if columns is None else columns
        block = self._measured(self.embedded[rows], self.embedded[targets])
        if self.weights is not None:
            block *= np.outer(self.weights[rows], self.weights[targets])
        if columns is None:
            block[np.arange(len(rows)), rows] = 0
        else:
            block[rows[:, None] == columns] = 0
        if not np.isfinite(block.sum()):
            raise InputError(
                f"the {self.metric.name} distance is undefined or overflows for some points, such "
                "as all-zero or constant ones; remove them or choose another metric"
            )
        return block

    def paired(self, rows: Ints, columns: Ints) -> Floats:
        """From each of ``rows`` to its partner in ``columns``, to the last bit as in a block."""
        if not self.metric.grows_with_spans:
            parts = in_blocks(np.arange(len(rows)), 1, _PAIRED_AT_ONCE)
            squares = (self.block(rows[part], columns[part]) for part in parts)
            return np.concatenate([np.empty(0), *(square.diagonal().copy() for square in squares)])
        spans = self.embedded[rows] - self.embedded[columns]
        lengths = np.asarray(self.metric.measure(np.zeros((1, spans.shape[1])), spans)[0])
        if self.weights is not None:
            lengths *= self.weights[rows] * self.weights[columns]
        return lengths

    def _measured(self, origins: Floats, targets: Floats) -> Floats:
        work = len(targets) * self.metric.cost(targets.shape[1])
        if len(origins) * work <= 2 * limits.BLOCK_CELLS:
            return self.metric.measure(origins, targets)
        block = np.empty((len(origins), len(targets)))
        for rows in in_blocks(np.arange(len(origins)), work // 8):
            heed_clock()
            block[rows] = self.metric.measure(origins[rows], targets)
        return block

    @cached_property
    def _reach(self) -> float:
        if not self.metric.grows_with_spans or self.metric.rounding:
            return 0.0
        corner = np.abs(self.embedded).max(axis=0, keepdims=True)
        return float(self.across(corner)[0]) * self._heaviest_pair

    @property
    def _heaviest_pair(self) -> float:
        return 1.0 if self.weights is None else float(self.weights.max()) ** 2

    def take(self, positions: Ints) -> Distances:
        weights = None if self.weights is None else self.weights[positions]
        return PointDistances(self.embedded[positions], self.metric, weights)

    def longest(self) -> float:
        spans = np.ptp(self.embedded, axis=0)
        if self.metric.grows_with_spans:
            return self._heaviest_pair * float(self.across(spans[None])[0])
        return self._heaviest_pair * _CEILINGS.get(self.metric.name, np.inf)

    def across(self, spans: Floats) -> Floats:
        """For each row of gaps along the axes, an unweighted distance that is not exceeded."""
        origin = np.zeros((1, spans.shape[1]))
        return np.asarray(self.metric.measure(origin, spans * (1 + tolerances.ROUNDING))[0])
