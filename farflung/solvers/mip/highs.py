"""The one runner: drives highspy within the clock, and reports only what HiGHS said."""

import os
import queue
import re
import sys
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from farflung.core.arrays import Floats
from farflung.core.clock import Clock, Stop
from farflung.core.route import note_mip
from farflung.core.search import Settings
from farflung.core.status import StopReason
from farflung.core.tolerances import PROOF_TOLERANCE
from farflung.errors import SolverError
from farflung.models.linear import LinearModel
from farflung.solvers.mip.options import Options, import_highspy, set_users_options
from farflung.solvers.mip.scaling import Scaling, without_tiny_terms

_GRACE_SECONDS = 0.4  # how long a cancelled HiGHS is waited for; its presolve does not listen
_LIMITS = (
    "kIterationLimit",
    "kSolutionLimit",
    "kObjectiveTarget",
    "kObjectiveBound",
    "kMemoryLimit",
)
_START_TAKEN = re.compile(
    r"MIP start solution is feasible|Assessing feasibility of MIP.*: feasible"
)
# HiGHS recurses along chains of binaries. Only the part of a stack that is used takes memory.
_STACK_MIB, _BINARIES_PER_MIB = 16, 128
_stack_size_lock = threading.Lock()


@dataclass
class Outcome:
    """What one run found, in the model's own units."""

    state: Literal["optimal", "infeasible", "unbounded", "stopped"] = "stopped"
    stop_reason: StopReason | None = None  # set when stopped
    values: Floats | None = None
    bound: float | None = None
    row_duals: Floats | None = None  # of a relaxation
    took_start: bool = False

    def raise_if_stopped(self) -> None:
        if self.stop_reason:
            raise Stop(self.stop_reason)


def load(
    highs: Any, linear: LinearModel, row_names: Sequence[str] = (), column_names: Sequence[str] = ()
) -> None:
    """Give ``linear`` to an empty HiGHS instance as it is."""
    highspy = import_highspy()
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = linear.matrix.shape
    lp.sense_ = highspy.ObjSense.kMaximize if linear.maximize else highspy.ObjSense.kMinimize
    lp.col_cost_, lp.offset_ = linear.cost, linear.offset
    lp.col_lower_, lp.col_upper_ = linear.lower, linear.upper
    lp.row_lower_, lp.row_upper_ = linear.row_lower, linear.row_upper
    lp.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
    lp.a_matrix_.start_, lp.a_matrix_.index_ = linear.matrix.indptr, linear.matrix.indices
    lp.a_matrix_.value_ = linear.matrix.data
    lp.row_names_, lp.col_names_ = list(row_names), list(column_names)
    if linear.integer.any():
        kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
        lp.integrality_ = [kinds[flag] for flag in linear.integer.tolist()]
    _succeed(highs.passModel(lp), "take the model")


def _start_with_stack(worker: threading.Thread, mebibytes: int) -> None:
    with _stack_size_lock:
        usual = threading.stack_size(min(mebibytes, 255 if os.name == "nt" else 2047) * 2**20)
        try:
            worker.start()
        finally:
            threading.stack_size(usual)


def _succeed(status: Any, action: str) -> None:
    if status.name == "kError":
        raise SolverError(f"HiGHS could not {action}; pass log=True to see why")


