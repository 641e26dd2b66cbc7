"""The MIP method: each term in its formulation, reduced and tightened on a copy."""

from collections.abc import Callable, Mapping

import numpy as np

from farflung.core.arrays import Ints
from farflung.core.component import Component, Role
from farflung.core.concavity import uniform_diagonal
from farflung.core.instance import NO_SITES, Instance
from farflung.core.kernels.rules import IN, OUT
from farflung.core.search import Search
from farflung.core.subproblem import Subproblem
from farflung.core.term import Term
from farflung.core.tolerances import HIGHS_ZERO
from farflung.models.catalogue import formulation_named, lowered_term
from farflung.models.linear import LinearModel, Lowered
from farflung.models.separation import marked_for_scaling
from farflung.solvers.maxminmin.decision import polish
from farflung.solvers.maxsumsum.fixing import as_pair_sum, fix_at_root
from farflung.solvers.mip.assembly import Assembly, Piece
from farflung.solvers.mip.clique_cuts import with_cliques
from farflung.solvers.mip.service import piece_of
from farflung.solvers.mip.single import prove_mip
from farflung.solvers.mip.tangents import Centre, Outer
from farflung.solvers.packing.search import without_dominated
from farflung.solvers.services.lagrangian import promising
from farflung.terms.service import Service
from farflung.terms.spreads import first_spread, spreads_in

# Gives a term's formulation, by name, as a matrix for an instance, if it has that one at hand.
Declare = Callable[[Term, str, Instance], Lowered | None]
CLIQUE_CUTS = Component("clique cuts for the radius MIP", Role.BOUND)
_CONCAVE = ("tangent", "tight")
_WORTH_REBUILDING = 0.7  # the share of the sites that is left


def _names(instance: Instance, chosen: Mapping[Term, str]) -> dict[Term, str]:
    """The formulation of each term. Services have rows of their own, in service.py."""
    terms = (term for term in instance.terms if not isinstance(term, Service))
    return {term: formulation_named(term, chosen.get(term)) for term in terms}


def _among_spreads(names: Mapping[Term, str], wanted: tuple[str, ...]) -> list[Term]:
    """Another term's formulation may have the same name, and gets none of their cuts."""
    return [spread for spread in spreads_in(names) if names[spread] in wanted]


def relies_on_fixing(instance: Instance, chosen: Mapping[Term, str]) -> bool:
    """Whether the formulation of the goal's spread needs a cutoff, for reduced-cost fixing."""
    fixers = _among_spreads(_names(instance, chosen), (*_CONCAVE, "radius"))
    return first_spread(instance.goal.terms) in fixers


def prove_with_highs(search: Search, chosen: Mapping[Term, str], declare: Declare | None) -> None:
    names = _names(search.instance, chosen)
    # A plain single MIP goes to HiGHS whole, as the analyst sees it.
    reducible = len(_among_spreads(names, _CONCAVE)) == len(names)
    sub = promising(Subproblem.of(search)) if reducible else Subproblem(search, search.instance)
    certain = NO_SITES  # positions that a better selection holds
    while not search.proved:
        sub, centres = _fix_by_concave_bound(without_dominated(sub), names)
        if sub.instance.n < sub.instance.p or search.closed:
            sub.tighten()
            return
        # Fixing and the scale of the tangents rest on the gap, so they are redone when it halves.
        until = (
            (search.cutoff + search.bound) / 2 if centres and search.cutoff > -np.inf else np.inf
        )
        cores = {
            term: (declare and declare(term, name, sub.instance))
            or lowered_term(term, name, sub.instance, sub.clock)
            for term, name in names.items()
            if term not in _among_spreads(names, ("tangent",))
        }
        pieces = {term: _piece(sub, term, cores, centres) for term in sub.instance.terms}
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
        for spread in _among_spreads(names, ("levels", "radius")):
            _strengthen(sub, assembly, spread, names[spread], cores[spread])
        if not search.closed:
            prove_mip(sub, assembly.linear, None if assembly.complete else assembly.refine, until)
        if not search.proved:
            polish(Subproblem.of(search))


def _fix_by_concave_bound(
    sub: Subproblem, names: Mapping[Term, str]
) -> tuple[Subproblem, dict[Term, Centre]]:
    """Drop the sites that the concave bound of one sum rules out, in the goal or in a row."""
    search, instance = sub.search, sub.instance
    concave = _among_spreads(names, _CONCAVE)
    drivers = [sub] if search.cutoff > -np.inf else []
    for row in search.instance.rows.scoutable:
        scout = Subproblem.of(search.scout(row))
        drivers.append(scout.within(scout.instance.locate(instance.positions)))
    for driver in drivers if instance.n > instance.p else ():
        spread = next((each for each in concave if each in driver.instance.goal.terms), None)
        if spread is None or (view := driver.focused_on(spread)).constant == np.inf:
            continue
        if (root := fix_at_root(as_pair_sum(view))) is None:
            sub.tighten()
            return sub, {}
        part = root.sub.instance
        gap = (root.sub.in_search(root.bound) - driver.search.cutoff) / view.factor
        diagonal = root.form.hessian.diagonal()
        if len(instance.terms) > 1 or instance.rows.own:
            # It was fitted to the optimum of what fixing could see, and is poor far from there.
            diagonal = uniform_diagonal(part)
        centre = Centre(part.positions, root.sub.settled, diagonal, root.point.y, gap)
        kept = np.union1d(part.positions, root.sub.settled)
        return sub.within(instance.locate(kept)), {spread: centre}
    return sub, {}


def _piece(
    sub: Subproblem, term: Term, cores: Mapping[Term, Lowered], centres: Mapping[Term, Centre]
) -> Piece:
    if isinstance(term, Service):
        return piece_of(sub, term)
    n = sub.instance.n
    linear = LinearModel.of_columns(np.zeros(n), np.ones(n), integer=True)
    if term in cores:
        linear = marked_for_scaling(cores[term].linear, slice(n, None))
    if term in centres or term not in cores:
        return Outer(sub, term, centres.get(term) or Centre.anywhere(sub), linear)
    return Piece(linear)


def _strengthen(
    sub: Subproblem, assembly: Assembly, spread: Term, name: str, core: Lowered
) -> None:
    instance, placed, linear = sub.instance, assembly.columns[spread], assembly.linear
    if name == "levels" and instance.goal.only is spread:
        # No selection below the incumbent matters.
        columns: Ints = placed[core.columns_of("reaches")]
        heights = linear.offset + linear.cost[columns].cumsum()
        margin = HIGHS_ZERO * np.abs(heights).max(initial=0)
        assembly.linear = linear.fixing(columns[heights < sub.value - margin], 1.0)
    if name == "radius" and CLIQUE_CUTS.accepts():
        beyond = placed[core.columns_of("beyond")].reshape(instance.n, -1)
        in_order = np.flatnonzero([key[0].endswith("in_order") for key in core.row_keys])
        columns = np.column_stack([np.arange(instance.n), beyond])
        assembly.linear = with_cliques(sub, linear, columns, assembly.first_row[spread] + in_order)
