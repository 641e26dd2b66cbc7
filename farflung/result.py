"""The answer, with what is proved about it."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, Any

from farflung.core.status import Progress, Status, Step, StopReason, WarmStart
from farflung.problem import Problem
from farflung.report.chosen import chosen_frame
from farflung.report.document import as_json
from farflung.report.explore import interactive_map
from farflung.report.geo_frame import geo_frame
from farflung.report.maps import draw_map
from farflung.report.progress import draw_progress
from farflung.report.summary import as_html, as_text
from farflung.report.write import write_result

if TYPE_CHECKING:
    import folium
    import geopandas as gpd
    import pandas as pd
    from matplotlib.axes import Axes


__all__ = ["Progress", "Result", "Status", "Step", "StopReason", "WarmStart"]


@dataclass(frozen=True, kw_only=True)
class Result:
    """A checked answer to a ``Problem``.

    ``value``, ``values``, ``criteria`` and ``scores`` (the four spreads, which a lone site lacks)
    are recomputed from the data. ``value``, ``bound`` and ``gap`` are of the first objective. When
    a model is attached, or an edit changed what it maximises, ``model_objective`` holds that
    objective's value, and ``status``, ``bound`` and ``gap`` speak of it.
    """

    problem: Problem = field(repr=False)
    status: Status
    stop_reason: StopReason
    method: str
    seconds: float
    selected: tuple[Hashable, ...] = ()
    value: float | None = None
    bound: float | None = None
    gap: float | None = None
    scores: Mapping[str, float] = field(default_factory=dict)
    formulation: str | None = None
    solver: str | None = None  # the MIP solver, if one ran or was asked for
    model_objective: float | None = None
    min_separation: float | None = None  # the separation in force; for "max", the one found
    guarantee: float | None = None  # optimum <= guarantee * value, by the method's theorem
    start: WarmStart | None = None
    history: tuple[Progress, ...] = field(default=(), repr=False)
    conflict: tuple[str, ...] = ()  # when infeasible: rules that cannot all hold
    largest_separation: float | None = None  # when min_separation is among them: one that works
    explanation: str | None = None
    values: tuple[float, ...] = ()  # of each objective, in order of priority
    criteria: Mapping[str, float] = field(default_factory=dict)  # each one in use, by name
    route: tuple[Step, ...] = field(default=(), repr=False)  # what ran, and what each step gained
    _distances: frozenset[str] = field(default=frozenset(), repr=False)  # among the criteria

    def to_frame(self) -> pd.DataFrame:
        """The chosen sites by label: their own columns, ``nearest`` and ``nearest_distance``."""
        return chosen_frame(self)

    def to_geodataframe(self) -> gpd.GeoDataFrame:
        """``to_frame()`` with each site's point or polygon, in the CRS of the input."""
        return geo_frame(self)

    def to_json(self) -> str:
        """Strict JSON with a ``format_version``. ``read_selection`` loads it as a warm start."""
        return as_json(self)

    def write(self, path: str | PathLike[str]) -> None:
        """Save as .csv, .xlsx, .json, .geojson, .gpkg or .html, or the map as .png, .svg or .pdf.

        The file is written whole or not at all, and never over the one that the sites came from.
        """
        write_result(self, path)

    def plot(self, ax: Axes | None = None) -> Axes:
        """A map of the sites with the closest pair marked; by MDS when there is only a matrix."""
        return draw_map(self, ax)

    def explore(self, **options: Any) -> folium.Map:
        """An interactive map, with the columns in pop-ups. ``options`` go to ``folium.Map``."""
        return interactive_map(self, options)

    def plot_progress(self, ax: Axes | None = None) -> Axes:
        """The incumbent and the bound over time."""
        return draw_progress(self, ax)

    def __str__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)
