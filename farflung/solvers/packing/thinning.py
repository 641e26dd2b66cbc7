"""Thinning: a linear goal under conflicts alone, as a heaviest independent set on sparse graphs.

These components need no n × n matrix. They relax the count and the other rows, and leave the rest
to the general search where those bind.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from itertools import count

import numpy as np

from farflung.core import limits
from farflung.core.arrays import Ints
from farflung.core.clock import Stop
from farflung.core.component import Acceptance, Component, Role, Steps, only_if
from farflung.core.instance import NO_SITES, Instance
from farflung.core.limits import Limit
from farflung.core.memory import TooLarge
from farflung.core.subproblem import Subproblem
from farflung.graphs.clique_bound import TURN_PASSES, CliqueBound
from farflung.graphs.sparse import induced, size_of
from farflung.heuristics.sparse_search import anneal
from farflung.solvers.integrality import Integrality
from farflung.solvers.packing.components import ReducedGraph
from farflung.solvers.packing.independent_set import NodePacking
from farflung.solvers.packing.sampling import thin_by_sampling
from farflung.solvers.scheduler import IN_ROTATION, Prove, Task

# Sites beyond which no exact search is begun. Their matrix takes 0.75 GiB.
_HOPELESS_SITES = 10_000
# Sites of a connected component that an exact method is given at first. This grows each round.
EXACT_COMPONENT_SITES: Limit[int] = 150
_FIRST_SWEEPS = 32  # of the annealing; each round has twice those of the last
_FIRST_TURNS, _MOST_TURNS = 2, 12  # of the bound in one round
_PATIENCE = 3  # rounds without a gain
_ROUNDS_UNDER_RULES = 3  # after which a rule that still binds gets a method that knows it
_DUAL_ROUNDS, _DUAL_TURNS, _DUAL_SWEEPS = 4, 5, 400  # that method's rounds, and the work of each


def is_thinning(instance: Instance) -> Acceptance:
    """A fixed count on few sites is left to the general search, whose bounds know the count."""
    goal, rows = instance.goal, instance.rows
    linear = goal.sites is not None and not instance.terms and goal.own is None and not rows.own
    free = instance.most > instance.p or instance.n > limits.DENSE_SITES
    return only_if(linear and instance.conflicts and free, "this is no thinning")


GREEDY = Component("greedy independent set", Role.PRIMAL, is_thinning)
ANNEALING = Component("independent set annealing", Role.PRIMAL, is_thinning)
CLIQUE_BOUND = Component("clique cover LP", Role.BOUND, is_thinning)
DECOMPOSITION = Component("decomposition into components", Role.PROOF, is_thinning)
SAMPLING = Component("annealing on samples", Role.PRIMAL, is_thinning)
RELAXED_RULES = Component("Lagrangian thinning", Role.BOUND, is_thinning)


class Thinning:
    """The state that those components share. The three on the reduced graph go round by round."""

    def __init__(self, sub: Subproblem, prove: Prove | None) -> None:
        self._sub, self._prove = sub, prove
        self._packing = NodePacking(sub)
        self._rounds_begun = self._last_gain = 0
        self._value = -np.inf  # of the best independent set, as the last round began
        self._work = 0.0
        if self._packing.impossible:
            sub.tighten()

    @cached_property
    def _sites(self) -> Ints:
        return self._packing.conflicts.by_place(self._packing.useful)

    @cached_property
    def _reduced(self) -> ReducedGraph | None:
        """None if the conflicts are too many to list."""
        graph = self._packing.conflicts.lists(self._sites, limits.LISTED_CONFLICTS)
        return graph and ReducedGraph(self._packing, self._sites, graph)

    @property
    def _is_small(self) -> bool:
        return self._sub.instance.n <= (_HOPELESS_SITES if self._prove else limits.DENSE_SITES)

    @property
    def _runs_until_limit(self) -> bool:
        """An exact method uses the time that it was given, even where it can prove nothing."""
        return self._prove is not None and self._sub.clock.limit < np.inf

    @property
    def needs_sampling(self) -> bool:
        return not self._sub.search.proved and self._reduced is None

    @property
    def needs_multipliers(self) -> bool:
        large = self._sub.instance.n > limits.DENSE_SITES
        unproved = not self._sub.search.proved
        return unproved and large and self._packing.binding and self._reduced is not None

    @property
    def needs_general_search(self) -> bool:
        search, binding = self._sub.search, self._packing.binding
        if search.proved or search.best is None:
            return not search.proved
        if self._prove:
            return self._is_small or (binding and _has_room(self._sub.instance))
        return self._is_small and (binding or self._reduced is None)

    def fill(self, first: Ints) -> None:
        if not self._packing.impossible:
            self._packing.fill(first)

    def anneal(self) -> Task[None]:
        return self._each_round(lambda reduced, index: reduced.search(_FIRST_SWEEPS * 2**index))

    def bound(self) -> Task[None]:
        return self._each_round(lambda reduced, index: reduced.bound(_turns(index)))

    def solve_components(self) -> Task[None]:
        def solve(reduced: ReducedGraph, index: int) -> None:
            if self._prove and index and not self._packing.binding:
                # Beside a component that no search can close, the others' proofs are worth little.
                growth = 1.5**index if _is_provable(reduced) else 1
                with suppress(TooLarge):  # the other components go on
                    reduced.solve_up_to(EXACT_COMPONENT_SITES * growth, self._prove)

        return self._each_round(solve)

    def sample(self) -> None:
        until_limit = self._runs_until_limit and not self._is_small
        thin_by_sampling(self._packing, self._sites, until_limit=until_limit)

    def relax_rules(self) -> None:
        """Dualise the rows that bind: their multipliers lower the bound and steer the annealing.

        No reduction is used, as a site that another dominates may be the one that a row needs.
        """
        packing, search = self._packing, self._sub.search
        sites = packing.conflicts.by_place(packing.free)
        graph = packing.conflicts.lists(sites, limits.LISTED_CONFLICTS)
        if not graph or not len(sites):
            return
        weights = packing.weights[sites]
        integrality = Integrality.of(weights)
        matrix, limit = packing.rules
        rules = matrix[:, np.searchsorted(packing.free, sites)], limit
        bound = CliqueBound(graph, weights, rules)
        chosen = np.zeros(len(sites), dtype=bool)
        cost = (_DUAL_TURNS * TURN_PASSES + _DUAL_SWEEPS) * size_of(graph)
        for _ in range(min(_DUAL_ROUNDS, 1 + int(limits.THINNING_WORK // cost))):
            for _ in range(_DUAL_TURNS):
                bound.improve(search.rng)
                packing.limit(NO_SITES, float(integrality.at_most(bound.total())))
                if search.proved:
                    return
            net = bound.net_weights
            chosen &= net > 0
            useful = np.flatnonzero(net > 0)
            part = induced(graph, useful)
            for better in anneal(part, net[useful], chosen[useful], _DUAL_SWEEPS, search.rng):
                chosen[useful] = better
            packing.fill(sites[chosen])

    def _each_round(self, action: Callable[["ReducedGraph", int], object]) -> Task[None]:
        def steps() -> Steps[None]:
            for index in count():
                if self._sub.search.proved or (reduced := self._reduced) is None:
                    return
                if index == self._rounds_begun and not self._begin_round(reduced):
                    return
                try:
                    if len(reduced.sites):
                        action(reduced, index)
                except Stop:  # unlike Ctrl-C, that comes only where the graph is consistent
                    reduced.report()
                    raise
                reduced.fix_solved()
                reduced.report()
                yield

        return Task(steps(), IN_ROTATION)

    def _begin_round(self, reduced: ReducedGraph) -> bool:
        """False once the rounds have stopped paying."""
        index = self._rounds_begun
        if reduced.value > self._value:
            self._value, self._last_gain = reduced.value, index
        stalled = index - self._last_gain >= _PATIENCE or self._work > limits.THINNING_WORK
        if index and not len(reduced.sites):
            return False
        if index and self._packing.binding:
            if stalled or index >= _ROUNDS_UNDER_RULES:
                return False
        elif stalled and not (self._prove and _is_provable(reduced)) and not self._runs_until_limit:
            return False
        passes = _FIRST_SWEEPS * 2**index + _turns(index) * TURN_PASSES
        self._work += passes * size_of(reduced.graph)
        self._rounds_begun += 1
        return True


def _turns(index: int) -> int:
    return min(_FIRST_TURNS * (index + 1), _MOST_TURNS)


def _is_provable(reduced: ReducedGraph) -> bool:
    return bool(reduced.sizes.max() <= _HOPELESS_SITES)


def _has_room(instance: Instance) -> bool:
    try:
        instance.distances.require_dense(copies=2)
    except TooLarge:
        return False
    return True
