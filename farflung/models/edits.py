"""Reading a model as the analyst left it: its goal, its rules and its count.

A term's formulation is *folded* back into that term when it is intact, and the model uses its
expression only whole and only upwards. Any other is left as rows on variables like the analyst's.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from farflung.core.arrays import Floats, Ints, Mask
from farflung.core.goal import Goal
from farflung.core.instance import Instance
from farflung.core.rows import OwnVariables, Row, Rows
from farflung.core.term import Term
from farflung.core.tolerances import ROUNDING, WIDEST_RATIO
from farflung.errors import InputError
from farflung.models.base import CARDINALITY, Formulation
from farflung.models.linear import ALSO, Key, LinearModel, Lowered, name_of, widened

ProductsOf = Callable[[Ints, sparse.coo_array], Term]  # makes a term of products of x
_LOOSENED = 4  # times its declared range, beyond which a variable's bounds say nothing of its size


class Declared(NamedTuple):
    """One term's formulation in a model."""

    term: Term
    name: str  # as an error would name it
    built: Lowered  # on x and its own columns, with the term as the objective
    columns: Ints  # where its own columns stand in the lowered model
    form: Formulation
    instance: Instance  # for which it was declared
    leads: bool  # whether it is the formulation that the model was built with

    @property
    def complete(self) -> bool:
        """False for a decomposition, whose solve adds the rest of the rows."""
        return self.form.single_mip

    @property
    def any_count(self) -> bool:
        return self.form.any_count


class Edits(NamedTuple):
    instance: Instance  # with the goal, the rules and the count that the model has now
    own_columns: Ints  # where its own variables stand in the lowered model
    unfolded: dict[Term, str]  # the edit that keeps each of these from being folded, in words
    remodelled: bool  # whether more was done than to add or remove rules on x and own variables
    new_count: bool
    keeps_separation: bool  # whether the separation rows stand as they were declared


