"""The places to choose from, and the distances between them."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import squareform

from farflung.core.arrays import Floats, Ints
from farflung.core.checks import unknown_name
from farflung.core.distances import Distances, MatrixDistances, PointDistances
from farflung.core.labels import (
    SiteOrder,
    index_of,
    is_labelled_matrix,
    refuse_mask,
    require_two,
    with_matching_axes,
)
from farflung.core.memory import require_memory
from farflung.core.metrics import (
    Measure,
    degrees_of_tsplib,
    measured_by,
    metric_named,
    reading_metric,
)
from farflung.core.source import Matrix, Points, ReadColumns, Source
from farflung.errors import InputError

if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd


class Sites:
    """Labelled sites with their attributes and distances. Make them with a ``from_*`` method."""

    _kinds: tuple[Hashable, ...] = ()  # of ``with_kinds``; a site's candidates are consecutive

    def __init__(
        self,
        distances: Distances,
        labels: SiteOrder | Iterable[Hashable] | None,
        attributes: pd.DataFrame | Mapping[str, Any] | None,
        points: Floats | None = None,
    ) -> None:
        require_two(len(distances))
        self._distances = distances
        self._points = points
        self._source = Source()
        order = labels if isinstance(labels, SiteOrder) else SiteOrder(labels, len(distances))
        self._labels = order.labels
        self._columns: Any = _checked_columns(attributes, order)

    @classmethod
    def from_points(
        cls,
        points: ArrayLike,
        *,
        labels: Iterable[Hashable] | None = None,
        metric: str | Measure = "euclidean",
        attributes: pd.DataFrame | Mapping[str, Any] | None = None,
        weights: ArrayLike | None = None,
    ) -> Sites:
        """Sites at ``points``: one row each, or one number each on a line.

        ``haversine`` takes (latitude, longitude) in degrees and gives kilometres. With
        ``weights``, the distance between two sites is multiplied by the weights of both.
        ``metric`` may also be ``"minkowski:3"``, or a function of two points, which is called
        at once for every pair in both directions.
        A Series or DataFrame whose index names the sites goes by that index, and not by position.
        """
        array = checked_numbers(points, "points")
        measure = metric_named("euclidean" if callable(metric) else metric)
        array = array[:, None] if array.ndim == 1 else array
        if array.ndim != 2 or not array.size:
            raise InputError(f"points needs one row for each site, not the shape {array.shape}")
        require_two(len(array))
        _require_finite(array, "points")
        if (largest := np.abs(array).max()) > 1e150:  # its square would overflow
            raise InputError(f"a coordinate is as large as {largest:g}; use a larger unit")
        if measure.dimensions not in (None, array.shape[1]):
            raise InputError(f"{measure.name} needs 2 coordinates, not {array.shape[1]}")
        order = SiteOrder(labels, len(array), points)
        array = array[order.leading_rows]
        array.flags.writeable = False
        factors = None
        if weights is not None:
            factors = _checked_weights(order.arranged(weights, "weights"), len(array))
        if callable(metric):
            matrix = measured_by(metric, array)
            matrix *= 1.0 if factors is None else np.outer(factors, factors)
            return cls(MatrixDistances(matrix), order, attributes, array)
        distances = PointDistances(measure.embed(array), measure, factors)
        return cls(distances, order, attributes, array)

    @classmethod
    def from_matrix(
        cls,
        distances: ArrayLike,
        *,
        labels: Iterable[Hashable] | None = None,
        attributes: pd.DataFrame | Mapping[str, Any] | None = None,
    ) -> Sites:
        """Sites from a square matrix or SciPy's condensed form. The diagonal is ignored.

        A DataFrame with the same labels on both axes is read by those labels.
        """
        frame: Any = None
        if index_of(distances) is not None and np.shape(distances)[1:] == np.shape(distances)[:1]:
            if labels is None and is_labelled_matrix(distances):
                labels = index_of(distances)
            distances = frame = with_matching_axes(distances)
        matrix = checked_numbers(distances, "distances")
        if matrix.ndim == 1:
            try:
                matrix = squareform(matrix)
            except ValueError:
                raise InputError(
                    f"{len(matrix)} distances are not the n(n-1)/2 of a condensed matrix"
                ) from None
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
            raise InputError(f"distances must be square, not of the shape {matrix.shape}")
        np.fill_diagonal(matrix, 0)
        _require_finite(matrix, "distances")
        order = SiteOrder(labels, len(matrix), frame)
        matrix = np.ascontiguousarray(matrix[order.leading_rows][:, order.leading_rows])
        return cls(MatrixDistances(matrix), order, attributes)

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        *,
        coords: Sequence[Hashable] | None = None,
        label: Hashable | None = None,
        metric: str | Measure | None = None,
        weights: Hashable | None = None,
    ) -> Sites:
        """Sites from the rows of a DataFrame, whose columns become the attributes.

        Columns are found as ``read_sites`` finds them, but an index that has a name or holds text
        gives the labels. In a GeoDataFrame the CRS decides the metric. A frame whose index and
        columns hold the same labels is a distance matrix.
        """
        from farflung.read.frames import read_frame

        named = reading_metric(metric)
        found = read_frame(frame, coords=coords, label=label, metric=named, weights=weights)
        return cls._of(found, metric)

    @classmethod
    def from_graph(
        cls,
        graph: nx.Graph,
        *,
        weight: Hashable | None = "weight",
        candidates: Iterable[Hashable] | None = None,
    ) -> Sites:
        """Nodes of a NetworkX graph, apart by their shortest paths. ``weight=None`` counts edges.

        Paths may pass through any node, but only ``candidates`` (by default, all) become sites.
        """
        from farflung.read.graphs import shortest_paths

        return cls._of(shortest_paths(graph, weight, candidates))

    @classmethod
    def _of(cls, found: Points | Matrix, asked: str | Measure | None = None) -> Sites:
        """If the metric that was ``asked`` for is a function, it measures the points."""
        if isinstance(found, Matrix):
            sites = cls.from_matrix(
                found.distances, labels=found.labels, attributes=found.attributes
            )
        else:
            sites = cls.from_points(
                found.coordinates,
                labels=found.labels,
                metric=asked if callable(asked) else found.metric,
                attributes=found.attributes,
                weights=found.weights,
            )
        return sites._from(found.source)

    def with_kinds(self, kinds: Iterable[Hashable] | pd.DataFrame) -> Sites:
        """One candidate for each site and kind of facility, labelled ``(site, kind)``.

        ``kinds`` is a list of names, or a DataFrame with a row for each. The columns are the
        site's, the kind's, ``site`` and ``kind``. A problem chooses at most one kind at a site, and
        none where a facility exists.
        """
        import pandas as pd

        if self._kinds:
            raise InputError("these sites have kinds already; list all kinds in one with_kinds")
        ours, theirs = self.attributes, _checked_kinds(kinds)
        names = tuple(theirs.index.tolist())
        for table, column, cells in (ours, "site", self.labels), (theirs, "kind", names):
            if column in table and tuple(table[column]) == cells:
                del table[column]
        columns = pd.Index([*ours.columns, *theirs.columns, "site", "kind"])
        if columns.has_duplicates:
            raise InputError(
                f"with_kinds would have the column {columns[columns.duplicated()][0]!r} twice, "
                "as it joins the sites' columns, the kinds', 'site' and 'kind'; rename one"
            )
        site, kind = np.divmod(np.arange(len(self) * len(names)), len(names))
        parts = ours.assign(site=ours.index).iloc[site], theirs.assign(kind=theirs.index).iloc[kind]
        copies = Sites(
            self._distances.repeated(site),
            [(label, name) for label in self.labels for name in names],
            pd.concat([part.reset_index(drop=True) for part in parts], axis=1)[columns],
            None if self._points is None else self._points[site],
        )
        copies._kinds, shapes = names, self._source.shapes
        shapes = None if shapes is None else np.asarray(shapes, dtype=object)[site]
        return copies._from(replace(self._source, shapes=shapes))

    @property
    def labels(self) -> tuple[Hashable, ...]:
        return self._labels

    @property
    def attributes(self) -> pd.DataFrame:
        """A copy of the sites' own columns, indexed by label."""
        if self._columns is None or isinstance(self._columns, ReadColumns):
            return _labelled(_frame(self._columns), self.labels)
        return self._columns.copy()

    @property
    def points(self) -> Floats | None:
        """The coordinates as given, or None when only distances are known."""
        return self._points

    @property
    def metric(self) -> str:
        """The metric's name, or ``"precomputed"`` for a matrix or a function."""
        source = self._distances
        return source.metric.name if isinstance(source, PointDistances) else "precomputed"

    @property
    def unit(self) -> str | None:
        """The unit of the distances, where it is known."""
        metric = self._distances.known_metric
        return (metric.unit or self._source.unit) if metric else None

    @property
    def source(self) -> str:
        """Which file, columns, metric and unit were used, and what was assumed on the way."""
        return "; ".join([*self._source.describe(self.metric, self.unit), *self._source.notes])

    def matrix(self) -> Floats:
        """All distances as a new n × n array. Refused when it would not fit in memory."""
        return self._distances.dense()

    def distances(
        self, rows: Iterable[Hashable], columns: Iterable[Hashable] | None = None
    ) -> Floats:
        """Distances from the sites labelled ``rows`` to ``columns`` (by default, to all)."""
        origins = self._positions(rows, "rows")
        targets = None if columns is None else self._positions(columns, "columns")
        width = len(self if targets is None else targets)
        require_memory(8.0 * len(origins) * width, "this block of distances", "ask for fewer rows")
        return self._distances.block(origins, targets)

    def __len__(self) -> int:
        return len(self._labels)

    def __repr__(self) -> str:
        return f"<Sites: {len(self):,} sites, {self.metric}>"

    def _from(self, source: Source) -> Sites:
        self._source = source
        return self

    @property
    def _degrees(self) -> Floats | None:
        """Latitude and longitude, if the sites lie on the globe."""
        if self._points is not None and self.metric == "tsplib-geo":
            return degrees_of_tsplib(self._points)
        return self._points if self.metric == "haversine" else None

    @cached_property
    def _position_of(self) -> dict[Hashable, int]:
        return {label: position for position, label in enumerate(self._labels)}

    def _positions(self, labels: Iterable[Hashable], argument: str) -> Ints:
        if isinstance(labels, str) or not isinstance(labels, Iterable):
            listed = [] if labels is None else [labels]
            raise InputError(f"{argument} takes a list of labels: write {listed!r}")
        given = list(labels)
        refuse_mask(given, len(self), argument)
        positions = []
        for label in given:
            try:
                positions.append(self._position_of[label])
            except (KeyError, TypeError):
                raise unknown_name(f"site in {argument}:", label, self._labels) from None
        return np.array(positions, dtype=np.int64)

    @property
    def _places(self) -> list[Hashable]:
        """With kinds, each candidate's site."""
        return [cast("tuple[Hashable, ...]", label)[0] for label in self._labels]

    def _name_of(self, label: Hashable) -> str:
        """As maps and the command line have it."""
        paired = self._kinds and isinstance(label, tuple)
        return "/".join(map(str, cast("tuple[Hashable, ...]", label))) if paired else str(label)

    def _labels_at(self, positions: Ints) -> tuple[Hashable, ...]:
        return tuple(self._labels[position] for position in positions.tolist())


