"""What the results of ``farflung.networks`` and ``farflung.remote`` have in common."""

import json
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, is_dataclass
from textwrap import fill

import numpy as np

from farflung.core.status import Status, StopReason

_LISTED = 20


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
        value, bound = self._optimised, self.bound
        if value is None or bound is None or (value == 0 and bound != 0):
            return None
        return abs(bound - value) / (abs(value) or 1)

    def to_json(self) -> str:
        """Everything as JSON text. Labels that JSON has no type for become text."""
        return json.dumps({**_plain_fields(self), "gap": self.gap}, indent=2, default=_plain)

    @property
    def _optimised(self) -> float | None:
        return self.value

    @abstractmethod
    def _listing(self) -> tuple[str, list[str]]:
        """What was chosen: a heading, and each item as text."""

    def __str__(self) -> str:
        lines = [
            f"{self.objective}: {self.status} ({self.stop_reason}) by {self.method} "
            f"in {self.seconds:.2f} s"
        ]
        for name in ("value", "model_objective", "bound"):
            if (number := getattr(self, name, None)) is not None:
                lines.append(f"  {name:<10} {number:.10g}")
        if self.gap:
            lines.append(f"  gap        {self.gap:.2%}")
        if self.guarantee is not None:
            lines.append(f"  guarantee  within a factor of {self.guarantee:.4g} of the optimum")
        heading, items = self._listing()
        if items:
            more = [f"and {len(items) - _LISTED:,} more"] * (len(items) > _LISTED)
            text, indent = "; ".join(items[:_LISTED] + more), f"  {heading:<10} "
            lines.append(fill(text, 100, initial_indent=indent, subsequent_indent=" " * 13))
        return "\n".join(lines)


def _plain_fields(record: object) -> dict[str, object]:
    assert is_dataclass(record)
    names = [field.name for field in fields(record) if not field.name.startswith("_")]
    return {name: getattr(record, name) for name in names}


def _plain(thing: object) -> object:
    if is_dataclass(thing):
        return _plain_fields(thing)
    return thing.item() if isinstance(thing, np.generic) else str(thing)
