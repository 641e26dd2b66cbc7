"""The question: which sites, how many, by what measure and under which rules."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, Literal, cast

import numpy as np

from farflung.apart import Apart
from farflung.constraints import Constraint, Linear
from farflung.core import limits
from farflung.core.arrays import Floats, Ints, in_blocks
from farflung.core.checks import checked_finite, checked_whole
from farflung.core.goal import Goal
from farflung.core.instance import Instance
from farflung.core.neighbours import nearest
from farflung.core.rows import Row, Rows
from farflung.core.term import Term
from farflung.criteria import Criterion, Limit, Measure, Spread, as_criterion, measures_in
from farflung.errors import InputError
from farflung.graphs.conflicts import ConflictGraph
from farflung.graphs.spacings import ONE_KIND_RULE, Spacing
from farflung.sites import Sites
from farflung.terms.spread import SpreadTerm
from farflung.terms.spread_among import SpreadAmong
from farflung.terms.spreads import first_spread

Objective = str | Criterion | Sequence[str | Criterion]


@dataclass(frozen=True)
class Problem:
    """Choose ``p`` of ``sites`` to maximise ``objective``.

    ``p`` is a number, ``(least, most)`` or None for any. ``objective`` is a spread's name, a
    weighted sum of criteria, or a list of either in order of priority.

    ``required`` sites count towards ``p``; ``forbidden`` ones are never chosen; ``existing`` ones
    are already built and are kept away from. ``min_separation`` is the least distance between two
    chosen sites, or ``"max"`` for the largest that the other rules allow. Vary a problem with
    ``dataclasses.replace``.
    """

    sites: Sites
    p: int | tuple[int, int | None] | None
    objective: Objective = "maxminmin"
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
        self._set("objective", _checked_objective(self.objective))
        for role in ("required", "forbidden", "existing"):
            self._set(role, self.sites._labels_at(np.unique(self._positions(role))))
        self._set("constraints", _checked_constraints(self.constraints))
        self._check_separations()
        self._check_count()
        self._check_roles()
        _ = self._instance, self._goals  # so that a bad constraint fails here, not in a solve

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value for name, value in vars(self).items() if name in self.__dataclass_fields__
        }

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _positions(self, role: str) -> Ints:
        return self.sites._positions(getattr(self, role), role)

    @property
    def _stages(self) -> tuple[Criterion, ...]:
        """The objectives in order of priority."""
        listed = self.objective if isinstance(self.objective, tuple) else [self.objective]
        return tuple(map(as_criterion, listed))

    def _with_objective(self, spread: str) -> Problem:
        """The same under another spread, with the forms that were worked out so far."""
        other = replace(self, objective=spread)
        other._forms.update(self._forms)
        return other

    @property
    def _title(self) -> str:
        return ", then ".join(map(str, self._stages))

    @cached_property
    def _rules(self) -> list[tuple[Constraint, Linear | Limit]]:
        rules = [(rule, row) for rule in self.constraints for row in rule.rows(self)]
        for rule, row in rules:
            if not isinstance(row, Linear | Limit):
                raise InputError(f"{rule!r}.rows must yield Linear rows, not {row!r}")
        return rules

    @cached_property
    def _spacings(self) -> dict[Apart | None, Spacing]:
        """On all sites, for each ``Apart``. The one for None keeps to one kind at a site."""
        rules = dict.fromkeys(rule for rule in self.constraints if isinstance(rule, Apart))
        spacings: dict[Apart | None, Spacing] = {
            rule: rule._spacing(self.sites, f"apart_{number}" if number > 1 else "apart")
            for number, rule in enumerate(rules, 1)
        }
        if (count := len(self.sites._kinds)) > 1:
            spacings[None] = Spacing.one_kind(np.arange(len(self.sites)) // count)
        return spacings

    @cached_property
    def _measures(self) -> list[Measure]:
        """Each criterion that an objective or a rule is made of."""
        surpluses = (row.surplus for _, row in self._rules if isinstance(row, Limit))
        return measures_in([*self._stages, *surpluses])

    @property
    def _spread(self) -> SpreadTerm | None:
        """The spread that a formulation's name refers to: the first in use."""
        return first_spread(term for _, term in self._spreads)

    @cached_property
    def _spreads(self) -> list[tuple[Spread, Term]]:
        """Those in use, on whichever sites and distances."""
        spreads = (each for each in self._measures if isinstance(each, Spread))
        return [(each, cast("Term", self._form(each))) for each in spreads]

    @property
    def _fewest(self) -> int:
        """One site alone has no spread."""
        return 2 if self._spreads and not self.existing else 1

    @property
    def _counts(self) -> tuple[int, int]:
        candidates = len(self.sites) - len(self.existing)
        if isinstance(self.p, int):
            return self.p, self.p
        least, most = self.p or (2 if self.min_separation == "max" else self._fewest, None)
        return least, min(most or candidates, candidates)

    def _check_count(self) -> None:
        if self.p is None:
            return
        if not isinstance(self.p, tuple | list):
            self._set("p", checked_whole(self.p, "p", at_least=1))
        elif len(self.p) != 2:
            raise InputError(f"p is a number, (least, most) or None, not {self.p!r}")
        else:
            least, most = checked_whole(self.p[0], "the least p", at_least=1), self.p[1]
            most = None if most is None else checked_whole(most, "the most p", at_least=least)
            self._set("p", (least, most))
        least, most = self._counts
        widest = self.min_separation == "max" and most > 1
        if least < 2 and (widest or self._fewest > 1):
            raise InputError(f"p must be at least 2, not {least}, as one site alone has no spread")

    @cached_property
    def _forms(self) -> dict[Hashable, tuple[Measure, Term | Floats]]:
        return {}

    def _form(self, measure: Measure) -> Term | Floats:
        """Worked out once, so that a goal and a rule share one term."""
        if measure._key not in self._forms:
            self._forms[measure._key] = measure, measure._form(self)  # which keeps its key alive
        return self._forms[measure._key][1]

    def _goal(self, criterion: Criterion) -> Goal:
        """A criterion on the candidates. A weight is negative where it is pushed the wrong way."""
        whole = criterion._as_sum()
        terms: dict[Term, float] = {}
        sites = np.zeros(len(self.sites))
        for weight, measure in whole.parts:
            if isinstance(form := self._form(measure), np.ndarray):
                sites += weight * form
            elif weight:
                terms[form] = terms.get(form, 0.0) + weight * measure._push
        return Goal(terms, np.delete(sites, self._positions("existing")), None, whole.constant)

    @cached_property
    def _goals(self) -> tuple[Goal, ...]:
        return tuple(map(self._goal, self._stages))

    def _check_roles(self) -> None:
        for role in ("forbidden", "existing"):
            if both := set(self.required) & set(getattr(self, role)):
                raise InputError(f"site {both.pop()!r} is both required and {role}; drop one")
        candidates = len(self.sites) - len({*self.forbidden, *self.existing})
        least, most = self._counts
        if least > candidates:
            raise InputError(f"p is {self.p}, but there are only {candidates} candidate sites")
        if len(self.required) > most:
            raise InputError(f"{len(self.required)} sites are required, but p is only {most}")

    def _check_separations(self) -> None:
        if isinstance(self.min_separation, str):
            if self.min_separation.lower() != "max":
                raise InputError(
                    f"min_separation is a number or 'max', not {self.min_separation!r}"
                )
            self._set("min_separation", "max")
        elif hasattr(self.min_separation, "items"):
            raise InputError(
                "min_separation is one number; for a spacing by pair of groups or by radius, use "
                "constraints=[Apart({(group, group): distance}, by=column)] or Apart(radii)"
            )
        elif self.min_separation is not None:
            self._set("min_separation", checked_finite(self.min_separation, "min_separation"))
        if self.existing_separation is not None:
            distance = checked_finite(self.existing_separation, "existing_separation")
            self._set("existing_separation", distance)
            if not self.existing:
                raise InputError("existing_separation needs existing sites; name them in existing")

    @cached_property
    def _instance(self) -> Instance:
        """The problem in arrays. Forbidden sites stay in, as rows that an edit can remove."""
        source, existing = self.sites._distances, self._positions("existing")
        unbuilt = np.delete(np.arange(len(source)), existing)
        near, total = np.full(len(source), np.inf), np.zeros(len(source))
        if not self._spread and len(unbuilt) * len(existing) > limits.REPORTED_DISTANCES:
            near[unbuilt] = nearest(source, unbuilt, existing).distance
            total[:] = np.nan
        elif len(existing):
            for rows in in_blocks(unbuilt, len(existing)):
                block = source.block(rows, existing)
                near[rows], total[rows] = block.min(axis=1), block.sum(axis=1)
        too_close = np.flatnonzero(near < self._at_least(self.existing_separation))
        listed = [
            *self._site_rows(too_close),
            *self._kind_rows(),
            *self._member_rows(),
            *self._side_rows(unbuilt),
        ]
        rules = Rows.collect(listed, len(source))
        distances = source.take(unbuilt) if len(existing) else source
        spacings = tuple(each.take(unbuilt) for each in self._spacings.values())
        return Instance(
            distances=distances,
            positions=unbuilt,
            p=self._counts[0],
            extra=self._counts[1] - self._counts[0],
            goal=self._goals[0],
            near_existing=near[unbuilt],
            sum_existing=total[unbuilt],
            conflicts=ConflictGraph(distances, self._at_least(self.min_separation), spacings),
            rows=rules.restricted(unbuilt, unbuilt[:0]),
        )

    def _at_least(self, distance: float | str | None) -> float:
        """The least computed distance that meets a stated one."""
        if not isinstance(distance, float):
            return -np.inf
        return distance - self.sites._distances.slack(distance)

    def _reported_separation(self, instance: Instance) -> float | None:
        if not instance.conflicts.separates:
            return None
        stated = self.min_separation
        return stated if isinstance(stated, float) else instance.conflicts.separation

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

    def _kind_rows(self) -> Iterator[Row]:
        """No other kind goes where a facility exists."""
        count = len(self.sites._kinds)
        for site in np.unique(self._positions("existing") // count).tolist() if count > 1 else ():
            copies = site * count + np.arange(count)
            yield Row(ONE_KIND_RULE, "one_kind_existing", site, copies, np.ones(count), -np.inf, 0)

    def _member_rows(self) -> Iterator[Row]:
        for number, (spread, term) in enumerate(self._spreads):
            if isinstance(term, SpreadAmong) and not term.members.all():
                rule, at = f"enough sites for {spread}", np.flatnonzero(term.members)
                yield Row(rule, "enough", number, at, np.ones(len(at)), term.fewest, np.inf)

    def _side_rows(self, unbuilt: Ints) -> Iterator[Row]:
        taken: set[tuple[str, str]] = set()
        names = {id(constraint): repr(constraint) for constraint in self.constraints}
        for constraint, row in self._rules:
            rule = names[id(constraint)]
            family = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", type(constraint).__name__).lower()
            family += "_existing" * isinstance(constraint, Apart)
            name = "row" if row.name is None else str(row.name)
            if (family, name) in taken:
                name = f"{name} #{len(taken) + 1}"
            taken.add((family, name))
            if isinstance(row, Limit):
                goal = self._goal(row.surplus)
                values = np.zeros(len(unbuilt)) if goal.sites is None else goal.sites
                yield Row(rule, family, name, unbuilt, values, -goal.constant, np.inf, goal.terms)
                continue
            yield Row(
                rule,
                family,
                name,
                self.sites._positions(row.coefficients, rule),
                np.array(list(row.coefficients.values()), dtype=float),
                -np.inf if row.at_least is None else row.at_least,
                np.inf if row.at_most is None else row.at_most,
            )


def _checked_objective(objective: object) -> Objective:
    """A spread alone is kept as its name, and a list as a tuple."""
    if isinstance(objective, list | tuple):
        stages = [as_criterion(stage) for stage in objective]
        if not stages:
            raise InputError("objective is an empty list; name at least one criterion")
        checked = tuple(cast("str | Criterion", _checked_objective(stage)) for stage in stages)
        return checked if len(checked) > 1 else checked[0]
    criterion = as_criterion(objective)
    criterion._require_pushed_up(f"the objective {criterion}")
    return criterion.name if isinstance(criterion, Spread) and criterion._is_plain else criterion


def _checked_constraints(constraints: object) -> tuple[Constraint, ...]:
    listed = tuple(constraints) if isinstance(constraints, Iterable) else (constraints,)
    for constraint in listed:
        if not isinstance(constraint, Constraint):
            raise InputError(
                f"constraints holds {constraint!r}; use Quota, Budget, Linear, Coverage, Apart, "
                "a subclass of Constraint, or a criterion with <= or >= (== takes two rules)"
            )
    return listed
