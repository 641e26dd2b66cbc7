"""The explicit stack of a depth-first search, which can pause between any two nodes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farflung.core.arrays import Floats, Ints
from farflung.core.kernels.jit import step
from farflung.core.kernels.rules import FREE, IN, OUT, States


class Stack(NamedTuple):
    """Open nodes, the current one on top."""

    state: States  # FREE, IN or OUT for each node and site
    memo: Floats  # whatever a search hands from a node to its children
    bound: Floats
    size: Ints  # one number
    found: States  # the last complete selection
    pool: NDArray[np.int16]  # cuts that the memos refer to


@step
def split(stack: Stack, bound: float) -> int:
    """Duplicate the top node and return the copy, which is searched first."""
    top = stack.size[0] - 1
    for site in range(stack.state.shape[1]):
        stack.state[top + 1, site] = stack.state[top, site]
    for at in range(stack.memo.shape[1]):
        stack.memo[top + 1, at] = stack.memo[top, at]
    stack.bound[top] = stack.bound[top + 1] = min(bound, stack.bound[top])
    stack.size[0] += 1
    return int(top + 1)


@step
def branch(stack: Stack, site: int, bound: float) -> None:
    """Search the top node with ``site`` in, and later with it out."""
    child = split(stack, bound)
    stack.state[child, site], stack.state[child - 1, site] = IN, OUT


@step
def hand_over(stack: Stack) -> None:
    """Take the top node, whose sites are all fixed, off the stack as the selection found."""
    stack.size[0] -= 1
    for site in range(len(stack.found)):
        stack.found[site] = stack.state[stack.size[0], site]


@step
def gather(state: States, chosen: Ints, free: Ints) -> tuple[int, int]:
    """List the chosen and the free sites, and return how many there are of each."""
    taken, count = 0, 0
    for site in range(len(state)):
        if state[site] == IN:
            chosen[taken] = site
            taken += 1
        elif state[site] == FREE:
            free[count] = site
            count += 1
    return taken, count


@step
def fix_by_weights(
    state: States,
    weights: Floats,
    free: Ints,
    count: int,
    least: float,
    runner_up: float,
    slack: float,
) -> int:
    """Fix the sites whose other value would cost a linear bound at least its ``slack``.

    The bound takes the largest weights, down to ``least``; ``runner_up`` is the next.
    """
    fixed = 0
    for at in range(count):
        site = free[at]
        if least - weights[site] >= slack or weights[site] - runner_up >= slack:
            state[site] = OUT if least - weights[site] >= slack else IN
            fixed += 1
    return fixed
