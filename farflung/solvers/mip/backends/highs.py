"""HiGHS, through highspy."""

import re
from typing import Any

import numpy as np

from farflung.core.arrays import Floats
from farflung.core.search import Settings
from farflung.core.status import StopReason
from farflung.errors import SolverError
from farflung.models.linear import LinearModel
from farflung.solvers.mip.backends.base import (
    Backend,
    Feature,
    Listener,
    Outcome,
    State,
    Tuning,
    imported,
    is_finite,
)

_NO_HEURISTICS = {
    "mip_allow_cut_separation_at_nodes": False,
    "mip_find_analytic_centre": False,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
# These steer the search, stop it or record it. Any other may change what HiGHS's bounds mean.
_HARMLESS = re.compile(
    r"presolve(_mode|_rule_\w+|_\w+_limit)?|parallel|threads|random_seed|ranging|objective_target"
    r"|\w*(time|iteration)_limit|simplex_\w*(strategy|limit|concurrency|frequency)|hipo_\w+|iis_\w+"
    r"|output_flag|log_\w+|timeless_log|write_\w+|solution_file|glpsol_\w+|highs_(debug|analysis)_\w+"
    r"|mip_(rel|abs)_gap|mip_(max|min|allow|heuristic|improving|pool|pscost|detect|find|report)_\w+"
    r"|mip_(lp_age_limit|lifting_for_probing|root_presolve_only|lp_solver|ipm_solver|search_\w+)"
)
_LIMITS = ("IterationLimit", "SolutionLimit", "ObjectiveTarget", "ObjectiveBound", "MemoryLimit")
_ENDINGS: dict[str, State | StopReason] = {
    "Optimal": "optimal",
    "Infeasible": "infeasible",
    "Unbounded": "unbounded",
    "UnboundedOrInfeasible": "unbounded",
    "TimeLimit": StopReason.TIME_LIMIT,
    **dict.fromkeys(_LIMITS, StopReason.SOLVER_LIMIT),
}
_START_TAKEN = re.compile(
    r"MIP start solution is feasible|Assessing feasibility of MIP.*: feasible"
)


def import_highspy() -> Any:
    return imported("highspy", "HiGHS", "highspy")


def load(highs: Any, linear: LinearModel) -> None:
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
    if linear.integer.any():
        kinds = highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger
        lp.integrality_ = [kinds[flag] for flag in linear.integer.tolist()]
    _succeed(highs.passModel(lp), "take the model")


def _succeed(status: Any, action: str) -> None:
    if status.name == "kError":
        raise SolverError(f"HiGHS could not {action}; pass log=True to see why")


class HiGHS(Backend):
    features = Feature.CUTOFF | Feature.NODE_LIMIT | Feature.CALLBACKS

    def __init__(self, settings: Settings, tuning: Tuning) -> None:
        super().__init__(settings, tuning)
        self._highs = import_highspy().Highs()
        options = {
            "log_to_console": False,
            "mip_rel_gap": self.gap,
            "mip_abs_gap": 0.0,
            "random_seed": int(settings.seed) % 2**31,
            "threads": int(settings.threads or 0),
            "presolve": "choose" if tuning.presolve else "off",
            "mip_allow_restart": not tuning.prove and tuning.nodes is None,
            "mip_max_nodes": tuning.nodes,
            "mip_feasibility_tolerance": tuning.tolerance,
            "primal_feasibility_tolerance": tuning.tolerance,
        }
        for name, value in (options | (_NO_HEURISTICS if tuning.prove else {})).items():
            if value is not None:
                self._highs.setOptionValue(name, value)  # an older HiGHS may lack a tuning option
        for name, value in settings.options.items():
            self._set_users_option(name, value)
        self.own_limit = self._highs.getOptionValue("time_limit")[1]

    def _set_users_option(self, name: str, value: Any) -> None:
        try:
            refused = self._highs.setOptionValue(name, value).name == "kError"
        except TypeError:
            refused = True
        if refused:
            raise self.refusal(name, value)
        default = import_highspy().Highs().getOptionValue(name)[1]
        now = self._highs.getOptionValue(name)[1]
        stricter = name.endswith("_tolerance") and now <= default
        exact = name == "solver" and now in ("simplex", "ipm", "ipx", "hipo")
        if not (now == default or stricter or exact or _HARMLESS.fullmatch(name)):
            self.voiding.append(name)

    def load(self, linear: LinearModel, cutoff: float | None) -> None:
        super().load(linear, cutoff)
        if cutoff is not None:
            self._highs.setOptionValue("objective_bound", cutoff)
        load(self._highs, linear)

    def add_rows(self, matrix: Any, lower: Floats, upper: Floats) -> None:
        super().add_rows(matrix, lower, upper)
        entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        _succeed(self._highs.addRows(len(lower), lower, upper, *entries), "add rows")

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        super().set_bounds(lower, upper)
        self._highs.changeColsBounds(
            len(lower), np.arange(len(lower), dtype=np.int32), lower, upper
        )

    def solve(self, start: Floats | None, seconds: float, listener: Listener) -> Outcome:
        highs, listener.took_start = self._highs, False
        if start is not None:
            solution = import_highspy().HighsSolution()
            solution.col_value = start
            _succeed(highs.setSolution(solution), "read the start")
        # HiGHS counts its limit over all runs of one instance.
        highs.setOptionValue("time_limit", min(highs.getRunTime() + seconds, self.own_limit))
        self._report_to(listener)
        highs.run()
        # HiGHS keeps a pool of workers for each calling thread, so the next may have any size.
        highs.resetGlobalScheduler(False)
        highs.clearCallbacks()
        return self._outcome()

    def _report_to(self, listener: Listener) -> None:
        def logged(event: Any) -> None:
            listener.took_start = listener.took_start or bool(_START_TAKEN.search(event.message))
            if self.settings.log:
                listener.log(event.message)

        def polled(event: Any) -> None:
            if listener.cancel.is_set():
                event.data_in.user_interrupt = True

        def bounded(event: Any) -> None:
            listener.progress(event.data_out.mip_dual_bound, event.data_out.mip_node_count)

        highs = self._highs
        highs.cbLogging.subscribe(logged)
        if self.linear.integer.any():
            highs.cbMipInterrupt.subscribe(polled)
            highs.cbMipInterrupt.subscribe(bounded)
            highs.cbMipImprovingSolution.subscribe(
                lambda event: listener.solution(event.data_out.mip_solution)
            )
        else:
            highs.cbSimplexInterrupt.subscribe(polled)
            highs.cbIpmInterrupt.subscribe(polled)

    def _outcome(self) -> Outcome:
        info, solution = self._highs.getInfo(), self._highs.getSolution()
        status = self._highs.getModelStatus().name[1:]
        outcome = Outcome.ended(_ENDINGS.get(status), status)
        outcome.nodes = max(info.mip_node_count, 0)
        if outcome.state == "optimal" or info.primal_solution_status == 2:
            outcome.values = np.asarray(solution.col_value)
        if self.linear.integer.any():
            if is_finite(info.mip_dual_bound) and (outcome.nodes or not outcome.stop_reason):
                outcome.bound = info.mip_dual_bound
        elif outcome.state == "optimal":
            outcome.bound = info.objective_function_value
            outcome.row_duals = np.asarray(solution.row_dual)
        return outcome
