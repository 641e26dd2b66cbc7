"""One run of a sweep: what it is, and what a worker does with it."""

import inspect
import pickle
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any

from farflung.core.checks import unknown_name
from farflung.core.clock import Clock, abandoned
from farflung.core.component import Role
from farflung.core.search import Settings
from farflung.errors import InputError
from farflung.problem import Problem
from farflung.result import Result
from farflung.solvers.pipeline import checked_problem
from farflung.solvers.solve import solve
from farflung.terms.spreads import OBJECTIVES

if TYPE_CHECKING:
    from farflung.model import Model

Record = dict[str, Any]

CRITERIA = "criterion_values"  # the key in a record, and in a journal

_OPTIONS = [*inspect.signature(solve).parameters][1:]
_IMPORTED_ON_DEMAND = (
    *("farflung.model", "farflung.models.pulp_layer", "networkx", "scipy.optimize"),
    *(f"farflung.solvers.mip.{name}" for name in ("neighbourhood", "probe", "prove")),
    *(f"farflung.models.{name}" for name in (*OBJECTIVES, "services")),
)
_PACKAGES = {"highs": "highspy", "scip": "pyscipopt", "gurobi": "gurobipy"}
_importing = threading.Lock()  # threads that import side by side can meet half-made modules
_FROM_RESULT = (
    *("status", "value", "bound", "gap", "seconds", "stop_reason", "method", "formulation"),
    *("min_separation", "model_objective", "explanation", "solver"),
)


class Scenario:
    """A problem with ``solve``'s options, and maybe a function that edits its ``Model``.

    ``tags`` become columns of the sweep's table.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        edit: "Callable[[Model], object] | None" = None,
        layer: str = "pyomo",
        tags: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> None:
        self.problem, self.edit, self.layer = checked_problem(problem), edit, layer
        if edit is not None and not callable(edit):
            raise InputError(f"edit must be a function that takes the model, not {edit!r}")
        if tags is not None and not isinstance(tags, Mapping):
            raise InputError(f"tags must be a dict of column names and values, not {tags!r}")
        for name in options:
            if name not in _OPTIONS:
                raise unknown_name("option", name, _OPTIONS)
        if edit and options.get("method", "mip") not in ("auto", "mip"):
            raise InputError(f"an edit needs method='mip', not {options['method']!r}")
        self.tags, self.options = dict(tags or {}), options

    def __repr__(self) -> str:
        given = {**self.options, **({"edit": self.edit} if self.edit else {}), **self.tags}
        parts = [f"p={self.problem.p}", *(f"{name}={value!r}" for name, value in given.items())]
        return f"<Scenario: {self.problem._title}, {', '.join(parts)}>"

    def _record(self) -> Record:
        return _record_of(self._solve())

    def _solve(self) -> Result:
        if self.edit is None:
            return solve(self.problem, **self.options)
        from farflung.model import build

        options = {name: value for name, value in self.options.items() if name != "method"}
        if self.options.get("method") == "mip":
            options["method"] = "mip"
        clock = Clock(options.pop("time_limit", None))
        model = build(self.problem, formulation=options.pop("formulation", None), layer=self.layer)
        self.edit(model)
        return model.solve(time_limit=clock.remaining, **options)


def has_criteria(problem: Problem) -> bool:
    """Whether an answer has more to report than the four spreads."""
    simple = isinstance(problem.objective, str) and isinstance(problem.p, int)
    return not simple or len(problem._measures) > 1


def failure(error: BaseException) -> Record:
    return {"status": "failed", "error": f"{type(error).__name__}: {error}"}


@cache
def _start_up(solver: str) -> None:
    """Import now what a solve would, so that a worker's first scenario is not charged for it."""
    for name in (
        *_IMPORTED_ON_DEMAND,
        f"farflung.solvers.mip.backends.{solver}",
        _PACKAGES.get(solver, ""),
    ):
        with _importing, suppress(Exception):  # the solve that needs it says what is wrong
            import_module(name)


def run_scenario(key: str, pickled: bytes, unwanted: Callable[[], bool] = lambda: False) -> Record:
    """Runs on a worker. The ``key`` keeps Dask from merging repeats of one scenario."""
    token = abandoned.set(unwanted)
    try:
        scenario = pickle.loads(pickled)
        _start_up(Settings(solver=scenario.options.get("solver")).solver_name)
        return dict(scenario._record())
    except (Exception, SystemExit) as error:
        return failure(error)
    finally:
        abandoned.reset(token)


def _record_of(result: Result) -> Record:
    record: Record = {name: getattr(result, name) for name in _FROM_RESULT}
    if start := result.start:
        record |= {
            f"start_{name}": getattr(start, name) for name in ("source", "value", "accepted")
        }
    positions = result.problem.sites._positions(result.selected, "the selection").tolist()
    if has_criteria(result.problem):
        record[CRITERIA] = dict(result.criteria)
        if isinstance(result.problem.objective, tuple):
            record[CRITERIA] |= {f"value_{at}": v for at, v in enumerate(result.values[1:], 2)}
        if positions and not isinstance(result.problem.p, int):
            record[CRITERIA]["count"] = len(positions)
    return record | _effort(result) | dict(result.scores) | {"positions": positions}


def _effort(result: Result) -> Record:
    """When the best selection came, and what the MIPs of the proof took."""
    last = result.history[-1].value
    found = next(each.seconds for each in result.history if each.value == last)
    record: Record = {"seconds_to_best": None if last is None else found}
    if mips := [step for step in result.route if step.columns and step.role != Role.PRIMAL.value]:
        record["mip_rows"], record["mip_columns"] = max((step.rows, step.columns) for step in mips)
        if counts := [step.nodes for step in mips if step.nodes is not None]:
            roots = [step.root_bound for step in mips if step.root_bound is not None]
            record["mip_nodes"] = sum(counts)
            record["root_bound"] = max(
                roots, key=lambda root: abs(root - (result.bound or 0)), default=result.bound
            )
    return record
