"""The three exact methods: native, HiGHS, and ``auto``, which uses each where it measured faster.

HiGHS is imported only when it is called on, so that the other methods work without it.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from farflung.core import limits
from farflung.core.clock import Stop
from farflung.core.concavity import nearly_concave, uniform_diagonal
from farflung.core.instance import Instance
from farflung.core.search import Search
from farflung.core.status import StopReason
from farflung.errors import FallbackWarning, InputError, SolverError
from farflung.solvers.counts import by_count
from farflung.solvers.decomposition import Prover
from farflung.solvers.feasibility import find_incumbent
from farflung.solvers.intervals import SEPARATION
from farflung.solvers.native.probes import decide, native_probe
from farflung.solvers.native.prove import beyond_native, prove_natively
from farflung.solvers.pipeline import Method, Statement
from farflung.solvers.threshold import Accept, Question, needs_more

if TYPE_CHECKING:
    from farflung.solvers.highs.prove import Declare

T = TypeVar("T")
_NODE_WORK = 5  # of HiGHS in a probe, for each pair of sites


class Native(Prover):
    large_probes = True

    def probe(self, search: Search, question: Question, accept: Accept) -> bool | None:
        return decide(search, question, accept)

    def finish(self, search: Search, work: float = np.inf) -> None:
        if find_incumbent(search, self.prove):
            prove_natively(search, work)


class Highs(Prover):
    """With each spread in its default formulation."""

    def __init__(self, declare: "Declare | None" = None) -> None:
        self._declare = declare

    def probe(self, search: Search, question: Question, accept: Accept) -> bool | None:
        from farflung.solvers.highs.probe import highs_probe

        return highs_probe(search, question, accept)

    def finish(self, search: Search, formulations: dict[str, str] | None = None) -> None:
        from farflung.solvers.highs.prove import needs_cutoff, prove_with_highs

        chosen = formulations or {}
        if not needs_cutoff(search.instance, chosen) or find_incumbent(search, self.prove):
            prove_with_highs(search, chosen, self._declare)


class Formulated(Highs):
    """With one spread in a formulation that the analyst chose."""

    def __init__(self, spread: str, formulation: str, declare: "Declare | None") -> None:
        super().__init__(declare)
        self._chosen = {spread: formulation}
        self._as_one_mip = spread == SEPARATION and formulation != "clique"

    def finish(self, search: Search, formulations: dict[str, str] | None = None) -> None:
        super().finish(search, self._chosen)

    def prove(self, search: Search) -> None:
        instance = search.instance
        if not (self._as_one_mip and SEPARATION in instance.terms) or search.any_will_do:
            super().prove(search)
        elif instance.most > instance.p and len(instance.spreads) > 1:
            by_count(search, self.prove, super().prove)
        else:
            self.finish(search)


class Auto(Native):
    """Without rules the native searches win throughout. With rules, HiGHS often does."""

    def __init__(self) -> None:
        self._highs_works = True

    def probe(self, search: Search, question: Question, accept: Accept) -> bool | None:
        """Either solver may be far the better, so they take turns, each four times the last."""
        if question.rows.own:
            return Highs().probe(search, question, accept)
        resume = native_probe(search, question, accept)
        # Under a few rows the weighted search nears HiGHS's bound, and its nodes cost far less.
        priced = needs_more(question) or len(question.graph) > 0
        weighted = priced and len(question.rows) <= limits.WALKED_ROWS
        patience = limits.WEIGHTED_TURNS if weighted else 1
        turn, answer = 1, None
        until = search.clock.proof_work + question.work
        suits_highs = len(question.rows) and len(question.graph) <= limits.CLIQUE_MIP_SITES
        while answer is None and self._highs_works and suits_highs:
            work = patience * turn * limits.NATIVE_TURN
            if work >= until - search.clock.proof_work:
                break
            if (answer := resume(work)) is None:
                from farflung.solvers.highs.probe import highs_probe

                search.clock.count(turn * limits.HIGHS_TURN * _NODE_WORK * len(question.graph) ** 2)
                question.pause()
                step = partial(highs_probe, search, question, accept, turn * limits.HIGHS_TURN)
                answer = self._with_highs(search, step)
                turn *= 4
        return resume(until - search.clock.proof_work) if answer is None else answer

    def finish(self, search: Search, work: float = np.inf) -> None:
        instance = search.instance
        if beyond_native(instance) or instance.rows.own:
            search.note_method("native+mip")
            Highs().finish(search)
            return
        if (patience := _patience(instance)) < np.inf:
            super().finish(search, patience * limits.NATIVE_TURN)
            if self._highs_works and not search.closed and _suits_highs(search):
                self._with_highs(search, lambda: Highs().finish(search))
        if not search.proved:
            super().finish(search)

    def _with_highs(self, search: Search, step: Callable[[], T]) -> T | None:
        before = search.note_method("native+mip")
        try:
            return step()
        except SolverError as error:
            warnings.warn(f"{error}; using the native search", FallbackWarning, stacklevel=2)
            if isinstance(error.__cause__, ImportError):
                search.note_method(before)
        except Stop as stop:
            if stop.reason != StopReason.NUMERICAL:
                raise
        self._highs_works = False
        return None


def _patience(instance: Instance) -> float:
    """The turns that the native search gets before HiGHS is tried."""
    few_rows = len(instance.rows) <= limits.FEW_ROWS
    if not instance.terms:
        if not instance.separated:
            return 0.1
        if not few_rows:
            return 5
        return 50 if instance.n <= limits.CLIQUE_MIP_SITES else np.inf
    if instance.rows.terms or len(instance.terms) > 1:
        return 5
    if instance.objective == "maxsumsum" and instance.has_rules:
        # A shallow tree deserves more patience, and so does one with few rows to price.
        return max(50 if few_rows else 5, 5 * (16 / instance.p) ** 3)
    return np.inf


def _suits_highs(search: Search) -> bool:
    usable = search.instance.usable
    if usable.terms != ["maxsumsum"] or usable.rows.terms:
        return True
    if metric := usable.distances.known_metric:
        return metric.concave
    return nearly_concave(usable.averaged, uniform_diagonal(usable, search.clock.check))


def native_method(statement: Statement) -> Method:
    for instance in statement.stages:
        if part := beyond_native(instance):
            raise InputError(f"the native search cannot honour {part}; use method='auto' or 'mip'")
    prove = Native().prove
    return Method("native", prove, prove)


def auto_method() -> Method:
    prove = Auto().prove
    return Method("native", prove, prove)


def highs_method(spread: str, formulation: str | None, declare: "Declare | None" = None) -> Method:
    from farflung.solvers.highs.neighbourhood import repair

    default = Highs(declare)
    chosen = Formulated(spread, formulation, declare) if formulation else default

    def prove(search: Search) -> None:
        try:
            chosen.prove(search)
        except Stop as stop:
            if stop.reason != StopReason.NUMERICAL:
                raise
            # Taken apart, the goal's terms no longer have to share HiGHS's digits.
            search.note_method("mip+native")
            (default if beyond_native(search.instance) else Native()).prove(search)

    return Method("mip", prove, default.prove, repair=repair, formulation=formulation)
