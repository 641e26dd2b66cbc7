"""The question: which sites, how many, by what measure and under which rules."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from farflung.constraints import Constraint, Linear
from farflung.core.arrays import Ints, in_blocks
from farflung.core.checks import checked_finite, checked_whole
from farflung.core.goal import Goal
from farflung.core.instance import Instance
from farflung.core.rows import Row, Rows
from farflung.core.spreads import spread_named
from farflung.errors import InputError
from farflung.sites import Sites


@dataclass(frozen=True)
class Problem:
    """Choose ``p`` of ``sites`` to maximise ``objective``.

    ``required`` sites count towards ``p``; ``forbidden`` ones are never chosen; ``existing`` ones
    are already built and are kept away from. ``min_separation`` is the least distance between two
    chosen sites, or ``"max"`` for the largest that the other rules allow. Vary a problem with
    ``dataclasses.replace``.
    """

    sites: Sites
    p: int
    objective: str = "maxminmin"
    _: KW_ONLY
    min_separation: float | Literal["max"] | None = None
    required: Sequence[Hashable] = ()
    forbidden: Sequence[Hashable] = ()
    existing: Sequence[Hashable] = ()
    existing_separation: float | None = None
    constraints: Sequence[Constraint] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.sites, Sites):
            raise InputError(
                f"sites must be Sites, not {type(self.sites).__name__}; use read_sites, "
                "Sites.from_points, Sites.from_matrix or Sites.from_frame"
            )
        self._set("objective", spread_named(self.objective))
        for role in ("required", "forbidden", "existing"):
            self._set(role, self.sites._labels_at(np.unique(self._positions(role))))
        self._set("p", checked_whole(self.p, "p", at_least=1 if self.existing else 2))
        self._set("constraints", _checked_constraints(self.constraints))
        self._check_roles()
        self._check_separations()
        _ = self._instance  # so that a bad constraint fails here, and not in a later solve

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_instance"}

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _positions(self, role: str) -> Ints:
        return self.sites._positions(getattr(self, role), role)

    def _check_roles(self) -> None:
        for role in ("forbidden", "existing"):
            if both := set(self.required) & set(getattr(self, role)):
                raise InputError(f"site {both.pop()!r} is both required and {role}; drop one")
        candidates = len(self.sites) - len({*self.forbidden, *self.existing})
        if self.p > candidates:
            raise InputError(f"p is {self.p}, but there are only {candidates} candidate sites")
        if len(self.required) > self.p:
            raise InputError(f"{len(self.required)} sites are required, but p is only {self.p}")

    def _check_separations(self) -> None:
        if isinstance(self.min_separation, str):
            if self.min_separation.lower() != "max":
                raise InputError(
                    f"min_separation is a number or 'max', not {self.min_separation!r}"
                )
            self._set("min_separation", "max")
        elif self.min_separation is not None:
            self._set("min_separation", checked_finite(self.min_separation, "min_separation"))
        if self.existing_separation is not None:
            self._set(
                "existing_separation",
                checked_finite(self.existing_separation, "existing_separation"),
            )
            if not self.existing:
                raise InputError("existing_separation needs existing sites; name them in existing")

    @cached_property
    def _instance(self) -> Instance:
        """The problem in arrays. Forbidden sites stay in, as rows that an edit can remove."""
        source, existing = self.sites._distances, self._positions("existing")
        unbuilt = np.delete(np.arange(len(source)), existing)
        near, total = np.full(len(source), np.inf), np.zeros(len(source))
        for rows in in_blocks(unbuilt, len(existing)) if len(existing) else ():
            block = source.block(rows, existing)
            near[rows], total[rows] = block.min(axis=1), block.sum(axis=1)
        too_close = unbuilt[:0]
        if self.existing_separation is not None:
            too_close = np.flatnonzero(near < self._at_least(self.existing_separation))
        rules = Rows.collect([*self._site_rows(too_close), *self._side_rows()], len(source))
        return Instance(
            distances=source.take(unbuilt) if len(existing) else source,
            positions=unbuilt,
            p=self.p,
            goal=Goal.of(self.objective),
            near_existing=near[unbuilt],
            sum_existing=total[unbuilt],
            separation=self._at_least(self.min_separation),
            rows=rules.restricted(unbuilt, unbuilt[:0]),
        )

    def _at_least(self, distance: float | str | None) -> float:
        """The least computed distance that meets a stated one."""
        if not isinstance(distance, float):
            return -np.inf
        return distance - self.sites._distances.slack(distance)

    def _reported_separation(self, instance: Instance) -> float | None:
        if instance.separated and isinstance(self.min_separation, float):
            return self.min_separation
        return instance.separation if instance.separated else None

    def _site_rows(self, too_close: Ints) -> Iterator[Row]:
        for family, positions, x in (
            ("required", self._positions("required"), 1),
            ("forbidden", self._positions("forbidden"), 0),
            ("existing_separation", too_close, 0),
        ):
            for at, label in zip(positions, self.sites._labels_at(positions), strict=True):
                rule = f"{family} {label!r}"
                if family == "existing_separation":
                    rule = f"existing_separation={self.existing_separation:g}"
                yield Row(rule, family, label, np.array([at]), np.ones(1), x, x)

    def _side_rows(self) -> Iterator[Row]:
        taken: set[tuple[str, str]] = set()
        for constraint in self.constraints:
            rule = repr(constraint)
            family = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", type(constraint).__name__).lower()
            for row in constraint.rows(self):
                if not isinstance(row, Linear):
                    raise InputError(f"{rule}.rows must yield Linear rows, not {row!r}")
                name = "row" if row.name is None else str(row.name)
                if (family, name) in taken:
                    name = f"{name} #{len(taken) + 1}"
                taken.add((family, name))
                yield Row(
                    rule,
                    family,
                    name,
                    self.sites._positions(row.coefficients, rule),
                    np.array(list(row.coefficients.values()), dtype=float),
                    -np.inf if row.at_least is None else row.at_least,
                    np.inf if row.at_most is None else row.at_most,
                )


def _checked_constraints(constraints: object) -> tuple[Constraint, ...]:
    listed = tuple(constraints) if isinstance(constraints, Iterable) else (constraints,)
    for constraint in listed:
        if not isinstance(constraint, Constraint):
            raise InputError(
                f"constraints holds {constraint!r}; use Quota, Budget, Linear, Coverage or a "
                "subclass of Constraint"
            )
    return listed
