"""The algorithms with a proved worst case, by name."""

from typing import NamedTuple

import numpy as np

from farflung.core.arrays import Ints
from farflung.core.checks import unknown_name
from farflung.core.instance import Instance
from farflung.core.term import Term
from farflung.heuristics.approximation.matching import matched_sites, matching_factors
from farflung.heuristics.approximation.prefix import prefix, prefix_factors
from farflung.heuristics.approximation.projection import axes_in, project, projection_factors
from farflung.heuristics.approximation.triangle import is_metric
from farflung.heuristics.construction import farthest_first
from farflung.terms.maxminmin import MAXMINMIN
from farflung.terms.maxsumsum import MAXSUMSUM

NAMES = ("gmm", "gma", "projection", "prefix", "matching")


class Approximation(NamedTuple):
    chosen: Ints
    guarantee: float | None  # optimum <= guarantee * value, for the instance's objective


def is_name(text: str) -> bool:
    """Whether ``text`` asks for one of these algorithms; ``"projection:8"`` sets the axes."""
    return text in NAMES or text.startswith("projection:")


def approximate(name: str, instance: Instance) -> Approximation:
    """Run one algorithm. It pays no heed to side rules, and then promises nothing."""
    if not is_name(name):
        raise unknown_name("approximation algorithm", name, NAMES)
    factors: dict[Term | str, float]
    if name == "gmm":
        chosen, factors = farthest_first(instance), {MAXMINMIN: 2.0}
    elif name == "gma":
        chosen, factors = farthest_first(instance, MAXSUMSUM), {MAXSUMSUM: 4.0}
    elif name == "prefix":
        chosen, factors = prefix(instance), prefix_factors(instance)
    elif name == "matching":
        chosen, factors = matched_sites(instance), matching_factors(instance.p)
    else:
        axes = axes_in(name)
        chosen, factors = project(instance, axes), projection_factors(instance, axes)
    proved = (
        instance.goal.only in factors
        and not instance.has_rules
        and not np.isfinite(instance.near_existing).any()
        and is_metric(instance)
    )
    return Approximation(chosen, factors[instance.goal.only or ""] if proved else None)
