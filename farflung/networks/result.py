"""The answer to a problem on a network."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from farflung.networks.network import Location, Network
from farflung.networks.plot import plot_network
from farflung.report.answer import Answer

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True)
class NetworkResult(Answer):
    """Where the facilities stand, with ``value`` recomputed from the graph.

    When an edit changed what a model optimises, ``model_objective`` holds that objective's value,
    and ``status``, ``bound`` and ``gap`` speak of it.
    """

    facilities: tuple[Location, ...] = ()
    model_objective: float | None = None
    _network: Network = field(repr=False, compare=False)

    def to_frame(self) -> pd.DataFrame:
        """One row for each facility: its edge, its offset from ``from``, and its node if any."""
        import pandas as pd

        edge = ["from", "to", "key"][: len(self._network.edges[0])]
        rows = [(*place.edge, place.offset, place.node) for place in self.facilities]
        frame = pd.DataFrame(rows, columns=[*edge, "offset", "node"], dtype=object)
        return frame.astype({"offset": float}).rename_axis("facility")

    def plot(
        self, ax: Axes | None = None, *, pos: Mapping[Hashable, ArrayLike] | None = None
    ) -> Axes:
        """Draw the network and its facilities.

        Nodes stand at ``pos``, else at their ``pos`` or ``x`` and ``y`` attributes, else in a
        layout that follows the distances.
        """
        value = "" if self.value is None else f" = {self.value:.6g}"
        title = f"{self.objective}{value} ({self.status})"
        return plot_network(self._network, self.facilities, title, ax, pos)

    @property
    def _edited_value(self) -> float | None:
        return self.model_objective

    def _listing(self) -> tuple[str, list[str]]:
        return "facilities", [str(place) for place in self.facilities]
