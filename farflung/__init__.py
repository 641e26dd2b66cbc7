"""Facility dispersion: choose p of n sites so that they lie far apart.

The names in ``__all__`` are the public interface. They load on first use, so that importing the
package stays quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from farflung import bounds, networks, remote, studies
    from farflung.constraints import Budget, Constraint, Coverage, Linear, Quota
    from farflung.criteria import Count, Covered, Criterion, Spread, Total, Travel
    from farflung.errors import FallbackWarning, InputError, ReadWarning, SolverError
    from farflung.model import Model, attach, build
    from farflung.problem import Problem
    from farflung.read.demand import read_demand
    from farflung.read.files import read_sites
    from farflung.read.selection import read_selection
    from farflung.result import Progress, Result, Status, Step, StopReason, WarmStart
    from farflung.sites import Sites
    from farflung.solvers.evaluation import evaluate
    from farflung.solvers.solve import solve
    from farflung.studies import alternatives, compare, generate, sweep, tradeoff
    from farflung.terms.spreads import formulations

__version__ = "0.1.0"

_HOMES = {
    "constraints": ("Budget", "Constraint", "Coverage", "Linear", "Quota"),
    "criteria": ("Count", "Covered", "Criterion", "Spread", "Total", "Travel"),
    "errors": ("FallbackWarning", "InputError", "ReadWarning", "SolverError"),
    "read.demand": ("read_demand",),
    "read.files": ("read_sites",),
    "problem": ("Problem",),
    "result": ("Progress", "Result", "Status", "Step", "StopReason", "WarmStart"),
    "sites": ("Sites",),
    "read.selection": ("read_selection",),
    "studies": ("alternatives", "compare", "generate", "sweep", "tradeoff"),
    "terms.spreads": ("formulations",),
    "model": ("Model", "attach", "build"),
    "solvers.evaluation": ("evaluate",),
    "solvers.solve": ("solve",),
}

__all__ = [
    "Budget",
    "Constraint",
    "Count",
    "Coverage",
    "Covered",
    "Criterion",
    "FallbackWarning",
    "InputError",
    "Linear",
    "Model",
    "Problem",
    "Progress",
    "Quota",
    "ReadWarning",
    "Result",
    "Sites",
    "SolverError",
    "Spread",
    "Status",
    "Step",
    "StopReason",
    "Total",
    "Travel",
    "WarmStart",
    "alternatives",
    "attach",
    "bounds",
    "build",
    "compare",
    "evaluate",
    "formulations",
    "generate",
    "networks",
    "read_demand",
    "read_selection",
    "read_sites",
    "remote",
    "solve",
    "studies",
    "sweep",
    "tradeoff",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    if name in __all__:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
