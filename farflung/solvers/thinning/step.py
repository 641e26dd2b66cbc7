"""The pipeline's step for a linear goal under a separation, which needs no n × n matrix."""

from itertools import count

import numpy as np

from farflung.core import limits
from farflung.core.arrays import Ints
from farflung.core.clique_bound import TURN_PASSES
from farflung.core.clock import Stop
from farflung.core.instance import NO_SITES, Instance
from farflung.core.kernels.sparse import size_of
from farflung.core.status import WarmStart
from farflung.core.subproblem import Subproblem
from farflung.errors import InputError
from farflung.heuristics.starts import Start
from farflung.solvers.feasibility import Prove
from farflung.solvers.thinning.crowded import thin_crowded
from farflung.solvers.thinning.packing import Packing
from farflung.solvers.thinning.priced import thin_at_prices
from farflung.solvers.thinning.remainder import Remainder

# Sites beyond which no exact search is begun on a packing. Their matrix takes 0.75 GiB.
_HOPELESS_SITES = 10_000
_FIRST_SWEEPS = 32  # of the local search; each round has twice those of the last
_FIRST_TURNS, _MOST_TURNS = 2, 12  # of the bound in one round
_PATIENCE = 3  # rounds without a gain
_ROUNDS_UNDER_RULES = 3  # after which a rule that still binds gets a method that knows it


def is_thinning(instance: Instance) -> bool:
    """A fixed count on few sites is left to the general route, whose bounds know the count."""
    goal, rows = instance.goal, instance.rows
    linear = goal.sites is not None and not instance.terms and goal.own is None and not rows.own
    free = instance.most > instance.p or instance.n > limits.DENSE_SITES
    return linear and instance.separated and free


def thin(sub: Subproblem, start: Start, prove: Prove | None) -> bool:
    """Take a search as far as its conflicts alone can. False if the general route should go on."""
    packing, search = Packing(sub), sub.search
    if packing.impossible:
        sub.tighten()
        return True
    _begin(packing, start)
    if search.proved:
        return True
    sub.clock.check()
    sites = packing.conflicts.by_place(packing.useful)
    few = sub.instance.n <= (_HOPELESS_SITES if prove else limits.DENSE_SITES)
    if _thin_listed(packing, sites, prove):
        few &= packing.binding or prove is not None
        if packing.binding and sub.instance.n > limits.DENSE_SITES and not search.proved:
            thin_at_prices(packing)
    else:
        thin_crowded(packing, sites, tireless=not few and _tireless(sub, prove))
    if search.proved:
        return True
    ruled = packing.binding and prove is not None and _has_room(sub.instance)
    return not (few or ruled or search.best is None)


def _begin(packing: Packing, start: Start) -> None:
    """The caller's selection, and a greedy one that grows from it."""
    sub, search = packing.sub, packing.sub.search
    if start.source == "none":
        return
    source, first = "greedy", NO_SITES
    if start.positions is not None:
        search.offer(search.instance.locate(start.positions))
        source, first = start.source, sub.instance.locate(start.positions)
    given = search.value
    try:
        packing.fill(first)
    finally:
        if search.best is not None:
            if start.positions is not None and search.value > given:
                source += ", repaired" if given == -np.inf else ", improved"
            search.start = WarmStart(source, search.instance.goal.sign * search.value)


def _thin_listed(packing: Packing, sites: Ints, prove: Prove | None) -> bool:
    """False if the conflicts are too many to list."""
    graph = packing.conflicts.graph(sites, packing.sub.clock.check, limits.LISTED_CONFLICTS)
    if graph is None:
        return False
    remainder = Remainder(packing, sites, graph)
    del graph  # it is the largest thing in memory
    try:
        _work_on(remainder, packing, prove)
    except Stop:  # unlike Ctrl-C, that comes only where the remainder is in order
        remainder.report()
        raise
    return True


def _work_on(remainder: Remainder, packing: Packing, prove: Prove | None) -> None:
    """Rounds of local search, bound and exact search, each longer than the last."""
    sub = packing.sub
    work, gained = 0, 0
    for lap in count():
        before = remainder.value
        sweeps = _FIRST_SWEEPS * 2**lap
        turns = min(_FIRST_TURNS * (lap + 1), _MOST_TURNS)
        remainder.search(sweeps)
        remainder.bound(turns)
        remainder.retire()
        if lap < 2:  # the second time, from better sets
            remainder.solve_small()
            remainder.retire()
        remainder.report()
        if sub.search.proved or not len(remainder.sites):
            return
        work += (sweeps + turns * TURN_PASSES) * size_of(remainder.graph)
        gained = lap + 1 if remainder.value > before else gained
        tired = lap + 1 - gained >= _PATIENCE or work > limits.THINNING_WORK
        if packing.binding:
            if tired or lap + 1 >= _ROUNDS_UNDER_RULES:
                return
            continue
        provable = remainder.sizes.max() <= _HOPELESS_SITES
        if prove and lap:
            # Beside a component that no search can close, proofs of the others are worth little.
            growth = 1.5**lap if provable else 1
            remainder.solve_up_to(limits.EXACT_COMPONENT_SITES * growth, prove)
            remainder.retire()
        if tired and not (prove and provable) and not _tireless(sub, prove):
            return


def _tireless(sub: Subproblem, prove: Prove | None) -> bool:
    """An exact method uses the time that it was given, even where it can prove nothing."""
    return prove is not None and sub.clock.limit < np.inf


def _has_room(instance: Instance) -> bool:
    try:
        instance.distances.require_dense(copies=2)
    except InputError:
        return False
    return True
