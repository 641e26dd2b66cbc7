"""A backend for each MIP solver. Only the one that is asked for is imported."""

from importlib import import_module

from farflung.core.search import Settings
from farflung.solvers.mip.backends.base import Backend


def backend_for(settings: Settings) -> type[Backend]:
    """A named solver has a module of its name, with a class named as in ``SOLVERS``."""
    module, name = settings.solver_name, settings.solver_title
    if not isinstance(settings.solver, str | None):
        module = "drivers"
        name = "PulpDriver" if hasattr(type(settings.solver), "actualSolve") else "PyomoDriver"
    backend: type[Backend] = getattr(import_module(f"{__name__}.{module}"), name)
    return backend