def checked_numbers(values: ArrayLike, argument: str) -> Floats:
    try:
        return np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{argument} must be a regular array of numbers: {error}") from None


def _require_finite(array: Floats, argument: str) -> None:
    if not np.isfinite(array).all():
        row, column = np.argwhere(~np.isfinite(array))[0]
        raise InputError(
            f"{argument} has {array[row, column]} at row {row}, column {column}; "
            "every entry must be a finite number"
        )


def _checked_kinds(kinds: Any) -> pd.DataFrame:
    """A table with a row for each kind."""
    import pandas as pd

    if isinstance(kinds, str | Mapping | set) or not isinstance(kinds, Iterable):
        raise InputError(f"with_kinds takes a list of names or a DataFrame, not {kinds!r}")
    if not isinstance(kinds, pd.DataFrame):
        kinds = pd.DataFrame(index=pd.Index(list(kinds), tupleize_cols=False))
    elif "kind" in kinds:
        kinds = kinds.set_index("kind")
    names = kinds.index.tolist()
    if not names or not all(isinstance(name, Hashable) and name == name for name in names):
        raise InputError(f"with_kinds needs at least one kind, and a name for each, not {names!r}")
    if kinds.index.has_duplicates:
        raise InputError(f"the kind {names[kinds.index.duplicated().argmax()]!r} is listed twice")
    return kinds.copy()


