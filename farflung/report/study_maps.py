"""Maps of studies: sites by what forcing them costs, and several plans side by side."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from farflung.core.arrays import Floats, Ints
from farflung.report.figures import CHOSEN_COLOUR, CONTRAST_COLOUR, EXISTING_COLOUR
from farflung.report.layout import layout_of, roles_of
from farflung.report.maps import finish_map, set_frame
from farflung.report.summary import amount

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from farflung.result import Result

_RISING_LOSS = ("#56b4e9", "#fed976", "#fd9a3c", "#e3401c", "#800026")
_MOST_MAPS = 12


class Group(NamedTuple):
    title: str
    colour: str
    marker: str
    size: float  # as a multiple of a candidate's width
    positions: Ints
    table: pd.DataFrame  # a row for each of the sites


def groups_by_loss(result: Result, table: pd.DataFrame, within: float | None) -> list[Group]:
    """From the bottom of a map to its top. The losses fall into classes of about equal size."""
    loss, chosen, essential, proved = (
        table[name].to_numpy() for name in ("loss", "chosen", "essential", "proved")
    )
    valued = ~chosen & ~np.isnan(loss)
    good = f"plan within {100 * within:g}%" if within else "optimum"
    barred = "in no plan" if within is None else f"in no {good}"
    kinds: list[Any] = [(barred, "#999999", "X", 1.0, ~chosen & ~valued & proved)]
    kinds.append(("no plan found yet", "#cccccc", "o", 1.0, ~chosen & ~valued & ~proved))
    costly = loss[valued & (loss > 0)]
    tops: Any = np.quantile(costly, [0.25, 0.5, 0.75, 1], method="lower") if len(costly) else []
    classes = np.searchsorted([0, *tops], loss)
    for at, top in reversed(list(enumerate([0, *tops]))):
        title = f"loses up to {amount(float(f'{top:.3g}'))}" if at else "loses nothing"
        kinds.append((title, _RISING_LOSS[at], "o", 1.0, valued & (classes == at)))
    kinds.append(("chosen", CHOSEN_COLOUR, "o", 1.8, chosen & ~essential))
    kinds.append((f"in every {good}", "#542788", "*", 3.0, essential))
    positions = result.problem.sites._positions(table["site"].tolist(), "site")
    return [
        Group._make([*look, positions[mask], table[mask]]) for *look, mask in kinds if mask.any()
    ]


def _dots(ax: Axes, xy: Floats, **style: Any) -> None:
    style.setdefault("lw", 0)
    ax.scatter(xy[:, 0], xy[:, 1], rasterized=len(xy) > 5000, **style)


def draw_groups(ax: Axes, result: Result, groups: list[Group]) -> None:
    layout, existing = layout_of(result), roles_of(result)[2]
    area = np.clip(12000 / len(layout.xy), 2, 36)
    _dots(ax, layout.xy, s=area / 6, c="0.75")
    if len(existing):
        _dots(ax, layout.xy[existing], s=area, c=EXISTING_COLOUR, marker="s", label="existing")
    for title, colour, marker, size, positions, table in groups:
        style = {"marker": marker, "edgecolors": colour, "lw": 0.7}
        faces = np.where(table["proved"], colour, "white")
        wide = size**2 * (area if size == 1 else max(area, 20))
        _dots(ax, layout.xy[positions], s=wide, c=faces, **style)
        _dots(ax, layout.xy[:0], c=colour, label=title, **style)
    finish_map(ax, result, layout)


def draw_plans(ax: Axes, plans: Sequence[Result], titles: Sequence[str]) -> None:
    """Small maps in place of ``ax``. A site that no earlier plan has stands out."""
    layout, count = layout_of(plans[0]), min(len(plans), _MOST_MAPS)
    across = math.ceil(math.sqrt(count))
    down, earlier = math.ceil(count / across), np.zeros(len(layout.xy), dtype=bool)
    ax.set_axis_off()
    ax.text(0.5, -0.01, "● in no earlier plan", c=CONTRAST_COLOUR, ha="center", va="top")
    for at, (plan, title) in enumerate(zip(plans[:count], titles, strict=False)):
        row, column = divmod(at, across)
        corner = (column + 0.02) / across, 1 - (row + 1) / down
        small = ax.inset_axes((*corner, 0.96 / across, 1 / down - 0.06))
        *_, existing, chosen = roles_of(plan)
        _dots(small, layout.xy, s=np.clip(1500 / len(layout.xy), 0.5, 6), c="0.75")
        _dots(small, layout.xy[existing], s=14, c=EXISTING_COLOUR, marker="s")
        colours = np.where(earlier[chosen] | (at == 0), CHOSEN_COLOUR, CONTRAST_COLOUR)
        _dots(small, layout.xy[chosen], s=np.clip(1000 / len(chosen), 3, 28), c=colours)
        earlier[chosen] = True
        set_frame(small, layout)
        small.set(xticks=[], yticks=[], xlabel="", ylabel="")
        small.set_title(title, size=9, pad=3)
