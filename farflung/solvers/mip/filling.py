"""A value for every variable of a model, given the selection that a solve found."""

import warnings
from collections.abc import Sequence

import numpy as np

from farflung.core.arrays import Floats, Ints, indicator
from farflung.core.clock import attempt
from farflung.core.search import Search
from farflung.core.tolerances import PROOF_TOLERANCE
from farflung.errors import FallbackWarning, SolverError
from farflung.models.edits import Declared, Edits
from farflung.models.linear import Lowered
from farflung.models.separation import marked_for_scaling
from farflung.solvers.mip.completion import completed, own_values
from farflung.terms.covering import Covering
from farflung.terms.service import Service


def filled_in(
    search: Search, now: Lowered, edits: Edits, declared: Sequence[Declared]
) -> Floats | None:
    """NaN stands where time ran out, HiGHS failed, or a formulation does not suit the count."""
    if (best := search.best) is None:
        return None
    n = edits.instance.n
    values = np.full(now.linear.width, np.nan)
    values[:n] = indicator(best, n)
    if known := search.own_values is not None and len(search.own_values) == len(edits.own_columns):
        values[edits.own_columns] = search.own_values

    def steps() -> None:
        folded = (each for each in declared if each.term not in edits.unfolded)
        for each in sorted(
            folded, key=lambda each: each.complete and not isinstance(each.term, Service)
        ):
            values[each.columns] = _of_term(search, each, best, edits.new_count)
        if len(edits.own_columns) and not known:
            # Some stood in a pattern that the solve knew, and so were never variables to it.
            own = own_values(search.aside(edits.instance), best, None)
            values[edits.own_columns] = np.nan if own is None else own

    try:
        attempt(steps)
    except SolverError as error:
        warnings.warn(f"{error}; some variables have no value", FallbackWarning, stacklevel=3)
    return values


def _of_term(search: Search, declared: Declared, best: Ints, new_count: bool) -> Floats | float:
    term, instance = declared.term, search.instance
    if isinstance(term, Service):
        merit = term.served(instance.positions[best])
        return merit if isinstance(term, Covering) else -merit
    score = instance.check(best).value_of(term)
    if not declared.complete:  # its one variable is the term, or its negative
        return float(score * declared.built.linear.cost[-1])
    scaled = marked_for_scaling(declared.built.linear, slice(instance.n, None))
    x, known = indicator(best, instance.n), declared.form.values
    filled = (
        np.append(x, known(declared.instance, best))
        if known
        else completed(search, scaled, x).values
    )
    if filled is None:
        return np.nan
    reached = scaled.cost @ filled + scaled.offset
    stale = new_count and abs(reached - score) > PROOF_TOLERANCE * (abs(scaled.cost) @ abs(filled))
    return np.nan if stale else filled[instance.n :]
