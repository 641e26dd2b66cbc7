"""Which native searches answer a threshold question, and how they share the work."""

import numpy as np

from farflung.core import limits
from farflung.core.arrays import Floats, Ints
from farflung.core.search import Search
from farflung.solvers.native.maxminmin import covering_probe
from farflung.solvers.native.tight import TightFit
from farflung.solvers.native.weighted import weighted_probe
from farflung.solvers.threshold import Accept, Question, Resume, needs_more

_FAVOUR, _DISFAVOUR = 12, 1 / 30  # the priced search's work for each unit of the other's


def _racing(search: Search, question: Question, accept: Accept) -> Resume:
    """Cheap nodes settle most questions at once. Priced ones win where the LP nearly does."""
    covering = covering_probe(search, question, accept)
    if not len(question.graph):
        return covering
    priced: TightFit | None = None
    covered = paid = 0.0  # the work of each

    def resume(work: float) -> bool | None:
        nonlocal priced, covered, paid
        answer = None
        while answer is None and work > 0:
            if covered >= limits.UNPRICED_WORK:
                priced = priced or TightFit(search, question, accept)
            turn, began = min(work, 2 * limits.FULL_ROUND), search.clock.proof_work
            if priced and paid <= (1 + covered) * (_FAVOUR if priced.promising else _DISFAVOUR):
                answer = priced.resume(turn)
                paid += search.clock.proof_work - began
            else:
                answer = covering(turn)
                covered += search.clock.proof_work - began
            work -= search.clock.proof_work - began
        return answer

    return resume


def _fewest_first(search: Search, question: Question, accept: Accept) -> Resume:
    """Where any answer can be cut down to ``p`` sites, more matter only if those are refused."""
    refused = False

    def noting(chosen: Ints, own_values: Floats | None) -> bool:
        nonlocal refused
        taken = accept(chosen, own_values)
        refused |= not taken
        return taken

    current = _racing(search, question._replace(extra=0), noting)

    def resume(work: float) -> bool | None:
        nonlocal current, refused
        if (answer := current(work)) is False and refused:
            more = question._replace(p=question.p + 1, extra=question.extra - 1)
            current, refused = weighted_probe(search, more, accept), False
            return current(work)
        return answer

    return resume


def native_probe(search: Search, question: Question, accept: Accept) -> Resume:
    """The search that suits a question, to be given work in turns."""
    if not question.extra:
        return _racing(search, question, accept)
    if needs_more(question):
        return weighted_probe(search, question, accept)
    return _fewest_first(search, question, accept)


def decide(search: Search, question: Question, accept: Accept, work: float = np.inf) -> bool | None:
    """Whether an accepted selection exists; None when the work ran out first."""
    return native_probe(search, question, accept)(min(work, question.work))
