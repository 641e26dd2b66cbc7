"""A spread of some of the sites, on distances of its own."""

from typing import Any

import pyomo.environ as pyo

from farflung.models.base import Data, Formulation


def textbook(m: pyo.ConcreteModel, data: Data) -> Any:
    """The spread's own textbook model, in a block that holds only the members."""
    instance, spread = data.instance, data.term.spread
    if (view := data.term.view(instance.positions, 0, instance.n)) is None:
        m.enough = pyo.Constraint(expr=pyo.quicksum(m.x.values()) <= 0)
        return 0
    members = [data.sites[site] for site in instance.locate(view.positions)]
    m.members = block = pyo.Block()
    block.SITES, block.x = members, {site: m.x[site] for site in members}
    m.enough = pyo.Constraint(expr=pyo.quicksum(block.x.values()) >= view.p)
    return spread.formulations["textbook"].declare(block, Data(view, members, term=spread))


def clique(m: pyo.ConcreteModel, data: Data) -> Any:
    """A decomposition. For each distance that it tries, the solve adds conflicts to a copy."""
    m.separation = pyo.Var(domain=pyo.Reals)
    return m.separation


FORMULATIONS = {"textbook": Formulation(textbook, any_count=True, objects_per_pair=2)}
BOTTLENECK = {"clique": Formulation(clique, single_mip=False, any_count=True), **FORMULATIONS}
