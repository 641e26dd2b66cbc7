"""The MIP route: what each formulation does, on a copy, once its core is known to be intact."""

from collections.abc import Callable

import numpy as np

from farflung.core import tolerances
from farflung.core.search import Search
from farflung.core.subproblem import Subproblem
from farflung.models.linear import LinearModel, Lowered
from farflung.models.separation import goal_model, marked_for_scaling, with_separation
from farflung.solvers.boxes import maxminmin_search
from farflung.solvers.feasibility import find_incumbent
from farflung.solvers.highs.chains import with_chains
from farflung.solvers.highs.probe import highs_probe
from farflung.solvers.highs.single import prove_mip
from farflung.solvers.highs.tangents import prove_by_tangents


def assembled(search: Search, core: Lowered | None = None) -> LinearModel:
    """The rules, then the formulation's ``core``, then the separation in force."""
    instance = search.instance
    linear = goal_model(instance)
    if core:
        linear = linear.joined(marked_for_scaling(core.linear, slice(instance.n, None)), instance.n)
    return with_separation(linear, instance, search.clock.check)


def prove_with_highs(search: Search, formulation: str, core_of: Callable[[], Lowered]) -> None:
    instance = search.instance
    whole = Subproblem(search, instance)
    if not instance.objective:
        prove_mip(whole, assembled(search))
        return
    if formulation == "clique":
        maxminmin_search(Subproblem.of(search), highs_probe)
        return
    if formulation in ("tangent", "tight", "radius") and not find_incumbent(search, highs_probe):
        return
    if formulation == "tangent":
        prove_by_tangents(whole, assembled(search))
        return
    core = core_of()
    linear = assembled(search, core)
    moved = linear.width - core.linear.width
    if formulation == "tight":
        prove_by_tangents(whole, linear, int(moved + core.columns_of("least_total")[0]))
        return
    if formulation == "levels":
        # No selection below the incumbent matters.
        columns = moved + core.columns_of("reaches")
        heights = linear.offset + linear.cost[columns].cumsum()
        linear = linear.fixing(
            columns[
                heights < search.value - tolerances.HIGHS_ZERO * np.abs(heights).max(initial=0)
            ],
            1.0,
        )
    if formulation == "radius":
        beyond = moved + core.columns_of("beyond").reshape(instance.n, instance.n - instance.p)
        order_rows = (
            len(instance.rows) + 1 + np.flatnonzero([key[0] == "in_order" for key in core.row_keys])
        )
        linear = with_chains(
            whole, linear, np.column_stack([np.arange(instance.n), beyond]), order_rows
        )
    if not search.closed:
        prove_mip(whole, linear)
