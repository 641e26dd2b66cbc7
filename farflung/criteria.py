"""Functions of a selection: to maximise, to combine with weights, or to constrain."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from hashlib import sha256
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn

import numpy as np

from farflung.core.arrays import Floats, Mask
from farflung.core.checks import checked_finite
from farflung.core.term import Term
from farflung.demand import Amounts, amounts_of, demand_points
from farflung.errors import InputError
from farflung.groups import Group, checked_group, distances_by_label, members_of, spelled
from farflung.rule import Constraint
from farflung.terms.bottleneck import Bottleneck
from farflung.terms.center import Center
from farflung.terms.clearance import Maximin
from farflung.terms.covering import Covering, Exposure
from farflung.terms.median import Median, ObnoxiousMedian
from farflung.terms.spread_among import MaxMinAmong, SpreadAmong
from farflung.terms.spreads import spread_named

if TYPE_CHECKING:
    import pandas as pd

    from farflung.problem import Problem
    from farflung.sites import Sites

UP, DOWN, EITHER = 1, -1, 0


class Criterion(ABC):
    """Add, subtract and scale criteria to make an objective; compare them to make a rule."""

    __array_ufunc__ = None  # so that NumPy's numbers leave the arithmetic to us

    @abstractmethod
    def _as_sum(self) -> WeightedSum: ...

    def __add__(self, other: Criterion | float) -> Criterion:
        mine, theirs = self._as_sum(), _summand(other)
        weights: dict[Hashable, tuple[float, Measure]] = {}
        for weight, measure in (*mine.parts, *theirs.parts):
            weights[measure._key] = weight + weights.get(measure._key, (0.0,))[0], measure
        return WeightedSum(tuple(weights.values()), mine.constant + theirs.constant)

    def __mul__(self, factor: float) -> Criterion:
        mine, factor = self._as_sum(), checked_finite(factor, f"the weight of {self}")
        parts = tuple((factor * weight, measure) for weight, measure in mine.parts)
        return WeightedSum(parts, factor * mine.constant)

    __radd__ = __add__
    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Criterion:
        if not checked_finite(divisor, f"the divisor of {self}"):
            raise InputError(f"{self} cannot be divided by zero")
        return self * (1 / divisor)

    def __neg__(self) -> Criterion:
        return self * -1

    def __sub__(self, other: Criterion | float) -> Criterion:
        return self + -_summand(other)

    def __rsub__(self, other: float) -> Criterion:
        return -self + other

    def __ge__(self, other: Criterion | float) -> Limit:
        return Limit(self - other, f"{self} >= {_summand(other)}")

    def __le__(self, other: Criterion | float) -> Limit:
        return Limit(-self + other, f"{self} <= {_summand(other)}")

    def __gt__(self, other: object) -> NoReturn:
        raise InputError(f"a rule on {self} takes <= or >=, and no strict inequality")

    __lt__ = __gt__

    @property
    def _in_distance_units(self) -> bool:
        parts = self._as_sum().parts
        return bool(parts) and all(measure._is_distance for _, measure in parts)

    def _pushed_wrongly(self) -> Measure | None:
        """The first measure that maximising this would push in a direction that it refuses."""
        parts = self._as_sum().parts
        return next((measure for weight, measure in parts if weight * measure._push < 0), None)

    def _require_pushed_up(self, where: str) -> None:
        if measure := self._pushed_wrongly():
            wrong, right = ("down", "up") if measure._push == UP else ("up", "down")
            raise InputError(
                f"{where} pushes {measure} {wrong}, and it may only be pushed {right}; "
                "objectives are always maximised"
                + (f". For the other direction, use {measure._twin}" if measure._twin else "")
            )


class Measure(Criterion):
    """One kind of criterion. To add another, subclass this beside them."""

    _push: ClassVar[int] = EITHER  # which way an objective or a rule may push it
    _twin: ClassVar[str] = ""  # the criterion that is meant by pushing it the other way

    @property
    def _meaning(self) -> str | None:
        """In words, where its name does not say it."""
        return None

    @property
    def _is_distance(self) -> bool:
        """Whether its value is in the unit of the sites' distances."""
        return False

    @abstractmethod
    def _form(self, problem: Problem) -> Term | Floats:
        """A coefficient for each site, or a term. A ``DOWN`` measure's term is its negative."""

    @abstractmethod
    def __str__(self) -> str:
        """As the command line spells it."""

    def __post_init__(self) -> None:
        """Keep a copy of any dict or table, which the analyst may go on to change."""
        for name, given in vars(self).items():
            if hasattr(given, "items"):
                object.__setattr__(
                    self, name, given.copy() if hasattr(given, "copy") else {**given}
                )

    @property
    def _key(self) -> Hashable:
        """The same for two measures that are sure to be one."""
        return type(self), *map(_content, vars(self).values())

    def _as_sum(self) -> WeightedSum:
        return WeightedSum(((1.0, self),))


