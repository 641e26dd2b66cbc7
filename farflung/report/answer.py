"""What the results of ``farflung.networks`` and ``farflung.remote`` have in common."""

import json
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, is_dataclass
from textwrap import fill
from typing import TypedDict

import numpy as np

from farflung.core.status import Status, StopReason
from farflung.core.tolerances import PROOF_TOLERANCE
from farflung.report.summary import amount, bound_facts, fact_lines, method_fact, printable

_LISTED = 20
_LINE_WIDTH = 100


class Ending(TypedDict):
    status: Status
    stop_reason: StopReason
    value: float | None
    bound: float | None


def ending(
    value: float | None,
    bound: float,
    unproved: StopReason,
    *,
    sign: int = 1,
    gap: float = 0.0,
    noise: float = 0.0,
) -> Ending:
    """What a value and a bound prove, where ``sign`` times the value is maximised.

    An infinite bound is none, or on the other side the proof that nothing is feasible. ``unproved``
    is why the run ended short of a proof, if it did. ``noise`` is what rounding may have cost.
    """
    known = bound if math.isfinite(bound) else None
    if value is None:
        if sign * bound == -math.inf:
            return Ending(
                status=Status.INFEASIBLE, stop_reason=StopReason.PROVED, value=None, bound=None
            )
        return Ending(status=Status.UNKNOWN, stop_reason=unproved, value=None, bound=known)
    room = sign * (bound - value)
    if abs(room) <= PROOF_TOLERANCE * abs(value) + noise:
        return Ending(
            status=Status.OPTIMAL, stop_reason=StopReason.PROVED, value=value, bound=value
        )
    if 0 < room <= gap * abs(value) + noise:
        return Ending(status=Status.OPTIMAL, stop_reason=StopReason.GAP, value=value, bound=known)
    if room < 0:  # the value refutes the bound
        known = None
    return Ending(status=Status.FEASIBLE, stop_reason=unproved, value=value, bound=known)


@dataclass(frozen=True, kw_only=True)
class Answer(ABC):
    objective: str
    status: Status
    stop_reason: StopReason
    method: str
    seconds: float
    value: float | None = None
    bound: float | None = None
    guarantee: float | None = None  # optimum <= guarantee * value, by the method's theorem

    @property
    def gap(self) -> float | None:
        """The distance from the value to the bound, as a share of the value."""
        value = self.value if self._edited_value is None else self._edited_value
        bound = self.bound
        if value is None or bound is None or (value == 0 and bound != 0):
            return None
        return abs(bound - value) / (abs(value) or 1)

    def to_json(self) -> str:
        """Everything as JSON text. Labels that JSON has no type for become text."""
        return json.dumps({**_plain_fields(self), "gap": self.gap}, indent=2, default=_plain)

    @property
    def _edited_value(self) -> float | None:
        """The value of an analyst's own objective, of which the bound then speaks."""
        return None

    @abstractmethod
    def _listing(self) -> tuple[str, list[str]]:
        """What was chosen: a heading, and each item as text."""

    def __str__(self) -> str:
        heading, items = self._listing()
        if self.value is None:
            lines = [f"{self.status}: no {heading} for {self.objective}", ""]
        else:
            lines = [f"{self.status}: {self.objective} = {amount(self.value)}", ""]
        facts = bound_facts(self.bound, self.gap, self._edited_value)
        if self.guarantee is not None:
            facts.append(("guarantee", f"within a factor of {self.guarantee:.4g} of the optimum"))
        facts.append(method_fact(self.method, self.seconds, self.stop_reason))
        if items:
            more = [f"and {len(items) - _LISTED:,} more"] * (len(items) > _LISTED)
            text = printable("; ".join(items[:_LISTED] + more))
            lines += [fill(text, _LINE_WIDTH, initial_indent="  ", subsequent_indent="  "), ""]
        return "\n".join(lines + fact_lines(facts))


def _plain_fields(record: object) -> dict[str, object]:
    assert is_dataclass(record)
    names = [field.name for field in fields(record) if not field.name.startswith("_")]
    return {name: getattr(record, name) for name in names}


def _plain(thing: object) -> object:
    if is_dataclass(thing):
        return _plain_fields(thing)
    return thing.item() if isinstance(thing, np.generic) else str(thing)
