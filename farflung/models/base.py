"""What every formulation shares: the data by label, the choice of sites and the rules."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from farflung.core.arrays import Floats, Ints
from farflung.core.instance import Instance
from farflung.core.rows import Rows
from farflung.core.term import Term
from farflung.models.linear import Key, Lowered

Site = Hashable
CARDINALITY: Key = ("choose_p", None)


def index_of(label: Hashable) -> Site:
    """Pyomo would spread a tuple over several indices, so such a label is used as text."""
    return repr(label) if isinstance(label, tuple) else label


@dataclass(frozen=True, eq=False)
class Data:
    """An instance, indexed as the model is."""

    instance: Instance
    sites: list[Site]
    term: Any = None  # the one that is being declared, whose kind its formulation knows

    @property
    def p(self) -> int:
        return self.instance.p

    @cached_property
    def number(self) -> dict[Site, int]:
        return {site: number for number, site in enumerate(self.sites)}

    def by_site(self, values: Any) -> dict[Site, Any]:
        """An array's entries, or a matrix's rows, by site."""
        return dict(zip(self.sites, values.tolist() if values.ndim == 1 else values, strict=True))

    def by_pair(self, matrix: Floats) -> Callable[[Site, Site], float]:
        number = self.number
        return lambda i, j: matrix.item(number[i], number[j])

    def pairs(self, keep: Any) -> list[tuple[Site, Site]]:
        """The pairs at which the matrix ``keep`` is true."""
        return [(self.sites[i], self.sites[j]) for i, j in np.argwhere(keep).tolist()]

    @cached_property
    def apart(self) -> Floats:
        """The distances, one row a site, without the diagonal."""
        n = self.instance.n
        return self.instance.matrix[~np.eye(n, dtype=bool)].reshape(n, n - 1)


class Formulation(NamedTuple):
    declare: Callable[[pyo.ConcreteModel, Data], Any]  # returns the term's expression
    single_mip: bool = True  # False for a decomposition, whose solve adds the rest of the rows
    any_count: bool = False  # whether it stays right when the cardinality row is changed
    objects_per_pair: float = 0  # Pyomo objects for each entry of the matrix, to foresee memory
    on_demand: bool = False  # whether that matrix is from the term's demand points to the sites
    # Shortcuts for a large one: its variables' values for a selection, which spares a solve,
    values: Callable[[Instance, Ints], Floats] | None = None
    # and the same model as a matrix, which spares an export the Pyomo objects.
    matrix: Callable[[Data, str], Lowered] | None = None


Formulations = Mapping[str, Formulation]


def weighted_sum(coefficients: Floats, variables: Iterable[Any]) -> Any:
    """``Σ coefficient · variable``, built in one step."""
    terms = zip(coefficients.tolist(), variables, strict=True)
    return LinearExpression([MonomialTermExpression(term) for term in terms if term[0]])


def declare_choice(m: pyo.ConcreteModel, data: Data) -> None:
    """Binary x with Σ x = p, or with that sum in a range."""
    m.SITES = pyo.Set(initialize=data.sites, dimen=1)
    m.x = pyo.Var(m.SITES, domain=pyo.Binary)
    count, most = pyo.quicksum(m.x.values()), data.instance.most
    m.choose_p = pyo.Constraint(expr=count == data.p if most == data.p else (data.p, count, most))


def declare_rows(m: pyo.ConcreteModel, rows: Rows, terms: Mapping[Term, Any]) -> dict[Key, str]:
    """Add one constraint for each family of rows. Returns the rule behind each new row."""
    x, matrix, rule_of = list(m.x.values()), rows.matrix, dict[Key, str]()
    families: dict[str, dict[Site, int]] = {}
    for row, (family, name) in enumerate(rows.keys):
        families.setdefault(family, {})[index_of(name)] = row

    def limits(row: int) -> tuple[float | None, Any, float | None]:
        entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
        body = weighted_sum(matrix.data[entries], (x[j] for j in matrix.indices[entries]))
        for term, column in rows.terms.items():
            body = body + float(column[row]) * terms[term] if column[row] else body
        lower, upper = float(rows.lower[row]), float(rows.upper[row])
        return lower if lower > -np.inf else None, body, upper if upper < np.inf else None

    for family, members in families.items():
        while hasattr(m, family):
            family += "_rule"
        rule = {name: limits(row) for name, row in members.items()}
        m.add_component(family, pyo.Constraint(list(members), rule=rule))
        rule_of |= {(family, name): rows.rules[row] for name, row in members.items()}
    return rule_of
