"""The four spreads together: finding one by name or in a goal, and scoring a selection by all."""

from collections.abc import Iterable

import numpy as np

from farflung.core import limits
from farflung.core.checks import unknown_name
from farflung.core.instance import Selection
from farflung.core.term import Term
from farflung.terms.maxminmin import MAXMINMIN
from farflung.terms.maxminsum import MAXMINSUM
from farflung.terms.maxsummin import MAXSUMMIN
from farflung.terms.maxsumsum import MAXSUMSUM
from farflung.terms.spread import SpreadTerm, TotalSpread

SPREADS = (MAXMINMIN, MAXSUMMIN, MAXMINSUM, MAXSUMSUM)  # the kernels number them in this order
OBJECTIVES = tuple(spread.name for spread in SPREADS)
ALIASES = {alias: spread for spread in SPREADS for alias in spread.aliases}
_BY_NAME = {spread.name: spread for spread in SPREADS} | ALIASES


def spread_named(name: str) -> SpreadTerm:
    if (key := str(name).strip().lower()) not in _BY_NAME:
        raise unknown_name("objective", name, _BY_NAME)
    return _BY_NAME[key]


def formulations(objective: str) -> tuple[str, ...]:
    """The names of an objective's formulations, the default first."""
    return tuple(spread_named(objective).formulations)


def spreads_in(terms: Iterable[Term]) -> list[SpreadTerm]:
    return [term for term in terms if isinstance(term, SpreadTerm)]


def first_spread(terms: Iterable[Term]) -> SpreadTerm | None:
    return next(iter(spreads_in(terms)), None)


def scores_of(selection: Selection) -> dict[str, float]:
    """By name. A lone site has none, and totals that would take long only count if in use."""
    if not np.isfinite(selection.value_of(MAXMINMIN)):
        return {}
    instance = selection.instance
    quick = len(selection.chosen) ** 2 <= limits.REPORTED_DISTANCES
    in_use = any(isinstance(term, TotalSpread) for term in (*instance.terms, *selection.known))
    summed = in_use or (quick and not np.isnan(instance.sum_existing[0]))
    scored = (spread for spread in SPREADS if summed or not isinstance(spread, TotalSpread))
    return {spread.name: selection.value_of(spread) for spread in scored}
