"""What a search found, why it stopped and how it went."""

from dataclasses import dataclass
from enum import StrEnum


class Status(StrEnum):
    """What was found. ``optimal`` and ``infeasible`` are proved."""

    OPTIMAL = "optimal"
    FEASIBLE = "feasible"
    INFEASIBLE = "infeasible"
    UNKNOWN = "unknown"


class StopReason(StrEnum):
    """Why the run ended."""

    PROVED = "proved"
    GAP = "gap"  # the gap that the caller asked for was reached
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    FINISHED = "finished"  # a method that gives no proof ran to its end
    SOLVER_LIMIT = "solver_limit"  # a limit passed in highs_options
    NUMERICAL = "numerical"  # the data span more digits than HiGHS can prove anything about


@dataclass(frozen=True)
class Progress:
    """The incumbent's value and the bound at one moment; None until there is one."""

    seconds: float
    value: float | None
    bound: float | None
    gap: float | None


@dataclass(frozen=True)
class WarmStart:
    """The solution that the exact search began from.

    ``source`` is ``"given"``, ``"previous solve"`` or a heuristic's name, followed by
    ``", repaired"`` or ``", improved"`` where that happened. ``accepted`` is HiGHS's own word on
    the start, and None when HiGHS was never handed it.
    """

    source: str
    value: float
    accepted: bool | None = None
