"""Pyomo's rows as a matrix, read again only where they have changed.

Pyomo's expressions are immutable but for named ``Expression``s and mutable ``Param``s. So a run of
rows still stands if it holds the same expression objects, and no ``Param``.
"""

from collections.abc import Iterator, Sequence
from operator import attrgetter, is_
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.numeric_types import native_numeric_types as numbers
from pyomo.core import expr as nodes
from pyomo.core.base.var import ScalarVar, VarData
from pyomo.repn import generate_standard_repn
from scipy import sparse

from farflung.core.clock import heed_clock
from farflung.core.limits import Limit
from farflung.errors import InputError
from farflung.models.linear import Expression, Key, RowBlock, RowCollector, interval, name_of

# Rows that are kept, or read again, together.
CACHED_ROWS: Limit[int] = 2000

UNEVALUABLE = (ArithmeticError, TypeError, ValueError)  # such as a Param with no value
_SUMS, _VARIABLES = (nodes.LinearExpression, nodes.SumExpression), (VarData, ScalarVar)
_expression, _active = attrgetter("expr"), attrgetter("active")


class _NotPlain(Exception):
    """An expression has more than numbers, variables, sums and multiples."""


class _Run(NamedTuple):
    rows: RowBlock
    members: list[Any]
    active: list[bool]
    holders: list[Any]  # the members, and then the named expressions in them
    held: list[Any]  # the expression of each

    def stands_for(self, members: list[Any]) -> bool:
        return (
            len(members) == len(self.members)
            and all(map(is_, members, self.members))
            and list(map(_active, members)) == self.active
            and all(map(is_, map(_expression, self.holders), self.held))
        )