@dataclass(frozen=True)
class Original:
    """A model as it was built."""

    instance: Instance
    fewest: int  # the least count that has a meaning
    separation: Lowered  # those rows alone
    rule_of: dict[Key, str]  # the rule behind each row that was declared as one
    products_of: ProductsOf
    declared: tuple[Declared, ...] = ()
    spaced: tuple[Lowered, ...] = ()  # the rows of each spacing; an attached model has none
    elsewhere: tuple[Declared, ...] = ()  # on other binaries than x, and so never folded

    def compare(self, now: Lowered) -> Edits:
        n = self.instance.n
        _require_binary(now, n)
        now = self._with_bounds_as_rows(now)
        for each in self.elsewhere:
            _require_pushed_up(now, each)
        # Rules on pairs whose rows were edited stay as rows.
        cliques, kept = [], []
        for built in self.separation, *self.spaced:
            found = now.rows_named(built.row_keys)
            kept.append(not _altered_rows(now, found, built, np.empty(0, np.int64)))
            cliques.append(found if kept[-1] else found[:0])
        keeps_separation, conflicts = kept[0], self.instance.conflicts
        conflicts = conflicts.with_spacings(compress(conflicts.spacings, kept[1:]))
        rows_of = {each.term: now.rows_named(each.built.row_keys) for each in self.declared}
        alterations = ((each, _alteration(now, rows_of[each.term], each)) for each in self.declared)
        unfolded = {each.term: why for each, why in alterations if why}
        while True:  # twice at most: the rows of a term that is unfolded use no other term
            folded = [each for each in self.declared if each.term not in unfolded]
            skipped = [rows_of[each.term] for each in folded] + cliques
            rules = np.delete(np.arange(len(now.row_keys)), np.concatenate(skipped))
            uses = _with_objective_last(now.linear, rules)
            names = [*(now.row_keys[row] for row in rules), None]
            weights: dict[Term, Floats] = {}
            for each in folded:
                weights[each.term], stray = _multiples(uses, each, self.instance.goal)
                if len(stray):
                    unfolded[each.term] = _stray_use(names[stray[0]])
            if unfolded.keys().isdisjoint(weights):
                break
        own = np.arange(n, now.linear.width)
        own = own[~np.isin(own, np.concatenate([own[:0], *(each.columns for each in folded)]))]
        rows = self._folded_rows(now, rules, uses, folded, weights, own)
        goal = self._goal(rows, now.linear, bool(unfolded))
        if now.products is not None:
            products = self.products_of(self.instance.positions, goal.sign * now.products)
            goal = replace(goal, terms={**goal.terms, products: 1.0})
        instance = self._with_count(rows.where(np.arange(len(rows)) < len(rules)))
        instance = replace(instance, goal=goal, conflicts=conflicts)
        if not keeps_separation:
            instance = instance.separated_by(-np.inf)
        new_count = (instance.p, instance.most) != (self.instance.p, self.instance.most)
        on_terms = any(
            rows.keys[row] not in self.rule_of
            for row in rows.with_terms[rows.with_terms < len(rules)]
        )
        remodelled = goal is not self.instance.goal or bool(unfolded) or new_count or on_terms
        return Edits(instance, own, unfolded, remodelled, new_count, keeps_separation)

    def _with_bounds_as_rows(self, now: Lowered) -> Lowered:
        """A row for each fixed x, and for a raised lower bound on a term that is one variable."""
        n, linear, rows = self.instance.n, now.linear, []
        for site in np.flatnonzero((linear.lower[:n] > 0) | (linear.upper[:n] < 1)).tolist():
            key, lower, upper = now.column_keys[site], linear.lower[site], linear.upper[site]
            name = f"{name_of(key)} fixed to {lower if lower > 0 else upper:g}"
            rows.append(Row("", name, None, np.array([site]), np.ones(1), lower, upper))
        lower = linear.lower.copy()
        for each in self.declared:
            if len(each.columns) == 1 and each.built.linear.cost[n] > 0:
                column, declared = each.columns[0], each.built.linear.lower[n]
                if lower[column] > declared:
                    name = f"the lower bound of {name_of(now.column_keys[column])}"
                    rows.append(
                        Row("", name, None, each.columns, np.ones(1), lower[column], np.inf)
                    )
                    lower[column] = declared
        now = now._replace(linear=replace(linear, lower=lower))
        return now.with_rows(Rows.collect(rows, linear.width))

    def _folded_rows(
        self,
        now: Lowered,
        rules: Ints,
        uses: LinearModel,
        folded: Sequence[Declared],
        weights: dict[Term, Floats],
        own: Ints,
    ) -> Rows:
        """The rules and then the objective, with each folded term in place of its expression."""
        n, linear = self.instance.n, now.linear
        on_x, constant = uses.matrix[:, :n], np.zeros(len(uses.row_lower))
        sign = np.ones(len(constant))
        for each in folded:
            weight, built = weights[each.term], each.built.linear
            inside = sparse.csr_array(weight[:, None]) @ sparse.csr_array(built.cost[None, :n])
            on_x = sparse.csr_array(on_x - inside)
            on_x = sparse.csr_array(on_x.multiply(abs(on_x) > ROUNDING * abs(inside)))
            constant += weight * built.offset
            sign[weight < 0] = -1
        flip = sparse.diags_array(sign)
        lower, upper = uses.row_lower + constant, uses.row_upper + constant
        keys = [*(now.row_keys[row] for row in rules), ("", None)]
        unfolded = (each for each in self.declared if each.term not in weights)
        formulation = {key for each in (*unfolded, *self.elsewhere) for key in each.built.row_keys}
        rescale = np.zeros(linear.width, dtype=bool)
        for each in (*self.declared, *self.elsewhere):
            span = (each.built.linear.upper - each.built.linear.lower)[n:]
            rescale[each.columns] = (linear.upper - linear.lower)[each.columns] <= _LOOSENED * span
        _require_comparable_terms(
            now, rules[[key not in formulation for key in keys[:-1]]], own, rescale
        )
        bounds = linear.lower[own], linear.upper[own], linear.integer[own]
        on_own = sparse.csr_array(flip @ uses.matrix[:, own])
        return Rows(
            sparse.csr_array(flip @ on_x),
            np.where(sign > 0, lower, -upper),
            np.where(sign > 0, upper, -lower),
            tuple(
                "" if key in formulation else self.rule_of.get(key) or name_of(key) for key in keys
            ),
            tuple(keys),
            OwnVariables(on_own, *bounds, (rescale & ~linear.integer)[own]) if len(own) else None,
            {term: sign * weight for term, weight in weights.items() if weight.any()},
        )

    def _goal(self, rows: Rows, linear: LinearModel, guided: bool) -> Goal:
        """The declared goal itself, if the objective is still that."""
        built, goal = self.instance.goal, rows.as_goal(len(rows) - 1)[0]
        goal = replace(goal, constant=-float(rows.lower[-1]), sign=1 if linear.maximize else -1)
        size = sum(
            abs(each.built.linear.offset) * goal.terms.get(each.term, 0) for each in self.declared
        )
        if abs(goal.constant - built.constant) <= ROUNDING * (size + abs(built.constant)):
            goal = replace(goal, constant=built.constant)
            if goal.sign > 0 and goal.own is None and _alike(goal, built, self.instance.n):
                return built
        return replace(goal, guide=built) if guided and not goal.terms else goal

    def _with_count(self, rows: Rows) -> Instance:
        """Rows that only count the sites become the range of the count, as far as they agree."""
        n, matrix = self.instance.n, rows.matrix
        plain = np.diff(matrix.indptr) == n
        plain[rows.with_terms] = False
        plain &= np.array(
            [key != ALSO and key not in self.rule_of for key in rows.keys], dtype=bool
        )
        if rows.own:
            plain &= np.diff(rows.own.matrix.indptr) == 0
        least, most, kept = self.fewest, n, np.ones(len(rows), dtype=bool)
        for row in sorted(np.flatnonzero(plain), key=lambda row: rows.keys[row] != CARDINALITY):
            values = matrix.data[matrix.indptr[row] : matrix.indptr[row + 1]]
            if values.min() < values.max():
                continue
            low, high = sorted([rows.lower[row] / values[0], rows.upper[row] / values[0]])
            low, high = (
                np.ceil(low - ROUNDING * abs(low.clip(-n, n))),
                np.floor(high + ROUNDING * abs(high.clip(-n, n))),
            )
            if 0 <= high < self.fewest and least < most:
                raise InputError(
                    f"{rows.rules[row]} allows {high:g} sites, and dispersion needs {self.fewest}"
                )
            if rows.lower[row] <= rows.upper[row] and max(least, low) <= min(most, high):
                least, most, kept[row] = int(max(least, low)), int(min(most, high)), False
        return replace(self.instance, p=least, extra=most - least, rows=rows.where(kept))


