"""A chart of the incumbent and the bound over time."""

from __future__ import annotations

from textwrap import fill
from typing import TYPE_CHECKING

import numpy as np

from farflung.report.figures import CHOSEN_COLOUR, CONTRAST_COLOUR, axes_or_new, set_title
from farflung.report.summary import headline, printable, unit_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from farflung.result import Result

_LABEL_WIDTH = 60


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
    unit = unit_of(result.problem)
    measure = printable(str(result.problem._stages[0])) + (f" ({unit})" if unit else "")
    label = measure if result.model_objective is None else "model objective"
    ax.set_ylabel(fill(label, _LABEL_WIDTH), parse_math=False)
    ax.set_xlabel("seconds")
    set_title(ax, headline(result))
    ax.set_xlim(left=0)
    return ax
