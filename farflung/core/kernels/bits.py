"""Sets of sites as rows of 64-bit words."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from farflung.core.arrays import Ints, Mask
from farflung.core.kernels.jit import step

Bits = NDArray[np.uint64]
_ONE = np.uint64(1)


def packed(flags: Mask) -> Bits:
    """Each row of ``flags`` as a set."""
    words = np.zeros((len(flags), 8 * -(-flags.shape[1] // 64)), dtype=np.uint8)
    words[:, : -(-flags.shape[1] // 8)] = np.packbits(flags, axis=1, bitorder="little")
    return words.view("<u8").astype(np.uint64, copy=False)


def flags_of(graph: Bits, rows: Ints) -> NDArray[np.uint8]:
    """Some rows of a graph, with a byte for each site."""
    return np.unpackbits(graph[rows].view(np.uint8), axis=1, count=len(graph), bitorder="little")


def _ones(_: Any, word: Any) -> Any:
    return types.int64(word), lambda _, builder, __, arguments: builder.ctpop(arguments[0])


def _lowest(_: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(types.boolean, False))

    return types.int64(word), generate


ones = intrinsic(_ones)
lowest = intrinsic(_lowest)


@step
def holds(bits: Bits, site: int) -> bool:
    return bool((bits[site >> 6] >> np.uint64(site & 63)) & _ONE)


@step
def put(bits: Bits, site: int) -> None:
    bits[site >> 6] |= _ONE << np.uint64(site & 63)


@step
def drop(bits: Bits, site: int) -> None:
    bits[site >> 6] &= ~(_ONE << np.uint64(site & 63))


@step
def after(bits: Bits, site: int) -> int:
    """The first member beyond ``site``, or -1. Use -1 to find the very first."""
    word = (site + 1) >> 6
    if word >= len(bits):
        return -1
    rest = bits[word] >> np.uint64((site + 1) & 63)
    if rest:
        return int(site + 1 + lowest(rest))
    for later in range(word + 1, len(bits)):
        if bits[later]:
            return int(64 * later + lowest(bits[later]))
    return -1


@step
def shared(a: Bits, b: Bits) -> int:
    count = 0
    for word in range(len(a)):
        count += ones(a[word] & b[word])
    return count


@step
def intersect(target: Bits, a: Bits, b: Bits) -> None:
    for word in range(len(a)):
        target[word] = a[word] & b[word]


@step
def subtract(target: Bits, other: Bits) -> None:
    for word in range(len(target)):
        target[word] &= ~other[word]
