"""What the runner asks of a MIP solver, and what it gets back."""

import queue
import threading
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from enum import Flag, auto
from importlib import import_module
from typing import Any, Literal

import numpy as np

from farflung.core.arrays import Floats
from farflung.core.clock import Stop
from farflung.core.search import Settings
from farflung.core.status import StopReason
from farflung.core.tolerances import PROOF_TOLERANCE
from farflung.errors import InputError, SolverError
from farflung.models.linear import LinearModel

State = Literal["optimal", "infeasible", "unbounded", "stopped"]  # unbounded may be infeasible too


class Feature(Flag):
    CUTOFF = auto()  # prunes by ``Backend.cutoff``
    NODE_LIMIT = auto()  # counts its nodes, and obeys ``Tuning.nodes``
    CALLBACKS = auto()  # reports to a ``Listener`` and heeds it, on a thread of its own


@dataclass(frozen=True)
class Tuning:
    """What a run is for. Each backend says it in its solver's own options."""

    prove: bool = False  # the optimum is probably known, so primal heuristics would waste time
    nodes: int | None = None
    tolerance: float | None = None  # on rows and integers, where the default is too loose
    presolve: bool = True
    exact: bool = False  # to no gap at all


@dataclass
class Outcome:
    """What one run found: in scaled units from a backend, and in the model's from the runner."""

    state: State = "stopped"
    stop_reason: StopReason | None = None  # set when stopped, unless the solver failed
    values: Floats | None = None
    bound: float | None = None
    row_duals: Floats | None = None  # of an LP, so that ``cost - row_duals @ matrix`` is reduced
    took_start: bool | None = None  # None where the solver does not say
    nodes: int = 0
    status: str = ""  # in the solver's own words

    @classmethod
    def ended(cls, meaning: State | StopReason | None, status: str) -> "Outcome":
        if isinstance(meaning, StopReason | None):
            return cls(stop_reason=meaning, status=status)
        return cls(meaning, status=status)

    def raise_if_stopped(self) -> None:
        if self.stop_reason:
            raise Stop(self.stop_reason)


class Listener:
    """Carries news from a solver's thread to the runner's."""

    def __init__(self) -> None:
        self.events, self.cancel = queue.SimpleQueue[tuple[str, Any]](), threading.Event()
        self.took_start: bool | None = None
        self.nodes, self._bound = 0, np.inf

    def log(self, text: str) -> None:
        self.events.put(("log", text))

    def solution(self, values: Any) -> None:
        """A new incumbent."""
        self.events.put(("solution", np.array(values)))

    def progress(self, bound: float, nodes: int) -> None:
        """The dual bound, and how many nodes are done: none while at the root."""
        if nodes and not self.nodes:
            self.events.put(("branched", None))
        if bound != self._bound and is_finite(bound):
            self.events.put(("bound", bound))
        self.nodes, self._bound = int(nodes), bound


class Backend(ABC):
    """One scaled model in one solver."""

    features = Feature(0)
    linear: LinearModel
    cutoff: float | None  # of a minimum: the model may be called infeasible if nothing is below it

    def __init__(self, settings: Settings, tuning: Tuning) -> None:
        """Fails if the solver is missing, or refuses one of the analyst's options."""
        self.settings, self.tuning = settings, tuning
        self.gap = 0.0 if tuning.exact else max(settings.gap, PROOF_TOLERANCE / 10)
        self.voiding: list[str] = []  # the analyst's options under which bounds prove nothing
        self.own_limit = np.inf  # the seconds that those options allow each run

    def load(self, linear: LinearModel, cutoff: float | None) -> None:
        self.linear, self.cutoff = linear, cutoff

    def add_rows(self, matrix: Any, lower: Floats, upper: Floats) -> None:
        """Only for an LP. Extend this and ``set_bounds`` to re-solve it from its basis."""
        self.linear = self.linear.with_rows(matrix, lower, upper)

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        self.linear = replace(self.linear, lower=lower, upper=upper)

    @abstractmethod
    def solve(self, start: Floats | None, seconds: float, listener: Listener) -> Outcome:
        """Report no state and no bound that the solver did not give."""

    def refusal(self, name: str, value: Any) -> InputError:
        solver, argument = self.settings.solver_title, self.settings.options_argument
        return InputError(f"{argument}: {solver} has no option {name!r} that takes {value!r}")


def is_finite(bound: float) -> bool:
    """Solvers write infinity as 1e20 or more."""
    return abs(bound) < 1e20


def imported(module: str, solver: str, package: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise SolverError(f"{solver} cannot be loaded ({error}); pip install {package}") from error