@dataclass(frozen=True, repr=False)
class _OfGroup(Measure):
    """``among`` is ``{column: values}`` or labels. Only those of the chosen sites count."""

    among: Group | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "among", checked_group(self.among))

    def __getstate__(self) -> dict[str, Any] | None:
        """Without what was left out, as saved sweeps know it."""
        return {name: given for name, given in vars(self).items() if given is not None} or None

    def __repr__(self) -> str:
        given = reversed((self.__getstate__() or {}).items())
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in given)})"

    def _members(self, problem: Problem) -> Mask:
        return members_of(problem.sites, self.among, str(self))


@dataclass(frozen=True, repr=False)
class Spread(_OfGroup):
    """One of the four objectives, by any of its names. It may be pushed up.

    With ``among``, which is ``{column: values}`` or labels, two of those sites must be chosen, or
    one beside an existing one of them. ``distances`` are ``Sites`` or a square DataFrame.
    """

    name: str = "maxminmin"
    distances: Sites | pd.DataFrame | None = field(default=None, kw_only=True)
    _push = UP

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "name", spread_named(self.name).name)

    @property
    def _meaning(self) -> str:
        return spread_named(self.name).meaning

    @property
    def _is_distance(self) -> bool:
        return self.distances is None

    @property
    def _is_plain(self) -> bool:
        return self.among is None and self.distances is None

    def _form(self, problem: Problem) -> Term:
        spread, own = spread_named(self.name), problem.sites._distances
        members, existing = self._members(problem), problem._positions("existing")
        source = own
        if self.distances is not None:
            source = distances_by_label(problem.sites, self.distances, str(self))
        if source is own and members.all():
            return spread
        kind = MaxMinAmong if isinstance(spread, Bottleneck) else SpreadAmong
        return kind(spread, source, members, existing[members[existing]])

    def __str__(self) -> str:
        return self.name + "(distances)" * (self.distances is not None) + spelled(self.among)


@dataclass(frozen=True, repr=False)
class Total(_OfGroup):
    """The sum over the chosen sites of a column, or of ``{label: number}`` with 0 for the rest."""

    column: Amounts

    def _form(self, problem: Problem) -> Floats:
        others = problem.sites._labels_at(np.flatnonzero(~self._members(problem)))
        return amounts_of(problem.sites, self.column, str(self), (*problem.existing, *others))

    def __str__(self) -> str:
        column = "given" if hasattr(self.column, "items") else _named(self.column)
        return _call("total", column) + spelled(self.among)


@dataclass(frozen=True, repr=False)
class Count(_OfGroup):
    """The number of chosen sites."""

    _meaning = "number of chosen sites"

    def _form(self, problem: Problem) -> Floats:
        return self._members(problem).astype(float)

    def __str__(self) -> str:
        return "count" + spelled(self.among)


@dataclass(frozen=True)
class _WithinRadius(Measure):
    radius: float
    weight: Amounts | None = None
    demand: Sites | pd.DataFrame | None = None
    _term: ClassVar[type[Covering]]

    def __post_init__(self) -> None:
        super().__post_init__()
        radius = checked_finite(self.radius, f"the radius of {self._term.name.title()}")
        object.__setattr__(self, "radius", radius)

    def _form(self, problem: Problem) -> Term:
        points = demand_points(problem.sites, self.demand, self.weight, str(self))
        reach = self.radius + problem.sites._distances.slack(self.radius)
        return self._term(points, problem._positions("existing"), reach)

    def __str__(self) -> str:
        return _call(self._term.name, f"{self.radius:.12g}", _named(self.weight))


@dataclass(frozen=True)
class Covered(_WithinRadius):
    """The weight of the demand within ``radius`` of a chosen or existing site. It may be pushed up.

    The demand is every site, or other ``Sites`` with the same metric, or a DataFrame of distances
    with a row for each demand point and a column for each site. ``weight`` is a column of the
    demand or ``{label: number}``, and 1 by default.
    """

    _push, _twin, _term = UP, "Exposed", Covering


@dataclass(frozen=True)
class Exposed(_WithinRadius):
    """The same number as ``Covered``, for facilities that do harm. It may be pushed down."""

    _push, _twin, _term = DOWN, "Covered", Exposure


@dataclass(frozen=True)
class _ByDistance(Measure):
    weight: Amounts | None = None
    demand: Sites | pd.DataFrame | None = None
    _term: ClassVar[type[Median | Center]]

    @property
    def _is_distance(self) -> bool:
        return self.weight is None

    def _form(self, problem: Problem) -> Term:
        points = demand_points(problem.sites, self.demand, self.weight, str(self))
        return self._term(points, problem._positions("existing"))

    def __str__(self) -> str:
        return _call(self._term.name, _named(self.weight))


