"""A model with each decomposition replaced by a complete MIP, for export."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from farflung.core.instance import Instance
from farflung.core.term import Term
from farflung.models.base import CARDINALITY, Data, Site
from farflung.models.catalogue import declare_term
from farflung.models.edits import Declared
from farflung.models.layers import declared_alone
from farflung.models.linear import Key, Lowered
from farflung.models.separation import goal_model, with_term


def _complete_form(instance: Instance, sites: list[Site], term: Term) -> Lowered:
    *_, name = term.formulations
    declaration = partial(declare_term, term=term, name=name, data=Data(instance, sites))
    return declared_alone(sites, term.name, declaration)


def complete_model(
    instance: Instance, sites: list[Site], column_keys: list[Key], usable: Sequence[Declared]
) -> Lowered:
    """The goal and the rules, with the ``usable`` formulations, and complete ones otherwise."""
    linear, row_keys = goal_model(instance), [*instance.rows.keys, CARDINALITY]
    given = {each.term: each.built for each in usable}
    for term in instance.terms:
        form = given.get(term) or _complete_form(instance, sites, term)
        linear = with_term(linear, instance, term, form.linear)
        row_keys = row_keys + form.row_keys
        column_keys = column_keys + form.column_keys[instance.n :]
    if instance.goal.sign < 0:
        linear = replace(linear, cost=-linear.cost, offset=-linear.offset, maximize=False)
    return Lowered(linear, row_keys, column_keys, [])
