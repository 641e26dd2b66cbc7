"""A map of a result's sites."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from farflung.core.arrays import Floats, Ints, in_blocks
from farflung.report.chosen import axis_names, neighbours
from farflung.report.figures import CHOSEN_COLOUR, CONTRAST_COLOUR, axes_or_new, set_title
from farflung.report.summary import amount, headline, printable
from farflung.sites import Sites

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from farflung.result import Result

_EXISTING = "#222222"
_DEMAND = "#009e73"
_NAMED_SITES = 30
_LANDMARKS = 400


class _Layout(NamedTuple):
    xy: Floats
    axes: tuple[str, str]
    west: float | None = None  # on the globe, the longitude at which the map is cut open


def draw_map(result: Result, ax: Axes | None) -> Axes:
    ax = axes_or_new(ax)
    layout = _layout(result)
    problem = result.problem
    sites = problem.sites
    xy = layout.xy
    chosen, nearest, distance = neighbours(result)
    existing = problem._positions("existing")
    forbidden = problem._positions("forbidden")
    others = np.delete(np.arange(len(sites)), np.concatenate([chosen, existing, forbidden]))
    small = np.clip(6000 / len(sites), 1, 16)
    large = np.clip(3000 / max(len(result.selected), 1), 8, 60)
    for name, positions, marker, size, colour in (
        ("candidates", others, "o", small, "0.7"),
        ("forbidden", forbidden, "X", 2 * small, "0.45"),
        ("existing", existing, "s", np.clip(3000 / (len(existing) + 1), 6, 45), _EXISTING),
        ("chosen", chosen, "o", large, CHOSEN_COLOUR),
    ):
        if len(positions):
            x, y = xy[positions].T
            dots = ax.scatter(x, y, s=size, c=colour, marker=marker, lw=0, label=name)
            dots.set_rasterized(len(positions) > 5000)
            dots.set_zorder(3 if name in ("existing", "chosen") else 1)
    _draw_demand(ax, result, layout)
    if len(chosen) and not np.isnan(distance).any():
        closest = int(distance.argmin())
        path = _path(layout, [chosen[closest], nearest[closest]])
        label = f"closest pair, {amount(distance[closest], sites.unit)}"
        ax.plot(*path.T, color=CONTRAST_COLOUR, lw=2, zorder=2, label=label)
    if len(chosen) <= _NAMED_SITES:
        _name_sites(ax, [printable(str(label))[:30] for label in result.selected], xy[chosen], xy)
    _frame(ax, layout)
    set_title(ax, headline(result))
    crowded = len(ax.get_legend_handles_labels()[1]) > 5
    legend = ax.legend(
        loc="upper center", bbox_to_anchor=(0.5, -0.11), ncols=3 if crowded else 5, frameon=False
    )
    for handle in legend.legend_handles:
        if handle is not None and hasattr(handle, "set_sizes"):
            handle.set_sizes([30])
    return ax


def _draw_demand(ax: Axes, result: Result, layout: _Layout) -> None:
    """The demand that is a set of other points, where the map has their coordinates."""
    problem = result.problem
    demands = (getattr(measure, "demand", None) for measure in problem._measures)
    others = {each for each in demands if isinstance(each, Sites) and each is not problem.sites}
    places = []
    for demand in others:
        if layout.west is not None and demand._degrees is not None:
            places.append(_on_the_map(demand._degrees, layout.west))
        elif demand.points is not None and demand.points.shape[1] == 2:
            places.append(demand.points)
    if places:
        x, y = np.vstack(places).T
        size = np.clip(6000 / len(x), 1, 20)
        dots = ax.scatter(x, y, s=size, c=_DEMAND, marker="+", lw=0.8, label="demand")
        dots.set_rasterized(len(x) > 5000)


def _on_the_map(degrees: Floats, west: float) -> Floats:
    return np.column_stack([west + (degrees[:, 1] - west) % 360, degrees[:, 0]])


def _layout(result: Result) -> _Layout:
    sites = result.problem.sites
    if (degrees := sites._degrees) is not None:
        west = _cut(degrees[:, 1])
        return _Layout(_on_the_map(degrees, west), ("longitude", "latitude"), west)
    if sites.points is None or sites.points.shape[1] > 2:
        return _Layout(_scaled_down(sites), ("MDS 1 (distances are approximate)", "MDS 2"))
    names = sites._source.columns
    names = names if len(names) == sites.points.shape[1] else tuple(axis_names(result))
    if len(names) == 1:
        return _Layout(np.column_stack([sites.points, np.zeros(len(sites))]), (names[0], ""))
    return _Layout(sites.points, (names[0], names[1]))


def _cut(longitudes: Floats) -> float:
    """The middle of the widest empty band; the date line if the sites circle the globe."""
    around = np.sort((longitudes + 180) % 360 - 180)
    gaps = np.diff(around, prepend=around[-1] - 360)
    widest = int(gaps.argmax())
    return float(around[widest] - gaps[widest] / 2) if gaps[widest] > 30 else -180.0


def _scaled_down(sites: Sites) -> Floats:
    """Classical MDS on some landmarks, with the other sites placed by their distances to those."""
    everyone = np.arange(len(sites))
    landmarks = np.sort(np.random.default_rng(0).permutation(everyone)[:_LANDMARKS])
    among = sites._distances.block(landmarks, landmarks)
    lift = max(0.0, -among.min())
    scale = np.abs(among).max() or 1.0

    def squared(rows: Ints) -> Floats:
        away, back = sites._distances.both_ways(rows, landmarks)
        lifted = (away + back) / 2 + lift * (rows[:, None] != landmarks)
        return np.asarray((lifted / scale) ** 2)

    square = squared(landmarks)
    means = square.mean(axis=0)
    values, vectors = np.linalg.eigh((means + means[:, None] - square - means.mean()) / 2)
    values = values[:-3:-1]
    vectors = vectors[:, :-3:-1]
    projection = vectors / np.sqrt(np.where(values > 1e-9, values, np.inf))
    parts = [(means - squared(rows)) @ projection / 2 for rows in in_blocks(everyone, _LANDMARKS)]
    return np.asarray(scale * np.vstack(parts))


def _path(layout: _Layout, ends: list[int]) -> Floats:
    """A straight line, or a great circle that breaks where it leaves the map."""
    if layout.west is None:
        return layout.xy[ends]
    lon, lat = np.radians(layout.xy[ends]).T
    poles = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    x, y, z = np.linspace(poles[0], poles[1], 200).T
    east = layout.west + (np.degrees(np.arctan2(y, x)) - layout.west) % 360
    path = np.column_stack([east, np.degrees(np.arctan2(z, np.hypot(x, y)))])
    return np.insert(path, np.flatnonzero(np.abs(np.diff(east)) > 180) + 1, np.nan, axis=0)


def _name_sites(ax: Axes, names: list[str], places: Floats, everyone: Floats) -> None:
    low, high = everyone[:, 0].min(), everyone[:, 0].max()
    for name, (x, y) in zip(names, places, strict=True):
        inward = -1 if x > low + 0.8 * (high - low) else 1  # so that it stays within the frame
        ax.annotate(
            name,
            (x, y),
            (5 * inward, 6),
            textcoords="offset points",
            ha="left" if inward > 0 else "right",
            size=8.5,
            parse_math=False,
            bbox={"boxstyle": "round,pad=0.1", "fc": "white", "lw": 0, "alpha": 0.7},
        )


def _frame(ax: Axes, layout: _Layout) -> None:
    ax.set_xlabel(layout.axes[0], parse_math=False)
    ax.set_ylabel(layout.axes[1], parse_math=False)
    ax.margins(0.07)
    if layout.west is None:
        ax.set_aspect("equal", "datalim")
        if not layout.axes[1]:
            ax.set_yticks([])
        return
    if np.ptp(layout.xy[:, 0]) > 240:  # a world map, whose frame should end at the poles
        ax.set(ylim=(-90, 90), aspect=1)
    else:
        middle = (layout.xy[:, 1].min() + layout.xy[:, 1].max()) / 2
        ax.set_aspect(1 / max(np.cos(np.radians(middle)), 0.2), "datalim")
    ax.locator_params(nbins=8, steps=[1, 2, 3, 6, 10])  # these divide 180
    ax.xaxis.set_major_formatter(lambda x, _: _bearing((x + 180) % 360 - 180, "WE"))
    ax.yaxis.set_major_formatter(lambda y, _: _bearing(y, "SN") if abs(y) <= 90 else "")


def _bearing(degrees: float, sides: str) -> str:
    size = round(abs(degrees), 6)
    return f"{size:.9g}°" + ("" if size in (0, 180) else sides[int(degrees > 0)])
