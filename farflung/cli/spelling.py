"""Criteria and rules as the command line spells them, and as ``str`` gives them back.

::

    rule     = sum, comparison, sum, [comparison, sum]
    sum      = product, {("+" | "-"), product}
    product  = factor, {("*" | "/"), factor}
    factor   = {"+" | "-"}, (number | "(" sum ")" | measure)
    measure  = (spread | "count" | "total(" column ")"), {"[" column "=" value {"," value} "]"}
             | "clearance"
             | ("travel" | "remoteness" | "worst_trip"), ["(" column ")"]
             | ("covered(" | "exposed("), number, ["," column] ")"
"""

import math
import re
from collections.abc import Hashable, Sequence
from itertools import pairwise
from typing import Any, NoReturn

from farflung.core.checks import unknown_name
from farflung.criteria import (
    DOWN,
    UP,
    Clearance,
    Count,
    Covered,
    Criterion,
    Exposed,
    Limit,
    Measure,
    Remoteness,
    Spread,
    Total,
    Travel,
    WeightedSum,
    WorstTrip,
)
from farflung.errors import InputError
from farflung.read.tables import headers
from farflung.sites import Sites
from farflung.terms.spreads import ALIASES, OBJECTIVES

_BY_RADIUS = {"covered": Covered, "exposed": Exposed}
_BY_DISTANCE = {"travel": Travel, "remoteness": Remoteness, "worst_trip": WorstTrip}
_ON_DEMAND = {**_BY_RADIUS, **_BY_DISTANCE, "clearance": Clearance}
_NAMES = (*OBJECTIVES, "count", "total", *_ON_DEMAND, *ALIASES)
_NAME = rf"(?i)(?:{'|'.join(_NAMES)})\b"
_NUMBER = r"(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_QUOTED = r"""(?:"(?:[^"]|"")*"|'(?:[^']|'')*')(?=\s*\))"""
_WAYS = {">=": (UP,), "<=": (DOWN,)}  # an equation pushes both ways
_DEEPEST = 50  # brackets within brackets, well short of Python's limit on recursion
_SHOWN = 24  # characters after the place of a fault


def column_named(name: str, columns: Sequence[Hashable], option: str) -> Hashable:
    """The column of that name, or else the only one like it but for case, signs and unit."""
    alike = [column for column in columns if headers.key(str(column)) == headers.key(name)]
    if name not in columns and len(alike) != 1:
        raise unknown_name(f"column in {option}:", name, columns)
    return name if name in columns else alike[0]


