"""Reading a model as the analyst left it: its rules now, and whether its core is intact."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from farflung.core.arrays import Ints, Mask
from farflung.core.goal import Goal
from farflung.core.instance import Instance
from farflung.core.rows import OwnVariables, Row, Rows
from farflung.core.tolerances import WIDEST_RATIO
from farflung.errors import InputError
from farflung.models.base import CARDINALITY
from farflung.models.linear import Key, Lowered, name_of, widened
from farflung.models.separation import SEPARATION

_LOOSENED = 4  # times its declared range, beyond which a variable's bounds say nothing of its size


class Edits(NamedTuple):
    instance: Instance  # with the goal, the rules and the count that the model has now
    own_columns: Ints  # where its own variables stand in the lowered model
    change: str | None  # an edit to the formulation itself, in words
    new_count: bool  # whether that edit is to the cardinality row
    keeps_separation: bool  # whether the separation rows stand as they were declared


@dataclass(frozen=True)
class Original:
    """A model as it was built."""

    instance: Instance
    lowered: Lowered
    rule_of: dict[Key, str]  # the rows that are rules; all others belong to the formulation

    @property
    def core(self) -> Lowered:
        keys = self.lowered.row_keys
        rows = np.flatnonzero([key not in self.rule_of for key in keys])
        linear = self.lowered.linear.only_rows(rows)
        return self.lowered._replace(linear=linear, row_keys=[keys[row] for row in rows])

    def compare(self, now: Lowered) -> Edits:
        n, built, linear = self.instance.n, self.lowered.linear, now.linear
        _require_binary(now, n)
        altered = self._altered_rows(now)
        keeps_separation = not any(key[0] == SEPARATION for key in altered)
        declared = {
            key
            for key in self.lowered.row_keys
            if key not in self.rule_of or (keeps_separation and key[0] == SEPARATION)
        }
        rules = np.flatnonzero([key not in declared for key in now.row_keys])
        on_formulation = np.diff(linear.matrix[rules][:, n : built.width].indptr) > 0
        changes = [
            *(f"a change to {name_of(key)}" for key in altered if key not in self.rule_of),
            *self._objective_change(now),
            *self._bound_changes(now),
            *(
                f"the row {name_of(now.row_keys[row])} on the formulation's own variables"
                for row in rules[on_formulation]
            ),
        ]
        _require_comparable_terms(now, rules[~on_formulation], built.width)
        instance = replace(self.instance, separation=-np.inf)
        if keeps_separation:
            instance = self.instance
        own, rescale = np.arange(built.width, linear.width), np.zeros(linear.width, dtype=bool)
        if changes:
            # The formulation is now the analyst's: rows like any other, on variables of their own.
            kept = [key[0] != SEPARATION or not keeps_separation for key in now.row_keys]
            rules = np.flatnonzero(np.array(kept, dtype=bool))
            own = np.arange(n, linear.width)
            span = (linear.upper - linear.lower)[: built.width]
            rescale[: built.width] = span <= _LOOSENED * (built.upper - built.lower)
            instance = replace(instance, goal=self._linear_goal(now))
        if CARDINALITY in altered:
            least = 1 if np.isfinite(instance.near_existing[0]) else 2
            instance = replace(instance, p=least, extra=n - least)
        rules = rules[[now.row_keys[row] != CARDINALITY or CARDINALITY in altered for row in rules]]
        instance = replace(instance, rows=self._rows(now, rules, own, rescale & ~linear.integer))
        return Edits(
            instance, own, next(iter(changes), None), CARDINALITY in altered, keeps_separation
        )

    def _linear_goal(self, now: Lowered) -> Goal:
        n, sign = self.instance.n, 1 if now.linear.maximize else -1
        sites, own = (
            part if part.any() else None for part in np.split(sign * now.linear.cost, [n])
        )
        return Goal({}, sites, own, sign * now.linear.offset, sign, self.instance.goal)

    def _rows(self, now: Lowered, rows: Ints, own_columns: Ints, rescale: Mask) -> Rows:
        """Some rows of the model as rules, followed by one for each fixed x."""
        n, linear = self.instance.n, now.linear
        fixed = np.flatnonzero((linear.lower[:n] > 0) | (linear.upper[:n] < 1))
        bounds = []
        for site in fixed.tolist():
            key, lower, upper = now.column_keys[site], linear.lower[site], linear.upper[site]
            rule = f"{name_of(key)} fixed to {lower if lower > 0 else upper:g}"
            bounds.append(Row(rule, "fixed", key[1], np.array([site]), np.ones(1), lower, upper))
        fixings = Rows.collect(bounds, linear.width)
        matrix = sparse.vstack([linear.matrix[rows], fixings.matrix], format="csr")
        keys = [now.row_keys[row] for row in rows]
        core = set(self.lowered.row_keys).difference(self.rule_of, [CARDINALITY])
        lower, upper = linear.lower[own_columns], linear.upper[own_columns]
        own = lower, upper, linear.integer[own_columns], rescale[own_columns]
        return Rows(
            matrix[:, :n],
            np.concatenate([linear.row_lower[rows], fixings.lower]),
            np.concatenate([linear.row_upper[rows], fixings.upper]),
            (
                *("" if key in core else self.rule_of.get(key) or name_of(key) for key in keys),
                *fixings.rules,
            ),
            (*keys, *fixings.keys),
            OwnVariables(matrix[:, own_columns], *own) if len(own_columns) else None,
        )

    def _altered_rows(self, now: Lowered) -> list[Key]:
        """The declared rows that are gone or differ."""
        built, row_of = self.lowered.linear, {key: row for row, key in enumerate(now.row_keys)}
        rows = np.array([row_of.get(key, -1) for key in self.lowered.row_keys])
        if not now.row_keys:
            return self.lowered.row_keys
        same = now.linear.only_rows(rows.clip(min=0))
        differs = np.diff((same.matrix != widened(built.matrix, same.width)).indptr) > 0
        differs |= (same.row_lower != built.row_lower) | (same.row_upper != built.row_upper)
        return [self.lowered.row_keys[row] for row in np.flatnonzero(differs | (rows < 0))]

    def _objective_change(self, now: Lowered) -> list[str]:
        built, linear = self.lowered.linear, now.linear
        same_cost = np.array_equal(linear.cost, np.pad(built.cost, (0, linear.width - built.width)))
        same = same_cost and linear.maximize and linear.offset == built.offset
        return [] if same else ["a changed objective"]

    def _bound_changes(self, now: Lowered) -> list[str]:
        built, span = self.lowered.linear, slice(self.instance.n, self.lowered.linear.width)
        differs = np.zeros(built.width, dtype=bool)
        for part in ("lower", "upper", "integer"):
            differs[span] |= getattr(built, part)[span] != getattr(now.linear, part)[span]
        return [f"a change to {name_of(now.column_keys[j])}" for j in np.flatnonzero(differs)]


def _require_binary(now: Lowered, n: int) -> None:
    lower, upper = now.linear.lower[:n], now.linear.upper[:n]
    fractional = ~now.linear.integer[:n] | ((lower > 0) & (upper < 1) & (lower <= upper))
    for site in np.flatnonzero(fractional | (lower < 0) | (upper > 1)):
        raise InputError(
            f"x must stay binary, and {name_of(now.column_keys[site])} is not; give any fractional "
            "choice a variable of your own"
        )


def _require_comparable_terms(now: Lowered, rows: Ints, first_own: int) -> None:
    """HiGHS drops a coefficient that is tiny for its row, however large the variable may grow."""
    linear = now.linear
    if linear.width == first_own or not len(rows):
        return
    entries, largest = abs(linear.matrix[rows]).tocoo(), np.zeros(len(rows))
    np.maximum.at(largest, entries.row, entries.data)
    negligible = largest[entries.row] / WIDEST_RATIO
    reach = np.maximum(np.abs(linear.lower), np.abs(linear.upper))[entries.col]
    lost = (entries.data < negligible) & (entries.data * reach > negligible)
    for entry in np.flatnonzero(lost & (entries.col >= first_own)):
        row, variable = entries.row[entry], name_of(now.column_keys[entries.col[entry]])
        raise InputError(
            f"constraint {name_of(now.row_keys[rows[row]])} has {entries.data[entry]:g} for "
            f"{variable} beside a coefficient of {largest[row]:g}, which is too wide a range to "
            f"solve reliably; measure {variable} in a larger unit"
        )
