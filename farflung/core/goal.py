"""What a search maximises."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from farflung.core.arrays import Floats, Ints
from farflung.core.term import Term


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
    def only(self) -> Term | None:
        """The one term that tells selections apart, if nothing else does."""
        alone = len(self.terms) == 1 and self.sites is None and self.own is None
        return next(iter(self.terms)) if alone else None

    @property
    def flat(self) -> bool:
        """Whether all selections are worth the same."""
        return not self.terms and self.sites is None and self.own is None

    def with_term_at(self, term: Term, value: float) -> Goal:
        others = {other: weight for other, weight in self.terms.items() if other != term}
        gain = self.terms[term] * value if term in self.terms else 0.0
        return replace(self, terms=others, constant=self.constant + gain)

    def restricted(self, keep: Ints) -> Goal:
        sites = None if self.sites is None else self.sites[keep]
        return replace(self, sites=sites, guide=self.guide and self.guide.restricted(keep))
