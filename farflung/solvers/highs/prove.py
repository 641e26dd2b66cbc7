"""The MIP method: each term in its formulation, reduced and tightened on a copy."""

from collections.abc import Callable, Mapping

import numpy as np

from farflung.core.arrays import Ints
from farflung.core.concavity import uniform_diagonal
from farflung.core.goal import Term
from farflung.core.goal_bounds import around_spread
from farflung.core.instance import NO_SITES, Instance
from farflung.core.kernels.rules import IN, OUT
from farflung.core.search import Search
from farflung.core.subproblem import Subproblem
from farflung.core.tolerances import HIGHS_ZERO
from farflung.models.catalogue import formulations, lowered_core
from farflung.models.linear import LinearModel, Lowered
from farflung.models.separation import marked_for_scaling
from farflung.solvers.dominance import without_dominated
from farflung.solvers.highs.assembly import Assembly, Piece
from farflung.solvers.highs.chains import with_chains
from farflung.solvers.highs.service import ServicePiece
from farflung.solvers.highs.single import prove_mip
from farflung.solvers.highs.tangents import Centre, Outer
from farflung.solvers.native.screening import as_pair_sum, screen
from farflung.solvers.threshold import polish

# Gives a formulation of an instance's spread as a matrix, if it has that one at hand.
Declare = Callable[[str, Instance], Lowered | None]
_CONCAVE = ("tangent", "tight")
_WORTH_REBUILDING = 0.7  # the share of the sites that is left


def _names(instance: Instance, chosen: Mapping[str, str]) -> dict[str, str]:
    return {spread: chosen.get(spread, formulations(spread)[0]) for spread in instance.spreads}


def needs_cutoff(instance: Instance, chosen: Mapping[str, str]) -> bool:
    """Whether the goal's formulation lives on fixing variables."""
    return _names(instance, chosen).get(instance.objective) in (*_CONCAVE, "radius")


def prove_with_highs(search: Search, chosen: Mapping[str, str], declare: Declare | None) -> None:
    names = _names(search.instance, chosen)
    # A plain single MIP goes to HiGHS whole, as the analyst sees it.
    reducible = all(name in _CONCAVE for name in names.values())
    sub = Subproblem.of(search) if reducible else Subproblem(search, search.instance)
    certain = NO_SITES  # positions that a better selection holds
    while not search.proved:
        sub, centres = _screened(without_dominated(sub), names)
        if sub.instance.n < sub.instance.p or search.closed:
            sub.tighten()
            return
        # Screening and the size of the tangents rest on the gap, so they are redone when it halves.
        until = (
            (search.cutoff + search.bound) / 2 if centres and search.cutoff > -np.inf else np.inf
        )
        cores = {
            spread: _core(name, sub, spread, declare)
            for spread, name in names.items()
            if name != "tangent"
        }
        pieces = {term: _piece(sub, term, names, cores, centres) for term in sub.instance.terms}
        assembly = Assembly(sub, pieces)
        for centre in centres.values():
            certain = np.union1d(certain, centre.settled)
        assembly.linear = assembly.linear.fixing(sub.instance.locate(certain), 1.0)
        if not assembly.complete or (reducible and pieces):
            state = assembly.cut_relaxation()
            if search.proved:
                return
            if search.cutoff > until:
                continue
            if reducible and np.mean(state != OUT) < _WORTH_REBUILDING:
                certain = np.union1d(certain, sub.instance.positions[state == IN])
                sub = sub.within(np.flatnonzero(state != OUT))
                continue
            assembly.fix(state)
        for spread, core in cores.items():
            _strengthen(sub, assembly, spread, names[spread], core)
        if not search.closed:
            prove_mip(sub, assembly.linear, None if assembly.complete else assembly.refine, until)
        if not search.proved:
            polish(Subproblem.of(search))


def _screened(sub: Subproblem, names: Mapping[str, str]) -> tuple[Subproblem, dict[str, Centre]]:
    """Drop the sites that the concave bound of one sum rules out, in the goal or in a row."""
    search, instance = sub.search, sub.instance
    concave = [spread for spread, name in names.items() if name in _CONCAVE]
    drivers = [sub] if search.cutoff > -np.inf else []
    for row in search.instance.rows.scoutable:
        scout = Subproblem.of(search.scout(row))
        drivers.append(scout.within(scout.instance.locate(instance.positions)))
    for driver in drivers if instance.n > instance.p else ():
        spread = next((each for each in concave if each in driver.instance.goal.terms), None)
        if spread is None or (view := around_spread(driver, spread)).constant == np.inf:
            continue
        if (root := screen(as_pair_sum(view))) is None:
            sub.tighten()
            return sub, {}
        part = root.sub.instance
        gap = (root.sub.in_search(root.bound) - driver.search.cutoff) / view.factor
        diagonal = root.form.curvature.diagonal()
        if len(instance.terms) > 1 or instance.rows.own:
            # It was fitted to the optimum of what screening could see, and is poor far from there.
            diagonal = uniform_diagonal(part, sub.clock.check)
        centre = Centre(part.positions, root.sub.settled, diagonal, root.y, gap)
        kept = np.union1d(part.positions, root.sub.settled)
        return sub.within(instance.locate(kept)), {spread: centre}
    return sub, {}


def _core(name: str, sub: Subproblem, spread: str, declare: Declare | None) -> Lowered:
    alone = sub.instance.aiming_at(spread)
    return (declare and declare(name, alone)) or lowered_core(name, alone, sub.clock)


def _piece(
    sub: Subproblem,
    term: Term,
    names: Mapping[str, str],
    cores: Mapping[str, Lowered],
    centres: Mapping[str, Centre],
) -> Piece:
    if not isinstance(term, str):
        return ServicePiece(sub, term)
    n = sub.instance.n
    linear = LinearModel.of_columns(np.zeros(n), np.ones(n), integer=True)
    if term in cores:
        linear = marked_for_scaling(cores[term].linear, slice(n, None))
    if term in centres or names[term] == "tangent":
        return Outer(sub, term, centres.get(term) or Centre.anywhere(sub), linear)
    return Piece(linear)


def _strengthen(sub: Subproblem, assembly: Assembly, spread: str, name: str, core: Lowered) -> None:
    instance, placed, linear = sub.instance, assembly.columns[spread], assembly.linear
    if name == "levels" and instance.goal.pure and spread in instance.goal.terms:
        # No selection below the incumbent matters.
        columns: Ints = placed[core.columns_of("reaches")]
        heights = linear.offset + linear.cost[columns].cumsum()
        margin = HIGHS_ZERO * np.abs(heights).max(initial=0)
        assembly.linear = linear.fixing(columns[heights < sub.value - margin], 1.0)
    if name == "radius":
        beyond = placed[core.columns_of("beyond")].reshape(instance.n, -1)
        in_order = np.flatnonzero([key[0].endswith("in_order") for key in core.row_keys])
        columns = np.column_stack([np.arange(instance.n), beyond])
        assembly.linear = with_chains(sub, linear, columns, assembly.first_row[spread] + in_order)
