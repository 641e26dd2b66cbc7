"""SCIP, through PySCIPOpt. An LP goes straight to SCIP's LP solver, which keeps its basis."""

import re
import time
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from farflung.core.arrays import Floats, in_blocks
from farflung.core.clock import heed_clock
from farflung.core.search import Settings
from farflung.core.status import StopReason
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

# These steer the search, stop it or record it. Any other may change what SCIP's bounds mean.
_HARMLESS = re.compile(
    r"(branching|conflict|cutselection|display|heuristics|limits|memory|nodeselection|parallel"
    r"|presolving|propagating|randomization|separating|table|timing|visual)/.*"
    r"|lp/(threads|\w*algorithm|pricing|scaling|presolving)|misc/usesymmetry"
)
_TOLERANCES = ("numerics/feastol", "numerics/dualfeastol")
_ENDINGS: dict[str, State | StopReason] = {
    "optimal": "optimal",
    "gaplimit": "optimal",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "inforunbd": "unbounded",
    "timelimit": StopReason.TIME_LIMIT,
}
_PIVOTS = 500  # between looks at the clock, as the LP solver holds Python's lock
_ROW_CELLS = 100  # of array arithmetic, that take as long as handing SCIP a row


def _entries(matrix: Any) -> Iterator[list[tuple[int, float]]]:
    for first, end in pairwise(matrix.indptr.tolist()):
        yield list(
            zip(matrix.indices[first:end].tolist(), matrix.data[first:end].tolist(), strict=True)
        )


