"""Numbers, units and counts in words, alike in every report."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from farflung.criteria import Criterion
    from farflung.problem import Problem


def amount(value: float, unit: str | None = None) -> str:
    """Six digits, and more where that keeps a large number whole."""
    text = f"{value:.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:.6g}"
    return f"{text} {unit}" if unit else text


def unit_of(problem: Problem, criterion: Criterion | None = None) -> str | None:
    """The unit of a sum of nothing but distances; by default, of the first objective."""
    return problem.sites.unit if (criterion or problem._stages[0])._in_distance_units else None


def count_asked(problem: Problem) -> str:
    """Such as ``5``, ``5 to 20`` or ``5 or more``."""
    least, most = problem._counts
    if problem.p is None or (isinstance(problem.p, tuple) and problem.p[1] is None):
        return f"{least:,} or more"
    return f"{least:,}" if least == most else f"{least:,} to {most:,}"