class Runner:
    """A scaled model inside HiGHS. A relaxation can be changed and re-solved from its basis."""

    def __init__(
        self,
        linear: LinearModel,
        clock: Clock,
        settings: Settings,
        *,
        relax: bool = False,
        tuning: Options | None = None,
        above: float = -np.inf,
        checked: bool = False,
    ) -> None:
        """With ``above``, a maximum of no more than that may be reported as infeasible.

        ``checked`` says that the caller tests each solution, so that rows may be relaxed a little.
        """
        self._highspy, self._clock, self._log = import_highspy(), clock, settings.log
        self._highs = self._highspy.Highs()
        self._relaxed, self._integer = relax, linear.integer & (not relax)
        options = {
            "log_to_console": False,
            "mip_rel_gap": max(settings.gap, PROOF_TOLERANCE / 10),
            "mip_abs_gap": 0.0,
            "random_seed": int(settings.seed) % 2**31,
            "threads": int(settings.threads or 0),
        }
        for name, value in {**options, **(tuning or {})}.items():
            self._highs.setOptionValue(name, value)  # an older HiGHS may lack a tuning option
        self._proves = not set_users_options(self._highs, settings)
        self._own_limit = self._highs.getOptionValue("time_limit")[1]
        # HiGHS reads its objective bound as that of a minimum.
        maximize = above == -np.inf
        self._scaling = scaling = Scaling(linear, maximize=maximize)
        cost, offset = scaling.objective(linear.cost, linear.offset)
        if not maximize and self._proves:
            self._highs.setOptionValue("objective_bound", above / scaling.objective_unit)
        matrix, low, high, self._divisors = scaling.rows(
            linear.matrix, linear.row_lower, linear.row_upper
        )
        bounds = scaling.columns(linear.lower), scaling.columns(linear.upper)
        scaled = LinearModel(
            matrix, low, high, *bounds, self._integer, cost, linear.rescale, offset, maximize
        )
        load(self._highs, without_tiny_terms(scaled) if checked else scaled)

    def add_rows(self, rows: Any, lower: Floats | float, upper: Floats | float) -> None:
        matrix, lower, upper, divisors = self._scaling.rows(rows, lower, upper)
        self._divisors = np.concatenate([self._divisors, divisors])
        entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        _succeed(self._highs.addRows(len(divisors), lower, upper, *entries), "add rows")

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        bounds = self._scaling.columns(lower), self._scaling.columns(upper)
        self._highs.changeColsBounds(len(lower), np.arange(len(lower), dtype=np.int32), *bounds)

    def run(
        self,
        start: Floats | None = None,
        on_solution: Callable[[Floats], object] | None = None,
        on_bound: Callable[[float], object] | None = None,
    ) -> Outcome:
        """Solve from a complete ``start``. The two callbacks are called on the calling thread.

        The run ends when ``on_solution`` returns True.
        """
        if not self._clock.remaining:
            return Outcome(stop_reason=StopReason.TIME_LIMIT)
        if start is not None:
            solution = self._highspy.HighsSolution()
            solution.col_value = self._scaling.columns(start)
            _succeed(self._highs.setSolution(solution), "read the start")
        # HiGHS counts its limit over all runs of one instance.
        limit = self._highs.getRunTime() + self._clock.remaining
        self._highs.setOptionValue("time_limit", min(limit, self._own_limit))
        outcome, events, cancel = Outcome(), queue.SimpleQueue[tuple[str, Any]](), threading.Event()
        self._listen(outcome, events, cancel)
        note_mip(self._highs.getNumRow(), self._highs.getNumCol(), 0)
        # HiGHS keeps a pool of workers for each calling thread, so a new thread may have any size.
        worker = threading.Thread(target=self._work, args=(events,), name="farflung-highs")
        try:
            _start_with_stack(worker, _STACK_MIB + int(self._integer.sum()) // _BINARIES_PER_MIB)
            finished = self._relay(outcome, events, on_solution, on_bound)
        except KeyboardInterrupt:
            finished, outcome.stop_reason = False, StopReason.INTERRUPTED
        finally:
            cancel.set()
            if worker.is_alive():
                worker.join(_GRACE_SECONDS)
        if finished:
            self._highs.clearCallbacks()
            self._read(outcome)
        if not self._proves:
            return Outcome(
                stop_reason=outcome.stop_reason or StopReason.SOLVER_LIMIT, values=outcome.values
            )
        return outcome

    def _work(self, events: queue.SimpleQueue[tuple[str, Any]]) -> None:
        try:
            self._highs.run()
            self._highs.resetGlobalScheduler(False)
        except Exception as error:
            events.put(("failed", error))
        else:
            events.put(("done", None))

    def _listen(
        self, outcome: Outcome, events: queue.SimpleQueue[tuple[str, Any]], cancel: threading.Event
    ) -> None:
        last_bound, highs = np.inf, self._highs

        def logged(event: Any) -> None:
            outcome.took_start |= bool(_START_TAKEN.search(event.message))
            if self._log:
                events.put(("log", event.message))

        def polled(event: Any) -> None:
            if cancel.is_set():
                event.data_in.user_interrupt = True

        def bounded(event: Any) -> None:
            nonlocal last_bound
            if (bound := event.data_out.mip_dual_bound) != last_bound and np.isfinite(bound):
                events.put(("bound", (last_bound := bound)))

        def improved(event: Any) -> None:
            events.put(("solution", np.array(event.data_out.mip_solution)))

        highs.cbLogging.subscribe(logged)
        if self._integer.any():
            highs.cbMipInterrupt.subscribe(polled)
            highs.cbMipInterrupt.subscribe(bounded)
            highs.cbMipImprovingSolution.subscribe(improved)
        else:
            highs.cbSimplexInterrupt.subscribe(polled)
            highs.cbIpmInterrupt.subscribe(polled)

    def _relay(
        self,
        outcome: Outcome,
        events: queue.SimpleQueue[tuple[str, Any]],
        on_solution: Callable[[Floats], object] | None,
        on_bound: Callable[[float], object] | None,
    ) -> bool:
        """Pass on HiGHS's events until it ends (True) or overruns the clock (False)."""
        give_up = np.inf
        while time.monotonic() < give_up or not events.empty():
            give_up = min(give_up, time.monotonic() + self._clock.remaining + _GRACE_SECONDS / 2)
            try:
                kind, content = events.get(timeout=0.05)
            except queue.Empty:
                continue
            if kind == "done":
                return True
            if kind == "failed":
                raise SolverError(f"HiGHS failed: {content}") from content
            if kind == "log":
                sys.stderr.write(content)
            elif kind == "bound":
                outcome.bound = content * self._scaling.objective_unit
                if on_bound and self._proves:
                    on_bound(outcome.bound)
            else:
                outcome.values = self._values(content)
                if on_solution and on_solution(outcome.values):
                    outcome.stop_reason = StopReason.FINISHED
                    return False
        outcome.stop_reason = StopReason.TIME_LIMIT
        return False

    def _values(self, scaled: Any) -> Floats:
        values = self._scaling.unscaled(np.asarray(scaled))
        return np.where(self._integer, np.round(values), values)

    def _read(self, outcome: Outcome) -> None:
        highs, unit = self._highs, self._scaling.objective_unit
        status, info, solution = highs.getModelStatus().name, highs.getInfo(), highs.getSolution()
        note_mip(highs.getNumRow(), highs.getNumCol(), max(info.mip_node_count, 0))
        if status == "kOptimal":
            outcome.state = "optimal"
        elif status == "kInfeasible":
            outcome.state, outcome.values, outcome.bound = "infeasible", None, None
            return
        elif status in ("kUnbounded", "kUnboundedOrInfeasible"):
            outcome.state = "unbounded"
            return
        elif status == "kTimeLimit":
            ours = self._clock.remaining < _GRACE_SECONDS or self._own_limit == np.inf
            outcome.stop_reason = StopReason.TIME_LIMIT if ours else StopReason.SOLVER_LIMIT
        elif status in _LIMITS:
            outcome.stop_reason = StopReason.SOLVER_LIMIT
        elif self._proves and not self._relaxed:  # a relaxation that fails only gives no cuts
            raise SolverError(f"HiGHS ended with the status {status[1:]}; pass log=True to see why")
        if outcome.state == "optimal" or info.primal_solution_status == 2:
            outcome.values = self._values(solution.col_value)
        if self._integer.any():
            if np.isfinite(info.mip_dual_bound) and (
                info.mip_node_count > 0 or not outcome.stop_reason
            ):
                outcome.bound = info.mip_dual_bound * unit
        elif outcome.state == "optimal":
            outcome.bound = info.objective_function_value * unit
            outcome.row_duals = np.asarray(solution.row_dual) * unit / self._divisors
