"""What a reader finds, and the record of where it came from, which every output repeats."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from farflung.core.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class Source:
    path: Path | None = None
    other_paths: tuple[Path, ...] = ()  # further files that were read, and must not be written
    format: str | None = None
    columns: tuple[str, ...] = ()  # the coordinates; or a link's two ends and its length
    label: str | None = None
    weights: str | None = None
    unit: str | None = None
    p: int | None = None  # what a benchmark file's header asks for
    spacings: tuple[tuple[int, int, float], ...] = ()  # and its least distance for two facilities
    notes: tuple[str, ...] = ()
    crs: str | None = None  # of the shapes, and of the coordinates unless the metric is haversine
    shapes: Any = field(default=None, compare=False, repr=False)  # Shapely's, one for each site

    @property
    def paths(self) -> list[Path]:
        return [path for path in (self.path, *self.other_paths) if path]

    def with_file(self, path: Path, role: str, notes: Sequence[str]) -> "Source":
        """The record after a further file was read, which has ``notes`` of its own."""
        added = (role, *(f"{path.name}: {note}" for note in notes))
        return replace(self, other_paths=(*self.other_paths, path), notes=self.notes + added)

    def describe(self, metric: str, unit: str | None) -> tuple[str, str]:
        """A phrase on the sites, and one on the distances."""
        sites = f"{self.path.name} ({self.format})" if self.path else "given in Python"
        if self.label is not None:
            sites += f", named by {self.label!r}"
        distances = metric
        if self.columns:
            distances += " from " + ", ".join(map(repr, self.columns[:8]))
            distances += f" and {len(self.columns) - 8} more" if len(self.columns) > 8 else ""
        if self.weights is not None:
            return sites, f"{distances}, times the weights in {self.weights!r}"
        return sites, f"{distances}, in {unit or 'the unit of the input'}"


class ReadColumns(dict[str, Any]):
    """A file's columns: arrays, or lists with None for blanks. Being sound, they need no check.

    pandas is slow to import, so they become a DataFrame only when one is asked for.
    """


class Points(NamedTuple):
    """Sites in the making. Unlike ``Sites`` it may hold only one, such as a lone depot."""

    coordinates: Floats
    metric: str
    labels: Sequence[Hashable]
    source: Source
    attributes: Any = None
    weights: Floats | None = None

    def noted(self, *notes: str, **changes: Any) -> "Points":
        """A copy whose source has further notes, and perhaps other fields."""
        source = replace(self.source, notes=(*self.source.notes, *notes), **changes)
        return self._replace(source=source)


class Matrix(NamedTuple):
    distances: Floats
    labels: Sequence[Hashable] | None
    source: Source
    attributes: Any = None


class Network(NamedTuple):
    graph: Any  # of NetworkX, with each edge's length as its "weight"
    source: Source
    assumed: bool = False  # whether the reader took the rows for roads without being told so
