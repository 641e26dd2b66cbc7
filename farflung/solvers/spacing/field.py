"""A maxminmin problem as the question whether so many sites fit at a distance."""

import numpy as np
from scipy import sparse

from farflung.core import limits
from farflung.core.arrays import Floats, Ints
from farflung.core.goal_bounds import around_spread
from farflung.core.instance import Instance
from farflung.core.subproblem import Subproblem


def has_many_choices(instance: Instance) -> bool:
    """Whether the goal is maxminmin alone, with too many sites to choose for quick probes."""
    if not (instance.goal.pure and instance.objective == "maxminmin"):
        return False
    return instance.p - int(instance.rows.forced[0].sum()) >= limits.SPACED_COUNT


def is_wide(instance: Instance) -> bool:
    """Whether the sparse graphs serve from the start, as tabu search's moves cost too much."""
    return instance.n >= limits.SPACED_SITES and has_many_choices(instance)


class Field:
    """The sites that are not required, with the required ones standing as existing sites.

    A selection is worth no more than its part in ``instance`` is, and that part obeys the rows.
    """

    def __init__(self, sub: Subproblem) -> None:
        self.sub = around_spread(sub, "maxminmin")
        self.clock = sub.clock
        self.rng = sub.search.rng
        whole = self.sub.instance
        self._required = np.flatnonzero(whole.rows.forced[0])
        self._free = np.flatnonzero(~whole.rows.forced[0])
        self.instance = whole.restricted(self._free, self._required)
        if len(self._required):  # maxminmin only falls as sites are added
            self.sub.tighten(whole.check(self._required, report=False).value)

    @property
    def incumbent(self) -> Ints:
        return np.flatnonzero(np.isin(self._free, self.sub.incumbent))

    def offer(self, chosen: Ints) -> bool:
        return self.sub.offer(np.append(self._required, self._free[chosen]))

    def spacing(self, threshold: float) -> float:
        """How far apart the sites of a selection must keep for it to reach ``threshold``."""
        return max(threshold, self.instance.separation)

    def rules(self, sites: Ints) -> tuple[sparse.csr_array, Floats]:
        """``matrix @ x <= limit`` on some sites, which every allowed selection of them obeys."""
        matrix, limit, _ = self.instance.rows.one_sided
        return matrix[:, sites], limit
