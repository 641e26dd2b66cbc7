"""The rule that keeps each pair of sites apart by a distance of its own."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from copy import deepcopy
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from farflung.constraints import Constraint, Linear
from farflung.core import tolerances
from farflung.core.arrays import Floats, Ints, in_blocks
from farflung.core.checks import checked_finite, unknown_name
from farflung.core.distances import Distances
from farflung.errors import InputError
from farflung.graphs.spacings import Spacing
from farflung.groups import distances_by_label
from farflung.sites import Sites

if TYPE_CHECKING:
    import pandas as pd

    from farflung.problem import Problem


@dataclass(frozen=True, repr=False, eq=False)
class Apart(Constraint):
    """Chosen sites keep a least distance, in both directions, that may depend on the pair.

    ``spacing`` is ``{(group, group): distance}`` for the groups in the column ``by``, where other
    pairs are free. Or it gives radii, as a column, a Series or ``{label: radius}``, and two sites
    keep the sum of theirs. Both forms keep chosen sites from existing ones too. Or it is a number.
    ``distances`` are other ones to measure by: Sites or a square DataFrame with the same labels.
    """

    spacing: float | Hashable | Mapping[Any, float] | pd.Series
    _: KW_ONLY
    by: Hashable | None = None
    distances: Sites | pd.DataFrame | None = None

    def __post_init__(self) -> None:
        spacing: Any = self.spacing
        if hasattr(spacing, "columns"):
            raise InputError("Apart takes a table of spacings as table.stack(), with by")
        if hasattr(spacing, "items"):
            if len(spacing := dict(spacing.items())) < len(self.spacing):  # type: ignore[arg-type]
                raise InputError("the Series given to Apart has a label twice")
            object.__setattr__(self, "spacing", spacing)
        elif not isinstance(spacing, Hashable) or spacing is None:
            raise InputError(
                f"Apart takes a number, a column, a Series or a dict, not {type(spacing).__name__}"
            )
        if self.by is not None:
            object.__setattr__(self, "spacing", _checked_pairs(spacing))
        elif isinstance(spacing, Real):
            checked_finite(spacing, "the spacing of Apart", at_least=0)
        if hasattr(self.distances, "columns"):  # which the analyst may go on to change
            object.__setattr__(self, "distances", deepcopy(self.distances))

    def rows(self, problem: Problem) -> Iterator[Linear]:
        """Those that keep sites from existing ones. The pairs of candidates are conflicts."""
        existing = problem._positions("existing")
        if isinstance(self.spacing, Real) or not len(existing):
            return
        spacing, labels = problem._spacings[self], problem.sites.labels
        for part in in_blocks(np.delete(spacing.sites, existing), len(existing)):
            short = spacing.shortfalls(part, existing).max(axis=1)
            for site, by in zip(part[short > 0].tolist(), short[short > 0].tolist(), strict=True):
                yield Linear({labels[site]: by}, at_most=0, name=str(labels[site]))

    def _spacing(self, sites: Sites, family: str) -> Spacing:
        source = sites._distances
        if self.distances is not None:
            source = distances_by_label(sites, self.distances, repr(self))
        names = repr(self), family
        if isinstance(self.spacing, Real):
            least = float(self.spacing)
            return Spacing.uniform(*names, source, least - source.slack(least))
        if self.by is not None:
            return Spacing.by_group(*names, source, *self._table(sites, source))
        radius = self._radii(sites)
        # Radii of 0.1 and 0.2 are meant to allow a distance of 0.3.
        lost = tolerances.LAST_PLACE * (16 * radius + source._reach)
        radius -= np.minimum(lost, tolerances.MOST_SLACK * radius)
        return Spacing(*names, source, np.arange(len(sites)), radius)

    def _table(self, sites: Sites, source: Distances) -> tuple[Ints, Floats]:
        """Each site's group, and what each pair of groups needs. Those not named are the last."""
        assert isinstance(self.spacing, dict)
        cells = _cells(sites, self.by)
        known, number = dict.fromkeys(cells), dict[Hashable, int]()
        for group in (group for pair in self.spacing for group in pair):
            if group not in known:
                raise unknown_name(f"group in column {self.by!r}:", group, known)
            number.setdefault(group, len(number))
        table = np.full((len(number) + 1,) * 2, -np.inf)
        for (first, second), least in self.spacing.items():
            a, b = number[first], number[second]
            table[a, b] = table[b, a] = least - source.slack(least)
        return np.array([number.get(cell, len(number)) for cell in cells]), table

    def _radii(self, sites: Sites) -> Floats:
        if isinstance(given := self.spacing, dict):
            sites._positions(given, f"{self!r} (pairs of groups need by=)")
            cells = [given.get(label) for label in sites.labels]
        else:
            cells = _cells(sites, given)
        for label, cell in zip(sites.labels, cells, strict=True):
            if cell is None:
                raise InputError(f"{self!r} has no radius for site {label!r}; use 0 for none")
            if type(cell) is not float or not 0 <= cell < np.inf:
                checked_finite(cell, f"the radius of site {label!r}", at_least=0)
        return np.array(cells, dtype=float)

    def __repr__(self) -> str:
        text = repr(self.spacing)
        if isinstance(self.spacing, dict) and len(self.spacing) > 3:
            text = f"{len(self.spacing):,} {'radii' if self.by is None else 'pairs'}"
        text += "" if self.by is None else f", by={self.by!r}"
        return f"Apart({text}{'' if self.distances is None else ', on other distances'})"


def _checked_pairs(spacing: object) -> dict[tuple[Hashable, Hashable], float]:
    if not isinstance(spacing, dict) or not spacing:
        raise InputError(f"with by, Apart takes {{(group, group): distance}}, not {spacing!r}")
    pairs: dict[tuple[Hashable, Hashable], float] = {}
    for pair, given in spacing.items():
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise InputError(f"with by, each key of Apart is a pair of groups, not {pair!r}")
        least = checked_finite(given, f"the spacing of {pair!r}", at_least=0)
        if (other := pairs.setdefault(pair[::-1] if pair[::-1] in pairs else pair, least)) != least:
            raise InputError(f"Apart has two spacings for {pair!r}: {other:g} and {least:g}")
    return pairs


def _cells(sites: Sites, column: Hashable) -> list[Any]:
    if column not in (table := sites.attributes).columns:
        raise unknown_name("column", column, table.columns)
    if (missing := table[column].isna().to_numpy()).any():
        label = sites.labels[missing.argmax()]
        raise InputError(f"site {label!r} has no value in column {column!r}; fill it in")
    return list(table[column].tolist())
