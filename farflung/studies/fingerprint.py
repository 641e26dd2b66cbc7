"""A digest of what decides a scenario's answer, which is the same in every process.

A pickle will not do: it holds file names and caches, and names an importable function without
its code.
"""

import dis
import hashlib
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Mapping
from numbers import Integral, Real
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from farflung.constraints import Linear
from farflung.core.term import Term
from farflung.criteria import Covered, Criterion, Exposed, Remoteness, Travel, WorstTrip
from farflung.problem import Problem
from farflung.result import Result
from farflung.sites import Sites
from farflung.studies.public_names import lasting_name

_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_WEIGHING = Covered, Exposed, Remoteness, Travel, WorstTrip  # may read a column of their demand


class Fingerprints:
    """Remembers the digests of sites, which many scenarios share."""

    def __init__(self) -> None:
        self._of_sites: dict[Sites, str] = {}
        self._open: list[int] = []
        self._sites_met: dict[Sites, None] = {}
        self._demand_met = False

    def of_whole(self, scenario: Any) -> str:
        """Where an edit speaks of demand, the columns of any sites that it reaches may weigh it."""
        self._sites_met.clear()
        self._demand_met = False
        digest = self.of(scenario)
        if not self._demand_met or len(self._sites_met) < 2:
            return digest
        return self.of((digest, [sites._columns for sites in self._sites_met]))

    def of(self, thing: Any) -> str:
        if isinstance(thing, Sites):
            self._sites_met[thing] = None
        self._demand_met |= _speaks_of_demand(thing)
        if isinstance(thing, Sites) and thing in self._of_sites:
            return self._of_sites[thing]
        if id(thing) in self._open:
            return f"cycle {self._open.index(id(thing))}"
        self._open.append(id(thing))
        try:
            digest = hashlib.sha256(self._content(thing)).hexdigest()[:32]
        finally:
            self._open.pop()
        if isinstance(thing, Sites):
            self._of_sites[thing] = digest
        return digest

    def _content(self, thing: Any) -> bytes:
        if isinstance(thing, Term) and isinstance(name := thing.identity(), str):
            thing = name
        if thing is None or isinstance(thing, bool | str | bytes):
            return repr(thing).encode()
        if isinstance(thing, Real):
            return repr(int(thing) if isinstance(thing, Integral) else float(thing)).encode()
        if isinstance(thing, np.ndarray) and thing.dtype.kind in "biuf":
            return f"{thing.dtype.str}{thing.shape}".encode() + thing.tobytes()
        if isinstance(thing, set | frozenset):
            return " ".join(["set", *sorted(map(self.of, thing))]).encode()
        return " ".join(map(self.of, _parts(thing))).encode()


def _speaks_of_demand(thing: Any) -> bool:
    if isinstance(thing, CodeType):
        return any(kind.__name__ in thing.co_names for kind in _WEIGHING)
    return any(thing is kind for kind in _WEIGHING)


def _parts(thing: Any) -> Iterable[Any]:
    pandas = sys.modules.get("pandas")
    if isinstance(thing, list | tuple):
        return ["list", *thing]
    if isinstance(thing, Mapping):
        return ["dict", *thing.items()]
    if isinstance(thing, np.ndarray):
        return ["array", thing.tolist()]
    if pandas and isinstance(thing, pandas.DataFrame | pandas.Series):
        return ["frame", [list(axis) for axis in thing.axes], thing.to_numpy()]
    if isinstance(thing, Sites):
        source = thing._distances
        numbers = getattr(source, "matrix", thing.points), getattr(source, "weights", None)
        return ["sites", thing.labels, thing.metric, *numbers]
    if isinstance(thing, Problem):
        return _problem_parts(thing)
    if isinstance(thing, Term):
        return thing.identity()
    if isinstance(thing, Result):
        return ["list", *thing.selected]
    if isinstance(thing, ModuleType):
        return ["module", thing.__name__]
    if isinstance(thing, CodeType):
        return ["code", thing.co_code, thing.co_consts, thing.co_names]
    if isinstance(thing, FunctionType | type):
        return _definition_parts(thing)
    recipe = thing.__reduce_ex__(4)
    if isinstance(recipe, str):
        return ["global", recipe]
    return ["object", *(list(part) if isinstance(part, Iterator) else part for part in recipe)]


def _problem_parts(problem: Problem) -> list[Any]:
    rows: list[Any] = [
        (row.coefficients, row.at_least, row.at_most)
        if isinstance(row, Linear)
        else _criterion_parts(problem, row.surplus)
        for _, row in problem._rules
    ]
    objective: Any = problem.objective
    if not isinstance(objective, str):
        objective = [_criterion_parts(problem, stage) for stage in problem._stages]
    roles = problem.required, problem.forbidden, problem.existing
    separations = problem.min_separation, problem.existing_separation
    for rule, each in problem._spacings.items():
        rows.append([each.family, each.radius, each.group, each.table, rule and rule.distances])
    return ["problem", problem.sites, problem.p, objective, roles, separations, rows]


def _criterion_parts(problem: Problem, criterion: Criterion) -> list[Any]:
    """By the numbers that it stands for, and by its names, which are columns of the table."""
    whole = criterion._as_sum()
    parts = [(weight, str(measure), problem._form(measure)) for weight, measure in whole.parts]
    return ["criterion", parts, float(whole.constant)]


def _definition_parts(thing: FunctionType | type) -> list[Any]:
    """A library's functions and classes go by name; the analyst's, by all that they refer to."""
    home = sys.modules.get(thing.__module__)
    installed = (getattr(home, "__file__", None) or "").startswith(_LIBRARIES)
    package = thing.__module__.partition(".")[0]
    library = package in ("farflung", *sys.builtin_module_names) or installed
    if library and package != "__main__" and "<locals>" not in thing.__qualname__:
        return ["name", *lasting_name(thing)]
    if isinstance(thing, type):
        members = {
            name: getattr(member, "fget", getattr(member, "__func__", member))
            for name, member in vars(thing).items()
            if isinstance(member, FunctionType) or not name.startswith(("__", "_abc_"))
        }
        plain = {name: m for name, m in members.items() if not hasattr(m, "__objclass__")}
        return ["class", thing.__name__, thing.__bases__, plain]
    used = {name: thing.__globals__.get(name) for name in _global_names(thing.__code__)}
    cells = [cell.cell_contents for cell in thing.__closure__ or ()]
    return ["function", thing.__code__, thing.__defaults__, thing.__kwdefaults__, cells, used]


def _global_names(code: CodeType) -> Iterator[str]:
    for instruction in dis.get_instructions(code):
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            yield instruction.argval
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _global_names(constant)
