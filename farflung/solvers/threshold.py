"""The clique decomposition of maxminmin: a search over thresholds, each settled by a probe."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farflung.core import limits
from farflung.core.arrays import Floats, Ints, in_blocks
from farflung.core.distances import MatrixDistances
from farflung.core.goal import Goal
from farflung.core.instance import NO_SITES, Instance
from farflung.core.kernels.bits import Bits, conflict_graph, packed
from farflung.core.kernels.graph import undominated
from farflung.core.kernels.rules import compile_rules
from farflung.core.rows import Rows
from farflung.core.search import Search
from farflung.core.subproblem import Subproblem
from farflung.heuristics.starts import explore_from_greedy
from farflung.heuristics.tabu import ON_A_GRAPH, POLISH, improve


class Question(NamedTuple):
    """Are there ``p`` sites that obey the rows, no two of them neighbours in the graph?"""

    graph: Bits  # without rows when there are no conflicts at all
    rows: Rows
    p: int
    extra: int = 0  # how many more may be chosen


# Takes a selection, with values for the analyst's variables if known; says whether it will do.
Accept = Callable[[Ints, Floats | None], bool]
Probe = Callable[[Search, Question, Accept], bool | None]


def ask(
    search: Search, probe: Probe, question: Question, alive: Ints, accept: Accept
) -> tuple[bool, Ints]:
    """Probe the undominated sites among ``alive``. Returns the answer and those sites."""
    graph, rows, p, extra = question
    if len(graph):
        alive = undominated(graph, compile_rules(*rows.one_sided[:2]), alive, search.clock.check)
    if len(alive) < p:
        return False, alive
    if len(graph):
        alive = alive[_sparsest_first(_induced(graph, alive))]
        graph = _induced(graph, alive)
    reduced = Question(graph, rows.restricted(alive, NO_SITES).without_slack_rows(), p, extra)
    if (guess := _guess(search, reduced)) is not None and accept(alive[guess], None):
        return True, alive
    return bool(probe(search, reduced, lambda chosen, own: accept(alive[chosen], own))), alive


def _guess(search: Search, question: Question) -> Ints | None:
    """Tabu search does far better on the undominated sites than on all of them."""
    n = len(question.graph)
    if not limits.GUESS_SITES <= n <= limits.DENSE_SITES or question.p < limits.GUESS_COUNT:
        return None
    apart = MatrixDistances(np.where(_flags(question.graph, np.arange(n)), 0.0, 1.0))
    ones = np.ones(n)
    goal = Goal.of("maxminmin")
    instance = Instance(apart, np.arange(n), question.p, goal, ones, ones, 1.0, question.rows)
    first = search.aside(instance, any_will_do=True)
    explore_from_greedy(Subproblem(first, instance), ON_A_GRAPH)
    return first.best


def _flags(graph: Bits, rows: Ints) -> NDArray[np.uint8]:
    return np.unpackbits(graph[rows].view(np.uint8), axis=1, count=len(graph), bitorder="little")


def _induced(graph: Bits, sites: Ints) -> Bits:
    blocks = in_blocks(sites, len(graph))
    return np.concatenate([packed(_flags(graph, rows)[:, sites] > 0) for rows in blocks])


def _sparsest_first(graph: Bits) -> Ints:
    """Peel off the site with the fewest conflicts, again and again. Greedy covers follow suit."""
    crowd = np.bitwise_count(graph).sum(axis=1).astype(float)
    order = np.empty(len(graph), dtype=np.int64)
    for place in range(len(graph)):
        order[place] = site = crowd.argmin()
        crowd -= _flags(graph, order[place : place + 1])[0]
        crowd[site] = np.inf
    return order


def question_at(instance: Instance, least: float) -> Question:
    """The question whether chosen sites can keep ``least`` apart."""
    least = max(least, instance.separation)
    graph = np.zeros((0, 0), dtype=np.uint64)
    if least > -np.inf:
        instance.distances.require_dense(copies=1.2)
        graph = conflict_graph(instance.shorter, least)
    return Question(graph, instance.rows, instance.p, instance.extra)


def next_threshold(sub: Subproblem) -> float:
    return -np.inf if sub.cutoff == -np.inf else float(np.nextafter(sub.cutoff, np.inf))


def polish(sub: Subproblem) -> None:
    improve(sub, sub.incumbent, POLISH)


def threshold_search(sub: Subproblem, probe: Probe) -> None:
    """Probe just above the incumbent. After a run of small gains, leap ahead."""
    instance = sub.instance
    streak, began = 0, sub.value
    while not sub.closed:
        least = lowest = next_threshold(sub)
        if streak > 2 and np.isfinite(began):
            least = max(least, min(2 * sub.value - began, (sub.value + sub.bound) / 2))
        alive = np.flatnonzero(instance.near_existing >= least)
        found, _ = ask(sub.search, probe, question_at(instance, least), alive, sub.offer)
        if found:
            polish(sub)
            streak += 1
        else:
            sub.tighten(least if least > lowest else -np.inf)
            streak = 0
        if not found or not np.isfinite(began):
            began = sub.value
