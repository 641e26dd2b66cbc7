"""The names under which public functions and classes enter a digest, wherever they live."""

import sys
from functools import cache
from importlib import import_module
from types import FunctionType

_NAMESPACES = ("", "bounds.", "networks.", "remote.", "studies.")

# Saved sweeps hold digests of the modules that defined these names in 0.1.0. Never update it.
_FIRST_HOMES = {
    "bounds": ("bounds.u1", "bounds.u2", "bounds.u3"),
    "constraints": ("Budget", "Constraint", "Coverage", "Linear", "Quota"),
    "errors": ("FallbackWarning", "InputError", "SolverError"),
    "io._read": ("read_sites",),
    "io._selection": ("read_selection",),
    "models.catalogue": ("formulations",),
    "networks._model": ("networks.NetworkModel", "networks.build"),
    "networks._network": ("networks.Location", "networks.points_along"),
    "networks._result": ("networks.NetworkResult",),
    "networks._solve": (
        "networks.anticover", "networks.evaluate", "networks.maximin", "networks.maxisum",
    ),
    "problem": ("Problem",),
    "remote._result": ("remote.RemoteResult",),
    "remote._solve": ("remote.evaluate", "remote.solve"),
    "result": ("Progress", "Result", "Status", "StopReason", "WarmStart"),
    "sites": ("Sites",),
    "solvers.evaluation": ("evaluate",),
    "solvers.model": ("Model", "build"),
    "solvers.routing": ("solve",),
    "studies._alternatives": ("studies.Alternatives", "studies.alternatives"),
    "studies._batch": ("studies.Sweep", "studies.sweep"),
    "studies._comparison": ("studies.Comparison", "studies.compare"),
    "studies._frontier": ("studies.Tradeoff", "studies.tradeoff"),
    "studies._generators": ("studies.generate",),
    "studies._histogram": ("studies.Histogram", "studies.histogram"),
    "studies._scenario": ("studies.Scenario",),
    "studies._study": ("studies.Study",),
}  # fmt: skip


def lasting_name(thing: FunctionType | type) -> tuple[str, str]:
    """A module and a qualified name. For Farflung's public names, no move of code changes them."""
    outer, dot, member = thing.__qualname__.partition(".")
    if thing.__module__.partition(".")[0] == "farflung":
        owner = getattr(sys.modules[thing.__module__], outer, None)
        if public := _public_names().get(id(owner)):
            module, name = public
            return module, name + dot + member
    return thing.__module__, thing.__qualname__


@cache
def _public_names() -> dict[int, tuple[str, str]]:
    """By identity. A name that came after 0.1.0 goes by the package that offers it."""
    first_home = {name: home for home, names in _FIRST_HOMES.items() for name in names}
    found = {}
    for prefix in _NAMESPACES:
        package = import_module(f"farflung.{prefix}".rstrip("."))
        for name in package.__all__:
            identity = id(getattr(package, name))
            if home := first_home.get(prefix + name):
                found[identity] = f"farflung.{home}", name
            else:
                found.setdefault(identity, (package.__name__, name))
    return found
