"""An editable model that assigns each facility to a candidate point."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from farflung.core.arrays import Floats, in_blocks
from farflung.core.checks import checked_whole
from farflung.core.clock import Clock, Stop
from farflung.core.memory import require_memory
from farflung.core.search import Settings
from farflung.core.status import Status, StopReason
from farflung.core.tolerances import PROOF_TOLERANCE
from farflung.errors import InputError
from farflung.networks.criterion import Criterion, criterion
from farflung.networks.network import Network, NodeValues, Placed
from farflung.networks.result import NetworkResult
from farflung.networks.wires import Spots
from farflung.solvers.highs.run import Outcome, Runner

if TYPE_CHECKING:
    from farflung.models.linear import LinearModel

_BYTES_PER_TERM = 300.0
_DISTANCE_VARIABLES = ("reach", "apart", "least", "nearest")
_TUNING = {"mip_feasibility_tolerance": 1e-8}  # a near-binary x would stretch the distances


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
    network, p = Network(graph, weight), checked_whole(p, "p", at_least=1)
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

        self._network, self._goal, self._p, self._placed = network, goal, p, placed
        among, to_nodes = self._distances()
        self.candidates = candidates
        self.pyomo: Any = declare(goal, p, among, to_nodes, distinct)
        self.x: Mapping[tuple[int, Hashable], Any] = {
            (j, place): self.pyomo.x[j, c] for j in range(p) for c, place in enumerate(candidates)
        }
        self._built_objective = self.pyomo.dispersion, self.pyomo.dispersion.expr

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
        highs_options: Mapping[str, bool | int | float | str] | None = None,
    ) -> NetworkResult:
        """Solve the model as it stands with HiGHS, and leave the solution in its variables."""
        from farflung.models.lower_pyomo import lower_pyomo

        clock = Clock(time_limit)
        settings = Settings(gap, seed, threads, log=log, highs_options=highs_options)
        try:
            lowered = lower_pyomo(self.pyomo, list(self.x.values()), clock.check)
        except Stop as stop:
            return self._unsolved(Outcome(stop_reason=stop.reason), clock)
        except KeyboardInterrupt:
            return self._unsolved(Outcome(stop_reason=StopReason.INTERRUPTED), clock)
        rescale = np.array([family in _DISTANCE_VARIABLES for family, _ in lowered.column_keys])
        linear = replace(lowered.linear, rescale=rescale & ~lowered.linear.integer)
        outcome = Runner(linear, clock, settings, tuning=_TUNING).run()
        if outcome.state == "unbounded":
            raise InputError("the edited model is unbounded or infeasible; bound your variables")
        if outcome.values is None:
            return self._unsolved(outcome, clock)
        for variable, value in zip(lowered.variables, outcome.values.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)
        return self._solved(linear, outcome, outcome.values, gap, clock)

    def _distances(self) -> tuple[Floats, Floats]:
        cut, points, _ = self._network.wires.split(self._placed.spots)
        columns = np.append(points, self._goal.weighted_nodes)
        d = np.vstack([cut.distances(part)[:, columns] for part in in_blocks(points, cut.n)])
        return d[:, : len(points)], d[:, len(points) :]

    def _unsolved(self, outcome: Outcome, clock: Clock) -> NetworkResult:
        return NetworkResult(
            objective=self._goal.name,
            status=Status.INFEASIBLE if outcome.state == "infeasible" else Status.UNKNOWN,
            stop_reason=outcome.stop_reason or StopReason.PROVED,
            method="mip",
            seconds=clock.elapsed,
            bound=outcome.bound,
            _network=self._network,
        )

    def _solved(
        self, linear: LinearModel, outcome: Outcome, values: Floats, gap: float, clock: Clock
    ) -> NetworkResult:
        x = values[: len(self.x)].reshape(self._p, -1)
        if len(astray := np.flatnonzero(((x != 0).sum(axis=1) != 1) | (x.max(axis=1) != 1))):
            raise InputError(
                f"facility {astray[0]} does not stand at exactly one candidate; keep x binary "
                "and the rows named placed active"
            )
        chosen = x.argmax(axis=1)
        spots = Spots(*(column[chosen] for column in self._placed.spots))
        value = self._goal.value(self._network.wires, spots)
        objective, expression = self._built_objective
        bound, noise = outcome.bound, 1e-12 * float(np.abs(linear.cost) @ np.abs(values))
        as_built = objective.active and objective.expr is expression and linear.maximize
        if as_built and bound is not None:  # a row of the analyst's may hold the objective down
            as_built = (
                objective.model() is self.pyomo and value <= bound * (1 + PROOF_TOLERANCE) + noise
            )
        reached = value if as_built else float(linear.cost @ values + linear.offset)
        missed = np.inf if bound is None else abs(bound - reached) - noise
        if missed <= PROOF_TOLERANCE * abs(reached):
            reason, bound = StopReason.PROVED, reached
        elif missed <= gap * abs(reached):
            reason = StopReason.GAP
        else:
            reason = outcome.stop_reason or StopReason.NUMERICAL
        proved = reason in (StopReason.PROVED, StopReason.GAP)
        return replace(
            self._unsolved(outcome, clock),
            status=Status.OPTIMAL if proved else Status.FEASIBLE,
            stop_reason=reason,
            value=value,
            bound=bound,
            model_objective=None if as_built else reached,
            facilities=tuple(self._placed.locations[c] for c in chosen),
        )


def _refuse_repeats(placed: Placed) -> None:
    seen = set()
    for place in placed.locations:
        if (point := place if place.node is None else place.node) in seen:
            raise InputError(f"candidates has the point {place} twice; name it once")
        seen.add(point)
