"""Pictures of a result, as ``Result.plot`` draws them. Their code is in ``farflung.report``."""

from farflung.core.arrays import Floats, Ints, in_blocks
from farflung.report.chosen import axis_names, neighbours
from farflung.report.figures import CHOSEN_COLOUR, axes_or_new, picture
from farflung.report.maps import draw_map
from farflung.report.progress import draw_progress
from farflung.report.summary import amount, headline, printable

__all__ = [
    "CHOSEN_COLOUR", "Floats", "Ints", "amount", "axes_or_new", "axis_names", "draw_map",
    "draw_progress", "headline", "in_blocks", "neighbours", "picture", "printable",
]  # fmt: skip