class SCIP(Backend):
    features = Feature.CUTOFF | Feature.NODE_LIMIT | Feature.CALLBACKS

    def __init__(self, settings: Settings, tuning: Tuning) -> None:
        super().__init__(settings, tuning)
        self._scip = imported("pyscipopt", "SCIP", "'farflung[scip]'")
        self._lp: Any = None
        for name, value in settings.options.items():
            model = self._scip.Model()
            try:
                default = model.getParam(name)
                model.setParam(name, value)
            except (LookupError, TypeError, ValueError, OverflowError):
                raise self.refusal(name, value) from None
            now = model.getParam(name)
            stricter = name in _TOLERANCES and now <= default
            if not (now == default or stricter or _HARMLESS.fullmatch(name)):
                self.voiding.append(name)
        self.own_limit = float(settings.options.get("limits/time", np.inf))

    def load(self, linear: LinearModel, cutoff: float | None) -> None:
        if linear.integer.any():
            return super().load(linear, cutoff)
        super().load(linear.only_rows(np.arange(0)), cutoff)
        self._lp = self._scip.LP(sense="maximize" if linear.maximize else "minimize")
        self._lp.setIntParam(self._scip.SCIP_LPPARAM.LPITLIM, _PIVOTS)
        self._lp.setRealParam(self._scip.SCIP_LPPARAM.DUALFEASTOL, 1e-7)
        self._lp.addCols(
            [[]] * linear.width, linear.cost.tolist(), *self._sides(linear.lower, linear.upper)
        )
        self.add_rows(linear.matrix, linear.row_lower, linear.row_upper)

    def _sides(self, lower: Floats, upper: Floats) -> list[list[float]]:
        most = self._lp.infinity()
        return [side.clip(-most, most).tolist() for side in (lower, upper)]

    def add_rows(self, matrix: Any, lower: Floats, upper: Floats) -> None:
        super().add_rows(matrix, lower, upper)
        for part in in_blocks(np.arange(len(lower)), _ROW_CELLS) if self._lp else ():
            if part[0]:
                heed_clock()
            self._lp.addRows(list(_entries(matrix[part])), *self._sides(lower[part], upper[part]))

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        super().set_bounds(lower, upper)
        for column, sides in enumerate(
            zip(*self._sides(lower, upper), strict=True) if self._lp else ()
        ):
            self._lp.chgBound(column, *sides)

    def solve(self, start: Floats | None, seconds: float, listener: Listener) -> Outcome:
        deadline = time.monotonic() + seconds
        if self._lp:
            return self._solve_lp(deadline, listener)
        model = self._configured()
        try:
            columns = self._declare(model, listener)
            if start is not None:
                solution = model.createSol()
                for column, value in zip(columns, start.tolist(), strict=True):
                    solution[column] = value
                listener.took_start = model.checkSol(solution, printreason=False, original=True)
                model.addSol(solution)
            left = max(deadline - time.monotonic(), 0.0)
            model.setParam("limits/time", min(left, self.own_limit, model.infinity()))
            self._optimize(model, columns, listener)
            return self._outcome(model, columns)
        finally:
            model.free()

    def _configured(self) -> Any:
        model, tuning, setting = self._scip.Model(), self.tuning, self._scip.SCIP_PARAMSETTING
        model.hideOutput()
        if tuning.prove:
            model.setHeuristics(setting.OFF)
            model.setSeparating(setting.FAST)
        if tuning.prove or not tuning.presolve:
            model.setPresolve(setting.FAST if tuning.presolve else setting.OFF)
        options = {
            "misc/catchctrlc": False,
            "limits/gap": self.gap,
            "limits/totalnodes": -1 if tuning.nodes is None else tuning.nodes,
            "numerics/feastol": tuning.tolerance or model.feastol(),
            "randomization/randomseedshift": int(self.settings.seed) % 2**30,
        }
        model.setParams({**options, **self.settings.options})
        return model

    def _declare(self, model: Any, listener: Listener) -> list[Any]:
        linear, scip = self.linear, self._scip
        domains = np.where(linear.integer, "I", "C"), linear.lower, linear.upper, linear.cost
        columns = [
            model.addVar("", *each)
            for each in zip(*(part.tolist() for part in domains), strict=True)
        ]
        terms = [scip.scip.Term(column) for column in columns]
        sides = (
            side.clip(-model.infinity(), model.infinity()).tolist()
            for side in (linear.row_lower, linear.row_upper)
        )
        for row, lower, upper in zip(_entries(linear.matrix), *sides, strict=True):
            if listener.cancel.is_set():
                raise InterruptedError
            model.addCons(scip.ExprCons(scip.Expr({terms[j]: a for j, a in row}), lower, upper))
        model.addObjoffset(linear.offset)
        if linear.maximize:
            model.setMaximize()
        return columns

    def _optimize(self, model: Any, columns: list[Any], listener: Listener) -> None:
        kinds, gap = self._scip.SCIP_EVENTTYPE, model.getParam("limits/gap")
        if self.cutoff is not None:
            model.setObjlimit(self.cutoff)
            model.setParam("limits/gap", 0.0)  # SCIP would measure it from the cutoff

        def heard(_: Any, event: Any) -> None:
            if event.getType() == kinds.BESTSOLFOUND:
                model.setParam("limits/gap", gap)
                listener.solution(_best(model, columns))
            elif event.getType() != kinds.PRESOLVEROUND:
                listener.progress(model.getDualbound(), max(model.getNTotalNodes() - 1, 0))
            if self.settings.log:
                listener.log(log.read())
            if listener.cancel.is_set() and model.getStageName() in ("PRESOLVING", "SOLVING"):
                model.interruptSolve()

        events = [kinds.BESTSOLFOUND, kinds.NODEFOCUSED, kinds.LPEVENT, kinds.PRESOLVEROUND]
        model.attachEventHandlerCallback(heard, events)
        # SCIP can log to stdout or to a file, and stdout is for results.
        with TemporaryDirectory() as folder, Path(folder, "log").open("w+") as log:
            model.setLogfile(log.name if self.settings.log else None)
            model.optimizeNogil()
            model.setLogfile(None)
            listener.log(log.read())

    def _outcome(self, model: Any, columns: list[Any]) -> Outcome:
        status = model.getStatus()
        other = StopReason.SOLVER_LIMIT if status.endswith("limit") else None
        outcome = Outcome.ended(_ENDINGS.get(status, other), status)
        outcome.nodes = model.getNTotalNodes()
        if model.getNSols():
            outcome.values = _best(model, columns)
        if is_finite(bound := model.getDualbound()):
            outcome.bound = bound
        return outcome

    def _solve_lp(self, deadline: float, listener: Listener) -> Outcome:
        lp = self._lp
        while time.monotonic() < deadline and not listener.cancel.is_set():
            try:
                bound = lp.solve() + self.linear.offset
            except Exception as error:  # PySCIPOpt has no class for a numerical failure
                return Outcome(status=str(error))
            if lp.isOptimal():
                return Outcome(
                    "optimal", None, np.array(lp.getPrimal()), bound, np.array(lp.getDual())
                )
            if lp.getNIterations() < _PIVOTS:
                return Outcome("stopped" if lp.getDualRay() is None else "infeasible")
        return Outcome(stop_reason=StopReason.TIME_LIMIT)


def _best(model: Any, columns: list[Any]) -> Floats:
    solution = model.getBestSol()
    return np.array([solution[column] for column in columns])
