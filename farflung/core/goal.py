"""What a search maximises."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from farflung.core.arrays import Floats, Ints
from farflung.core.service import Service

Term = str | Service  # a spread by name, or a service; either may only be pushed up


@dataclass(frozen=True, eq=False)
class Goal:
    """``Σ weight · term + sites @ x + own @ (the analyst's variables) + constant``.

    Weights are positive, and a part that is all zeros is None.
    """

    terms: Mapping[Term, float] = field(default_factory=dict)
    sites: Floats | None = None
    own: Floats | None = None
    constant: float = 0.0
    sign: int = 1  # -1 where the analyst minimises the negative of this
    guide: Goal | None = None  # for the heuristics, where the analyst's variables hide a term

    def __post_init__(self) -> None:
        for name in ("sites", "own"):
            if (part := getattr(self, name)) is not None and not part.any():
                object.__setattr__(self, name, None)

    @classmethod
    def of(cls, term: Term) -> Goal:
        return cls({term: 1.0})

    @property
    def spread(self) -> str:
        """The name of the first spread, or nothing."""
        return next((term for term in self.terms if isinstance(term, str)), "")

    @property
    def pure(self) -> bool:
        """Whether nothing but one spread tells selections apart."""
        return list(self.terms) == [self.spread] and self.sites is None and self.own is None

    @property
    def flat(self) -> bool:
        """Whether all selections are worth the same."""
        return not self.terms and self.sites is None and self.own is None

    def value(self, terms: Mapping[Term, float], chosen: Ints) -> float:
        """A selection's value, without the part of the analyst's variables."""
        linear = 0.0 if self.sites is None else float(self.sites[chosen].sum())
        return sum(w * terms[term] for term, w in self.terms.items()) + linear + self.constant

    def with_term_at(self, term: Term, value: float) -> Goal:
        others = {other: weight for other, weight in self.terms.items() if other != term}
        gain = self.terms[term] * value if term in self.terms else 0.0
        return replace(self, terms=others, constant=self.constant + gain)

    def restricted(self, keep: Ints) -> Goal:
        sites = None if self.sites is None else self.sites[keep]
        return replace(self, sites=sites, guide=self.guide and self.guide.restricted(keep))