class PyomoRows:
    """The columns are ``variables``, in the order in which they were first met."""

    def __init__(self) -> None:
        self.variables: list[Any] = []
        self._column_of: dict[int, int] = {}
        self._runs: dict[tuple[str, int], _Run] = {}
        self._named: list[Any] = []
        self._sites: dict[int, int] = {}  # of each x, by its id
        self._products: list[tuple[float, int, int]] = []
        self._plain = True  # whether the rows in hand have had no Param

    def column(self, variable: Any) -> int:
        if (column := self._column_of.get(id(variable))) is None:
            self._column_of[id(variable)] = column = len(self.variables)
            self.variables.append(variable)
        return column

    def of_family(self, family: Any) -> Iterator[RowBlock]:
        """The active rows of a ``Constraint``."""
        # Its own iterators go through the index set, which takes longer than all the rest.
        name, members = family.name, list(family._data.values())
        for first in range(0, len(members), CACHED_ROWS):
            heed_clock()
            yield self._of_run(name, first, members[first : first + CACHED_ROWS])

    def of_objective(self, objective: Any, x: Sequence[Any]) -> tuple[RowBlock, Any]:
        """The row ``objective >= 0``, and apart from it any products of two of ``x``."""
        self._sites, self._products = {id(each): site for site, each in enumerate(x)}, []
        row = self._of_run(objective.name, -1, [objective])
        if not self._products:
            return row, None
        worth, *pairs = zip(*self._products, strict=True)
        if not np.isfinite(worth).all():
            raise InputError(f"objective {objective.name} has a product that is not finite")
        return row, sparse.coo_array((np.array(worth, float), pairs), (len(x), len(x)))

    def of_expression(self, expression: Any, kind: str, key: Key) -> RowBlock:
        """The row ``expression >= 0``."""
        rows = RowCollector()
        rows.add(key, self._linear(expression, kind, key), 0, np.inf)
        return rows.block(len(self.variables))

    def _of_run(self, name: str, first: int, members: list[Any]) -> RowBlock:
        if (known := self._runs.pop((name, first), None)) and known.stands_for(members):
            self._runs[name, first] = known
            return known.rows
        self._named, self._plain = [], True
        if first < 0:
            block = self.of_expression(members[0].expr, "objective", (name, None))
        else:
            block = self._of_constraints(name, members)
        if self._plain:
            holders = members + self._named
            held, active = list(map(_expression, holders)), list(map(_active, members))
            self._runs[name, first] = _Run(block, members, active, holders, held)
        return block

    def _of_constraints(self, name: str, members: Sequence[Any]) -> RowBlock:
        rows = RowCollector()
        for row in filter(_active, members):
            key = name, row._index
            if self._added_plainly(rows, key, row.expr):
                continue
            try:
                lower, body, upper = row.to_bounded_expression()
                if not (_is_plain_limit(lower) and _is_plain_limit(upper)):
                    self._plain, lower, upper = False, row.lb, row.ub
            except UNEVALUABLE as error:
                raise unevaluable(f"constraint {name_of(key)}", error) from None
            rows.add(key, self._linear(body, "constraint", key), *interval(lower, upper))
        return rows.block(len(self.variables))

    def _added_plainly(self, rows: RowCollector, key: Key, row: Any) -> bool:
        """A shortcut for ``a <= b`` and ``a + b <= number``, of which large models are made."""
        if type(row) is not nodes.InequalityExpression:
            return False
        left, right = row.args
        if type(left) is VarData is type(right):
            rows.add(key, ([self.column(left), self.column(right)], (1, -1), 0), -np.inf, 0)
            return True
        if type(left) is nodes.LinearExpression and type(right) is int and left.nargs() == 2:
            first, second = left.args
            if type(first) is VarData is type(second):
                columns = [self.column(first), self.column(second)]
                rows.add(key, (columns, (1, 1), 0), -np.inf, right)
                return True
        return False

    def _linear(self, expression: Any, kind: str, key: Key) -> Expression:
        columns, values = list[int](), list[float]()
        try:
            return columns, values, self._collect(expression, 1, columns, values)
        except (_NotPlain, RecursionError, ArithmeticError):
            self._plain = False
        try:
            form = generate_standard_repn(expression, quadratic=kind == "objective")
        except UNEVALUABLE as error:
            raise unevaluable(f"{kind} {name_of(key)}", error) from None
        factors = (id(each) for pair in form.quadratic_vars for each in pair)
        if form.nonlinear_expr is not None or not self._sites.keys() >= set(factors):
            raise InputError(
                f"{kind} {name_of(key)} is not linear; rewrite it with linear rows and variables "
                "of your own"
                + ", or with products of two x"
                * (kind == "objective" and bool(self._sites))
            )
        columns, values = list(map(self.column, form.linear_vars)), list(form.linear_coefs)
        for (first, second), worth in zip(form.quadratic_vars, form.quadratic_coefs, strict=True):
            if first is second:  # a binary is its own square
                columns.append(self.column(first))
                values.append(worth)
            else:
                self._products.append((worth, self._sites[id(first)], self._sites[id(second)]))
        return columns, values, form.constant

    def _collect(self, node: Any, factor: float, columns: list[int], values: list[float]) -> float:
        """Add the entries of ``factor * node``, and return its constant."""
        constant = 0.0
        for part in node.args if type(node) in _SUMS else (node,):
            kind, scale = type(part), factor
            if kind is nodes.MonomialTermExpression and type(part.args[0]) in numbers:
                scale, part = factor * part.args[0], part.args[1]
            if type(part) in _VARIABLES:
                columns.append(self.column(part))
                values.append(scale)
            elif kind in numbers:
                constant += factor * part
            else:
                scale, inner = self._multiple(part)
                constant += self._collect(inner, factor * scale, columns, values)
        return constant

    def _multiple(self, node: Any) -> tuple[float, Any]:
        """A node as a number times another."""
        if type(node) in _SUMS:
            return 1, node
        if type(node) is nodes.NegationExpression:
            return -1, node.args[0]
        if type(node) is nodes.ProductExpression:
            for number, other in (node.args, node.args[::-1]):
                if type(number) in numbers:
                    return number, other
        elif type(node) is nodes.DivisionExpression and type(node.args[1]) in numbers:
            return 1 / node.args[1], node.args[0]
        elif hasattr(node, "is_named_expression_type") and node.is_named_expression_type():
            self._named.append(node)
            return 1, node.expr
        raise _NotPlain


def _is_plain_limit(limit: Any) -> bool:
    return limit is None or (type(limit) in numbers and -np.inf < limit < np.inf)


def unevaluable(what: str, error: Exception) -> InputError:
    return InputError(f"{what} cannot be evaluated: {' '.join(str(error).split())}")