def _checked_weights(weights: ArrayLike, count: int) -> Floats:
    factors = checked_numbers(weights, "weights")
    if factors.shape != (count,):
        raise InputError(f"weights needs one number for each of the {count} sites")
    if len(wrong := np.flatnonzero(~(np.isfinite(factors) & (factors > 0)))):
        raise InputError(f"weights has {factors[wrong[0]]} at row {wrong[0]}; it must be positive")
    return factors


def _checked_columns(attributes: Any, order: SiteOrder) -> pd.DataFrame | ReadColumns | None:
    if attributes is None or isinstance(attributes, ReadColumns):
        return attributes
    if not isinstance(attributes, Mapping):
        return _labelled(order.arranged(_frame(attributes), "attributes"), order.labels)
    # Plain lists go by position, even beside columns that have an index or keys.
    keyed = {name: cells for name, cells in attributes.items() if hasattr(cells, "keys")}
    table = _frame(keyed)
    if any(isinstance(cells, Mapping) for cells in keyed.values()):
        table = table.rename_axis(["site"] * table.index.nlevels)  # keys are never mere row numbers
    table = order.arranged(table, "attributes").reset_index(drop=True)
    return _labelled(_frame({**attributes, **table}), order.labels)


def _frame(attributes: Any) -> pd.DataFrame:
    import pandas as pd

    try:
        return pd.DataFrame(attributes).copy()
    except (TypeError, ValueError) as error:
        raise InputError(f"attributes must be a DataFrame or a dict of columns: {error}") from None


def _labelled(table: pd.DataFrame, labels: tuple[Hashable, ...]) -> pd.DataFrame:
    import pandas as pd

    index = pd.Index(labels, tupleize_cols=False)
    if table.columns.empty:
        return pd.DataFrame(index=index)
    if len(table) != len(labels):
        raise InputError(f"attributes has {len(table)} rows for {len(labels)} sites")
    if table.columns.has_duplicates:
        repeated = table.columns[table.columns.duplicated()][0]
        raise InputError(f"attributes has the column {repeated!r} twice; rename one")
    return table.set_axis(index)
