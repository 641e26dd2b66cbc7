"""Refusing work that would not fit in memory."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

from farflung.errors import InputError


class TooLarge(InputError):
    """Work that would not fit in memory. Its message is the need, and after "; " a way forward."""


def memory_limit() -> float:
    """Bytes that this process may use: the machine's, a container's or its own limit."""
    import psutil

    limits = [int(psutil.virtual_memory().total), *cgroup_limits(Path("/proc/self"))]
    if sys.platform != "win32":
        import resource

        if (own := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
            limits.append(own)
    return min(limits)


def require_memory(size: float, what: str, way_forward: str) -> None:
    """Refuse, before allocating, work that needs over half of the memory."""
    if size > 2**26 and size > (allowed := memory_limit() / 2):
        raise TooLarge(
            f"{what} needs about {size / 2**30:,.1f} GiB and {allowed / 2**30:,.1f} GiB can be "
            f"spared; {way_forward}"
        )


def cgroup_limits(process: Path) -> list[int]:
    """The limits of a process's control groups and of all above them, each of which binds it."""
    limits = []
    with suppress(OSError, ValueError):  # only Linux has these files
        for file in _limit_files(process):
            with suppress(OSError, ValueError):  # a group with no limit has no file, or says "max"
                limits.append(int(file.read_text()))
    return limits


def _limit_files(process: Path) -> Iterator[Path]:
    groups: dict[str, PurePosixPath] = {}
    for line in (process / "cgroup").read_text(errors="replace").splitlines():
        _, controllers, path = line.split(":", 2)
        groups |= dict.fromkeys(controllers.split(","), PurePosixPath(path))
    for line in (process / "mountinfo").read_text(errors="replace").splitlines():
        _, _, _, root, mount, *_, kind, _, options = line.split(" ")
        if kind == "cgroup2":
            controller, file = "", "memory.max"
        elif kind == "cgroup" and "memory" in options.split(","):
            controller, file = "memory", "memory.limit_in_bytes"
        else:
            continue
        # A container mounts only its own part of the tree.
        group = groups.get(controller, PurePosixPath())
        below = group.relative_to(root) if group.is_relative_to(root) else PurePosixPath()
        yield from (Path(mount, folder, file) for folder in (below, *below.parents))