def _alike(goal: Goal, other: Goal, n: int) -> bool:
    def numbers(each: Goal) -> Floats:
        weights = [each.terms.get(term, 0.0) for term in {**goal.terms, **other.terms}]
        return np.concatenate([weights, np.zeros(n) if each.sites is None else each.sites])

    return np.allclose(numbers(goal), numbers(other), rtol=ROUNDING, atol=0)


def _with_objective_last(linear: LinearModel, rules: Ints) -> LinearModel:
    """The rules, and then the row ``objective >= 0``, for an objective that is maximised."""
    sign = 1 if linear.maximize else -1
    return linear.only_rows(rules).with_rows(
        sign * linear.cost[None], -sign * linear.offset, np.inf
    )


def _multiples(uses: LinearModel, declared: Declared, built: Goal) -> tuple[Floats, Ints]:
    """How often each row holds a term's expression, and the rows that use it in any other way."""
    block = uses.matrix[:, declared.columns]
    expression = declared.built.linear.cost[declared.built.linear.width - len(declared.columns) :]
    used, weights = np.diff(block.indptr), np.zeros(block.shape[0])
    if not expression.any():
        # It is linear in x for every count, so any weight is exact. The declared one keeps an
        # objective as it was, unless that has shrunk, when taking it off again would cost digits.
        linear, weight = declared.built.linear, built.terms.get(declared.term, 0.0)
        size = max(np.abs(linear.cost).max(), abs(linear.offset))
        stated = max(abs(uses.matrix[[-1]]).max(), abs(uses.row_lower[-1]))
        weights[-1] = weight if stated >= weight * size / 2 else 0.0
        return weights, np.flatnonzero(used)
    pivot, stray = int(np.abs(expression).argmax()), used > 0
    for row in np.flatnonzero(used == np.count_nonzero(expression)):
        entries = block[[row]].toarray()[0]
        weights[row] = weight = entries[pivot] / expression[pivot]
        upwards = uses.row_upper[row] == np.inf if weight > 0 else uses.row_lower[row] == -np.inf
        stray[row] = not (upwards and np.allclose(entries, weight * expression, ROUNDING, 0))
    return weights, np.flatnonzero(stray)


