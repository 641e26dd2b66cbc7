"""What all pictures share: their colours, their axes and saving them."""

from __future__ import annotations

import io
from collections.abc import Callable
from textwrap import fill
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CHOSEN_COLOUR = "#0072b2"
CONTRAST_COLOUR = "#d55e00"
EXISTING_COLOUR = "#222222"
DEMAND_COLOUR = "#009e73"
NEAR_COLOUR = "#e69f00"  # for demand that wants the sites near
FAR_COLOUR = "#aa3377"
KIND_COLOURS = (
    CHOSEN_COLOUR, CONTRAST_COLOUR, "#117733", "#882255", "#56b4e9",
    "#ddaa33", "#332288", "#999933", "#ee99aa", "#44aa99",
)  # fmt: skip
_SIZE = (7.5, 5.6)
_TITLE_WIDTH = 70


def picture(draw: Callable[[Axes], object], suffix: str) -> bytes:
    """A drawing as the content of a file. It opens no window and leaves pyplot alone."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=_SIZE, layout="constrained")
    content = io.BytesIO()
    draw(figure.subplots())
    figure.savefig(content, format=suffix.lstrip("."), dpi=130)
    return content.getvalue()


def set_title(ax: Axes, title: str) -> None:
    """A title may be long, and may name a column with dollar signs."""
    ax.set_title(fill(title, _TITLE_WIDTH), parse_math=False)


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("plots need matplotlib: pip install 'farflung[plot]'") from error
    return plt.figure(figsize=_SIZE, layout="constrained").add_subplot()
