"""What both tabu kernels share: their status, random numbers, and the violation of rows."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from farflung.core.arrays import Floats, Ints
from farflung.core.kernels.jit import step
from farflung.core.kernels.rules import Rules

MINMIN, SUMMIN, MINSUM, SUMSUM = range(4)  # in the order of OBJECTIVES
# The record is the best value of a feasible selection, on the kernel's scale; -inf until then.
_WHOLE = "moves", "tenure", "random", "phase_move", "record_move", "record_count"
_REAL = "record", "phase_record"


class Trajectory(NamedTuple):
    """One run of tabu search, which goes on where it left off."""

    advance: Callable[[int], bool]  # by some work; returns whether its patience has run out
    state: Any  # the kernel's, with ``status`` and ``best``

    @property
    def record(self) -> float:
        return float(self.state.status["record"][0])

    @property
    def best(self) -> Ints:
        return np.asarray(self.state.best[: self.state.status["record_count"][0]])


def new_status(
    rng: np.random.Generator, whole: dict[str, int], real: dict[str, float]
) -> np.ndarray:
    """An array of one record, with the shared fields and a kernel's own."""
    whole = dict.fromkeys(_WHOLE, 0) | whole | {"random": int(rng.integers(2**62))}
    real = dict.fromkeys(_REAL, -np.inf) | real
    fields = [(name, np.int64) for name in whole] + [(name, np.float64) for name in real]
    return np.array([(*whole.values(), *real.values())], np.dtype((np.record, fields)))


@step
def draw(status: Any, count: int) -> int:
    """A number below ``count`` from Knuth's 64-bit linear congruential generator."""
    status.random = status.random * 6364136223846793005 + 1442695040888963407
    return int((((status.random >> 33) & 0x7FFFFFFF) * count) >> 31)


@step
def violation(excess: float) -> float:
    """Rows are scaled to coefficients near 1. The constant makes a slight excess count too."""
    return 0.2 + excess if excess > 1e-13 else 0.0


@step
def violation_change(rules: Rules, load: Floats, site: int, sign: float) -> float:
    extra = 0.0
    for at in range(rules.column_start[site], rules.column_start[site + 1]):
        before = load[rules.column_row[at]]
        extra += violation(before + sign * rules.column_value[at]) - violation(before)
    return extra


@step
def shift_load(rules: Rules, load: Floats, site: int, sign: float) -> None:
    for at in range(rules.column_start[site], rules.column_start[site + 1]):
        load[rules.column_row[at]] += sign * rules.column_value[at]
