"""What the results of ``farflung.networks`` and ``farflung.remote`` have in common."""

import json
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, is_dataclass
from textwrap import fill
from typing import Any

import numpy as np

from farflung.core.status import Status, StopReason, relative_gap
from farflung.report.summary import amount, bound_facts, fact_lines, method_fact, printable

_LISTED = 20
_LINE_WIDTH = 100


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
    solver: str | None = None  # the MIP solver, if one ran

    @property
    def gap(self) -> float | None:
        """The distance from the value to the bound, as a share of the value."""
        value = self.value if self._edited_value is None else self._edited_value
        return relative_gap(value, self.bound)

    def to_json(self) -> str:
        """Everything as JSON text. Labels that JSON has no type for become text."""
        return json.dumps({**_plain(self), "gap": self.gap}, indent=2, default=_plain)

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
        edited = self._edited_value
        facts = [] if edited is None else [("edited objective", amount(edited))]
        facts += bound_facts(self.bound, self.gap, None)
        if self.guarantee is not None:
            facts.append(("guarantee", f"within a factor of {self.guarantee:.4g} of the optimum"))
        facts.append(method_fact(self.method, self.seconds, self.stop_reason, self.solver))
        if items:
            more = [f"and {len(items) - _LISTED:,} more"] * (len(items) > _LISTED)
            text = printable("; ".join(items[:_LISTED] + more))
            lines += [fill(text, _LINE_WIDTH, initial_indent="  ", subsequent_indent="  "), ""]
        return "\n".join(lines + fact_lines(facts))


def _plain(thing: object) -> Any:
    if is_dataclass(thing):
        names = [field.name for field in fields(thing) if not field.name.startswith("_")]
        return {name: getattr(thing, name) for name in names}
    return thing.item() if isinstance(thing, np.generic) else str(thing)
