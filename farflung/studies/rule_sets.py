"""A subject's rules, and the subject with some of them dropped or loosened."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from farflung.apart import Apart
from farflung.core.arrays import Ints
from farflung.core.instance import NO_SITES
from farflung.core.rows import Rows
from farflung.graphs.spacings import ONE_KIND, Spacing
from farflung.studies.subject import Subject

_ON_SITES = ("required", "forbidden", "existing_separation")


class Rule(NamedTuple):
    name: str
    rows: Ints = NO_SITES
    separates: bool = False  # whether it is the separation
    spacing: Spacing | None = None


def rules_of(subject: Subject) -> list[Rule]:
    """The constraints or a model's families of rows, then the rules on sites and on pairs."""
    statement = subject.statement
    problem, instance, rows = statement.problem, statement.instance, statement.instance.rows
    rules, count = [], len(rows)
    spacings = {each.family: each for each in instance.conflicts.spacings}
    spacings.pop(ONE_KIND, None)  # it is what kinds mean, and no rule to drop
    if subject.model_method is None:  # two constraints may share a name, and their rows come last
        owners = np.array([id(constraint) for constraint, _ in problem._rules])
        count -= len(owners)
        for key, constraint in {id(each): each for each in problem.constraints}.items():
            family = problem._spacings[constraint].family if isinstance(constraint, Apart) else ""
            own = count + np.flatnonzero(owners == key)
            rules.append(Rule(repr(constraint), own, spacing=spacings.pop(family, None)))
    # A formulation's rows have no name. Without them or these, a selection would have no meaning.
    inherent = {"", *(row.rule for row in (*problem._kind_rows(), *problem._member_rows()))}
    groups: dict[str, list[int]] = {}
    for row in sorted(range(count), key=lambda row: rows.keys[row][0] in _ON_SITES):
        if rows.rules[row] not in inherent:
            name = rows.keys[row][0] if subject.model_method else rows.rules[row]
            groups.setdefault(name, []).append(row)
    rules += [Rule(name, np.array(members)) for name, members in groups.items()]
    rules += [Rule(family, spacing=each) for family, each in spacings.items()]
    if statement.widest_first or instance.conflicts.separates:
        name = "min_separation='max'" if statement.widest_first else instance.conflicts.rule
        rules.append(Rule(name, separates=True))
    return rules


def without(subject: Subject, rules: Iterable[Rule]) -> Subject:
    statement = subject.statement
    instance, kept = statement.instance, np.ones(len(statement.instance.rows), dtype=bool)
    for rule in rules:
        kept[rule.rows] = False
        others = (each for each in instance.conflicts.spacings if each is not rule.spacing)
        instance = replace(instance, conflicts=instance.conflicts.with_spacings(others))
        if rule.separates:
            instance = instance.separated_by(-np.inf)
            statement = replace(statement, widest_first=False)
    # A spread that only the dropped rules named needs no members any more.
    problem, rows = statement.problem, instance.rows
    unused = set(rows.terms).difference(
        rows.where(kept).terms, *(goal.terms for goal in (instance.goal, *problem._goals))
    )
    idle = {("enough", at) for at, (_, term) in enumerate(problem._spreads) if term in unused}
    kept[[row for row, key in enumerate(rows.keys) if key in idle]] = False
    instance = replace(instance, rows=rows.where(kept))
    return replace(subject, statement=replace(statement, instance=instance))


def as_lower_limits(rows: Rows, some: Ints) -> tuple[Rows, Ints]:
    """The rows with each limit of ``some`` as a lower limit of its own, and where those are."""
    others = np.delete(np.arange(len(rows)), some)
    below, above = some[rows.lower[some] > -np.inf], some[rows.upper[some] < np.inf]
    order = np.concatenate([others, below, above])
    places = np.arange(len(order))
    sign = np.where(places < len(order) - len(above), 1.0, -1.0)
    pick = sparse.csr_array((sign, (places, order)), (len(order), len(rows)))
    turned = Rows(
        (pick @ rows.matrix).sorted_indices(),
        np.where(sign > 0, rows.lower[order], -rows.upper[order]),
        np.where(places < len(others), rows.upper[order], np.inf),
        tuple(rows.rules[row] for row in order),
        tuple(rows.keys[row] for row in order),
        rows.own and rows.own._replace(matrix=(pick @ rows.own.matrix).sorted_indices()),
        {term: column[order] for term, column in rows.terms.items()},
    )
    return turned, places[len(others) :]
