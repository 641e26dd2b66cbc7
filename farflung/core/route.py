"""The record of what ran in a solve, which becomes ``Result.route``."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from farflung.core.component import Component, Steps, T
from farflung.core.kernels.jit import working_time
from farflung.core.status import Progress, Step

_current: ContextVar["Route | None"] = ContextVar("route", default=None)


class Route:
    """All slices of a component add up to one step, without the time of those that it calls."""

    def __init__(self) -> None:
        # By the outermost component and the one itself, in the order in which they last ran.
        self._fields: dict[tuple[Component, Component], dict[str, Any]] = {}
        self._running: list[tuple[Component, dict[str, Any]]] = []
        self._since = 0.0
        self._progress = Progress(0.0, None, None, None)
        self.remark: str | None = None  # why no proof was tried

    @property
    def steps(self) -> tuple[Step, ...]:
        listed = self._fields.items()
        return tuple(Step(own.name, own.role.value, **fields) for (_, own), fields in listed)

    def ran(self, *components: Component) -> bool:
        return any(own in components for _, own in self._fields)

    @contextmanager
    def running(self, component: Component) -> Iterator[None]:
        key = self._running[0][0] if self._running else component, component
        fields = self._fields.setdefault(key, {"seconds": 0.0, "gains": 0})
        self._charge()
        self._running.append((component, fields))
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)
            self._charge()
            self._running.pop()
            fields.update(value=self._progress.value, bound=self._progress.bound)
            self._fields[key] = self._fields.pop(key)

    def recorded(self, component: Component, steps: Steps[T]) -> Steps[T]:
        """The same steps, each of which runs in the component's name."""
        try:
            while True:
                with self.running(component):
                    try:
                        next(steps)
                    except StopIteration as end:
                        return end.value  # type: ignore[no-any-return]
                yield
        finally:
            steps.close()

    def note_gain(self, progress: Progress) -> None:
        self._progress = progress
        if self._running:
            self._running[-1][1]["gains"] += 1

    def _charge(self) -> None:
        now = working_time()
        if self._running:
            self._running[-1][1]["seconds"] += now - self._since
        self._since = now


def note_mip(rows: int, columns: int, nodes: int | None = None) -> None:
    """Note a run of the MIP solver on the running step, which keeps its largest model."""
    if route := _current.get():
        fields = route._running[-1][1]
        size = max((rows, columns), (fields.get("rows", 0), fields.get("columns", 0)))
        fields.update(rows=size[0], columns=size[1])
        if nodes is not None:
            fields["nodes"] = fields.get("nodes", 0) + nodes


def note_branching() -> None:
    """Note the solve's bound as a MIP of the running step first leaves its root."""
    if route := _current.get():
        route._running[-1][1].setdefault("root_bound", route._progress.bound)
