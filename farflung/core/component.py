"""A component: one algorithm, with its name, its role and the problems that it accepts."""

from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, Literal, TypeVar

T = TypeVar("T")
# A component at work. It yields between slices of some milliseconds, so that others can run.
Steps = Generator[None, None, T]


class Role(StrEnum):
    PRIMAL = "primal"  # finds selections
    BOUND = "bound"  # lowers the bound, or fixes sites
    PROOF = "proof"  # closes the gap, given time


class Reason(str):
    """Why a component declines. It is false, so that ``and`` gives the first of several."""

    def __bool__(self) -> Literal[False]:
        return False


Acceptance = Literal[True] | Reason


def only_if(condition: object, otherwise: str) -> Acceptance:
    return True if condition else Reason(otherwise)


COMPONENTS: dict[str, "Component"] = {}
_switched_off: set[str] = set()


@dataclass(frozen=True, eq=False)
class Component:
    name: str
    role: Role
    suits: Callable[[Any], Acceptance] = lambda _: True

    def __post_init__(self) -> None:
        COMPONENTS[self.name] = self

    def accepts(self, instance: object = None) -> Acceptance:
        return only_if(self.name not in _switched_off, "it is switched off") and self.suits(
            instance
        )


@contextmanager
def switched_off(*names: str) -> Iterator[None]:
    """For tests and the ablation benchmark: these components decline everything meanwhile."""
    newly = {COMPONENTS[name].name for name in names} - _switched_off
    _switched_off.update(newly)
    try:
        yield
    finally:
        _switched_off.difference_update(newly)
