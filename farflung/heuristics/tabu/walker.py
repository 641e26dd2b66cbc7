"""What the walks on one spread and on priced criteria share: chance, and fines for broken rows."""

from typing import Any, Protocol

import numpy as np
from scipy import sparse

from farflung.core.arrays import Floats, Ints
from farflung.core.kernels.jit import step
from farflung.core.kernels.rules import Rules, compile_rules


class Walker(Protocol):
    """One tabu walk, which goes on where it left off."""

    def advance(self, work: int) -> None: ...

    @property
    def record(self) -> float:
        """The value of ``best`` on the walk's own scale; -inf until it has obeyed the rules."""

    @property
    def best(self) -> Ints: ...

    @property
    def tired(self) -> bool:
        """Whether its patience since the record has run out."""


def typical_entries(matrix: sparse.csr_array) -> Floats:
    """The mean size of each row's coefficients."""
    return np.asarray(abs(matrix).sum(axis=1) / np.maximum(np.diff(matrix.indptr), 1))


def scaled_rules(matrix: sparse.csr_array, limit: Floats) -> Rules:
    """Those of the rows ``matrix @ x <= limit`` that can bind, with coefficients near 1."""
    binding = matrix.maximum(0).sum(axis=1) > limit
    matrix, limit = matrix[binding], limit[binding]
    sizes = typical_entries(matrix)
    sizes[sizes == 0] = 1
    return compile_rules(sparse.csr_array(matrix / sizes[:, None]), limit / sizes)


@step
def draw(tally: Any, count: int) -> int:
    """A number below ``count`` from Knuth's 64-bit linear congruential generator."""
    tally.random = tally.random * 6364136223846793005 + 1442695040888963407
    return int((((tally.random >> 33) & 0x7FFFFFFF) * count) >> 31)


@step
def fine(overuse: float) -> float:
    """Rows are scaled to coefficients near 1. The step makes a slight overuse count too."""
    return 0.2 + overuse if overuse > 1e-13 else 0.0


@step
def extra_fine(rules: Rules, load: Floats, site: int, sign: float) -> float:
    extra = 0.0
    for at in range(rules.column_start[site], rules.column_start[site + 1]):
        before = load[rules.column_row[at]]
        extra += fine(before + sign * rules.column_value[at]) - fine(before)
    return extra


@step
def shift_load(rules: Rules, load: Floats, site: int, sign: float) -> None:
    for at in range(rules.column_start[site], rules.column_start[site + 1]):
        load[rules.column_row[at]] += sign * rules.column_value[at]
