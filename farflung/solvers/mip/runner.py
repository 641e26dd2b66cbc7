"""The one runner: drives any solver within the clock, and reports only what that solver said."""

import os
import queue
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from farflung.core.arrays import Floats
from farflung.core.clock import Clock, Stop
from farflung.core.route import note_branching, note_mip
from farflung.core.search import Settings
from farflung.core.status import StopReason
from farflung.errors import InputError, SolverError
from farflung.models.linear import LinearModel
from farflung.solvers.mip.backends import backend_for
from farflung.solvers.mip.backends.base import Feature, Listener, Outcome, Tuning
from farflung.solvers.mip.scaling import Scaling, without_tiny_terms

__all__ = ["Outcome", "Runner", "Tuning"]

# For a solver on trial: what any run costs, in matrix entries, and the nodes that cost a root.
_RUN_ENTRIES, _ROOT_NODES = 500, 20
_GRACE_SECONDS = 0.4  # how long a cancelled solver is waited for; its presolve may not listen
# HiGHS recurses along chains of binaries. Only the part of a stack that is used takes memory.
_STACK_MIB, _BINARIES_PER_MIB = 16, 128
_stack_size_lock = threading.Lock()


def _start_with_stack(worker: threading.Thread, mebibytes: int) -> None:
    with _stack_size_lock:
        usual = threading.stack_size(min(mebibytes, 255 if os.name == "nt" else 2047) * 2**20)
        try:
            worker.start()
        finally:
            threading.stack_size(usual)


