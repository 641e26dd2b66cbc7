"""Distances by position, in rows and blocks, from a stored matrix or from points."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from farflung.core.arrays import Floats, Ints, in_blocks
from farflung.core.memory import require_memory
from farflung.core.metrics import Metric
from farflung.errors import InputError

_CEILINGS = {
    "cosine": 2.0,
    "correlation": 2.0,
    "hamming": 1.0,
    "jaccard": 1.0,
    "tsplib-geo": 20_040.0,
}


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
            matrix[rows] = self.block(rows)
        return matrix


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

    def take(self, positions: Ints) -> Distances:
        return MatrixDistances(self.block(positions, positions))

    def longest(self) -> float:
        return float(self.matrix.max())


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
        targets = slice(None) if columns is None else columns
        block = self.metric.measure(self.embedded[rows], self.embedded[targets])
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

    def take(self, positions: Ints) -> Distances:
        weights = None if self.weights is None else self.weights[positions]
        return PointDistances(self.embedded[positions], self.metric, weights)

    def longest(self) -> float:
        heaviest = 1.0 if self.weights is None else float(self.weights.max()) ** 2
        spans = np.ptp(self.embedded, axis=0)
        if self.metric.grows_with_spans:
            return heaviest * float(self.across(spans[None])[0])
        return heaviest * _CEILINGS.get(self.metric.name, np.inf)

    def across(self, spans: Floats) -> Floats:
        """For each row of gaps along the axes, an unweighted distance that is not exceeded."""
        origin = np.zeros((1, spans.shape[1]))
        return np.asarray(self.metric.measure(origin, spans * (1 + 1e-12))[0])
