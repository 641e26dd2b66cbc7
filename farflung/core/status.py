"""What a search found, why it stopped and how it went."""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import TypedDict

from farflung.core.tolerances import PROOF_TOLERANCE

SOLVERS = {"highs": "HiGHS", "scip": "SCIP", "gurobi": "Gurobi"}  # each has a backend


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
    SOLVER_LIMIT = "solver_limit"  # a limit among the solver's own options
    NUMERICAL = "numerical"  # the data span more digits than a MIP solver can prove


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
    ``", repaired"`` or ``", improved"`` where that happened. ``accepted`` is the MIP solver's own
    word on the start, and None when it was never handed it or does not say.
    """

    source: str
    value: float
    accepted: bool | None = None
    broken: tuple[str, ...] = ()  # each rule that the given labels broke, and by how much

    def __getstate__(self) -> dict[str, object]:
        """Saved sweeps hold digests of this state, from before it had ``broken``."""
        return {name: value for name, value in vars(self).items() if name != "broken" or value}


@dataclass(frozen=True)
class Step:
    """One component's part in a solve. Its name may change between releases.

    ``role`` is ``"primal"``, ``"bound"`` or ``"proof"``. ``value`` and ``bound`` are the solve's
    when it last ran, and ``gains`` counts how often it improved either. Where it ran a MIP solver,
    ``rows`` and ``columns`` are of its largest model, and ``nodes`` of all its runs. If that solver
    branched, ``root_bound`` is the solve's bound when it first did.
    """

    name: str
    role: str
    seconds: float
    value: float | None = None
    bound: float | None = None
    gains: int = 0
    rows: int | None = None
    columns: int | None = None
    nodes: int | None = None
    root_bound: float | None = None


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

    Every status is decided here. An infinite bound is none, or on the other side the proof that
    nothing is feasible. ``unproved`` is why the run ended short of a proof, if it did. ``noise`` is
    what rounding may have cost.
    """
    status, reason, known = Status.FEASIBLE, unproved, bound if math.isfinite(bound) else None
    if value is None:
        none = sign * bound == -math.inf
        status, reason = (
            (Status.INFEASIBLE, StopReason.PROVED) if none else (Status.UNKNOWN, reason)
        )
    elif abs(room := sign * (bound - value)) <= PROOF_TOLERANCE * abs(value) + noise:
        status, reason, known = Status.OPTIMAL, StopReason.PROVED, value
    elif room > 0 and sign * bound <= sign * value + gap * abs(value) + noise:
        status, reason = Status.OPTIMAL, StopReason.GAP
    elif room < 0:  # the value refutes the bound
        known = None
    return Ending(status=status, stop_reason=reason, value=value, bound=known)


def solver_title(name: str | None) -> str:
    return SOLVERS.get(name or "highs", str(name))


def relative_gap(value: float | None, bound: float | None) -> float | None:
    """The distance from the value to the bound, as a share of the value, where that is defined."""
    if value is None or bound is None or not math.isfinite(bound) or (value == 0 and bound != 0):
        return None
    return abs(bound - value) / (abs(value) or 1)
