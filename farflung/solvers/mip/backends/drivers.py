"""Any solver object of Pyomo or PuLP.

Such a driver may call a run optimal that timed out, or that met its solver's default gap. So its
word counts only for a run that ended in time, under a gap that was set here and no unknown option.
"""

import copy
import inspect
import math
import re
import time
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from farflung.core.arrays import Floats
from farflung.core.search import Settings
from farflung.core.status import StopReason
from farflung.core.tolerances import WHOLE_WITHIN
from farflung.errors import InputError, SolverError
from farflung.models.linear import Key, LinearModel, Lowered
from farflung.solvers.mip.backends.base import Backend, Listener, Outcome, State, Tuning

# Each solver's options for the relative gap and the time limit, as Pyomo passes them on.
_OPTION_NAMES = {
    "cbc|coin_cmd": ("ratioGap", "sec"),
    "cplex": ("mip_tolerances_mipgap", "timelimit"),
    "glpk": ("mipgap", "tmlim"),
    "gurobi": ("MIPGap", "TimeLimit"),
    "highs": ("mip_rel_gap", "time_limit"),
    "scip": ("limits/gap", "limits/time"),
    "xpress": ("miprelstop", "maxtime"),
}
_HARMLESS = re.compile(
    r"(?!.*(limit|lim$|tol|stop|cutoff)).*(thread|seed|log|output|display|verb|presolve|cuts|heur"
    r"|emphasis|focus|method|strategy|strong|symmetry|warmstart|timemode|^duals$).*",
    re.IGNORECASE,
)
_PYOMO_ENDINGS: dict[str, State | StopReason] = {
    "optimal": "optimal",
    "infeasible": "infeasible",
    "infeasibleOrUnbounded": "infeasible",
    "unbounded": "unbounded",
    "userInterrupt": StopReason.INTERRUPTED,
}
_PULP_ENDINGS: dict[int, State | StopReason] = {
    1: "optimal",
    -1: "infeasible",
    -2: "unbounded",
    -3: "unbounded",  # undefined, as when it may be either
    -10: StopReason.INTERRUPTED,
}
_NO_GAP = 1e-10  # some drivers take 0 for no setting


class Driver(Backend):
    """Has no features: each run is one blocking call, which minimises."""

    def __init__(self, settings: Settings, tuning: Tuning) -> None:
        super().__init__(settings, tuning)
        self.name = settings.solver_name.lower()
        known = (names for key, names in _OPTION_NAMES.items() if re.search(key, self.name))
        self.gap_option, self.time_option = next(known, ("", ""))
        # Halved, as some solvers divide by the bound, and some by the value.
        self.gap = max(min(settings.gap, 0.9) / 2, _NO_GAP)

    def judge(self, names: Iterable[str]) -> None:
        self.voiding += [name for name in names if not _HARMLESS.fullmatch(name)]

    def seconds_left(self) -> float | None:
        if (left := max(self._deadline - time.monotonic(), 0.01)) == math.inf:
            return None
        return math.ceil(left) if re.search("glpk|xpress", self.name) else left  # whole ones only

    @abstractmethod
    def call(self, linear: LinearModel, start: Floats | None) -> Outcome:
        """The driver's word. A value is NaN where it gave none."""

    def solve(self, start: Floats | None, seconds: float, listener: Listener) -> Outcome:
        sign = -1 if self.linear.maximize else 1
        if (linear := _plain_minimum(self.linear, sign)) is None:
            return Outcome("infeasible")
        seconds, began = min(seconds, self.own_limit), time.monotonic()
        self._deadline = began + seconds
        try:
            said = self.call(linear, None if start is None else np.append(start, 1.0))
        except Exception:  # CBC may crash when its time ends early in a run with a start
            if time.monotonic() - began < 0.95 * seconds:
                raise
            said = Outcome()
        values = _solution(linear, said.values)
        kept = None if values is None else values[:-1]
        if time.monotonic() - began >= 0.95 * seconds:
            return Outcome("stopped", StopReason.TIME_LIMIT, kept)
        if said.state == "optimal" and values is not None:
            value = float(linear.cost @ values)
            bound = value - self.gap / (1 - self.gap) * abs(value)
            sure = self.gap_option or not linear.integer.any()
            return Outcome("optimal", None, kept, sign * bound if sure else None)
        if said.state in ("infeasible", "unbounded"):  # drivers confuse the two
            endless = np.isinf(np.where(linear.cost > 0, linear.lower, linear.upper))
            if linear.cost[endless].any():
                return Outcome("unbounded")
            if said.state == "infeasible":
                return Outcome("infeasible")
        return Outcome("stopped", said.stop_reason or StopReason.SOLVER_LIMIT, kept)


