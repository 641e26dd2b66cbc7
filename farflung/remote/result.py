"""The answer to a remote-subgraph or min-max problem."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from farflung.report.answer import Answer

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True)
class RemoteResult(Answer):
    """Chosen sites, and the subgraph on them whose weight is ``value``.

    The ``minmax-`` objectives are minimised: ``bound`` is then a lower one, and ``guarantee``
    means ``value <= guarantee * optimum``.
    """

    selected: tuple[Hashable, ...] = ()
    edges: tuple[tuple[Hashable, Hashable, float], ...] = ()  # two labels and their distance

    def to_frame(self) -> pd.DataFrame:
        """The subgraph, one edge in each row."""
        import pandas as pd

        return pd.DataFrame(self.edges, columns=["from", "to", "distance"])

    def _listing(self) -> tuple[str, list[str]]:
        return "sites", [str(label) for label in self.selected]
