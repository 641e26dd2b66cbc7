"""maxminmin with many sites to choose: when sparse graphs serve, and the instance they work on."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from farflung.core import limits
from farflung.core.arrays import Floats, Ints
from farflung.core.component import Acceptance, Steps, only_if
from farflung.core.instance import Instance
from farflung.core.limits import Limit
from farflung.core.subproblem import Subproblem
from farflung.solvers.aspiration import ASPIRATION
from farflung.solvers.maxminmin.decision import graph_fits
from farflung.solvers.scheduler import EAGER, Task
from farflung.terms.maxminmin import MAXMINMIN

# Units of work after which a proof on few candidates gets sparse graphs, which are slow to compile.
SPARSE_AFTER: Limit[float] = 1.5e9
# Sites to choose below which the descending threshold search lowers the bound sooner than an LP.
ASPIRATION_COUNT: Limit[int] = 150
_PATIENCE_PER_SITE, _MOST_PATIENT_SITES = 1e5, 40_000


def _left_to_choose(instance: Instance) -> int:
    return instance.p - int(instance.rows.forced[0].sum())


def has_many_choices(instance: Instance) -> Acceptance:
    """Whether the goal is maxminmin alone, with too many sites to choose for quick probes."""
    return only_if(instance.goal.only is MAXMINMIN, "the goal is not maxminmin alone") and only_if(
        _left_to_choose(instance) >= limits.SPARSE_COUNT, "few sites are to be chosen"
    )


def is_large(instance: Instance) -> bool:
    """Whether the sparse graphs serve from the start, as tabu search's moves cost too much."""
    return instance.n >= limits.SPARSE_SITES and bool(has_many_choices(instance))


def suits_aspiration(instance: Instance) -> bool:
    """Whether the threshold search's own descent lowers the bound sooner than the clique LP."""
    if not has_many_choices(instance) or _left_to_choose(instance) >= ASPIRATION_COUNT:
        return False
    part = _without_required(instance)
    # Rows keep dominance from shrinking a large graph, so its probes are slow.
    lean = part.n <= limits.DENSE_SITES or not len(part.rows)
    return lean and graph_fits(part) and bool(ASPIRATION.accepts())


def sparse_task(sub: Subproblem, steps: Callable[["Residual"], Steps[None]]) -> Task[None]:
    """Such steps go by shares of the incumbent's value, so they wait until that is positive."""

    def when_ready() -> Steps[None]:
        while not sub.cutoff > sub.instance.goal.constant:
            yield
        yield from steps(Residual(sub))

    patience = limits.FIRST_TURN + _PATIENCE_PER_SITE * min(sub.instance.n, _MOST_PATIENT_SITES)
    return Task(when_ready(), EAGER, 0.0 if is_large(sub.instance) else SPARSE_AFTER, patience)


def _without_required(instance: Instance) -> Instance:
    required = instance.rows.forced[0]
    return instance.restricted(np.flatnonzero(~required), np.flatnonzero(required))


class Residual:
    """The sites that are not required, with the required ones standing as existing sites.

    A selection is worth no more than its part in ``instance`` is, and that part obeys the rows.
    """

    def __init__(self, sub: Subproblem) -> None:
        self.sub = sub.focused_on(MAXMINMIN)
        self.clock = sub.clock
        self.rng = sub.search.rng
        whole = self.sub.instance
        self._required = np.flatnonzero(whole.rows.forced[0])
        self._free = np.flatnonzero(~whole.rows.forced[0])
        self.instance = _without_required(whole)
        if len(self._required):  # maxminmin only falls as sites are added
            self.sub.tighten(whole.check(self._required).value)

    @property
    def incumbent(self) -> Ints:
        return np.flatnonzero(np.isin(self._free, self.sub.incumbent))

    def offer(self, chosen: Ints) -> bool:
        return self.sub.offer(np.append(self._required, self._free[chosen]))

    def spacing(self, threshold: float) -> float:
        """How far apart the sites of a selection must keep for it to reach ``threshold``."""
        return max(threshold, self.instance.conflicts.separation)

    def rules(self, sites: Ints) -> tuple[sparse.csr_array, Floats]:
        """``matrix @ x <= limit`` on some sites, which every allowed selection of them obeys."""
        matrix, limit, _ = self.instance.rows.one_sided
        return matrix[:, sites], limit
