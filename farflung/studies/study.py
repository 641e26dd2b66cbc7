"""What every study hands back: a table, a plot, and a word on what is proved."""

from __future__ import annotations

import csv
import html
import io
import json
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from farflung.core.checks import unknown_name
from farflung.core.status import StopReason
from farflung.plot import axes_or_new, picture
from farflung.report.atomic import PathLike, refuse_overwrite, replacing
from farflung.report.document import plain
from farflung.report.write import PICTURES, checked_suffix, inert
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
        if (suffix := study_suffix(path, self._sites)) in PICTURES:
            content = picture(self.plot, suffix)
        elif suffix == ".json":
            content = f"{self.to_json()}\n".encode()
        else:
            text = io.StringIO()
            csv.writer(text).writerows(
                [inert(json.dumps(c, ensure_ascii=False) if type(c) is list else c) for c in row]
                for row in [list(self.table), *self._cells()]
            )
            content = text.getvalue().encode("utf-8-sig", "replace")
        with replacing(path) as draft:
            draft.write_bytes(content)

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
        return self.table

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


def study_suffix(path: PathLike, sites: tuple[Sites, ...]) -> str:
    """Refuse a path to which no study of these sites could go."""
    refuse_overwrite(path, [source for each in sites for source in each._source.paths])
    if (suffix := Path(path).suffix.lower()) not in (known := (".csv", ".json", *PICTURES)):
        raise unknown_name(f"suffix of {path}:", suffix, known)
    return checked_suffix(path, sites[0])


def frame(rows: list[dict[str, Any]], columns: list[str]) -> pd.DataFrame:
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


def with_unit(label: str, sites: Sites, *, is_distance: bool) -> str:
    return f"{label} ({sites.unit})" if sites.unit and is_distance else label
