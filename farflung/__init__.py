"""Facility dispersion: choose p of n sites so that they lie far apart.

The names in ``__all__`` are the public interface. They load on first use, so that importing the
package stays quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from farflung.constraints import Budget, Constraint, Coverage, Linear, Quota
    from farflung.errors import FallbackWarning, InputError, SolverError
    from farflung.problem import Problem
    from farflung.result import Progress, Result, Status, StopReason, WarmStart
    from farflung.sites import Sites

__version__ = "0.1.0"

_HOMES = {
    "constraints": ("Budget", "Constraint", "Coverage", "Linear", "Quota"),
    "errors": ("FallbackWarning", "InputError", "SolverError"),
    "problem": ("Problem",),
    "result": ("Progress", "Result", "Status", "StopReason", "WarmStart"),
    "sites": ("Sites",),
}

__all__ = [
    "Budget",
    "Constraint",
    "Coverage",
    "FallbackWarning",
    "InputError",
    "Linear",
    "Problem",
    "Progress",
    "Quota",
    "Result",
    "Sites",
    "SolverError",
    "Status",
    "StopReason",
    "WarmStart",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
