"""The names on a static map, placed apart. Importing this loads Matplotlib."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.text import Annotation

from farflung.core.arrays import Floats

# All lengths are in points.
_GAPS = (4, 16, 30, 46, 64, 85)  # from a site to its name; beyond the first, a line joins them
_MARKER_RADIUS = 4.0
_PADDING = 1.5
_DIRECTIONS = np.radians([45, 135, -45, -135, 0, 180, 90, -90, *np.arange(22.5, 360, 45)])
_ROUNDS = 4
# What hiding a square point of a name or a site costs, where a point of distance costs 1.
_HIDING = 20.0
_CROSSING = 8.0  # and what a line costs for each of its steps that a name or a site lies on
_LINE_STEPS = np.linspace(0.15, 0.95, 9)


class Names(Artist):
    """Draws nothing, but moves the names just before they are drawn, when sizes are known."""

    def __init__(self, ax: Axes, names: list[str], places: Floats, other_sites: Floats) -> None:
        super().__init__()
        self._ax = ax
        self._sites = np.vstack([places, other_sites[:500]])
        self._labels = [_label(ax, name, place) for name, place in zip(names, places, strict=True)]
        self.set_in_layout(False)

    def draw(self, renderer: RendererBase) -> None:
        if not self._labels:
            return
        pixels = np.asarray(renderer.points_to_pixels(1.0))
        sizes = np.array([_size(label, renderer) for label in self._labels]) / pixels
        sites = self._ax.transData.transform(self._sites) / pixels
        offsets, far = _place_labels(
            sites, sizes / 2 + _PADDING, self._ax.bbox.get_points() / pixels
        )
        for label, offset, joined in zip(self._labels, offsets, far, strict=True):
            label.xyann = tuple(offset)
            if label.arrow_patch is not None:
                label.arrow_patch.set_visible(joined)


def _label(ax: Axes, name: str, place: Floats) -> Annotation:
    return ax.annotate(
        name,
        tuple(place),
        (0, 0),
        textcoords="offset points",
        ha="center",
        va="center",
        size=8.5,
        parse_math=False,
        in_layout=False,
        bbox={"boxstyle": "round,pad=0.1", "fc": "white", "lw": 0, "alpha": 0.7},
        arrowprops={"arrowstyle": "-", "lw": 0.6, "color": "0.3", "shrinkA": 0, "shrinkB": 3},
    )


def _size(label: Annotation, renderer: RendererBase) -> tuple[float, float]:
    font = label.get_fontproperties()
    width, height, _ = renderer.get_text_width_height_descent(label.get_text(), font, False)
    _, line, _ = renderer.get_text_width_height_descent("lp", font, False)
    return width, max(height, line)


def _place_labels(sites: Floats, halves: Floats, frame: Floats) -> tuple[Floats, list[bool]]:
    """Each name's offset from its site, and whether it is far. Greedy, one name at a time."""
    count = len(halves)
    ways = np.tile(np.column_stack([np.cos(_DIRECTIONS), np.sin(_DIRECTIONS)]), (len(_GAPS), 1))
    gaps = np.repeat(_GAPS, len(_DIRECTIONS))
    sides = ways / np.abs(ways).max(axis=1, keepdims=True)
    # The boxes to keep clear of: first the names, which have no size until they are placed.
    centres = np.vstack([sites[:count], sites])
    reaches = np.vstack([np.zeros_like(halves), np.full(sites.shape, _MARKER_RADIUS)])
    taken = np.zeros(count, dtype=np.int64)
    for at in list(range(count)) * _ROUNDS:
        reaches[at] = 0
        steps = gaps[:, None] * ways
        spots = sites[at] + steps + (_MARKER_RADIUS / 2 + halves[at]) * sides
        hidden = _overlap(spots, halves[at], centres, reaches)
        inside = _overlap(spots, halves[at], frame.mean(axis=0)[None], np.diff(frame, axis=0) / 2)
        outside = 4 * halves[at].prod() - inside
        others = np.arange(len(centres)) != count + at
        crossed = _crossings(sites[at], steps, centres[others], reaches[others])
        costs = _HIDING * (hidden + outside) + _CROSSING * crossed * (gaps > _GAPS[0]) + gaps
        taken[at] = costs.round(3).argmin()
        centres[at] = spots[taken[at]]
        reaches[at] = halves[at]
    return centres[:count] - sites[:count], (gaps[taken] > _GAPS[0]).tolist()


def _overlap(spots: Floats, half: Floats, centres: Floats, reaches: Floats) -> Floats:
    """The area that a box at each spot shares with all the others."""
    high = np.minimum((spots + half)[:, None], centres + reaches)
    low = np.maximum((spots - half)[:, None], centres - reaches)
    return np.asarray(np.maximum(high - low, 0).prod(axis=2).sum(axis=1))


def _crossings(start: Floats, steps: Floats, centres: Floats, reaches: Floats) -> Floats:
    along = start + _LINE_STEPS[:, None, None] * steps
    return np.asarray((np.abs(along[:, :, None] - centres) < reaches).all(axis=3).sum(axis=(0, 2)))
