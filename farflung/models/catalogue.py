"""The formulations by objective and name, and declaring one."""

from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo

from farflung.core.checks import unknown_name
from farflung.core.clock import Clock, Stop
from farflung.core.instance import Instance
from farflung.core.memory import require_memory
from farflung.core.spreads import spread_named
from farflung.core.status import StopReason
from farflung.models import maxminmin, maxminsum, maxsummin, maxsumsum
from farflung.models.base import Data, declare_choice
from farflung.models.linear import Lowered
from farflung.models.lower_pyomo import lower_pyomo, unlogged

CATALOGUE = {
    "maxminmin": maxminmin.FORMULATIONS,
    "maxsummin": maxsummin.FORMULATIONS,
    "maxminsum": maxminsum.FORMULATIONS,
    "maxsumsum": maxsumsum.FORMULATIONS,
}
_BYTES_PER_OBJECT, _LEAST_SECONDS_PER_OBJECT = 900, 3e-6


def formulations(objective: str) -> tuple[str, ...]:
    """The names of an objective's formulations, the default first."""
    return tuple(CATALOGUE[spread_named(str(objective))])


def formulation_named(spread: str, name: str | None) -> str:
    """Without a spread there is one formulation, ``linear``."""
    known = formulations(spread) if spread else ("linear",)
    key = known[0] if name is None else str(name).strip().lower()
    if key not in known:
        raise unknown_name(f"{spread} formulation".strip(), name, known)
    return key


def _objects(name: str, instance: Instance) -> float:
    return CATALOGUE[instance.objective][name].objects_per_pair * instance.n**2


def require_room(name: str, instance: Instance) -> None:
    require_memory(
        _BYTES_PER_OBJECT * _objects(name, instance),
        f"the {name} formulation on {instance.n:,} sites",
        "use solve(problem), with method='heuristic' if need be, or fewer candidates",
    )


def declare_term(m: pyo.ConcreteModel, name: str, data: Data) -> Any:
    """Add a formulation of the instance's spread to a block that has x. Returns its expression."""
    require_room(name, data.instance)
    with unlogged():
        return CATALOGUE[data.instance.objective][name].declare(m, data)


def lowered_core(name: str, instance: Instance, clock: Clock) -> Lowered:
    """A formulation as a matrix, built within the clock."""
    # Sets and variables are built in one go, so give up now if they cannot be done in time.
    if _objects(name, instance) * _LEAST_SECONDS_PER_OBJECT > clock.remaining:
        raise Stop(StopReason.TIME_LIMIT)
    m, data = _watched_model(clock.check), Data(instance, list(range(instance.n)), clock.check)
    declare_choice(m, data)
    m.dispersion = pyo.Objective(expr=declare_term(m, name, data), sense=pyo.maximize)
    return lower_pyomo(m, list(m.component_data_objects(pyo.Var)), clock.check)


def _watched_model(checkpoint: Callable[[], None]) -> pyo.ConcreteModel:
    """An empty model that calls ``checkpoint`` for each row, so that building can be cut short."""

    class Watched(pyo.ConcreteModel):  # type: ignore[misc]
        def Constraint(self, *index: Any) -> Any:
            def add(rule: Callable[..., Any]) -> None:
                def watched(*arguments: Any) -> Any:
                    checkpoint()
                    return rule(*arguments)

                self.add_component(rule.__name__, pyo.Constraint(*index, rule=watched))

            return add

    return Watched()
