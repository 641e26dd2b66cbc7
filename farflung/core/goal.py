"""What a search maximises."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from farflung.core.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Goal:
    """``Σ weight · term + sites @ x + own @ (the analyst's variables) + constant``.

    A term is a spread, by name, and its weight is positive.
    """

    terms: Mapping[str, float] = field(default_factory=dict)
    sites: Floats | None = None
    own: Floats | None = None
    constant: float = 0.0
    sign: int = 1  # -1 where the analyst minimises the negative of this
    guide: Goal | None = None  # for the heuristics, where the analyst's variables hide a spread

    @classmethod
    def of(cls, spread: str) -> Goal:
        return cls({spread: 1.0})

    @property
    def spread(self) -> str:
        """The name of the first spread, or nothing."""
        return next(iter(self.terms), "")

    @property
    def pure(self) -> bool:
        """Whether nothing but one spread tells selections apart."""
        return len(self.terms) == 1 and self.sites is None and self.own is None

    def value(self, terms: Mapping[str, float], chosen: Ints) -> float:
        """A selection's value, without the part of the analyst's variables."""
        linear = 0.0 if self.sites is None else float(self.sites[chosen].sum())
        return sum(w * terms[term] for term, w in self.terms.items()) + linear + self.constant

    def restricted(self, keep: Ints) -> Goal:
        sites = None if self.sites is None else self.sites[keep]
        return replace(self, sites=sites, guide=self.guide and self.guide.restricted(keep))
