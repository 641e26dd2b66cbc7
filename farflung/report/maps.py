"""A map of a result's sites."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from farflung.report.figures import (
    DEMAND_COLOUR,
    EXISTING_COLOUR,
    axes_or_new,
    set_title,
)
from farflung.report.layout import Layout, chosen_by_kind, layout_of, roles_of
from farflung.report.marks import demand_places, marks_of
from farflung.report.summary import headline, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from farflung.result import Result

_NAMED_SITES = 30
_LEGEND_WIDTH = 90  # characters that fit one line


def draw_map(result: Result, ax: Axes | None) -> Axes:
    ax = axes_or_new(ax)
    layout = layout_of(result)
    xy = layout.xy
    others, forbidden, existing, chosen = roles_of(result)
    small = np.clip(6000 / len(xy), 1, 16)
    large = np.clip(3000 / max(len(result.selected), 1), 8, 60)
    for name, positions, marker, size, colour in (
        ("candidates", others, "o", small, "0.7"),
        ("forbidden", forbidden, "X", 2 * small, "0.45"),
        ("existing", existing, "s", np.clip(3000 / (len(existing) + 1), 6, 45), EXISTING_COLOUR),
        *((kind, chosen[own], "o", large, colour) for kind, colour, own in chosen_by_kind(result)),
    ):
        if len(positions):
            x, y = xy[positions].T
            dots = ax.scatter(
                x, y, s=size, c=colour, marker=marker, lw=0, label=name.replace("$", r"\$")
            )
            dots.set_rasterized(len(positions) > 5000)
            dots.set_zorder(1 if positions is others or positions is forbidden else 3)
    if len(places := demand_places(result, layout)):
        x, y = places.T
        area = np.clip(6000 / len(x), 1, 20)
        dots = ax.scatter(x, y, s=area, c=DEMAND_COLOUR, marker="+", lw=0.8, label="demand")
        dots.set_rasterized(len(x) > 5000)
    for title, colour, places, is_line, ringed in marks_of(result, layout):
        (x, y), label = places.T, title.replace("$", r"\$")
        if is_line:
            (line,) = ax.plot(x, y, color=colour, lw=2, zorder=2, label=label)
            line.set(marker="o" if ringed else "", markevery=[0], ms=13, mew=1.5, mfc="none")
        else:
            area = np.clip(6000 / (len(x) + 1), 1, 20)
            dots = ax.scatter(x, y, s=area, c=colour, lw=0, zorder=1.5, label=label)
            dots.set_rasterized(len(x) > 5000)
    set_title(ax, headline(result))
    finish_map(ax, result, layout)
    return ax


def finish_map(ax: Axes, result: Result, layout: Layout) -> None:
    """The names of the chosen sites, the frame and the legend."""
    xy, (*_, existing, chosen) = layout.xy, roles_of(result)
    if len(chosen) <= _NAMED_SITES:
        from farflung.report.names import Names

        names = [printable(result.problem.sites._name_of(label))[:30] for label in result.selected]
        ax.add_artist(Names(ax, names, xy[chosen], xy[existing]))
    set_frame(ax, layout)
    crowded = sum(len(label) + 8 for label in ax.get_legend_handles_labels()[1]) > _LEGEND_WIDTH
    legend = ax.legend(
        loc="upper center", bbox_to_anchor=(0.5, -0.11), ncols=3 if crowded else 5, frameon=False
    )
    for handle in legend.legend_handles:
        if handle is not None and hasattr(handle, "set_sizes"):
            handle.set_sizes([30])


def set_frame(ax: Axes, layout: Layout) -> None:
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
