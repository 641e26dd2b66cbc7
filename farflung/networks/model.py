"""An editable model that assigns each facility to a candidate point."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from farflung.core.arrays import Floats, Ints, in_blocks
from farflung.core.checks import checked_whole
from farflung.core.clock import Clock, attempt
from farflung.core.memory import require_memory
from farflung.core.search import Settings, SolverOptions
from farflung.core.status import Ending, StopReason, ending
from farflung.core.tolerances import HIGHS_DIGITS, NETWORK_FEASIBILITY, PROOF_TOLERANCE, ROUNDING
from farflung.errors import InputError
from farflung.networks.criterion import Criterion, criterion
from farflung.networks.network import Network, NodeValues, Placed
from farflung.networks.result import NetworkResult
from farflung.solvers.mip.options import check_solver
from farflung.solvers.mip.runner import Outcome, Runner, Tuning

if TYPE_CHECKING:
    from farflung.models.linear import LinearModel, Lowered

_BYTES_PER_TERM = 300.0
_DISTANCE_VARIABLES = ("reach", "apart", "least", "nearest")


def build(
    graph: Any,
    p: int,
    objective: str = "maximin",
    *,
    candidates: Iterable[Hashable] | None = None,
    alpha: NodeValues = None,
    beta: ArrayLike = 1.0,
    weight: str | None = "weight",
    distinct: bool = False,
) -> NetworkModel:
    """A Pyomo model of ``maximin``, ``maxisum`` or ``ting`` in which facilities may differ.

    ``candidates`` are nodes or Locations; by default, all nodes. A node's ``alpha`` is one number
    or ``p`` of them, and ``beta``, which weighs pairs of facilities, one number or ``p × p``.
    Facilities may share a candidate unless ``distinct`` is set.
    """
    network = Network(graph, weight)
    p = checked_whole(p, "p", at_least=1)
    if isinstance(candidates, Iterable) and not isinstance(candidates, str):
        candidates = list(candidates)
    places = network.nodes if candidates is None else candidates
    placed = network.placed(places, "candidates")
    _refuse_repeats(placed)
    count = len(placed.locations)
    if count < (needed := p if distinct else 1):
        raise InputError(f"there are {count} candidates, and at least {needed} are needed")
    terms = p * count * (count + 2 * p + (len(network.nodes) if alpha is not None else 0))
    what = f"a model of {p:,} facilities on {count:,} candidates"
    require_memory(_BYTES_PER_TERM * terms, what, "use fewer candidates")
    goal = criterion(network, objective, p, alpha, beta)
    return NetworkModel(network, goal, p, tuple(places), placed, distinct)


class NetworkModel:
    """Made by ``build``. Edit ``pyomo``, then ``solve``.

    ``x[j, candidate]`` is 1 when facility ``j`` (from 0) stands at that candidate. It is the
    variable ``pyomo.x[j, c]``, where ``c`` is the position in ``candidates``.
    """

    def __init__(
        self,
        network: Network,
        goal: Criterion,
        p: int,
        candidates: tuple[Hashable, ...],
        placed: Placed,
        distinct: bool,
    ) -> None:
        from farflung.networks.formulations import declare

        self._network = network
        self._goal = goal
        self._p = p
        self._placed = placed
        among, to_nodes = self._distances()
        lengths = np.append(among, to_nodes)
        self._longest = float(lengths.max())
        self._uneven = bool(lengths[lengths > 0].min(initial=np.inf) < HIGHS_DIGITS * self._longest)
        self.candidates = candidates
        self.pyomo: Any = declare(goal, p, among, to_nodes, distinct)
        self.x: Mapping[tuple[int, Hashable], Any] = {
            (j, place): self.pyomo.x[j, c] for j in range(p) for c, place in enumerate(candidates)
        }
        self._built_objective = self.pyomo.dispersion
        self._built_expression = self.pyomo.dispersion.expr

    def __repr__(self) -> str:
        size = f"{self._p} facilities, {len(self.candidates):,} candidates"
        return f"<NetworkModel: {self._goal.name}, {size}>"

    def solve(
        self,
        *,
        time_limit: float | None = None,
        gap: float = 0.0,
        seed: int = 0,
        threads: int | None = None,
        log: bool = False,
        highs_options: SolverOptions | None = None,
        solver: Any = None,
        solver_options: SolverOptions | None = None,
    ) -> NetworkResult:
        """Solve the model as it stands, and leave the solution in its variables."""
        clock = Clock(time_limit)
        settings = Settings(gap, seed, threads, None, log, highs_options, solver, solver_options)
        check_solver(settings)
        lowered: Lowered | None = None
        outcome = Outcome()

        def run() -> None:
            nonlocal lowered, outcome
            lowered = self._lowered()
            # HiGHS's presolve loses optima when one row holds distances of very different sizes.
            tuning = Tuning(presolve=not self._uneven, tolerance=NETWORK_FEASIBILITY)
            outcome = Runner(lowered.linear, clock, settings, tuning=tuning).run()
            outcome.raise_if_stopped()

        unproved = attempt(run, clock) or StopReason.NUMERICAL
        if outcome.state == "unbounded":
            raise InputError("the edited model is unbounded or infeasible; bound your variables")
        if lowered is None:
            return self._result(ending(None, np.inf, unproved), clock, settings)
        linear = lowered.linear
        sign = 1 if linear.maximize else -1
        bound = self._reliable_bound(lowered, outcome, sign)
        values = outcome.values
        if values is None or not _keeps_whole_rows(linear, values):
            return self._result(ending(None, bound, unproved, sign=sign), clock, settings)
        for variable, number in zip(lowered.variables, values.tolist(), strict=True):
            variable.set_value(number, skip_validation=True)
        chosen = self._chosen(values)
        value = self._goal.value(self._network.arrays, self._placed.points.take(chosen))
        noise = ROUNDING * float(np.abs(linear.cost) @ np.abs(values))
        # A row of the analyst's may hold the objective down.
        capped = value > bound * (1 + PROOF_TOLERANCE) + noise
        as_built = linear.maximize and self._has_built_objective and not capped
        reached = value if as_built else float(linear.cost @ values + linear.offset)
        return replace(
            self._result(
                ending(reached, bound, unproved, sign=sign, gap=gap, noise=noise), clock, settings
            ),
            value=value,
            model_objective=None if as_built else reached,
            facilities=tuple(self._placed.locations[c] for c in chosen),
        )

    def _distances(self) -> tuple[Floats, Floats]:
        cut, points, _ = self._network.arrays.subdivide(self._placed.points)
        columns = np.append(points, self._goal.weighted_nodes)
        d = np.vstack([cut.distances(part)[:, columns] for part in in_blocks(points, cut.n)])
        return d[:, : len(points)], d[:, len(points) :]

    @property
    def _has_built_objective(self) -> bool:
        objective = self._built_objective
        in_use = objective.active and objective.model() is self.pyomo
        return bool(in_use and objective.expr is self._built_expression)

    def _lowered(self) -> Lowered:
        from farflung.models.lower_pyomo import lower_pyomo

        lowered = lower_pyomo(self.pyomo, list(self.x.values()))
        is_distance = np.array([family in _DISTANCE_VARIABLES for family, _ in lowered.column_keys])
        rescale = is_distance & ~lowered.linear.integer
        return lowered._replace(linear=replace(lowered.linear, rescale=rescale))

    def _reliable_bound(self, lowered: Lowered, outcome: Outcome, sign: int) -> float:
        """HiGHS's bound where the numbers leave it enough digits, and else the variables' own."""
        linear = lowered.linear
        if outcome.state == "infeasible":
            return -sign * np.inf
        if outcome.bound is None:
            return _bound_by_columns(linear, sign)
        spans = np.where(linear.rescale, linear.upper - linear.lower, 1.0)
        sizes = np.abs(linear.cost) * np.where(np.isfinite(spans), spans, 1.0)
        largest = sizes.max()
        uneven = sizes[sizes > 0].min(initial=np.inf) < HIGHS_DIGITS * largest
        if linear.cost[linear.rescale].any() and self._uneven:
            uneven = True
            beta = self._goal.beta[np.isfinite(self._goal.beta)].max(initial=0)
            cost_of_least = np.abs(linear.cost[lowered.columns_of("least")]).sum()
            largest = max(largest, cost_of_least * beta * self._longest)
        # The terms that decide so small a value may be below HiGHS's tolerances.
        if uneven and abs(outcome.bound - linear.offset) < HIGHS_DIGITS * largest:
            return _bound_by_columns(linear, sign)
        return outcome.bound

    def _chosen(self, values: Floats) -> Ints:
        """The candidate of each facility."""
        x = values[: len(self.x)].reshape(self._p, -1)
        if len(astray := np.flatnonzero(((x != 0).sum(axis=1) != 1) | (x.max(axis=1) != 1))):
            raise InputError(
                f"facility {astray[0]} does not stand at exactly one candidate; keep x binary "
                "and the rows named placed active"
            )
        return np.asarray(x.argmax(axis=1))

    def _result(self, ended: Ending, clock: Clock, settings: Settings) -> NetworkResult:
        return NetworkResult(
            objective=self._goal.name,
            method="mip",
            solver=settings.solver_name,
            seconds=clock.elapsed,
            _network=self._network,
            **ended,
        )


def _keeps_whole_rows(linear: LinearModel, values: Floats) -> bool:
    """Whether the rows on integers alone still hold, now that those are rounded."""
    within_bounds = np.where(linear.integer, values, values.clip(linear.lower, linear.upper))
    return linear.admits(within_bounds, whole_rows_only=True)


def _bound_by_columns(linear: LinearModel, sign: int) -> float:
    """The objective with each variable at its better bound."""
    used = np.flatnonzero(linear.cost)
    best = np.where(sign * linear.cost > 0, linear.upper, linear.lower)
    return float(linear.cost[used] @ best[used] + linear.offset)


def _refuse_repeats(placed: Placed) -> None:
    seen = set()
    for place in placed.locations:
        if (point := place if place.node is None else place.node) in seen:
            raise InputError(f"candidates has the point {place} twice; name it once")
        seen.add(point)
