"""A value for every variable of a model, given the selection that a solve found."""

from collections.abc import Sequence

import numpy as np

from farflung.core.arrays import Floats, Ints
from farflung.core.clock import attempt
from farflung.core.search import Search
from farflung.models.edits import Declared, Edits
from farflung.models.linear import Lowered
from farflung.models.separation import marked_for_scaling
from farflung.solvers.highs.completion import completed, indicator, own_values


def filled_in(
    search: Search, now: Lowered, edits: Edits, declared: Sequence[Declared]
) -> Floats | None:
    """NaN stands where the time ran out, or where a formulation does not hold for the count."""
    if (best := search.best) is None:
        return None
    n = edits.instance.n
    values = np.full(now.linear.width, np.nan)
    values[:n] = indicator(best, n)

    def steps() -> None:
        for each in (each for each in declared if each.term not in edits.unfolded):
            values[each.columns] = _of_term(search, each, best)
        own = search.own_values
        if len(edits.own_columns) and (own is None or len(own) < len(edits.own_columns)):
            # Some stood in a pattern that the solve knew, and so were never variables to it.
            own = own_values(search.aside(edits.instance), best, None)
        values[edits.own_columns] = np.nan if own is None else own

    if search.own_values is not None and len(search.own_values) == len(edits.own_columns):
        values[edits.own_columns] = search.own_values
    attempt(steps)
    return values


def _of_term(search: Search, declared: Declared, best: Ints) -> Floats | float:
    term, instance = declared.term, search.instance
    if not isinstance(term, str):
        merit = term.served(instance.positions[best])
        return merit if term.covering else -merit
    if not declared.complete:
        return instance.check(best).scores[term]
    scaled = marked_for_scaling(declared.built.linear, slice(instance.n, None))
    filled = completed(search, scaled, indicator(best, instance.n)).values
    return np.nan if filled is None else filled[instance.n :]