class Runner:
    """A scaled model inside a solver. A relaxation can be changed and re-solved from its basis."""

    def __init__(
        self,
        linear: LinearModel,
        clock: Clock,
        settings: Settings,
        *,
        relax: bool = False,
        tuning: Tuning | None = None,
        above: float = -np.inf,
        checked: bool = False,
    ) -> None:
        """With ``above``, a maximum of no more than that may be reported as infeasible.

        ``checked`` says that the caller tests each solution, so that rows may be relaxed a little.
        """
        tuning = tuning or Tuning()
        if clock.mip_allowance < np.inf:
            if (entries := linear.matrix.nnz + _RUN_ENTRIES) > clock.mip_allowance:
                raise Stop(StopReason.SOLVER_LIMIT)
            tuning = replace(tuning, nodes=int(_ROOT_NODES * clock.mip_allowance / entries))
            clock.mip_allowance -= entries
        self._backend = backend = backend_for(settings)(settings, tuning)
        self._clock, self._title = clock, settings.solver_title
        self._relaxed, self._integer = relax, linear.integer & (not relax)
        self._proves = not backend.voiding
        # HiGHS reads a cutoff as that of a minimum, so every backend gets it as one.
        cuts_off = above > -np.inf and self._proves and Feature.CUTOFF in backend.features
        self._scaling = scaling = Scaling(linear, maximize=not cuts_off)
        cost, offset = scaling.objective(linear.cost, linear.offset)
        matrix, low, high, self._divisors = scaling.rows(
            linear.matrix, linear.row_lower, linear.row_upper
        )
        bounds = scaling.columns(linear.lower), scaling.columns(linear.upper)
        scaled = LinearModel(
            matrix, low, high, *bounds, self._integer, cost, linear.rescale, offset, not cuts_off
        )
        cutoff = above / scaling.objective_unit if cuts_off else None
        backend.load(without_tiny_terms(scaled) if checked else scaled, cutoff)

    def add_rows(self, rows: Any, lower: Floats | float, upper: Floats | float) -> None:
        matrix, lower, upper, divisors = self._scaling.rows(rows, lower, upper)
        self._divisors = np.concatenate([self._divisors, divisors])
        self._backend.add_rows(matrix, lower, upper)

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        self._backend.set_bounds(self._scaling.columns(lower), self._scaling.columns(upper))

    def run(
        self,
        start: Floats | None = None,
        on_solution: Callable[[Floats], object] | None = None,
        on_bound: Callable[[float], object] | None = None,
    ) -> Outcome:
        """Solve from a complete ``start``. The two callbacks are called on the calling thread.

        The run ends when ``on_solution`` returns True. A solver may never call either, and may
        give no duals.
        """
        if not (seconds := self._clock.remaining):
            return Outcome(stop_reason=StopReason.TIME_LIMIT)
        outcome, listener, features = Outcome(), Listener(), self._backend.features
        work = None if start is None else self._scaling.columns(start), seconds, listener
        worker = threading.Thread(target=self._work, args=work, name="farflung-solver")
        rows, columns = self._backend.linear.matrix.shape
        note_mip(rows, columns)
        try:
            if Feature.CALLBACKS in features:
                _start_with_stack(
                    worker, _STACK_MIB + int(self._integer.sum()) // _BINARIES_PER_MIB
                )
            else:
                self._work(*work)
            outcome = self._relay(outcome, listener, on_solution, on_bound)
        except KeyboardInterrupt:
            outcome.stop_reason = StopReason.INTERRUPTED
        finally:
            listener.cancel.set()
            if worker.is_alive():
                worker.join(_GRACE_SECONDS)
        if Feature.NODE_LIMIT in features:
            note_mip(rows, columns, outcome.nodes or listener.nodes)
        if not self._proves:
            outcome = Outcome(
                "stopped", outcome.stop_reason or StopReason.SOLVER_LIMIT, outcome.values
            )
        return replace(outcome, took_start=listener.took_start)

    def _work(self, start: Floats | None, seconds: float, listener: Listener) -> None:
        try:
            listener.events.put(("done", self._backend.solve(start, seconds, listener)))
        except Exception as error:
            listener.events.put(("failed", error))

    def _relay(
        self,
        outcome: Outcome,
        listener: Listener,
        on_solution: Callable[[Floats], object] | None,
        on_bound: Callable[[float], object] | None,
    ) -> Outcome:
        """Pass on the solver's news, and keep it in ``outcome``, until it ends or overruns."""
        give_up, events = np.inf, listener.events
        while time.monotonic() < give_up or not events.empty():
            give_up = min(give_up, time.monotonic() + self._clock.remaining + _GRACE_SECONDS / 2)
            try:
                kind, content = events.get(timeout=0.05)
            except queue.Empty:
                continue
            if kind == "done":
                return self._believed(content, outcome)
            if kind == "failed":
                if isinstance(content, SolverError | InputError):
                    raise content
                raise SolverError(f"{self._title} failed: {content}") from content
            if kind == "log":
                sys.stderr.write(content)
            elif kind == "branched":
                note_branching()
            elif kind == "bound":
                outcome.bound = content * self._scaling.objective_unit
                if on_bound and self._proves:
                    on_bound(outcome.bound)
            else:
                outcome.values = self._values(content)
                if on_solution and on_solution(outcome.values):
                    return replace(outcome, stop_reason=StopReason.FINISHED)
        return replace(outcome, stop_reason=StopReason.TIME_LIMIT)

    def _values(self, scaled: Floats) -> Floats:
        values = self._scaling.unscaled(scaled)
        return np.where(self._integer, np.round(values), values)

    def _believed(self, end: Outcome, heard: Outcome) -> Outcome:
        """A backend's last word in the model's units, filled up with what was ``heard`` before."""
        unit = self._scaling.objective_unit
        if end.state in ("infeasible", "unbounded"):
            return Outcome(end.state, nodes=end.nodes)
        if end.state == "stopped" and not end.stop_reason:
            if self._proves and not self._relaxed:  # a relaxation that fails only gives no cuts
                raise SolverError(
                    f"{self._title} ended with the status {end.status}; pass log=True to see why"
                )
            end.bound = None
        early = self._backend.own_limit < np.inf and self._clock.remaining > _GRACE_SECONDS
        if end.stop_reason == StopReason.TIME_LIMIT and early:
            end.stop_reason = StopReason.SOLVER_LIMIT
        end.values = heard.values if end.values is None else self._values(end.values)
        end.bound = heard.bound if end.bound is None else end.bound * unit
        if end.row_duals is not None:
            end.row_duals = end.row_duals * unit / self._divisors
        return end
