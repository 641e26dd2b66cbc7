"""An interactive map of a result, as a folium map that ``explore.js`` draws on."""

from __future__ import annotations

import json
from importlib.resources import files
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from farflung.core.arrays import Floats, Ints
from farflung.core.extras import require_geo
from farflung.report.chosen import chosen_frame
from farflung.report.figures import DEMAND_COLOUR, EXISTING_COLOUR
from farflung.report.layout import Layout, chosen_by_kind, layout_of, roles_of
from farflung.report.marks import Mark, demand_places, marks_of
from farflung.report.summary import headline, printable

if TYPE_CHECKING:
    import folium
    import pandas as pd

    from farflung.report.study_maps import Group
    from farflung.result import Result

# Points of one kind beyond which they are thinned, so that the page stays small and quick.
_MOST_SHOWN = 5000
_CELL_WIDTH = 500
_PLANE_WIDTH = 256  # of a map that is not of the Earth: one tile, at Leaflet's zoom of 0
_CDN = "https://cdn.jsdelivr.net/npm"
_MAPLIBRE = f"{_CDN}/maplibre-gl@5.24.2/dist/maplibre-gl"
# The data stands in a script, which folium passes through Jinja. These mean something to either.
_ESCAPES = {ord(char): f"\\u{ord(char):04x}" for char in "<>&{}"}


class _Dots(NamedTuple):
    """Points of one kind, in the order in which the script takes them."""

    title: str
    colour: str
    radius: float
    places: list[list[float]]
    names: list[str]
    rows: list[list[str]]  # a label, and then a cell for each name


def interactive_map(
    result: Result, options: dict[str, Any], study: tuple[str, list[Group]] | None = None
) -> folium.Map:
    """A ``study`` has a headline and groups of sites, which are shown in place of the result's."""
    require_geo("an interactive map", "folium", error=ImportError)
    import folium
    from branca.element import MacroElement

    layout = layout_of(result, unproject=True)
    view = _View(layout)
    caption = [study[0] if study else headline(result)]
    if layout.west is None:
        caption.append(printable(", ".join(filter(None, layout.axes))))
    defaults: dict[str, Any] = {"prefer_canvas": True, "zoom_snap": 0.5, "tiles": None}
    defaults |= {"crs": "Simple"} if layout.west is None else {"control_scale": True}
    chart = folium.Map(**defaults | options)
    if layout.west is not None and "tiles" not in options:
        chart.add_child(_base_map(options))
    marks = [] if study else marks_of(result, layout)
    lines = [_line(mark, view) for mark in marks if mark.is_line]
    if study:
        dots = [_of_group(group, view) for group in study[1]]
    else:
        dots = _all_dots(result, view, [mark for mark in marks if not mark.is_line])
    data = [caption, dots, lines]
    escaped = json.dumps(data, separators=(",", ":")).translate(_ESCAPES)
    if "location" not in options:
        corners = np.array([layout.xy.min(axis=0), layout.xy.max(axis=0)])
        chart.fit_bounds(view.places(corners), padding=(30, 30), max_zoom=17)
    chart.add_child(_scripted(MacroElement(), "explore.js", f"...{escaped}"))
    return chart


def _base_map(options: dict[str, Any]) -> Any:
    """OpenFreeMap, whose vector tiles need no key and no Referer.

    A page that is opened from disk sends no Referer, which OpenStreetMap's own servers demand.
    """
    from folium.elements import JSCSSMixin

    layer = JSCSSMixin()
    layer.default_js = [
        ("maplibre", f"{_MAPLIBRE}.js"),
        ("maplibre_leaflet", f"{_CDN}/@maplibre/maplibre-gl-leaflet@0.1.4/leaflet-maplibre-gl.js"),
    ]
    layer.default_css = [("maplibre_css", f"{_MAPLIBRE}.css")]
    # MapLibre's zoom is one less than Leaflet's, and at least 0.
    zooms = f"{options.get('min_zoom') or 1}, {options.get('max_zoom') or 19}"
    return _scripted(layer, "base_map.js", zooms)


def _scripted(element: Any, script: str, arguments: str) -> Any:
    """Have a folium element call the function in the file ``script``, with its map first."""
    from branca.element import Template

    element.code = files(__package__).joinpath(script).read_text(encoding="utf-8")
    element.arguments = arguments
    element._template = Template(
        "{% macro script(this, kwargs) %}"
        "({{ this.code }})({{ this._parent.get_name() }}, {{ this.arguments }});"
        "{% endmacro %}"
    )
    return element


