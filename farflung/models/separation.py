"""Separation as clique rows, and the rules as a matrix model."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from farflung.core.instance import Instance
from farflung.core.rows import Rows
from farflung.core.term import Term
from farflung.core.tolerances import ROUNDING
from farflung.graphs.conflicts import ConflictGraph
from farflung.models.linear import LinearModel

SEPARATION = "min_separation"


def clique_rows(instance: Instance, family: str = SEPARATION) -> Rows:
    """Σ x <= 1 over cliques that hold every pair closer than the instance's separation."""
    return _rows(instance.conflicts.with_spacings([]), instance.conflicts.rule, family)


def spacing_rows(instance: Instance) -> list[Rows]:
    """The same for each spacing, so that each can be edited alone."""
    return [
        _rows(ConflictGraph(instance.distances, spacings=(each,)), each.rule, each.family)
        for each in instance.conflicts.spacings
    ]


def _rows(conflicts: ConflictGraph, rule: str, family: str) -> Rows:
    cliques = conflicts.cliques()
    count = cliques.shape[0]
    keys = tuple((family, number) for number in range(count))
    return Rows(cliques, np.full(count, -np.inf), np.ones(count), (rule,) * count, keys)


def with_separation(linear: LinearModel, instance: Instance) -> LinearModel:
    return linear.with_rows(instance.conflicts.cliques(), -np.inf, 1.0)


def rules_model(rows: Rows, p: int, extra: int = 0) -> LinearModel:
    """The rows and then the count, on the columns x and then the analyst's own. No objective."""
    n, matrix = rows.matrix.shape[1], rows.matrix
    model = LinearModel.of_columns(np.zeros(n), np.ones(n), integer=True)
    if own := rows.own:
        columns = LinearModel.of_columns(own.lower, own.upper, integer=own.integer)
        model = model.joined(replace(columns, rescale=own.rescale))
        matrix = sparse.hstack([matrix, own.matrix], format="csr")
    return model.with_rows(matrix, rows.lower, rows.upper).with_rows(np.ones((1, n)), p, p + extra)


def goal_model(instance: Instance) -> LinearModel:
    """The same under the linear part of the goal."""
    model, goal = rules_model(instance.rows, instance.p, instance.extra), instance.goal
    if goal.sites is not None:
        model.cost[: instance.n] = goal.sites
    if goal.own is not None:
        model.cost[instance.n :] = goal.own
    return replace(model, offset=goal.constant)


def with_term(
    linear: LinearModel, instance: Instance, term: Term, piece: LinearModel
) -> LinearModel:
    """Join a term's formulation, with its objective in place of the term."""
    n, weight = instance.n, instance.goal.terms.get(term, 0.0)
    joined = linear.joined(
        replace(piece, cost=weight * piece.cost, offset=weight * piece.offset), n
    )
    if term not in instance.rows.terms:
        return joined
    factors = np.zeros(len(joined.row_lower))
    factors[: len(instance.rows)] = instance.rows.terms[term]
    value = np.concatenate([piece.cost[:n], np.zeros(linear.width - n), piece.cost[n:]])
    added = sparse.csr_array(factors[:, None]) @ sparse.csr_array(value[None])
    # The checker allows a term its rounding, and so must the model.
    slack = 2 * ROUNDING * np.abs(np.where(factors > 0, joined.row_lower, 0.0))
    lower = joined.row_lower - factors * piece.offset - slack
    return replace(joined, matrix=sparse.csr_array(joined.matrix + added), row_lower=lower)


def marked_for_scaling(linear: LinearModel, columns: slice) -> LinearModel:
    """A formulation's continuous variables have tight bounds, which give their magnitude."""
    rescale = np.zeros(linear.width, dtype=bool)
    rescale[columns] = ~linear.integer[columns]
    return replace(linear, rescale=rescale)
