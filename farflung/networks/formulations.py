"""Tamir's models (1.1) and (1.2) and Ting's (4.2), over candidate points, in plain Pyomo."""

# Pyomo's @m.Constraint has no annotations.
# mypy: allow-untyped-decorators

from itertools import combinations
from typing import Any

import numpy as np
import pyomo.environ as pyo

from farflung.core.arrays import Floats
from farflung.networks.criterion import Criterion


def declare(goal: Criterion, p: int, among: Floats, to_nodes: Floats, distinct: bool) -> Any:
    """``among`` is candidates × candidates, and ``to_nodes`` candidates × weighted nodes."""
    m = pyo.ConcreteModel(goal.name)
    _placement(m, p, among)
    if distinct:

        @m.Constraint(m.CANDIDATES)
        def one_at_most(m: Any, c: int) -> Any:
            return sum(m.x[j, c] for j in m.FACILITIES) <= 1

    alpha = np.broadcast_to(goal.alpha[goal.weighted_nodes], (to_nodes.shape[1], p))
    beta = np.broadcast_to(goal.beta, (p, p))
    if goal.name == "maximin":
        _maximin(m, alpha, np.minimum(beta, beta.T), to_nodes, float(among.max()))
        return m
    among_facilities = sum(float(beta[j, k] + beta[k, j]) * m.apart[j, k] for j, k in m.PAIRS)
    from_nodes = (_maxisum if goal.name == "maxisum" else _ting)(m, alpha, to_nodes)
    m.dispersion = pyo.Objective(expr=from_nodes + among_facilities, sense=pyo.maximize)
    return m


def _at(m: Any, j: int, values: Floats) -> Any:
    """The entry of ``values`` for the candidate where facility ``j`` stands."""
    return pyo.quicksum(value * m.x[j, c] for c, value in enumerate(values.tolist()))


def _placement(m: Any, p: int, among: Floats) -> None:
    """apart[j, k] <= reach[j, c] + reach[k, c], where reach[j, c] = d(facility j, c).

    That is the triangle inequality through ``c``. It is tight where either facility stands, so no
    big M is needed.
    """
    m.FACILITIES = pyo.RangeSet(0, p - 1)
    m.CANDIDATES = pyo.RangeSet(0, len(among) - 1)
    m.PAIRS = pyo.Set(initialize=list(combinations(range(p), 2)), dimen=2)
    m.x = pyo.Var(m.FACILITIES, m.CANDIDATES, domain=pyo.Binary)
    m.reach = pyo.Var(m.FACILITIES, m.CANDIDATES, bounds=(0, float(among.max())))
    m.apart = pyo.Var(m.PAIRS, bounds=(0, float(among.max())))

    @m.Constraint(m.FACILITIES)
    def placed(m: Any, j: int) -> Any:
        return sum(m.x[j, c] for c in m.CANDIDATES) == 1

    @m.Constraint(m.FACILITIES, m.CANDIDATES)
    def distance(m: Any, j: int, c: int) -> Any:
        return m.reach[j, c] == _at(m, j, among[c])

    @m.Constraint(m.PAIRS, m.CANDIDATES)
    def triangle(m: Any, j: int, k: int, c: int) -> Any:
        return m.apart[j, k] <= m.reach[j, c] + m.reach[k, c]


def _maximin(m: Any, alpha: Floats, beta: Floats, to_nodes: Floats, diameter: float) -> None:
    """least <= alpha[i, j] d(node i, facility j) and least <= beta[j, k] apart[j, k]."""
    clear = np.empty((alpha.shape[1], len(to_nodes)))
    for j, weights in enumerate(alpha.T):
        counted = np.isfinite(weights)
        clear[j] = (to_nodes[:, counted] * weights[counted]).min(axis=1, initial=np.inf)
    pairs = [pair for pair in m.PAIRS if np.isfinite(beta[pair])]
    upper = float(min([clear.max(axis=1).min(), *(beta[pair] * diameter for pair in pairs)]))
    m.least = pyo.Var(bounds=(0, upper))

    @m.Constraint(m.FACILITIES)
    def clear_of_nodes(m: Any, j: int) -> Any:
        return m.least <= _at(m, j, np.minimum(clear[j], upper))

    @m.Constraint(m.PAIRS)
    def clear_of_facilities(m: Any, j: int, k: int) -> Any:
        if np.isinf(beta[j, k]):
            return pyo.Constraint.Skip
        return m.least <= float(beta[j, k]) * m.apart[j, k]

    m.dispersion = pyo.Objective(expr=m.least, sense=pyo.maximize)


def _maxisum(m: Any, alpha: Floats, to_nodes: Floats) -> Any:
    """The sum of alpha[i, j] d(node i, facility j)."""
    return sum(_at(m, j, to_nodes @ alpha[:, j]) for j in m.FACILITIES)


def _ting(m: Any, alpha: Floats, to_nodes: Floats) -> Any:
    """The sum of alpha[i] nearest[i], where nearest[i] <= d(node i, facility j)."""
    m.NODES = pyo.Set(initialize=range(len(alpha)))
    m.nearest = pyo.Var(m.NODES, bounds=(0, float(to_nodes.max(initial=0))))

    @m.Constraint(m.NODES, m.FACILITIES)
    def nearest_facility(m: Any, i: int, j: int) -> Any:
        return m.nearest[i] <= _at(m, j, to_nodes[:, i])

    return sum(float(alpha[i, 0]) * m.nearest[i] for i in m.NODES)
