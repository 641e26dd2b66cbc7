"""Distance functions on points, each with the properties that the solvers may rely on."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import permutations

import numpy as np
from scipy.spatial.distance import cdist

from farflung.core.arrays import Floats
from farflung.core.checks import checked_finite, unknown_name
from farflung.core.memory import require_memory
from farflung.errors import InputError

Measure = Callable[[Floats, Floats], float]  # the distance from one point to another

EARTH_RADIUS_KM = 6371.0088
_COUNTING = ("dice", "hamming", "jaccard", "rogerstanimoto", "russellrao", "sokalsneath", "yule")


def _unchanged(values: Floats) -> Floats:
    return values


@dataclass(frozen=True)
class Metric:
    """``finish(base(embed(a), embed(b)))``, where ``finish`` never decreases."""

    name: str
    base: str | Callable[[Floats, Floats], Floats]
    embed: Callable[[Floats], Floats] = _unchanged
    finish: Callable[[Floats], Floats] = _unchanged
    unit: str | None = None
    dimensions: int | None = None
    # The next two hold for a function that is within ``rounding`` of the metric.
    triangle: bool = False
    concave: bool = False  # x'Dx is concave where sum(x) is fixed
    rounding: float = 0.0

    @property
    def grows_with_spans(self) -> bool:
        """Whether a wider gap on any embedded axis never gives a shorter distance."""
        return self.base in ("euclidean", "sqeuclidean", "cityblock", "chebyshev")

    def measure(self, a: Floats, b: Floats) -> Floats:
        """Distances between two sets of embedded points."""
        base = partial(cdist, metric=self.base) if isinstance(self.base, str) else self.base
        if self.grows_with_spans or self.base in _COUNTING:
            return self.finish(base(a, b))
        # Every proof on points takes d[i, j] for d[j, i], and these may differ in the last bit.
        return self.finish(np.minimum(base(a, b), base(b, a).T))

    def cost(self, dimensions: int) -> int:
        """About how many plane distances take as long as one of these."""
        return 1 + dimensions // 8 if self.grows_with_spans else 1 + dimensions


def _on_unit_sphere(degrees: Floats) -> Floats:
    for axis, (name, limit) in enumerate((("latitude", 90), ("longitude", 360))):
        if len(wrong := np.flatnonzero(np.abs(degrees[:, axis]) > limit)):
            raise InputError(
                f"point {wrong[0]} has {name} {degrees[wrong[0], axis]:g}, beyond ±{limit}; "
                "haversine takes (latitude, longitude) in degrees"
            )
    lat, lon = np.radians(degrees).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _arc_of_chord(chord: Floats) -> Floats:
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chord / 2, 1.0))


def _standardised(points: Floats) -> Floats:
    deviation = points.std(axis=0, ddof=1)
    if not deviation.all():
        raise InputError("seuclidean needs every coordinate to vary; drop the constant one")
    return np.asarray(points / deviation)


def _whitened(points: Floats) -> Floats:
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(points.T)))
    if variances[0] <= 1e-12 * variances[-1]:
        raise InputError("mahalanobis needs independent coordinates; drop the redundant one")
    return np.asarray(points @ axes / np.sqrt(variances))


def _nearest_integer(distance: Floats) -> Floats:
    return np.floor(distance + 0.5)


def _pseudo_euclidean(squared: Floats) -> Floats:
    return np.ceil(np.sqrt(squared / 10))


def degrees_of_tsplib(points: Floats) -> Floats:
    """TSPLIB writes degrees.minutes."""
    degrees = np.trunc(points)
    return degrees + 5 * (points - degrees) / 3


def _tsplib_radians(points: Floats) -> Floats:
    return 3.141592 * degrees_of_tsplib(points) / 180  # TSPLIB fixes pi at six decimals


def _tsplib_geo(a: Floats, b: Floats) -> Floats:
    east = np.cos(a[:, 1, None] - b[:, 1])
    north, mirrored = np.cos(a[:, 0, None] - b[:, 0]), np.cos(a[:, 0, None] + b[:, 0])
    cosine = ((1 + east) * north - (1 - east) * mirrored) / 2
    return np.asarray(np.floor(6378.388 * np.arccos(np.clip(cosine, -1, 1)) + 1))


@dataclass(frozen=True)
class _Minkowski:
    """Gaps are divided by the widest of them, so that a high power loses none to underflow."""

    power: float

    def __call__(self, a: Floats, b: Floats) -> Floats:
        widest = cdist(a, b, "chebyshev")
        scale = np.where(widest > 0, widest, 1.0)
        total = np.zeros_like(widest)
        for ours, theirs in zip(a.T, b.T, strict=True):
            total += (np.abs(ours[:, None] - theirs) / scale) ** self.power
        with np.errstate(over="ignore"):
            return np.asarray(widest * total ** (1 / self.power))


_negative_type = partial(Metric, triangle=True, concave=True)
_SCIPY_OTHERS = ("braycurtis", "canberra", "correlation", "cosine", "jensenshannon", *_COUNTING)
_METRICS = {
    metric.name: metric
    for metric in (
        _negative_type("euclidean", "euclidean"),
        _negative_type("haversine", "euclidean", _on_unit_sphere, _arc_of_chord, "km", 2),
        _negative_type("cityblock", "cityblock"),
        Metric("chebyshev", "chebyshev", triangle=True),
        Metric("sqeuclidean", "sqeuclidean", concave=True),
        # SciPy would estimate these two anew from each block, so the points are rescaled once.
        _negative_type("seuclidean", "euclidean", _standardised),
        _negative_type("mahalanobis", "euclidean", _whitened),
        *(Metric(name, name) for name in _SCIPY_OTHERS),
        _negative_type("tsplib-euc", "euclidean", finish=_nearest_integer, rounding=0.5),
        _negative_type("tsplib-ceil", "euclidean", finish=np.ceil, rounding=1),
        _negative_type("tsplib-man", "cityblock", finish=_nearest_integer, rounding=0.5),
        _negative_type("tsplib-att", "sqeuclidean", finish=_pseudo_euclidean, rounding=1),
        Metric("tsplib-max", "chebyshev", finish=_nearest_integer, triangle=True, rounding=0.5),
        Metric("tsplib-geo", _tsplib_geo, _tsplib_radians, unit="km", dimensions=2),
    )
}
_ALIASES = {
    "manhattan": "cityblock",
    "minkowski": "euclidean",
    "great-circle": "haversine",
    "tanimoto": "jaccard",
}


def metric_named(name: str) -> Metric:
    key = str(name).strip().lower()
    if power := re.fullmatch(r"minkowski[:( ]+(?:p=)?([^)]*)\)?", key):
        return _minkowski(power[1])
    if (key := _ALIASES.get(key, key)) not in _METRICS:
        raise unknown_name("metric", name, [*_METRICS, *_ALIASES])
    return _METRICS[key]


def _minkowski(written: str) -> Metric:
    """From a power of 1 it is a norm, and up to 2 that norm is of negative type."""
    try:
        power = float(written)
    except ValueError:
        power = math.nan
    if not power > 0:
        raise InputError(f"minkowski takes a power above 0, as in 'minkowski:3', not {written!r}")
    if plain := {1.0: "cityblock", 2.0: "euclidean", math.inf: "chebyshev"}.get(power):
        return _METRICS[plain]
    name = f"minkowski:{power!r}".removesuffix(".0")
    return Metric(name, _Minkowski(power), triangle=power > 1, concave=1 < power < 2)


def reading_metric(metric: str | Measure | None) -> str | None:
    """A function gets the coordinates as they are written, just as euclidean does."""
    return "euclidean" if callable(metric) else metric


def measured_by(function: Measure, points: Floats) -> Floats:
    """All distances, each way by itself, since nothing is known about the function."""
    what = f"measuring {len(points):,} sites by a function"
    require_memory(24.0 * len(points) ** 2, what, "name a metric, or use fewer sites")
    matrix = np.zeros((len(points), len(points)))
    rows = list(points)
    for i, j in permutations(range(len(rows)), 2):
        distance = function(rows[i], rows[j])
        matrix[i, j] = checked_finite(distance, f"the metric from point {i} to point {j}")
    return matrix
