"""Finding a term's formulation by name, and declaring it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from farflung.core.checks import unknown_name
from farflung.core.clock import Clock, Stop, heed_clock
from farflung.core.instance import Instance
from farflung.core.memory import require_memory
from farflung.core.status import StopReason
from farflung.core.term import Term
from farflung.models.base import Data, Formulation, declare_choice
from farflung.models.linear import Lowered
from farflung.models.lower_pyomo import in_bulk, lower_pyomo

_BYTES_PER_OBJECT, _LEAST_SECONDS_PER_OBJECT = 900, 3e-6


def formulation_named(term: Term | None, name: str | None = None) -> str:
    """The default for None. Without a term there is one formulation, ``linear``."""
    known = tuple(term.formulations) if term else ("linear",)
    key = known[0] if name is None else str(name).strip().lower()
    if key not in known:
        raise unknown_name(f"{term.name} formulation" if term else "formulation", name, known)
    return key


def _objects(term: Any, name: str, instance: Instance) -> float:
    form: Formulation = term.formulations[name]
    return form.objects_per_pair * instance.n * (len(term.points) if form.on_demand else instance.n)


def require_room(term: Term, name: str, instance: Instance) -> None:
    require_memory(
        _BYTES_PER_OBJECT * _objects(term, name, instance),
        f"the {name} formulation on {instance.n:,} sites",
        "use solve(problem), with method='heuristic' if need be, or fewer candidates",
    )


def declare_term(m: pyo.ConcreteModel, term: Term, name: str, data: Data) -> Any:
    """Add one of a term's formulations to a block that has x. Returns its expression."""
    require_room(term, name, data.instance)
    term.validate(data.instance)
    with in_bulk():
        return term.formulations[name].declare(m, replace(data, term=term))


def lowered_term(term: Term, name: str, instance: Instance, clock: Clock) -> Lowered:
    """A formulation as a matrix, built within the clock."""
    # Sets and variables are built in one go, so give up now if they cannot be done in time.
    if _objects(term, name, instance) * _LEAST_SECONDS_PER_OBJECT > clock.remaining:
        raise Stop(StopReason.TIME_LIMIT)
    m, data = _Interruptible(), Data(instance, list(range(instance.n)))
    declare_choice(m, data)
    m.dispersion = pyo.Objective(expr=declare_term(m, term, name, data), sense=pyo.maximize)
    return lower_pyomo(m, list(m.component_data_objects(pyo.Var)))


class _Interruptible(pyo.ConcreteModel):  # type: ignore[misc]
    """A model that checks the clock at each row, so that building can be cut short."""

    def Constraint(self, *index: Any) -> Any:
        def add(rule: Callable[..., Any]) -> None:
            def watched(*arguments: Any) -> Any:
                heed_clock()
                return rule(*arguments)

            self.add_component(rule.__name__, pyo.Constraint(*index, rule=watched))

        return add
