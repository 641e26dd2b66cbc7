"""What every study hands back: a table, a plot, and a word on what is proved."""

from __future__ import annotations

import html
import json
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from farflung.core.status import StopReason
from farflung.plot import CHOSEN_COLOUR, axes_or_new, printable
from farflung.report.atomic import PathLike
from farflung.report.document import plain
from farflung.report.write import known_suffix, write_table
from farflung.sites import Sites

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_SHOWN_ROWS = 40


@dataclass(frozen=True, eq=False, repr=False)
class Study(ABC):
    """``table`` is a tidy DataFrame whose ``proved`` column marks what is certain."""

    table: pd.DataFrame
    stop_reason: StopReason
    _sites: tuple[Sites, ...] = field(kw_only=True)

    @property
    def complete(self) -> bool:
        """Whether no row is missing and every row is proved."""
        return self.stop_reason == StopReason.PROVED

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the study. Entries that are not proved are hollow or starred."""
        ax = axes_or_new(ax)
        if len(self.table):
            self._draw(ax)
        ax.set_title(self._headline(), wrap=True)
        return ax

    def to_json(self) -> str:
        """Strict JSON with a ``format_version`` and one object for each row."""
        document = {
            "format_version": 1,
            "study": type(self).__name__.lower(),
            "complete": self.complete,
            "stop_reason": self.stop_reason,
            **self._remarks(),
            "rows": [dict(zip(self.table, row, strict=True)) for row in self._cells()],
        }
        return json.dumps(document, indent=2, allow_nan=False)

    def write(self, path: PathLike) -> None:
        """Save the table as .csv or .json, or the plot as .png, .svg or .pdf."""
        known_suffix(path, [source for sites in self._sites for source in sites._source.paths])
        rows = (
            [json.dumps(cell, ensure_ascii=False) if type(cell) is list else cell for cell in row]
            for row in [list(self.table), *self._cells()]
        )
        write_table(path, rows, self.to_json, self.plot)

    def _remarks(self) -> dict[str, Any]:
        """What the JSON holds beside the rows."""
        return {}

    def _cells(self) -> list[list[Any]]:
        return [[plain(cell) for cell in row] for row in self.table.to_numpy(dtype=object)]

    def _headline(self) -> str:
        caveat = {
            StopReason.PROVED: "complete",
            StopReason.TIME_LIMIT: "incomplete: the time ran out",
            StopReason.INTERRUPTED: "incomplete: interrupted",
        }.get(self.stop_reason, "incomplete")
        return f"{self._subject()} ({caveat})"

    def _shown(self) -> pd.DataFrame:
        bounds = [name for name in self.table if name.endswith("_bound") and self.complete]
        return self.table.drop(columns=bounds)

    @abstractmethod
    def _subject(self) -> str: ...

    @abstractmethod
    def _draw(self, ax: Axes) -> None: ...

    def __repr__(self) -> str:
        if not len(self.table):
            return self._headline()
        text = self._shown().to_string(index=False, max_rows=_SHOWN_ROWS, na_rep="-")
        return f"{self._headline()}\n{text}"

    def _repr_html_(self) -> str:
        table = self._shown().to_html(index=False, max_rows=_SHOWN_ROWS, na_rep="-")
        return f"<p><b>{html.escape(self._headline())}</b></p>{table}"


def frame(rows: list[Any], columns: list[str]) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame(rows, columns=columns)


def percent(value: float, best: float) -> float:
    """100 less the shortfall as a share of the best's size: for a positive best, their ratio."""
    if value == best:
        return 100.0
    return 100 * (1 - (best - value) / abs(best)) if best else math.nan


def mark_points(ax: Axes, x: Any, y: Any, proved: Any, colour: Any) -> None:
    faces = [colour if sure else "white" for sure in proved]
    ax.scatter(x, y, s=28, facecolors=faces, edgecolors=colour, zorder=3)


def draw_bars(ax: Axes, names: Iterable[object], lengths: Any, proved: Any) -> None:
    """The first at the top."""
    places, faces = range(len(lengths)), [CHOSEN_COLOUR if sure else "white" for sure in proved]
    ax.barh(places, lengths.replace(math.inf, math.nan), color=faces, edgecolor=CHOSEN_COLOUR)
    ax.set_yticks(places, [printable(str(name)) for name in names], parse_math=False)
    ax.set_ylim(len(places) - 0.4, -0.6)


def with_unit(label: str, sites: Sites, *, is_distance: bool) -> str:
    return f"{label} ({sites.unit})" if sites.unit and is_distance else label
