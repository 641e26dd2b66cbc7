"""What a ``Model`` needs of Pyomo and of PuLP, and the Pyomo side of it."""

import math
from collections.abc import Callable
from typing import Any, Protocol, Self

import numpy as np
import pyomo.environ as pyo

from farflung.core.arrays import Floats
from farflung.models.base import Site, weighted_sum
from farflung.models.guard import DECOMPOSED, guard_pyomo
from farflung.models.linear import Lowered
from farflung.models.lower_pyomo import in_bulk, lower_pyomo
from farflung.models.pyomo_rows import PyomoRows

# Adds variables and rows to a block that has SITES and x, and returns their expression.
Declaration = Callable[[Any], Any]
Binaries = list[Any] | None  # one for each site, in place of x


class Layer(Protocol):
    name: str
    model: Any
    variables: list[Any]  # x, and then those of each declaration

    def lower(self, also: Any = None) -> Lowered:
        """The model as it stands, with ``variables`` first, and a last row ``also >= 0``."""

    def declare(self, name: str, declaration: Declaration, x: Binaries = None) -> Lowered:
        """Add a named part. Returns it alone, on x and its own columns."""

    def expression(self, coefficients: Floats, constant: float, x: Binaries = None) -> Any:
        """A sum over the first of ``variables``."""

    def guard(self, advice: str, variables: list[Any]) -> None:
        """Keep other solvers from the model, and other ``Model``s from a decomposition."""

    def load(self, variables: list[Any], values: list[float | None]) -> None: ...

    def copy(self) -> Self: ...


class PyomoLayer:
    name = "pyomo"

    def __init__(self, model: Any, x: dict[Site, Any], prefix: str = "") -> None:
        self.model, self.variables = model, list(x.values())
        self._sites, self._prefix = list(x), prefix
        self._reader = PyomoRows()

    def lower(self, also: Any = None) -> Lowered:
        return lower_pyomo(
            self.model, self.variables, also=also, reader=self._reader, sites=len(self._sites)
        )

    def lower_part(self, variables: list[Any], block: Any, expression: Any) -> Lowered:
        """A block's rows on ``variables``, with ``expression`` as the objective."""
        lowered = lower_pyomo(self.model, variables, part=(block, expression), reader=self._reader)
        return lowered._replace(variables=[])

    def declare(self, name: str, declaration: Declaration, x: Binaries = None) -> Lowered:
        x = x or self.variables[: len(self._sites)]
        name = self._prefix + name
        while hasattr(self.model, name):
            name += "_"
        self.model.add_component(name, block := pyo.Block())
        block.SITES, block.x = self._sites, dict(zip(self._sites, x, strict=True))
        try:
            with in_bulk():
                block.value = pyo.Expression(expr=declaration(block))
            added = list(block.component_data_objects(pyo.Var))
            lowered = self.lower_part(x + added, block, block.value)
        except BaseException:
            self.model.del_component(block)
            raise
        self.variables += added
        return lowered

    def expression(self, coefficients: Floats, constant: float, x: Binaries = None) -> Any:
        variables = [*(x or ()), *self.variables[len(x or ()) : len(coefficients)]]
        return weighted_sum(coefficients, variables) + constant

    def guard(self, advice: str, variables: list[Any]) -> None:
        guard_pyomo(self.model, advice)
        for variable in variables:
            setattr(variable.parent_component(), DECOMPOSED, True)

    def load(self, variables: list[Any], values: list[float | None]) -> None:
        for variable, value in zip(variables, values, strict=True):
            if variable.value != value and not variable.fixed:
                variable.set_value(value, skip_validation=True)

    def copy(self) -> Self:
        twin = type(self)(self.model.clone(), dict.fromkeys(self._sites), self._prefix)
        every = (each.model.component_data_objects(pyo.Var) for each in (self, twin))
        new_of = {id(old): new for old, new in zip(*every, strict=True)}
        twin.variables = [new_of[id(variable)] for variable in self.variables]
        return twin


def declared_alone(sites: list[Site], name: str, declaration: Declaration) -> Lowered:
    """A declaration as a matrix on x and its own columns, outside any model."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(pyo.Set(initialize=sites, dimen=1), domain=pyo.Binary)
    return PyomoLayer(m, dict(m.x.items())).declare(name, declaration)


def load_values(layer: Layer, variables: list[Any], values: Floats | None) -> None:
    """NaN, or no values at all, clear a variable."""
    numbers = np.full(len(variables), np.nan) if values is None else values + 0.0
    layer.load(variables, [None if math.isnan(number) else number for number in numbers.tolist()])
