"""Drives a depth-first kernel on several stacks in step.

Each round gives every stack the same budget of work, not of time, so a run repeats exactly. Between
rounds come the clock, Ctrl-C, new incumbents and the sharing of open nodes.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import Any, cast

import numpy as np

from farflung.core import limits, tolerances
from farflung.core.arrays import Floats, Ints
from farflung.core.component import Steps
from farflung.core.instance import Instance
from farflung.core.kernels.rules import IN, Rules, States, compile_rules
from farflung.core.kernels.stack import Stack
from farflung.core.kernels.threads import side_by_side
from farflung.core.limits import Limit
from farflung.core.search import Search
from farflung.core.subproblem import Subproblem
from farflung.terms.maxsumsum import MAXSUMSUM
from farflung.terms.spreads import SPREADS

# Units of work in a tree's first round. Later ones grow to a full round.
FIRST_ROUND: Limit[int] = 50_000
# explore(data, rules, stack, cutoff, budget) works until the stack is empty or the budget spent,
# or returns True with a selection in stack.found.
Explore = Callable[[Any, Rules, Stack, float, int], bool]


def rules_of(instance: Instance) -> Rules:
    matrix, limit, _ = instance.rows.one_sided
    return compile_rules(matrix, limit, instance.conflicts.bits())


def new_stack(state: States, memo: Floats, depth: int, cuts: int = 0) -> Stack:
    """A stack that holds the root, with room for ``depth`` sites to be branched in."""
    n = len(state)
    slots = depth + 2
    stack = Stack(
        state=np.zeros((slots, n), dtype=np.int8),
        memo=np.zeros((slots, len(memo))),
        bound=np.full(slots, np.inf),
        size=np.ones(1, dtype=np.int64),
        found=np.zeros(n, dtype=np.int8),
        pool=np.full((cuts, n), n if cuts else 0, dtype=np.int16),
    )
    stack.state[0], stack.memo[0] = state, memo
    return stack


def _copied(stack: Stack) -> Stack:
    """The unused slots stay untouched, so that they take no memory."""
    state, memo = np.zeros(stack.state.shape, np.int8), np.zeros(stack.memo.shape)
    size = stack.size[0]
    state[:size], memo[:size] = stack.state[:size], stack.memo[:size]
    small = {name: getattr(stack, name).copy() for name in ("bound", "size", "found", "pool")}
    return stack._replace(state=state, memo=memo, **small)


@dataclass
class Tree:
    """A search that can be run a while, left, and taken up again."""

    search: Search
    explore: Explore
    data: Any
    rules: Rules
    root: Stack
    stride: int = 1  # lengthens the rounds of a kernel that is slow to resume
    node_work: int = 0  # no round is shorter, as a kernel finishes the node that it is at
    deepens: bool = False  # for a kernel that pauses when its stack is full

    def __post_init__(self) -> None:
        self._stacks, self._rules = [self.root], [self.rules]
        self._round = FIRST_ROUND
        self.work = 0

    @property
    def bound(self) -> float:
        """The best bound of any open node."""
        return max(float(s.bound[: s.size[0]].max(initial=-np.inf)) for s in self._stacks)

    def copy(self) -> "Tree":
        """Another search of the nodes that are open now, with no work done yet."""
        stacks = [_copied(stack) for stack in self._stacks]
        twin = replace(self, root=stacks[0])
        twin._stacks, twin._rules = stacks, self._rules.copy()
        twin._round = max(self._round // 4, FIRST_ROUND)
        return twin

    def rounds(self, cutoff: Callable[[], float]) -> Iterator[list[Ints]]:
        """Yield each round's selections, until no node is open."""
        with side_by_side(self.search.settings.threads) as run:
            while not self.finished:
                self.search.clock.check()
                if self.deepens:
                    self._deepen()
                self._share()
                busy = [at for at, stack in enumerate(self._stacks) if stack.size[0]]
                budget = max(self.stride * self._round, self.node_work)
                hits = run([partial(self._explore, at, cutoff(), budget) for at in busy])
                self.work += budget
                self.search.clock.count(budget)
                self._round = min(self._round * 5 // 4, limits.FULL_ROUND)
                found = [self._stacks[at].found for at in compress(busy, hits)]
                yield [np.flatnonzero(state == IN) for state in found]

    def _explore(self, at: int, cutoff: float, budget: int) -> bool:
        return self.explore(self.data, self._rules[at], self._stacks[at], cutoff, budget)

    @property
    def open_nodes(self) -> int:
        return sum(int(stack.size[0]) for stack in self._stacks)

    @property
    def finished(self) -> bool:
        return not self.open_nodes

    def _deepen(self) -> None:
        """Double the room on the stacks if one is full."""
        if any(stack.size[0] == len(stack.state) for stack in self._stacks):
            for at, stack in enumerate(self._stacks):
                self._stacks[at] = stack._replace(
                    state=np.tile(stack.state, (2, 1)),
                    memo=np.tile(stack.memo, (2, 1)),
                    bound=np.tile(stack.bound, 2),
                )
            self.root = self._stacks[0]

    def _share(self) -> None:
        """Give each idle stack the oldest node of the fullest one, as that hides the most work."""
        if self.work > 10 * FIRST_ROUND:
            while len(self._stacks) < (self.search.settings.threads or 2):
                blanks = (np.zeros(part.shape, part.dtype) for part in cast(Any, self.root))
                self._stacks.append(Stack._make(blanks))
                self._rules.append(self.rules.for_another_thread())
        for idle in (stack for stack in self._stacks if not stack.size[0]):
            donor = max(self._stacks, key=lambda stack: stack.size[0])
            if (size := donor.size[0]) > 1:
                for part in ("state", "memo", "bound"):
                    target, source = getattr(idle, part), getattr(donor, part)
                    target[0] = source[0]
                    source[: size - 1] = source[1:size].copy()
                idle.pool[:] = donor.pool
                idle.size[0], donor.size[0] = 1, size - 1


def whole_step(instance: Instance) -> float:
    """Just under the least gain that is possible when all terms are whole numbers, or 0."""
    if not set(instance.terms) <= set(SPREADS):  # their values are not made of these distances
        return 0.0
    pairs = instance.averaged if MAXSUMSUM in instance.goal.terms else instance.matrix
    near = instance.near_existing[np.isfinite(instance.near_existing)]
    linear = [part for part in (instance.sum_existing, instance.goal.sites) if part is not None]
    whole = all(np.array_equal(part, np.round(part)) for part in (pairs[0], *linear, near, pairs))
    per_site = np.abs(pairs).max() * instance.p + sum(np.abs(part).max() for part in linear)
    small = per_site * instance.p < tolerances.WHOLE_SUMS
    return tolerances.WHOLE_GAIN if whole and small else 0.0


def maximise(
    sub: Subproblem, tree: Tree, order: Ints | None = None, above: float = -np.inf
) -> Steps[bool]:
    """Run a tree on the sites in ``order``, and pass on its selections and bounds.

    It looks only for values over ``above``, so it proves no lower bound than that.
    """
    step = whole_step(sub.instance)

    def cutoff() -> float:
        return max(sub.cutoff, float(np.floor(sub.cutoff)) + step) if step else sub.cutoff

    for selections in tree.rounds(lambda: max(cutoff(), above)):
        for chosen in selections:
            sub.offer(chosen if order is None else order[chosen])
        sub.tighten(max(tree.bound, above))
        yield
        if sub.closed:
            break
    return True
