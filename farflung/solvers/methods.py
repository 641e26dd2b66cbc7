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
from farflung.core.search import Search
from farflung.core.status import StopReason
from farflung.core.subproblem import Subproblem
from farflung.errors import FallbackWarning, SolverError
from farflung.solvers.boxes import maxminmin_search
from farflung.solvers.feasibility import find_incumbent
from farflung.solvers.native.maxminmin import decide
from farflung.solvers.native.prove import prove_natively
from farflung.solvers.pipeline import Method
from farflung.solvers.threshold import Accept, Probe, Question

if TYPE_CHECKING:
    from farflung.models.linear import Lowered

T = TypeVar("T")


def _prove_natively(probe: Probe, search: Search, work: float = np.inf) -> None:
    if search.instance.objective == "maxminmin":
        maxminmin_search(Subproblem.of(search), probe)
    elif find_incumbent(search, probe):
        prove_natively(Subproblem.of(search), work)


def native_method() -> Method:
    return Method("native", decide, partial(_prove_natively, decide))


def highs_method(formulation: str, core_of: Callable[[Search], "Lowered"]) -> Method:
    from farflung.solvers.highs.completion import repair
    from farflung.solvers.highs.probe import highs_probe
    from farflung.solvers.highs.prove import prove_with_highs

    def prove(search: Search) -> None:
        try:
            prove_with_highs(search, formulation, lambda: core_of(search))
        except Stop as stop:
            if stop.reason != StopReason.NUMERICAL or not search.instance.objective:
                raise
            search.method = "mip+native"
            _prove_natively(decide, search)

    return Method("mip", highs_probe, prove, repair=repair, formulation=formulation)


def auto_method() -> Method:
    auto = _Auto()
    return Method("native", auto.probe, auto.prove)


class _Auto:
    """Without rules the native searches win throughout. With rules, HiGHS often does."""

    def __init__(self) -> None:
        self._highs_works = True

    def probe(self, search: Search, question: Question, accept: Accept) -> bool | None:
        """Either solver may be far the better, so they take turns, each four times the last."""
        turn, answer = 1, None
        while answer is None and self._highs_works and len(question.rows):
            answer = decide(search, question, accept, turn * limits.NATIVE_TURN)
            if answer is None:
                from farflung.solvers.highs.probe import highs_probe

                step = partial(highs_probe, search, question, accept, turn * limits.HIGHS_TURN)
                answer, turn = self._with_highs(search, step), 4 * turn
        return decide(search, question, accept) if answer is None else answer

    def prove(self, search: Search) -> None:
        instance = search.instance
        if instance.objective == "maxsumsum" and instance.has_rules:
            # A shallow tree deserves more patience, unless HiGHS has clique rows to gain from.
            patience = 1 if instance.separated else max(1, (16 / instance.p) ** 3)
            _prove_natively(self.probe, search, 5 * patience * limits.NATIVE_TURN)
            if self._highs_works and not search.closed and _suits_tangents(search):
                from farflung.solvers.highs.prove import assembled
                from farflung.solvers.highs.tangents import prove_by_tangents

                whole = Subproblem(search, instance)
                self._with_highs(search, lambda: prove_by_tangents(whole, assembled(search)))
        if not search.proved:
            _prove_natively(self.probe, search)

    def _with_highs(self, search: Search, step: Callable[[], T]) -> T | None:
        method, search.method = search.method, "native+mip"
        try:
            return step()
        except SolverError as error:
            warnings.warn(f"{error}; using the native search", FallbackWarning, stacklevel=2)
        except Stop as stop:
            if stop.reason != StopReason.NUMERICAL:
                raise
        self._highs_works, search.method = False, method
        return None


def _suits_tangents(search: Search) -> bool:
    usable = search.instance.usable
    if metric := usable.distances.known_metric:
        return metric.concave
    return nearly_concave(usable.averaged, uniform_diagonal(usable, search.clock.check))
