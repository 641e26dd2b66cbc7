"""Array types, and the limits that keep work within memory."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from farflung.errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

_BLOCK_CELLS = 2_000_000


def in_blocks(rows: Ints, width: int, cells: int = _BLOCK_CELLS) -> Iterator[Ints]:
    """Split ``rows`` so that each part times ``width`` distances takes milliseconds."""
    step = max(1, cells // max(width, 1))
    for first in range(0, len(rows), step):
        yield rows[first : first + step]


def largest(values: Floats, count: int) -> Ints:
    """Positions of the ``count`` largest values, largest first."""
    top = np.argpartition(-values, count)[:count] if count < len(values) else np.arange(len(values))
    return top[np.argsort(-values[top], kind="stable")]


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
