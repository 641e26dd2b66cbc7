"""Refusing work that would not fit in memory."""

import os
from pathlib import Path

from farflung.errors import InputError


def memory_limit() -> float:
    """Bytes that this process may use: the machine's, a container's or its own limit."""
    if not hasattr(os, "sysconf"):
        return 16 * 2**30
    import resource

    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    if (own := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
        limits.append(own)
    container = Path("/sys/fs/cgroup/memory.max")
    if os.access(container, os.R_OK) and (text := container.read_text().strip()).isdigit():
        limits.append(int(text))
    return min(limits)


def require_memory(size: float, what: str, way_forward: str) -> None:
    """Refuse, before allocating, work that needs over half of the memory."""
    if size > 2**26 and size > (allowed := memory_limit() / 2):
        raise InputError(
            f"{what} needs about {size / 2**30:,.1f} GiB and {allowed / 2**30:,.1f} GiB can be "
            f"spared; {way_forward}"
        )