def _require_pushed_up(now: Lowered, declared: Declared) -> None:
    rules = np.setdiff1d(np.arange(len(now.row_keys)), now.rows_named(declared.built.row_keys))
    names = [*(now.row_keys[row] for row in rules), None]
    for row in _multiples(_with_objective_last(now.linear, rules), declared, Goal())[1]:
        raise InputError(f"{declared.name} cannot honour {_stray_use(names[row])}")


def _stray_use(key: Key | None) -> str:
    subject = "the objective" if key is None else f"the row {name_of(key)}"
    return f"{subject}, which pushes it the wrong way or uses only some of its variables"


def _altered_rows(now: Lowered, rows: Ints, built: Lowered, columns: Ints) -> list[Key]:
    """The declared rows that are gone or differ from ``rows``. ``columns`` are those after x."""
    if not built.row_keys or not now.row_keys:
        return built.row_keys
    same, linear = now.linear.only_rows(rows.clip(min=0)), built.linear
    placed = np.concatenate([np.arange(linear.width - len(columns)), columns])
    parts = linear.matrix.data, placed[linear.matrix.indices], linear.matrix.indptr
    expected = widened(sparse.csr_array(parts, same.matrix.shape), same.width)
    differs = np.diff((same.matrix != expected).indptr) > 0
    differs |= (same.row_lower != linear.row_lower) | (same.row_upper != linear.row_upper)
    return [built.row_keys[row] for row in np.flatnonzero(differs | (rows < 0))]


def _alteration(now: Lowered, rows: Ints, declared: Declared) -> str | None:
    built, columns = declared.built.linear, declared.columns
    differs = np.zeros(len(columns), dtype=bool)
    for part in ("lower", "upper", "integer"):
        as_built = getattr(built, part)[built.width - len(columns) :]
        differs |= as_built != getattr(now.linear, part)[columns]
    altered = _altered_rows(now, rows, declared.built, columns)
    altered += [now.column_keys[column] for column in columns[differs]]
    return f"a change to {name_of(altered[0])}" if altered else None


def _require_binary(now: Lowered, n: int) -> None:
    lower, upper = now.linear.lower[:n], now.linear.upper[:n]
    fractional = ~now.linear.integer[:n] | ((lower > 0) & (upper < 1) & (lower <= upper))
    for site in np.flatnonzero(fractional | (lower < 0) | (upper > 1)):
        raise InputError(
            f"x must stay binary, and {name_of(now.column_keys[site])} is not; give any fractional "
            "choice a variable of your own"
        )


def _require_comparable_terms(now: Lowered, rows: Ints, own: Ints, rescaled: Mask) -> None:
    """HiGHS drops a coefficient that is tiny for its row, however large the variable may grow."""
    linear, own = now.linear, own[~rescaled[own]]
    if not len(own) or not len(rows):
        return
    entries, largest = abs(linear.matrix[rows]).tocoo(), np.zeros(len(rows))
    np.maximum.at(largest, entries.row, entries.data)
    negligible = largest[entries.row] / WIDEST_RATIO
    reach = np.maximum(np.abs(linear.lower), np.abs(linear.upper))[entries.col]
    lost = (entries.data < negligible) & (entries.data * reach > negligible)
    for entry in np.flatnonzero(lost & np.isin(entries.col, own)):
        row, variable = entries.row[entry], name_of(now.column_keys[entries.col[entry]])
        raise InputError(
            f"constraint {name_of(now.row_keys[rows[row]])} has {entries.data[entry]:g} for "
            f"{variable} beside a coefficient of {largest[row]:g}, which is too wide a range to "
            f"solve reliably; measure {variable} in a larger unit"
        )