class CriterionParser:
    """Recursive descent, for criteria on ``sites``. A plain number is a sum without parts."""

    def __init__(self, sites: Sites, demand: Any = None) -> None:
        self.sites = sites
        self.demand = demand  # of the criteria that have one
        self.serves_demand = False  # whether anything read so far does

    def objective(self, text: str, option: str) -> Criterion:
        return self.objectives(text, option, several=False)[0]

    def objectives(self, text: str, option: str, several: bool = True) -> list[Criterion]:
        """Several stand between commas."""
        self.begin(text, option)
        criteria = [self.maximised_sum()]
        while several and self.take(","):
            criteria.append(self.maximised_sum())
        self.finish()
        return criteria

    def begin(self, text: str, option: str) -> None:
        self.text = text
        self.option = option
        self.at = 0
        self.depth = 0
        self.places: dict[Hashable, int] = {}  # where each measure was last named

    def place(self) -> int:
        """Where the next word starts."""
        return len(self.text) - len(self.text[self.at :].lstrip())

    def take(self, pattern: str) -> str:
        """Move past the pattern if it comes next, and give what it matched."""
        if not (match := re.compile(pattern).match(self.text, self.place())):
            return ""
        self.at = match.end()
        return match[0]

    def fail(self, fault: str, place: int | None = None) -> NoReturn:
        place = self.place() if place is None else place
        rest = self.text[place:]
        shown = rest[:_SHOWN] + "..." * (len(rest) > _SHOWN)
        where = f"at character {place + 1} ({shown!r})" if rest else "at the end"
        raise InputError(f"{self.option} {self.text!r}, {where}: {fault}")

    def finish(self) -> None:
        place = self.place()
        if place == len(self.text):
            return
        for pattern, fault in (
            ("[<>=]", "a comparison belongs in a --rule of its own"),
            (r"\)", "this bracket closes nothing; remove it"),
            (r",\d", "write a number with a decimal point and no commas, as in 1500.5"),
            ("[,;]", "give one at a time; --then and --rule may be repeated"),
            ("", "expected +, -, * or /, as in 'maxminmin - 0.5*total(cost)'"),
        ):
            if re.match(pattern, self.text[place:]):
                self.fail(fault)

    def maximised_sum(self) -> Criterion:
        start = self.place()
        whole = self.sum()
        if not whole.parts:
            if not re.match(r"\s*,(?!\d)", self.text[self.at :]):
                self.finish()
            self.fail("a number alone is no objective; name a criterion, such as maxminmin", start)
        if measure := whole._pushed_wrongly():
            fix = f"subtract it, as in '-{measure}'" if measure._push == DOWN else "drop its minus"
            self.refuse_push(measure, f"and an objective is maximised; {fix}")
        weight, first = whole.parts[0]
        return first if (len(whole.parts), weight, whole.constant) == (1, 1, 0) else whole

    def rules(self, text: str, option: str) -> list[Limit]:
        """One rule, or two for an equation or a range."""
        self.begin(text, option)
        sides = [self.sum()]
        signs = []
        while sign := self.take("<=|>=|==?(?![<>])"):
            signs.append(sign)
            sides.append(self.sum())
        if re.match(r"\s*[<>=!]", self.text[self.at :]):
            self.fail("a rule takes <=, >= or =, and no other comparison")
        self.finish()
        if not signs:
            self.fail("a rule needs <=, >= or = and a limit, as in 'total(cost) <= 300'")
        return [
            self.limit(left, way, right)
            for sign, (left, right) in zip(signs, pairwise(sides), strict=True)
            for way in _WAYS.get(sign, (UP, DOWN))
        ]

    def limit(self, left: WeightedSum, way: int, right: WeightedSum) -> Limit:
        """The rule that pushes ``left`` that way, with a criterion first in its name."""
        if not left.parts:
            if not right.parts:
                self.fail("this compares two numbers; name a criterion, as in 'count <= 5'", 0)
            return self.limit(right, -way, left)
        if measure := (way * (left - right))._pushed_wrongly():
            sign = "<=" if measure._push == DOWN else ">="
            self.refuse_push(measure, f"so limit it from the other side: '{measure} {sign} ...'")
        return left >= right if way == UP else left <= right

    def refuse_push(self, measure: Measure, fix: str) -> NoReturn:
        way = "down" if measure._push == DOWN else "up"
        twins = (name for name, kind in _ON_DEMAND.items() if kind.__name__ == measure._twin)
        fix += "".join(f". For the other direction, use {name}" for name in twins)
        self.fail(f"{measure} may only be pushed {way}, {fix}", self.places[measure._key])

    def sum(self) -> WeightedSum:
        whole = self.product()
        while sign := self.take("[-+]"):
            part = self.product()
            whole = (whole + part if sign == "+" else whole - part)._as_sum()
        return whole

    def product(self) -> WeightedSum:
        whole = self.factor()
        while sign := self.take("[*/]"):
            place = self.place()
            other = self.factor()
            if other.parts and (whole.parts or sign == "/"):
                self.fail("criteria may be added, but multiplied or divided only by numbers", place)
            if sign == "/" and not other.constant:
                self.fail("this divides by zero", place)
            if other.parts:
                whole, other = other, whole
            whole = (whole * other.constant if sign == "*" else whole / other.constant)._as_sum()
        return whole

    def factor(self) -> WeightedSum:
        sign = -1 if self.take(r"[-+\s]+").count("-") % 2 else 1
        place = self.place()
        if self.take(r"\("):
            self.depth += 1
            if self.depth > _DEEPEST:
                self.fail("there are too many brackets within brackets", place)
            inner = self.sum()
            self.close()
            self.depth -= 1
        elif (number := self.number()) is not None:
            inner = WeightedSum((), number)
        else:
            measure = self.measure()
            self.places[measure._key] = place
            inner = measure._as_sum()
        return (sign * inner)._as_sum()

    def number(self) -> float | None:
        place = self.place()
        if not (written := self.take(_NUMBER)):
            return None
        if not math.isfinite(number := float(written)):
            self.fail("this number is too large", place)
        return number

    def measure(self) -> Measure:
        name = self.take(_NAME).lower()
        if not name:
            self.refuse_name()
        self.serves_demand |= name in _ON_DEMAND
        if name == "total":
            self.open("total(cost)")
            return Total(self.column(list(self.sites.attributes), "the sites"), among=self.among())
        if name in _BY_RADIUS:
            self.open(f"{name}(300) or {name}(300, population)")
            if (radius := self.number()) is None:
                self.fail(f"{name} needs a radius first, as in {name}(300, population)")
            if self.take(","):
                return _BY_RADIUS[name](radius, self.weight(), self.demand)
            self.close()
            return _BY_RADIUS[name](radius, None, self.demand)
        self.take(r"\(\s*\)")
        if name in _BY_DISTANCE:
            return _BY_DISTANCE[name](self.weight() if self.take(r"\(") else None, self.demand)
        if name == "clearance":
            if self.demand is None:
                self.fail("clearance needs --demand FILE, the places to keep clear of")
            return Clearance(self.demand)
        return Count(among=self.among()) if name == "count" else Spread(name, among=self.among())

    def among(self) -> dict[Hashable, list[Any]] | None:
        """A value is one of its column's cells, as that is printed."""
        group: dict[Hashable, list[Any]] = {}
        while self.take(r"\["):
            place, table = self.place(), self.sites.attributes
            name, equals, values = self.take(r"[^\]]*").partition("=")
            if not (equals and self.take(r"\]")):
                self.fail("expected a column, '=', values and ']', as in [kind=2027,2028]", place)
            try:
                if (column := column_named(name.strip(), list(table), "the sites")) in group:
                    raise InputError(f"{column} is named twice; list its values with commas")
                cells = table[column].dropna().unique().tolist()
                known = {f"{cell:.12g}": cell for cell in cells if isinstance(cell, float)}
                known |= {str(cell): cell for cell in cells}
                words = [values] if values in known else [*map(str.strip, values.split(","))]
                for word in (word for word in words if word not in known):
                    raise unknown_name(f"{column}:", word, known)
            except InputError as error:
                self.fail(str(error), place)
            group[column] = [known[word] for word in words]
        return group or None

    def refuse_name(self) -> NoReturn:
        place = self.place()
        if not (word := self.take(r"\w+(?:-\w+(?![\w(]))*")):
            self.fail("expected a number or a criterion, such as maxminmin or total(cost)")
        if headers.key(word) in (headers.key(str(name)) for name in list(self.sites.attributes)):
            self.fail(f"{word!r} is a column; for its sum, write total({word})", place)
        self.fail(str(unknown_name("criterion", word, _NAMES)), place)

    def open(self, example: str) -> None:
        if not self.take(r"\("):
            self.fail(f"expected '(', as in {example}")

    def close(self) -> None:
        if not self.take(r"\)"):
            self.fail("expected ')' to close the bracket")

    def weight(self) -> Hashable:
        if self.demand is None:
            return self.column(list(self.sites.attributes), "the sites")
        if isinstance(self.demand, Sites):
            return self.column(list(self.demand.attributes), "--demand")
        distances = set(map(str, self.sites.labels))
        return self.column([name for name in self.demand if name not in distances], "--demand")

    def column(self, columns: list[Hashable], owner: str) -> Hashable:
        """A column and the closing bracket. Its exact name needs no quotes, whatever it holds."""
        place = self.place()
        for column in sorted(columns, key=lambda column: -len(str(column))):
            if self.take(re.escape(str(column).lstrip()) + r"\s*\)"):
                return column
        quoted = self.take(_QUOTED)
        name = quoted[1:-1].replace(2 * quoted[0], quoted[0]) if quoted else self.bare_name()
        self.close()
        if not name:
            self.fail("expected a column's name", place)
        try:
            return column_named(name, columns, owner)
        except InputError as error:
            self.fail(str(error), place)

    def bare_name(self) -> str:
        """All up to the first closing bracket that has no opening one in the name."""
        start = self.place()
        depth = 0
        while self.at < len(self.text) and (depth or self.text[self.at] != ")"):
            depth += {"(": 1, ")": -1}.get(self.text[self.at], 0)
            self.at += 1
        return self.text[start : self.at].strip()
