"""Side constraints. Each yields linear rows once, and every method reads those rows."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping
from copy import deepcopy
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from farflung.core.checks import checked_finite, unknown_name
from farflung.core.memory import require_memory
from farflung.criteria import Covered, Limit
from farflung.demand import demand_points
from farflung.errors import InputError, warned
from farflung.rule import Constraint as Constraint

if TYPE_CHECKING:
    import pandas as pd

    from farflung.problem import Problem
    from farflung.sites import Sites

# Points of a demand that get a row each. More become one rule on ``Covered``, measured in a solve.
COVERAGE_ROWS = 10_000


@dataclass(frozen=True, repr=False)
class Linear(Constraint):
    """``at_least <= Σ coefficients[label] · x[label] <= at_most``. Existing sites count as 0."""

    coefficients: Mapping[Any, float]
    _: KW_ONLY
    at_least: float | None = None
    at_most: float | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        if not hasattr(self.coefficients, "items"):
            raise InputError(f"Linear takes {{label: coefficient}}, not {self.coefficients!r}")
        terms = dict(self.coefficients.items())
        for label, value in terms.items():
            if type(value) not in (int, float) or not math.isfinite(value):
                number = float(value) if isinstance(value, bool | np.bool_) else value
                terms[label] = checked_finite(number, f"the coefficient of {label!r}")
        object.__setattr__(self, "coefficients", terms)
        _check_limits("Linear", self.at_least, self.at_most)

    def rows(self, problem: Problem) -> Iterable[Linear]:
        return [self]

    def __repr__(self) -> str:
        if self.name is not None:
            return str(self.name)
        count = len(self.coefficients)
        return _describe(self, repr(self.coefficients) if count <= 4 else f"{count} sites")


@dataclass(frozen=True, repr=False)
class Quota(Constraint):
    """Limits on the chosen sites in each group of a column: a number, or ``{group: number}``."""

    column: Hashable
    _: KW_ONLY
    at_least: float | Mapping[Any, float] | None = None
    at_most: float | Mapping[Any, float] | None = None

    def __post_init__(self) -> None:
        for side in ("at_least", "at_most"):
            limit = getattr(self, side)
            if hasattr(limit, "items"):
                object.__setattr__(self, side, limit := dict(limit.items()))
            for number in limit.values() if isinstance(limit, dict) else [limit]:
                if number is not None:
                    checked_finite(number, f"{side} of Quota({self.column!r})", at_least=0)
        if self.at_least is None and self.at_most is None:
            raise InputError(f"Quota({self.column!r}) needs at_least or at_most")

    def rows(self, problem: Problem) -> Iterator[Linear]:
        groups: dict[Any, list[Hashable]] = {}
        for label, group in _column(problem, self.column).items():
            groups.setdefault(group, []).append(label)
        self._warn_of_misspellings(groups)
        limits = self.at_least, self.at_most
        for group in (group for limit in limits if isinstance(limit, Mapping) for group in limit):
            if group not in groups and group not in set(problem.sites.attributes[self.column]):
                raise unknown_name(f"group in column {self.column!r}:", group, groups)
            groups.setdefault(group, [])
        for group, labels in groups.items():
            least, most = (x.get(group) if isinstance(x, Mapping) else x for x in limits)
            if least is not None or most is not None:
                name = f"{self.column}={group}"
                _check_limits(f"Quota for {name}", least, most)
                yield Linear(dict.fromkeys(labels, 1), at_least=least, at_most=most, name=name)

    def _warn_of_misspellings(self, groups: Iterable[Any]) -> None:
        spellings: dict[str, str] = {}
        for group in (group for group in groups if isinstance(group, str)):
            if (first := spellings.setdefault("".join(group.casefold().split()), group)) != group:
                warned(
                    f"{first!r} and {group!r} in column {self.column!r} differ only in case or "
                    "spacing, but each has its own quota; if they are one group, spell them alike"
                )
                return

    def __repr__(self) -> str:
        return _describe(self, repr(self.column))


@dataclass(frozen=True, repr=False)
class Budget(Constraint):
    """Limits on the sum of a numeric column, such as cost or capacity, over the chosen sites."""

    column: Hashable
    _: KW_ONLY
    at_least: float | None = None
    at_most: float | None = None

    def __post_init__(self) -> None:
        _check_limits(f"Budget({self.column!r})", self.at_least, self.at_most)

    def rows(self, problem: Problem) -> Iterator[Linear]:
        amounts = {}
        for label, cell in _column(problem, self.column).items():
            try:
                amounts[label] = float(cell)
            except (TypeError, ValueError):
                raise InputError(
                    f"Budget needs numbers in column {self.column!r}; site {label!r} has {cell!r}"
                ) from None
        yield Linear(amounts, at_least=self.at_least, at_most=self.at_most, name=str(self.column))

    def __repr__(self) -> str:
        return _describe(self, repr(self.column))


@dataclass(frozen=True, repr=False)
class Coverage(Constraint):
    """All demand lies within ``radius`` of a chosen or existing site, measured from the demand.

    The demand is given as for ``Covered``, and is every site by default.
    """

    radius: float
    demand: Sites | pd.DataFrame | None = None

    def __post_init__(self) -> None:
        checked_finite(self.radius, "the radius of Coverage")
        if hasattr(self.demand, "columns"):  # which the analyst may go on to change
            object.__setattr__(self, "demand", deepcopy(self.demand))

    def __getstate__(self) -> dict[str, Any]:
        """Saved sweeps know a rule with no demand by its radius alone."""
        return {name: value for name, value in vars(self).items() if value is not None}

    def rows(self, problem: Problem) -> Iterator[Linear | Limit]:
        sites, existing = problem.sites, problem._positions("existing")
        points = demand_points(sites, self.demand, None, repr(self))
        if self.demand is not None and len(points) > COVERAGE_ROWS:
            yield Covered(self.radius, demand=self.demand) >= len(points)
            return
        reach = self.radius + sites._distances.slack(self.radius)
        covers = points.within(reach, np.arange(len(sites)))
        if self.demand is None:
            covers += sparse.eye_array(len(sites), dtype=bool, format="csr")[points.rows]
        require_memory(
            100.0 * covers.nnz,
            f"{self!r} on {len(sites):,} sites",
            "use fewer sites, or Linear rows for the ones that need cover",
        )
        for point in np.flatnonzero(covers[:, existing].sum(axis=1) == 0).tolist():
            near = np.sort(covers.indices[covers.indptr[point] : covers.indptr[point + 1]])
            within = dict.fromkeys(sites._labels_at(near), 1)
            yield Linear(within, at_least=1, name=str(points.labels[point]))

    def __repr__(self) -> str:
        return f"Coverage({self.radius})"


def _check_limits(owner: str, at_least: float | None, at_most: float | None) -> None:
    if at_least is None and at_most is None:
        raise InputError(f"{owner} needs at_least or at_most")
    least = -math.inf if at_least is None else checked_finite(at_least, f"at_least of {owner}")
    most = math.inf if at_most is None else checked_finite(at_most, f"at_most of {owner}")
    if least > most:
        raise InputError(f"{owner} has at_least={at_least} above at_most={at_most}")


def _describe(rule: Linear | Quota | Budget, subject: str) -> str:
    limits = {"at_least": rule.at_least, "at_most": rule.at_most}
    given = [f"{side}={limit}" for side, limit in limits.items() if limit is not None]
    return f"{type(rule).__name__}({', '.join([subject, *given])})"


def _column(problem: Problem, column: Hashable) -> dict[Hashable, Any]:
    """A column's cells for the sites that are not yet built."""
    table = problem.sites.attributes
    if column not in table.columns:
        raise unknown_name("column", column, table.columns)
    existing = set(problem.existing)
    cells = {}
    for label, cell, missing in zip(
        problem.sites.labels, table[column].tolist(), table[column].isna().tolist(), strict=True
    ):
        if label not in existing:
            if missing:
                raise InputError(f"site {label!r} has no value in column {column!r}; fill it in")
            cells[label] = cell
    return cells
