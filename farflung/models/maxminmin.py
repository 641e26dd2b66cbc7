"""maxminmin: the least distance from a chosen site to another or to an existing one."""

from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from farflung.models.base import Data, Formulation, Site, weighted_sum
from farflung.models.linear import LinearModel, Lowered


def textbook(m: pyo.ConcreteModel, data: Data) -> Any:
    """Erkut and Neuman's model: z <= d[i, j] + M (2 - x[i] - x[j])."""
    shorter, existing = data.instance.shorter, data.instance.near_existing
    least, most = _range(data)
    d, e = data.by_pair(shorter), data.by_site(existing)
    m.PAIRS = pyo.Set(initialize=data.pairs(np.triu(shorter < most, 1)), dimen=2)
    m.separation = pyo.Var(domain=pyo.Reals, bounds=(least, most))

    @m.Constraint(m.PAIRS)
    def closest_pair(m: Any, i: Site, j: Site) -> Any:
        return m.separation <= d(i, j) + (most - d(i, j)) * (2 - m.x[i] - m.x[j])

    @m.Constraint([i for i in m.SITES if e[i] < most])
    def closest_existing(m: Any, i: Site) -> Any:
        return m.separation <= e[i] + (most - e[i]) * (1 - m.x[i])

    return m.separation


def _range(data: Data) -> tuple[float, float]:
    existing = data.instance.near_existing
    distances = np.concatenate([data.apart.ravel(), existing[np.isfinite(existing)]])
    return float(distances.min()), float(distances.max())


def _textbook_matrix(data: Data, block: str) -> Lowered:
    """``textbook`` as it would be lowered from a block of this name."""
    instance, n, (least, most) = data.instance, data.instance.n, _range(data)
    pairs = np.argwhere(np.triu(instance.shorter < most, 1))
    singles = np.argwhere(instance.near_existing < most)
    lower, upper = np.append(np.zeros(n), least), np.append(np.ones(n), most)
    linear = LinearModel.of_columns(lower, upper, integer=np.arange(n + 1) < n)
    for sites, distances in ((pairs, instance.shorter), (singles, instance.near_existing)):
        d, (count, size) = distances[tuple(sites.T)], sites.shape
        values = np.column_stack([*[most - d] * size, np.ones(count)]).ravel()
        columns = np.column_stack([sites, np.full(count, n)]).ravel()
        rows = sparse.csr_array(
            (values, columns, (size + 1) * np.arange(count + 1)), (count, n + 1)
        )
        linear = linear.with_rows(rows, -np.inf, d + size * (most - d))
    labels = np.fromiter(data.sites, dtype=object)
    row_keys = [
        *zip(repeat(f"{block}.closest_pair"), zip(*labels[pairs.T].tolist(), strict=True)),
        *zip(repeat(f"{block}.closest_existing"), labels[singles[:, 0]]),
    ]
    column_keys = [*zip(repeat("x"), data.sites), (f"{block}.separation", None)]
    return Lowered(replace(linear, cost=np.append(np.zeros(n), 1.0)), row_keys, column_keys, [])


def levels(m: pyo.ConcreteModel, data: Data) -> Any:
    """Sayah and Irnich's model: reaches[k] = 1 says that the k-th distinct distance is kept."""
    shorter, existing = data.instance.shorter, data.instance.near_existing
    above_diagonal = np.triu(np.ones_like(shorter, dtype=bool), 1)
    distances = np.unique(np.concatenate([shorter[above_diagonal], existing[existing < np.inf]]))
    # One level is always kept, by which the expression is recognised under another count.
    most = max(data.term.potential_bound(data.instance), distances[:2].max())
    distances = np.unique(np.minimum(distances, most))
    next_level = {distance: k + 1 for k, distance in enumerate(distances.tolist())}
    d, e = data.by_pair(shorter), data.by_site(existing)
    m.LEVELS = pyo.Set(initialize=range(1, len(distances)))
    m.PAIRS = pyo.Set(initialize=data.pairs(above_diagonal & (shorter < most)), dimen=2)
    m.reaches = pyo.Var(m.LEVELS, domain=pyo.Binary)

    @m.Constraint(range(2, len(distances)))
    def in_order(m: Any, k: int) -> Any:
        return m.reaches[k] <= m.reaches[k - 1]

    @m.Constraint(m.PAIRS)
    def closest_pair(m: Any, i: Site, j: Site) -> Any:
        return m.x[i] + m.x[j] + m.reaches[next_level[d(i, j)]] <= 2

    @m.Constraint([i for i in m.SITES if e[i] < most])
    def closest_existing(m: Any, i: Site) -> Any:
        return m.x[i] + m.reaches[next_level[e[i]]] <= 1

    increase = weighted_sum(np.diff(distances), m.reaches.values())
    m.separation = pyo.Expression(expr=float(distances[0]) + increase)
    return m.separation


def clique(m: pyo.ConcreteModel, data: Data) -> Any:
    """The clique decomposition. For each separation that it tries, the solve adds to a copy

    Σ x[i] <= 1 over each clique of sites that are closer together than that.
    """
    most = data.term.bound(data.instance)
    m.separation = pyo.Var(domain=pyo.Reals, bounds=(None, most if most < np.inf else None))
    return m.separation


FORMULATIONS = {
    "clique": Formulation(clique, single_mip=False),
    "levels": Formulation(levels, objects_per_pair=1.5),
    "textbook": Formulation(textbook, any_count=True, objects_per_pair=1, matrix=_textbook_matrix),
}
