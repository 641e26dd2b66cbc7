"""Facility dispersion: choose p of n sites so that they lie far apart.

The names in ``__all__`` are the public interface. ``__init__.pyi`` lists them, and they load on
first use, so that importing the package stays quick.
"""

import re
from importlib import import_module
from pkgutil import get_data
from typing import Any

__version__ = "0.1.0"

_STUB = get_data(__name__, "__init__.pyi").decode()
_HOMES = {name: module for module, name in re.findall(r"from (\S+) import (\w+) as", _STUB)}

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if _HOMES[name] == __name__:
        return import_module(f"{__name__}.{name}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
