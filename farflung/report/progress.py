"""A chart of the incumbent and the bound over time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from farflung.report.figures import CHOSEN_COLOUR, CONTRAST_COLOUR, axes_or_new
from farflung.report.summary import headline

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from farflung.result import Result


def draw_progress(result: Result, ax: Axes | None) -> Axes:
    ax = axes_or_new(ax)
    steps = [(step.seconds, step.value, step.bound) for step in result.history]
    last = result.value if result.model_objective is None else result.model_objective
    seconds, values, bounds = np.array([*steps, (result.seconds, last, result.bound)], float).T
    ax.fill_between(seconds, values, bounds, step="post", color="0.92", lw=0)
    for name, series, colour in (
        ("bound", bounds, CONTRAST_COLOUR),
        ("incumbent", values, CHOSEN_COLOUR),
    ):
        if not np.isnan(series).all():
            ax.step(seconds, series, ".-", where="post", color=colour, label=name)
            ax.legend(frameon=False)
    unit = result.problem.sites.unit
    measure = result.problem._title + (f" ({unit})" if unit else "")
    ax.set_ylabel(measure if result.model_objective is None else "edited objective")
    ax.set(xlabel="seconds", title=headline(result))
    ax.set_xlim(left=0)
    return ax
