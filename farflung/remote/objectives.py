"""Each objective: its subgraph, its sense, and its approximation algorithm with the factor."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from farflung.core.arrays import Ints, in_blocks
from farflung.core.checks import unknown_name
from farflung.core.clock import heed_clock
from farflung.core.instance import Instance
from farflung.errors import InputError
from farflung.heuristics.approximation.prefix import prefix, prefix_factors
from farflung.heuristics.construction import farthest_first
from farflung.remote.subgraphs import Cycle, Matching, Pseudoforest, Subgraph, Tree
from farflung.terms.spreads import ALIASES

_LISTING_WORK = 100  # array operations that take as long as listing one selection


def _best_star(instance: Instance, measure: np.ufunc) -> Ints:
    """The site and its ``p - 1`` nearest whose spokes have the least sum or maximum."""
    least = np.inf
    star = np.arange(instance.p)
    for rows in in_blocks(np.arange(instance.n), instance.n):
        heed_clock()
        block = instance.distances.block(rows)
        block[np.arange(len(rows)), rows] = np.inf
        tips = np.argpartition(block, instance.p - 2, axis=1)[:, : instance.p - 1]
        sizes = measure.reduce(np.take_along_axis(block, tips, axis=1), axis=1)
        best = sizes.argmin()
        if sizes[best] < least:
            least = sizes[best]
            star = np.append(tips[best], rows[best])
    return star


_ALGORITHMS: dict[str, Callable[[Instance], Ints]] = {
    "gmm": farthest_first,
    "prefix": prefix,
    "lightest-star": lambda instance: _best_star(instance, np.add),
    "narrowest-star": lambda instance: _best_star(instance, np.maximum),
}


@dataclass(frozen=True)
class Objective:
    name: str
    subgraph: Subgraph
    algorithm: str
    factor: Callable[[Instance], float | None]  # under the triangle inequality

    @property
    def sign(self) -> int:
        """Every objective maximises the lightest subgraph of ``sign`` times the distances."""
        return 1 if self.name.startswith("remote") else -1

    def approximate(self, instance: Instance) -> Ints:
        return _ALGORITHMS[self.algorithm](instance)

    def work(self, p: int) -> float:
        """Roughly, the array operations that listing and weighing one selection take."""
        return _LISTING_WORK + self.subgraph.work(p)

    def require_size(self, p: int) -> None:
        if isinstance(self.subgraph, Matching) and p % 2:
            raise InputError(f"{self.name} pairs sites off, so it needs an even number, not {p}")
        if isinstance(self.subgraph, Cycle) and p < 3:
            raise InputError(f"{self.name} needs at least 3 sites for a tour, not {p}")


_OBJECTIVES = {
    objective.name: objective
    for objective in (
        Objective("remote-tree", Tree(), "gmm", lambda _: 4.0),
        Objective("remote-cycle", Cycle(), "gmm", lambda _: 4.0),
        Objective(
            "remote-matching",
            Matching(),
            "prefix",
            lambda instance: prefix_factors(instance).get("remote-matching"),
        ),
        Objective("minmax-matching", Matching(), "lightest-star", lambda each: 2 - 2 / each.p),
        Objective("minmax-cycle", Cycle(), "lightest-star", lambda each: 2 - 2 / each.p),
        Objective("minmax-tree", Tree(), "narrowest-star", lambda each: 4 - 4 / each.p),
        Objective(
            "minmax-pseudoforest",
            Pseudoforest(),
            "narrowest-star",
            lambda each: 4 - 4 / (each.p + 1),
        ),
    )
}
OBJECTIVES = tuple(_OBJECTIVES)


def objective_named(name: str) -> Objective:
    key = str(name).strip().lower()
    if core := ALIASES.get(key):
        raise InputError(f"{key} is {core}: use farflung.solve(Problem(sites, p, {core!r}))")
    if key not in _OBJECTIVES:
        raise unknown_name("objective", name, OBJECTIVES)
    return _OBJECTIVES[key]
