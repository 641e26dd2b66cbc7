"""The error for a missing ``geo`` extra."""

from importlib.util import find_spec

from farflung.errors import InputError


def installed(*modules: str) -> bool:
    return all(map(find_spec, modules))


def require_geo(what: str, *modules: str, error: type[Exception] = InputError) -> None:
    if missing := [name for name in modules if not installed(name)]:
        raise error(f"{what} needs {' and '.join(missing)}: pip install 'farflung[geo]'")
