"""Coordinates in which a k-d tree's gaps bracket the distances."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from farflung.core.arrays import Floats, Ints
from farflung.core.distances import Distances, PointDistances
from farflung.core.limits import Limit
from farflung.core.tolerances import ANGLE_BLUR, GAP_BLUR, UNDERFLOW

_NORMS = {"euclidean": 2.0, "sqeuclidean": 2.0, "cityblock": 1.0, "chebyshev": np.inf}
_WIDEST_GAP = 1e153  # beyond any between two sites, and its square is still finite
# Axes up to which a k-d tree finds neighbours sooner than blocks.
TREE_AXES: Limit[int] = 10


@dataclass(frozen=True, eq=False)
class Chart:
    """A pair's gap is the ``norm`` of the difference between its ``points``.

    ``finish`` turns a gap into a distance and never decreases, so widening the gap by more than
    its rounding gives a distance that is not exceeded, and narrowing it one that is reached.
    """

    distances: PointDistances
    points: Floats
    norm: float
    finish: Callable[[Floats], Floats]
    blur: float

    def least(self, gaps: Floats) -> Floats:
        """A distance that every pair with so wide a gap reaches."""
        weights = self.distances.weights
        narrowed = np.maximum(gaps * (1 - GAP_BLUR) - self.blur, 0)
        return self.finish(narrowed) * (1.0 if weights is None else weights.min() * weights.min())

    def most(self, gaps: Floats) -> Floats:
        """A distance that no pair with so narrow a gap exceeds."""
        weights = self.distances.weights
        widened = gaps * (1 + GAP_BLUR) + self.blur
        return self.finish(widened) * (1.0 if weights is None else weights.max() * weights.max())

    def surely_close(self, distance: float) -> float:
        """Pairs whose gap is under this are closer than ``distance``."""
        return _first_gap(self.most, distance)

    def surely_apart(self, distance: float) -> float:
        """Pairs whose gap is over this are at least ``distance`` apart."""
        return _first_gap(self.least, distance)

    def tree(self, sites: Ints) -> Any:
        return KDTree(self.points[sites], leafsize=16, balanced_tree=False)

    def along(self, sites: Ints) -> Floats:
        """The coordinate in which these sites vary most."""
        points = self.points[sites]
        return np.asarray(points[:, points.std(axis=0).argmax()]) if len(sites) else np.empty(0)


def _first_gap(rising: Callable[[Floats], Floats], distance: float) -> float:
    """The least gap that gives ``distance``. Positive floats are ordered as their bits are."""
    low, high = 0, int(np.float64(_WIDEST_GAP).view(np.int64))
    while low < high:
        tried = np.arange(low, high, 1 + (high - low) // 256, dtype=np.int64)
        with np.errstate(over="ignore"):
            short = int(np.count_nonzero(rising(tried.view(np.float64)) < distance))
        low = int(tried[short - 1]) + 1 if short else low
        high = int(tried[short]) if short < len(tried) else high
    return float(np.int64(low).view(np.float64))


def chart_of(distances: Distances) -> Chart | None:
    """None for a matrix, for a metric with no such coordinates, and for too many axes."""
    if not isinstance(distances, PointDistances):
        return None
    points, metric = distances.embedded, distances.metric
    if points.shape[1] > TREE_AXES:
        return None
    if metric.base == "sqeuclidean":
        return Chart(distances, points, 2.0, lambda gaps: metric.finish(gaps**2), UNDERFLOW)
    if isinstance(metric.base, str) and metric.base in _NORMS:
        return Chart(distances, points, _NORMS[metric.base], metric.finish, UNDERFLOW)
    if metric.name == "tsplib-geo":
        lat, lon = points.T
        globe = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        return Chart(distances, globe, 2.0, _tsplib_arc, ANGLE_BLUR)
    if metric.name in ("cosine", "correlation"):
        rays = points if metric.name == "cosine" else points - points.mean(axis=1, keepdims=True)
        lengths = np.linalg.norm(rays, axis=1, keepdims=True)
        # Where centring leaves few digits, the direction that SciPy finds may be another.
        if (lengths > ANGLE_BLUR * np.abs(points).max(axis=1, keepdims=True) + UNDERFLOW).all():
            return Chart(distances, rays / lengths, 2.0, lambda gaps: gaps**2 / 2, ANGLE_BLUR)
    return None


def _tsplib_arc(chords: Floats) -> Floats:
    return np.floor(6378.388 * 2 * np.arcsin(np.minimum(chords / 2, 1.0)) + 1)
