"""Gurobi, through gurobipy."""

import re
import weakref
from typing import Any

import numpy as np

from farflung.core.arrays import Floats, Ints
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

# These steer the search, stop it or record it. Any other may change what Gurobi's bounds mean.
_HARMLESS = re.compile(
    r"\w*(Limit|Cuts|Passes|Method|Focus|File|Nodes)|(Pre|NoRel|ImproveStart|Nodefile|Log)\w+"
    r"|Best(Obj|Bd)Stop|MIPGap(Abs)?|Threads|Seed|Heuristics|RINS|Symmetry|VarBranch|BranchDir"
    r"|Aggregate|Concurrent\w+|DegenMoves|Disconnected|DisplayInterval|OutputFlag|ScaleFlag",
    re.IGNORECASE,
)
_TOLERANCES = ("feasibilitytol", "intfeastol", "optimalitytol")
_ENDINGS: dict[str, State | StopReason] = {
    "OPTIMAL": "optimal",
    "INFEASIBLE": "infeasible",
    "CUTOFF": "infeasible",
    "UNBOUNDED": "unbounded",
    "INF_OR_UNBD": "unbounded",
    "TIME_LIMIT": StopReason.TIME_LIMIT,
    "INTERRUPTED": StopReason.INTERRUPTED,
}
_START_TAKEN = re.compile(r"Loaded user MIP start|User MIP start produced solution")
# Starting an environment may call a licence server, and each can serve one thread at a time.
_idle_environments: list[Any] = []


def _environment(gurobi: Any) -> Any:
    try:
        return _idle_environments.pop()
    except IndexError:
        pass
    try:
        return gurobi.Env(params={"OutputFlag": 0})
    except gurobi.GurobiError as error:
        raise SolverError(f"Gurobi's licence does not start: {error}") from error


def _release(model: Any, environment: Any) -> None:
    model.dispose()
    _idle_environments.append(environment)


class Gurobi(Backend):
    features = Feature.CUTOFF | Feature.NODE_LIMIT | Feature.CALLBACKS

    def __init__(self, settings: Settings, tuning: Tuning) -> None:
        super().__init__(settings, tuning)
        self._gurobi = gurobi = imported("gurobipy", "Gurobi", "'farflung[gurobi]'")
        environment = _environment(gurobi)
        self._model = model = gurobi.Model(env=environment)
        weakref.finalize(self, _release, model, environment).atexit = False
        options = {
            "LogToConsole": 0,
            "OutputFlag": 1,  # only the log says whether a start was taken
            "MIPGap": self.gap,
            "MIPGapAbs": 0.0,
            "Seed": int(settings.seed) % 2_000_000_000,
            "Threads": int(settings.threads or 0),
            "Presolve": -1 if tuning.presolve else 0,
            "NodeLimit": np.inf if tuning.nodes is None else tuning.nodes,
            # As tight as HiGHS's, by which the runner's callers judge a bound.
            "IntFeasTol": tuning.tolerance or 1e-6,
            "FeasibilityTol": tuning.tolerance or 1e-7,
            "OptimalityTol": 1e-7,
        }
        for name, ours in (options | ({"Heuristics": 0.0} if tuning.prove else {})).items():
            model.setParam(name, ours)
        for name, value in settings.options.items():
            self._set_users_option(name, value)
        self.own_limit = model.Params.TimeLimit

    def _set_users_option(self, name: str, value: Any) -> None:
        try:
            self._model.setParam(name, value)
            _, _, now, *_, default = self._model.getParamInfo(name)
        except (self._gurobi.GurobiError, TypeError, ValueError, AttributeError):
            raise self.refusal(name, value) from None
        stricter = name.lower() in _TOLERANCES and now <= default
        if not (now == default or stricter or _HARMLESS.fullmatch(name)):
            self.voiding.append(name)

    def load(self, linear: LinearModel, cutoff: float | None) -> None:
        super().load(linear.only_rows(np.arange(0)), cutoff)
        model, kinds = self._model, np.where(linear.integer, "I", "C")
        self._columns = model.addMVar(linear.width, linear.lower, linear.upper, linear.cost, kinds)
        model.ModelSense, model.ObjCon = -1 if linear.maximize else 1, linear.offset
        if cutoff is not None:
            model.setParam("Cutoff", cutoff)
        self._blocks: list[tuple[Ints, Any]] = []
        self.add_rows(linear.matrix, linear.row_lower, linear.row_upper)

    def add_rows(self, matrix: Any, lower: Floats, upper: Floats) -> None:
        """Gurobi's rows have one side, so a range becomes two."""
        first, equal = len(self.linear.row_lower), lower == upper
        super().add_rows(matrix, lower, upper)
        for sense, side, wanted in (
            ("=", lower, equal),
            (">", lower, ~equal),
            ("<", upper, ~equal),
        ):
            if len(rows := np.flatnonzero(wanted & np.isfinite(side))):
                block = self._model.addMConstr(matrix[rows], self._columns, sense, side[rows])
                self._blocks.append((first + rows, block))

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        super().set_bounds(lower, upper)
        self._columns.LB, self._columns.UB = lower, upper

    def solve(self, start: Floats | None, seconds: float, listener: Listener) -> Outcome:
        model, codes, listener.took_start = self._model, self._gurobi.GRB.Callback, False
        if start is not None:
            self._columns.Start = start
        model.setParam("TimeLimit", min(seconds, self.own_limit))
        sense, best = -1 if self.linear.maximize else 1, np.inf

        def heard(_: Any, where: int) -> None:
            nonlocal best
            if listener.cancel.is_set():
                model.terminate()
            elif where == codes.MESSAGE:
                text = model.cbGet(codes.MSG_STRING)
                listener.took_start = listener.took_start or bool(_START_TAKEN.search(text))
                if self.settings.log:
                    listener.log(text)
            elif where == codes.MIP:
                listener.progress(model.cbGet(codes.MIP_OBJBND), model.cbGet(codes.MIP_NODCNT))
            elif where == codes.MIPSOL and (value := sense * model.cbGet(codes.MIPSOL_OBJ)) < best:
                best = value
                listener.solution(model.cbGetSolution(self._columns))

        try:
            model.optimize(heard)
        except self._gurobi.GurobiError as error:
            if error.errno != self._gurobi.GRB.Error.SIZE_LIMIT_EXCEEDED:
                raise
            rows, columns = self.linear.matrix.shape
            raise SolverError(
                f"Gurobi's size-limited licence refuses a model of {columns:,} variables and "
                f"{rows:,} rows; install a full licence, or use another solver"
            ) from error
        return self._outcome()

    def _outcome(self) -> Outcome:
        model, codes = self._model, self._gurobi.GRB.Status
        status = next(name for name in dir(codes) if getattr(codes, name) == model.Status)
        other = StopReason.SOLVER_LIMIT if status.endswith("_LIMIT") else None
        outcome = Outcome.ended(_ENDINGS.get(status, other), status)
        if model.SolCount:
            outcome.values = self._columns.X
        if model.IsMIP:
            outcome.nodes = int(model.NodeCount)
            if is_finite(bound := getattr(model, "ObjBound", np.inf)):
                outcome.bound = bound
        elif outcome.state == "optimal":
            outcome.bound, outcome.row_duals = model.ObjVal, np.zeros(len(self.linear.row_lower))
            for rows, block in self._blocks:
                outcome.row_duals[rows] += block.Pi
        return outcome
