"""Scoring a selection that was found elsewhere."""

from collections.abc import Hashable, Iterable

import numpy as np

from farflung.core.clock import Clock
from farflung.core.status import StopReason, ending
from farflung.errors import InputError
from farflung.problem import Problem
from farflung.result import Result
from farflung.solvers.pipeline import Statement, checked_problem, with_selection


def evaluate(problem: Problem, selected: Iterable[Hashable] | Result) -> Result:
    """Score a selection. It is ``feasible``, or ``unknown`` with the broken rules in ``conflict``.

    ``min_separation="max"`` is not checked, as that would take a solve.
    """
    clock, instance, sites = Clock(), checked_problem(problem)._instance, problem.sites
    labels = selected.selected if isinstance(selected, Result) else selected
    positions = sites._positions(labels, "the selection")
    unique, counts = np.unique(positions, return_counts=True)
    for fault, wrong in (
        ("repeats", unique[counts > 1]),
        ("holds the existing", np.setdiff1d(unique, instance.positions)),
    ):
        if len(wrong):
            raise InputError(f"the selection {fault} site {sites.labels[wrong[0]]!r}; remove it")
    if len(unique) < (least := problem._fewest):
        has = "1 site" if len(unique) else "no sites"
        raise InputError(f"the selection has {has} and needs at least {least}")
    selection = instance.check(instance.locate(unique))
    broken = selection.broken
    end = ending(None if broken else 0.0, np.inf, StopReason.FINISHED)
    explanation = f"The selection breaks {'; '.join(broken)}." if broken else None
    if problem.min_separation == "max" and not broken:
        explanation = "It breaks no rule, but min_separation='max' was not checked."
    result = Result(
        problem=problem,
        status=end["status"],
        stop_reason=end["stop_reason"],
        method="evaluate",
        seconds=clock.elapsed,
        min_separation=problem._reported_separation(instance),
        conflict=tuple(broken),
        explanation=explanation,
    )
    return with_selection(result, Statement.of(problem), selection)