class _View:
    """From a layout's coordinates to Leaflet's."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        low = layout.xy.min(axis=0)
        high = layout.xy.max(axis=0)
        if layout.west is None:
            self._origin = low
            self._scale = _PLANE_WIDTH / ((high - low).max() or 1)
        else:  # on the copy of the world where a user's own layers will be
            self._origin = np.array([360 * np.round((low[0] + high[0]) / 720), 0])
            self._scale = 1

    def places(self, xy: Floats) -> list[list[float]]:
        return list(((xy - self._origin) * self._scale)[:, ::-1].round(6).tolist())


def _all_dots(result: Result, view: _View, reached: list[Mark]) -> list[_Dots]:
    """From the bottom of the map to its top."""
    xy = view.layout.xy
    others, forbidden, existing, chosen = roles_of(result)
    attributes = result.problem.sites.attributes
    dots = [_unnamed(Mark("demand", DEMAND_COLOUR, demand_places(result, view.layout)), 2, view)]
    for role, everyone, colour, radius in (
        ("candidates", others, "#888888", 3.5),
        ("forbidden", forbidden, "#cc79a7", 4),
        ("existing", existing, EXISTING_COLOUR, 6),
    ):
        shown = everyone[_thinned(xy[everyone])]
        title = _title(role, len(shown), len(everyone))
        table = _texts(attributes.iloc[shown])
        dots.append(_Dots(title, colour, radius, view.places(xy[shown]), *table))
    dots += [_unnamed(mark, 3, view) for mark in reached]
    radius, frame = 7 if len(chosen) <= 200 else 4, chosen_frame(result)
    for kind, colour, own in chosen_by_kind(result):
        title, table = _title(kind, own.sum(), own.sum()), _texts(frame[own])
        dots.append(_Dots(title, colour, radius, view.places(xy[chosen[own]]), *table))
    return [each for each in dots if each.places]


def _of_group(group: Group, view: _View) -> _Dots:
    xy = view.layout.xy[group.positions]
    shown = _thinned(xy)
    title, table = _title(group.title, len(shown), len(xy)), _texts(group.table.iloc[shown])
    return _Dots(title, group.colour, 2 + 2.5 * group.size, view.places(xy[shown]), *table)


def _unnamed(mark: Mark, radius: float, view: _View) -> _Dots:
    shown = _thinned(mark.xy)
    title = _title(mark.title, len(shown), len(mark.xy))
    return _Dots(title, mark.colour, radius, view.places(mark.xy[shown]), [], [])


def _line(mark: Mark, view: _View) -> list[Any]:
    """Its title, its colour and its pieces, as it may leave the map on one side."""
    pieces = np.split(mark.xy, np.flatnonzero(np.isnan(mark.xy[:, 0])))
    lines = [view.places(piece[~np.isnan(piece[:, 0])]) for piece in pieces]
    return [mark.title, mark.colour, lines]


def _title(role: str, shown: int, count: int) -> str:
    return f"{role} ({count:,})" if shown == count else f"{role} ({shown:,} of {count:,} shown)"


def _thinned(xy: Floats) -> Ints:
    """One point from each cell of the finest grid that leaves few enough, so outliers stay."""
    if len(xy) <= _MOST_SHOWN:
        return np.arange(len(xy))
    shares = (xy - xy.min(axis=0)) / (np.ptp(xy, axis=0).max() or 1)
    kept = np.arange(len(xy))
    cells = 2**16
    while len(kept) > _MOST_SHOWN:
        column, row = (shares[kept] * cells).astype(np.int64).T
        kept = kept[np.unique(column * (cells + 1) + row, return_index=True)[1]]
        cells = cells * 4 // 5
    return np.sort(kept)


def _texts(frame: pd.DataFrame) -> tuple[list[str], list[list[str]]]:
    """The columns' names, and the rows with their labels in front."""
    names = []
    columns = [list(map(_text, frame.index.tolist()))]
    for name, cells in frame.items():
        if cells.dtype.name != "geometry":
            pairs = zip(cells.tolist(), cells.isna().tolist(), strict=True)
            texts = ["" if missing else _text(cell) for cell, missing in pairs]
            if texts != columns[0]:
                names.append(_text(name))
                columns.append(texts)
    return names, list(map(list, zip(*columns, strict=True)))


def _text(cell: object) -> str:
    text = f"{cell:.12g}" if isinstance(cell, float) else str(cell)
    return text if len(text) <= _CELL_WIDTH else text[: _CELL_WIDTH - 1] + "…"
