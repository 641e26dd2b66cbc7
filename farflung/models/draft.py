"""A model in its layer, with a record of all that Farflung declared in it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pyomo.environ as pyo

from farflung.core.goal import Goal
from farflung.core.instance import Instance
from farflung.core.rows import Rows
from farflung.core.term import Term
from farflung.errors import InputError
from farflung.models.base import (
    CARDINALITY,
    Data,
    Site,
    declare_choice,
    declare_rows,
    weighted_sum,
)
from farflung.models.catalogue import declare_term, formulation_named, require_room
from farflung.models.edits import Declared, Edits, Original, ProductsOf
from farflung.models.guard import ATTACHED
from farflung.models.layers import Layer, PyomoLayer, declared_alone
from farflung.models.linear import Key, LinearModel, Lowered
from farflung.models.separation import goal_model, spacing_rows, with_term


@dataclass(eq=False)
class Draft:
    layer: Layer
    sites: list[Site]
    original: Original

    @classmethod
    def built(
        cls,
        data: Data,
        spread: Term | None,
        formulation: str,
        cliques: Rows,
        fewest: int,
        layer: str,
        products_of: ProductsOf,
    ) -> Self:
        """A new model, with its first spread at the top level and each other term in a block."""
        instance = data.instance
        m = pyo.ConcreteModel(f"{spread.name if spread else 'selection'}_{formulation}")
        declare_choice(m, data)
        pyomo = PyomoLayer(m, dict(m.x.items()))
        draft = cls(pyomo, data.sites, _blank(instance, fewest, products_of))
        expressions: dict[Term, Any] = {}
        if spread:
            expressions[spread] = declare_term(m, spread, formulation, data)
            pyomo.variables = list(m.component_data_objects(pyo.Var))
            built = pyomo.lower_part(pyomo.variables, m, expressions[spread])
            draft._record(spread, formulation, built.without_family(CARDINALITY[0]), leads=True)
        for term in (term for term in instance.terms if term is not spread):
            expressions[term] = draft.expression(Goal.of(term))
        goal = instance.goal
        parts = [_times(weight, expressions[term]) for term, weight in goal.terms.items()]
        parts += [] if goal.sites is None else [weighted_sum(goal.sites, m.x.values())]
        m.dispersion = pyo.Objective(expr=sum(parts) + goal.constant, sense=pyo.maximize)
        rule_of = declare_rows(m, instance.rows, expressions)
        lowered_cliques = []
        for rows in cliques, *spacing_rows(instance):
            rule_of |= (named := declare_rows(m, rows, {}))
            linear = draft.original.separation.linear.with_rows(rows.matrix, -np.inf, 1.0)
            lowered_cliques.append(Lowered(linear, list(named), [], []))
        separation, *spaced = lowered_cliques
        draft.original = replace(
            draft.original, rule_of=rule_of, separation=separation, spaced=tuple(spaced)
        )
        if layer == "pulp":
            from farflung.models.pulp_layer import PulpLayer

            lowered, count = draft.layer.lower(), len(draft.layer.variables)
            draft.layer = PulpLayer.of(lowered, m.local_name, data.sites, count)
        draft._guard()
        return draft

    @classmethod
    def attached(cls, layer: Layer, data: Data, fewest: int, products_of: ProductsOf) -> Self:
        """The analyst's own model, which only gains rows for the least count and for kinds."""

        def enough(m: Any) -> Any:
            m.at_least = pyo.Constraint(expr=pyo.quicksum(m.x.values()) >= fewest)
            for rows in data.instance.rows, *spacing_rows(data.instance):
                declare_rows(m, rows, {})
            return 0

        layer.declare("count", enough)
        setattr(layer.model, ATTACHED, True)
        return cls(layer, data.sites, _blank(data.instance, fewest, products_of))

    def expression(self, goal: Goal, x: list[Any] | None = None, fewest: int = 0) -> Any:
        """A goal in the model's variables. Terms that it lacks so far are declared.

        On other binaries ``x`` all its terms are new, and ``fewest`` of those must be chosen.
        """
        n, constant = len(self.sites), goal.constant
        parts = [
            self._declare_on(x, term, fewest)
            if x
            else self.declared.get(term) or self._declare(term)
            for term in goal.terms
        ]
        coefficients = np.zeros(len(self.layer.variables))
        coefficients[:n] = 0 if goal.sites is None else goal.sites
        for declared, weight in zip(parts, goal.terms.values(), strict=True):
            coefficients[:n] += weight * declared.built.linear.cost[:n]
            coefficients[declared.columns] = weight * declared.built.linear.cost[n:]
            constant += weight * declared.built.linear.offset
        return self.layer.expression(coefficients, constant, x)

    @property
    def declared(self) -> dict[Term, Declared]:
        return {each.term: each for each in self.original.declared}

    def read(self, now: Lowered) -> Edits:
        """The edits, unless one of them cannot be honoured."""
        edits = self.original.compare(now)
        for term, edit in edits.unfolded.items():
            declared = self.declared[term]
            if not declared.leads and (not declared.complete or "wrong way" in edit):
                raise InputError(
                    f"{declared.name} cannot honour {edit}; use model.term whole, and bound a "
                    "variable of your own by it with an inequality"
                )
            if not declared.complete or (edits.new_count and not declared.any_count):
                able = [
                    repr(name)
                    for name, other in term.formulations.items()
                    if other.single_mip and (other.any_count or not edits.new_count)
                ]
                both = " together with another count" * declared.complete
                raise InputError(
                    f"{declared.name} cannot honour {edit}{both}; build with "
                    f"formulation={' or '.join(able)}"
                )
        return edits

    def as_single_mip(
        self, instance: Instance, column_keys: list[Key], usable: Sequence[Declared]
    ) -> Lowered:
        """For export: the goal and the rules, with a compact MIP for each term not ``usable``."""
        linear, row_keys = goal_model(instance), [*instance.rows.keys, CARDINALITY]
        given, data = {each.term: each.built for each in usable}, Data(instance, self.sites)
        for term in instance.terms:
            if (form := given.get(term)) is None:
                *_, name = term.formulations
                declaration = partial(declare_term, term=term, name=name, data=data)
                if matrix := term.formulations[name].matrix:
                    require_room(term, name, instance)
                    form = matrix(data, term.name)
                else:
                    form = declared_alone(self.sites, term.name, declaration)
            linear = with_term(linear, instance, term, form.linear)
            row_keys = row_keys + form.row_keys
            column_keys = column_keys + form.column_keys[instance.n :]
        if instance.goal.sign < 0:
            linear = replace(linear, cost=-linear.cost, offset=-linear.offset, maximize=False)
        return Lowered(linear, row_keys, column_keys, [])

    def _declare(self, term: Term) -> Declared:
        data, formulation = Data(self.original.instance, self.sites), formulation_named(term)
        declaration = partial(declare_term, term=term, name=formulation, data=data)
        self._record(term, formulation, self.layer.declare(term.name, declaration), leads=False)
        self._guard()
        return self.declared[term]

    def _declare_on(self, x: list[Any], term: Term, fewest: int) -> Declared:
        """The analyst's rows decide the count, so the formulation is one that holds for any."""
        *_, name = term.formulations
        instance = replace(self.original.instance, p=fewest, extra=len(x) - fewest)

        def declaration(m: Any) -> Any:
            m.at_least = pyo.Constraint(expr=pyo.quicksum(m.x.values()) >= fewest)
            return declare_term(m, term, name, Data(instance, self.sites))

        declared = self._placed(term, name, self.layer.declare(term.name, declaration, x), False)
        self.original = replace(self.original, elsewhere=(*self.original.elsewhere, declared))
        return declared

    def _placed(self, term: Term, formulation: str, built: Lowered, leads: bool) -> Declared:
        end = len(self.layer.variables)
        columns = np.arange(end - built.linear.width + len(self.sites), end)
        name, form = f"the {formulation} formulation", term.formulations[formulation]
        return Declared(term, name, built, columns, form, self.original.instance, leads)

    def _record(self, term: Term, formulation: str, built: Lowered, *, leads: bool) -> None:
        declared = self._placed(term, formulation, built, leads)
        self.original = replace(self.original, declared=(*self.original.declared, declared))

    def _guard(self) -> None:
        for declared in self.original.declared:
            if not declared.complete:
                single = ", or build with formulation='textbook'" * declared.leads
                self.layer.guard(
                    f"{declared.name} is a decomposition, which only Farflung can solve; use "
                    f"model.solve(), or model.write() for another solver{single}",
                    [self.layer.variables[column] for column in declared.columns],
                )


def _times(weight: float, expression: Any) -> Any:
    return expression if weight == 1 else weight * expression


def _blank(instance: Instance, fewest: int, products_of: ProductsOf) -> Original:
    x = LinearModel.of_columns(np.zeros(instance.n), np.ones(instance.n), integer=True)
    return Original(instance, fewest, Lowered(x, [], [], []), {}, products_of)