@dataclass(frozen=True)
class Travel(_ByDistance):
    """Σ weight × distance from the demand to the nearest chosen or existing site: the p-median sum.

    It may be pushed down. The demand and its weight are given as for ``Covered``.
    """

    _push, _twin, _term = DOWN, "Remoteness", Median


@dataclass(frozen=True)
class Remoteness(_ByDistance):
    """The same number as ``Travel``, to be pushed up: the obnoxious p-median sum."""

    _push, _twin, _term = UP, "Travel", ObnoxiousMedian


@dataclass(frozen=True)
class WorstTrip(_ByDistance):
    """The largest of the products that ``Travel`` adds up, to be pushed down: the p-center."""

    _push, _twin, _term = DOWN, "Clearance", Center


@dataclass(frozen=True)
class Clearance(Measure):
    """The least distance from any demand point to a chosen site. It may be pushed up.

    The demand is other ``Sites`` or a DataFrame, as for ``Covered``. Existing sites do not count.
    """

    demand: Sites | pd.DataFrame
    _push, _twin = UP, "WorstTrip"
    _meaning = "least distance from the demand to a chosen site"
    _is_distance = True

    def _form(self, problem: Problem) -> Term:
        if self.demand is None or self.demand is problem.sites:
            raise InputError(
                "clearance from the sites themselves is always 0; give it other points as demand"
            )
        return Maximin(demand_points(problem.sites, self.demand, None, str(self)))

    def __str__(self) -> str:
        return "clearance"


@dataclass(frozen=True, repr=False)
class WeightedSum(Criterion):
    parts: tuple[tuple[float, Measure], ...]
    constant: float = 0.0

    def _as_sum(self) -> WeightedSum:
        return self

    def __repr__(self) -> str:
        text = "".join(
            f" {'-' if weight < 0 else '+'} {'' if abs(weight) == 1 else f'{abs(weight):.12g}*'}{m}"
            for weight, m in self.parts
        )
        if self.constant or not text:
            text += f" {'-' if self.constant < 0 else '+'} {abs(self.constant):.12g}"
        return text[3:] if text.startswith(" +") else f"-{text[3:]}"


@dataclass(frozen=True, repr=False)
class Limit(Constraint):
    """The rule ``surplus >= 0``, made by comparing a criterion."""

    surplus: Criterion
    name: str

    def __post_init__(self) -> None:
        self.surplus._require_pushed_up(f"the rule {self.name}")

    def rows(self, problem: Problem) -> Iterable[Limit]:
        return [self]

    def __bool__(self) -> NoReturn:
        raise InputError(f"{self.name} is a rule and no truth value; write a range as two rules")

    def __repr__(self) -> str:
        return self.name


def as_criterion(given: object) -> Criterion:
    """A name stands for its ``Spread``."""
    if isinstance(given, Criterion):
        return given
    if isinstance(given, str):
        if set(given) & set("+*("):
            raise InputError(
                f"{given!r} is the command line's spelling; in Python, write it as in "
                "Spread('maxminmin') - 0.5 * Total('cost')"
            )
        return Spread(given)
    if type(given).__module__.startswith(("pyomo", "pulp")):
        raise InputError("a criterion joins a model's expression as model.term(criterion)")
    raise InputError(f"expected a criterion, such as 'maxminmin' or Total('cost'), not {given!r}")


def measures_in(criteria: Iterable[Criterion]) -> list[Measure]:
    parts = (part for criterion in criteria for part in criterion._as_sum().parts)
    return list({measure._key: measure for _, measure in parts}.values())


def _summand(given: object) -> WeightedSum:
    if isinstance(given, Real):
        return WeightedSum((), checked_finite(given, "a number beside a criterion"))
    return as_criterion(given)._as_sum()


def _content(given: Any) -> Hashable:
    if hasattr(given, "columns"):
        numbers = given.select_dtypes("number").to_numpy(dtype=float)
        if numbers.shape == given.shape:
            return tuple(given.index), tuple(given.columns), sha256(numbers.tobytes()).digest()
    elif hasattr(given, "items") and all(isinstance(cell, Hashable) for _, cell in given.items()):
        return tuple(given.items())
    return given if isinstance(given, Hashable) else id(given)


def _named(amounts: Amounts | None) -> str | None:
    if hasattr(amounts, "items"):
        return str(getattr(amounts, "name", None) or "given")
    if not isinstance(amounts, Hashable):
        return "given"
    return None if amounts is None else str(amounts)


def _call(name: str, *arguments: Any) -> str:
    given = [argument for argument in arguments if argument is not None]
    return f"{name}({', '.join(given)})" if given else name
