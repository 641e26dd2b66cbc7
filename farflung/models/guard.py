"""Keeps other solvers from a model that lacks rows, where they would prove a false optimum."""

from collections.abc import Callable
from functools import cache
from typing import Any, NoReturn

import pyomo.environ as pyo
from pyomo.core.base.sos import ScalarSOSConstraint

from farflung.errors import InputError

# The few writers that take no special ordered sets show only this name.
_GUARD_NAME = "solve_with_farflung"
# Marks the variables of a decomposition: on a Pyomo component, and by name on a PuLP problem.
DECOMPOSED = "_farflung_decomposed"
ATTACHED = "_farflung_attached"  # marks the analyst's own model


def foreign_term(variable: str) -> InputError:
    """To any other ``Model``, such a variable would look free."""
    return InputError(
        f"{variable} belongs to another Farflung model, which alone knows what it stands for; take "
        "each term and x from the model that you solve"
    )


def _no_members(_: Any) -> list[Any]:
    return []


class Guard(ScalarSOSConstraint):  # type: ignore[misc]
    """An empty special ordered set that raises ``advice`` when a solver or a writer reads it.

    A new type of component would not do, because Pyomo's ``highs`` passes over what it does not
    know. So its ``ctype`` is ``SOSConstraint``: tell it apart with ``isinstance``.
    """

    def __init__(self, advice: str) -> None:
        super().__init__(rule=_no_members, sos=1, doc=advice)

    def _refuse(self, *_: Any) -> NoReturn:
        raise InputError(self.doc)

    get_variables = get_items = num_variables = _refuse
    variables = property(_refuse)
    level = property(_refuse, ScalarSOSConstraint.level.fset)

    def _pprint(self) -> Any:
        return [], (), (), None


def guard_pyomo(block: Any, advice: str) -> None:
    """Make solving or writing ``block``, a clone or a parent of it fail with ``advice``."""
    unguard_pyomo(block)
    block.add_component(_GUARD_NAME, Guard(advice))


def unguard_pyomo(block: Any) -> None:
    """Undo ``guard_pyomo``. Blocks inside this one keep their own guards."""
    for component in list(block.component_objects(pyo.SOSConstraint, descend_into=False)):
        if isinstance(component, Guard):
            block.del_component(component)


class _GuardedProblem:
    """Goes in front of the class of an ``LpProblem``."""

    _advice: str
    _unguarded: type

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(self._advice)

    solve = sequentialSolve = resolve = writeLP = writeMPS = toJson = toDataclass = _refuse
    # A solver's own entry points: PuLP 4 begins with the first, and every API sets the second.
    fixObjective = _refuse
    solverModel = property(lambda _: None, _refuse)

    def copy(self) -> Any:
        return self._guarded(super().copy())  # type: ignore[misc]

    def deepcopy(self) -> Any:
        return self._guarded(super().deepcopy())  # type: ignore[misc]

    def _guarded(self, problem: Any) -> Any:
        guard_pulp(problem, self._advice)
        setattr(problem, DECOMPOSED, getattr(self, DECOMPOSED, frozenset()))
        return problem

    def __reduce_ex__(self, _: Any) -> tuple[Callable[..., Any], tuple[type], object]:
        """Pickle cannot find a class that was made at run time by its name."""
        return _blank_problem, (self._unguarded,), self.__getstate__()


@cache
def _guarded_class(unguarded: type) -> type:
    return type(unguarded.__name__, (_GuardedProblem, unguarded), {"_unguarded": unguarded})


def _blank_problem(unguarded: type) -> Any:
    return object.__new__(_guarded_class(unguarded))


def guard_pulp(problem: Any, advice: str) -> None:
    """Make solving or writing the ``LpProblem``, or a copy of it, fail with ``advice``."""
    if not isinstance(problem, _GuardedProblem):
        problem.__class__ = _guarded_class(problem.__class__)
    problem._advice = advice
