"""Where tests take hold of the solvers: components by name, size thresholds, and counted work."""

import re
from importlib import import_module
from pathlib import Path

import farflung
import farflung.model  # with the next two, it defines all components
import farflung.solvers.mip.prove
import farflung.studies.pareto_search
from farflung.core import component

_PACKAGE = Path(farflung.__file__).parent
_DECLARED = [
    (name, ".".join(path.relative_to(_PACKAGE.parent).with_suffix("").parts))
    for path in sorted(_PACKAGE.rglob("*.py"))
    for name in re.findall(r"^(\w+): Limit\[", path.read_text(encoding="utf-8"), re.MULTILINE)
]
HOMES = dict(_DECLARED)
assert len(HOMES) == len(_DECLARED), "two limits share a name"
# All that could find the optimum before a proof does.
HEURISTICS = ("tabu search", "interchange", "row weighting", "relaxation rounding")


def _limit(name):
    return property(
        lambda _: getattr(import_module(HOMES[name]), name),
        lambda _, value: setattr(import_module(HOMES[name]), name, value),
    )


# Every ``Limit`` by name, in whichever module it stands.
limits = type("Limits", (), {name: _limit(name) for name in HOMES})()


def switch_off(patch, *names):
    """For as long as the ``MonkeyPatch`` lasts."""
    with component.switched_off(*names):
        off = set(component._switched_off)
    patch.setattr(component, "_switched_off", off)


def run_for(work, search, steps):
    """Advance a component's steps until they end or have done some work."""
    for _ in steps:
        if search.clock.work >= work:
            break