def _plain_minimum(linear: LinearModel, sign: int) -> LinearModel | None:
    """Without the constant and the empty rows that drivers stumble on. None if it is infeasible."""
    empty, free = (
        np.diff(linear.matrix.indptr) == 0,
        np.isinf(linear.row_lower) & np.isinf(linear.row_upper),
    )
    missed = np.maximum(linear.row_lower, -linear.row_upper)[empty] > 1e-7
    if missed.any() or (linear.lower > linear.upper).any():
        return None
    one = LinearModel.of_columns(np.zeros(1), np.ones(1), integer=False).with_rows([[1]], 1, 1)
    linear = linear.only_rows(np.flatnonzero(~empty & ~free)).joined(one)
    cost = sign * np.append(linear.cost[:-1], linear.offset)
    return replace(linear, cost=cost, offset=0.0, maximize=False)


def _solution(linear: LinearModel, values: Floats | None) -> Floats | None:
    """The values, unless they are a relaxation's or left over. A column in no row may have none."""
    if values is None:
        return None
    values = np.where(np.isnan(values), np.clip(0, linear.lower, linear.upper), values)
    activity, room = linear.matrix @ values, WHOLE_WITHIN * (1 + abs(linear.matrix) @ abs(values))
    whole = np.abs(values - values.round())[linear.integer] <= 2 * WHOLE_WITHIN
    holds = (activity >= linear.row_lower - room) & (activity <= linear.row_upper + room)
    return values if whole.all() and holds.all() else None


def _missing(settings: Settings) -> SolverError:
    return SolverError(
        f"the solver {settings.solver_name} is not available; check its installation and licence"
    )


class PyomoDriver(Driver):
    def __init__(self, settings: Settings, tuning: Tuning) -> None:
        super().__init__(settings, tuning)
        try:
            available = settings.solver.available(exception_flag=False)
        except TypeError:
            raise InputError("make the solver object with pyomo.environ.SolverFactory") from None
        if not available:
            raise _missing(settings)
        self._options = {**dict(settings.solver.options.items()), **settings.options}
        self._options.pop("solver", None)  # the name of an AMPL solver's program
        self._options.pop(self.gap_option, None)
        self.own_limit = float(self._options.pop(self.time_option, math.inf))
        self.judge(self._options)

    def call(self, linear: LinearModel, start: Floats | None) -> Outcome:
        solver, m = self.settings.solver, _in_pyomo(linear)
        seconds = self.seconds_left()
        ours = {self.gap_option: self.gap, self.time_option: seconds}
        options = self._options | {name: value for name, value in ours.items() if name and value}
        keywords: dict[str, Any] = {} if self.time_option else {"timelimit": seconds}
        # Pyomo's newer interfaces keep the options of a call, and take no word about a start.
        if start is not None and not hasattr(solver, "config") and solver.warm_start_capable():
            for variable, value in zip(m.v.values(), start.tolist(), strict=True):
                variable.set_value(value, skip_validation=True)
            keywords["warmstart"] = True
        if hasattr(solver, "set_instance") and not hasattr(solver, "config"):
            solver.set_instance(m)
        before = dict(solver.options.items())
        try:
            results = solver.solve(
                m, tee=self.settings.log, load_solutions=False, options=options, **keywords
            )
        finally:
            for name in set(solver.options.keys()) - set(before):
                del solver.options[name]
            solver.options.update(before)
        status = results.solver.termination_condition.name
        outcome = Outcome.ended(_PYOMO_ENDINGS.get(status), status)
        if len(results.solution) and outcome.state in ("optimal", "stopped"):
            results.solver.status = "ok"  # or Pyomo refuses to load, or warns
            m.solutions.load_from(results)
            outcome.values = np.array([each.value for each in m.v.values()], dtype=float)
        return outcome


