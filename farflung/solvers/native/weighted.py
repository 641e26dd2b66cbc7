"""A goal that is linear in the choice of sites."""

from dataclasses import replace

import numpy as np

from farflung.core.subproblem import Subproblem
from farflung.solvers.dominance import without_dominated
from farflung.solvers.native.maxminmin import decide
from farflung.solvers.threshold import question_at


def prove(sub: Subproblem, work: float = np.inf) -> None:
    """Ask for a selection beyond the cutoff, until there is none."""
    sub = without_dominated(sub)
    instance = sub.instance
    while not sub.closed:
        rows = instance.rows.requiring(instance.goal, sub.cutoff, "")
        question = question_at(replace(instance, rows=rows), -np.inf)
        answer = instance.n >= instance.p and decide(sub.search, question, sub.offer, work)
        if answer is None:
            return
        if not answer:
            sub.tighten()