def _in_pyomo(linear: LinearModel) -> Any:
    import pyomo.environ as pyo

    def total(columns: Any, coefficients: Floats) -> Any:
        return pyo.quicksum(
            a * m.v[j] for j, a in zip(columns.tolist(), coefficients.tolist(), strict=True)
        )

    def sides(lower: Floats, upper: Floats, at: int) -> list[float | None]:
        return [float(side[at]) if np.isfinite(side[at]) else None for side in (lower, upper)]

    def row(_: Any, i: int) -> Any:
        entries, (lower, upper) = (
            slice(*matrix.indptr[i : i + 2]),
            sides(linear.row_lower, linear.row_upper, i),
        )
        body = total(matrix.indices[entries], matrix.data[entries])
        return body == lower if lower == upper else (lower, body, upper)

    m, matrix = pyo.ConcreteModel(), linear.matrix
    m.v = pyo.Var(
        range(linear.width),
        domain=lambda _, j: pyo.Integers if linear.integer[j] else pyo.Reals,
        bounds=lambda _, j: tuple(sides(linear.lower, linear.upper, j)),
    )
    m.rows = pyo.Constraint(range(matrix.shape[0]), rule=row)
    m.cost = pyo.Objective(expr=total(np.arange(linear.width), linear.cost))
    return m


class PulpDriver(Driver):
    def __init__(self, settings: Settings, tuning: Tuning) -> None:
        super().__init__(settings, tuning)
        if not settings.solver.available():
            raise _missing(settings)
        self._arguments = inspect.signature(type(settings.solver)).parameters
        if "gapRel" not in self._arguments and self.name != "glpk_cmd":  # whose gap is 0
            self.gap_option = ""
        if "scip" in self.name or "glpk" in self.name:
            self.gap = _NO_GAP  # PuLP 3 takes SCIP's gap for a limit like any other
        solver = self._configured(settings.options)
        self.own_limit = float(solver.timeLimit or math.inf)
        named = solver.optionsDict | getattr(solver, "solver_params", {})
        named |= {"gapAbs": None} if getattr(solver, "gapAbs", None) else {}
        listed = [re.split(r"[ =]", str(each).strip("-(' "))[0] for each in solver.options]
        self.judge([*named.keys() - {"gapRel"}, *listed, *["mip"] * (not solver.mip)])

    def _configured(self, options: Mapping[str, Any]) -> Any:
        """A copy of the analyst's object, as if it had been made with these arguments too."""
        solver = copy.copy(self.settings.solver)
        vars(solver).update(
            {name: dict(each) for name, each in vars(solver).items() if isinstance(each, dict)}
        )
        if hasattr(solver, "init_gurobi"):  # it would add each problem to its last one
            solver.init_gurobi = False
        takes_any = any(each.kind == each.VAR_KEYWORD for each in self._arguments.values())
        for name, value in options.items():
            if name in self._arguments:
                (vars(solver) if hasattr(solver, name) else solver.optionsDict)[name] = value
            elif takes_any:
                getattr(solver, "solver_params", solver.optionsDict)[name] = value
            else:
                raise self.refusal(name, value)
        return solver

    def call(self, linear: LinearModel, start: Floats | None) -> Outcome:
        from farflung.models.pulp_layer import PulpLayer

        rows: list[Key] = [("r", at) for at in range(len(linear.row_lower))]
        lowered = Lowered(linear, rows, [("v", at) for at in range(linear.width)], [])
        layer = PulpLayer.of(lowered, "farflung", [], linear.width)
        ours = {
            "timeLimit": self.seconds_left(),
            "gapRel": self.gap,
            "warmStart": start is not None,
        }
        if self.settings.log:
            ours["msg"] = True
        solver = self._configured(
            {
                **self.settings.options,
                **{name: ours[name] for name in ours if name in self._arguments},
            }
        )
        if start is not None:
            for variable, value in zip(layer.variables, start.tolist(), strict=True):
                variable.varValue = value
        answer = layer.model.solve(solver)
        if hasattr(answer, "status"):  # PuLP 4. Of its gap limits, the others need an option.
            code = 1 if answer.status.name == "GapLimit" else int(answer.status)
        else:
            code = 0 if answer == 1 and layer.model.sol_status != 1 else answer
        outcome = Outcome.ended(_PULP_ENDINGS.get(code), str(code))
        outcome.values = np.array([each.varValue for each in layer.variables], dtype=float)
        return outcome
