"""maxminmin's decision problem: do ``p`` sites fit in the conflict graph at some threshold?

``ask`` reduces the graph by dominance. Then a *probe*, which is an exact search, finds such sites
or proves that there are none. plan.py lists the probes.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from farflung.core import limits
from farflung.core.arrays import Floats, Ints, in_blocks
from farflung.core.component import Steps
from farflung.core.instance import NO_SITES, Instance
from farflung.core.kernels.bits import Bits, flags_of, packed
from farflung.core.kernels.rules import compile_rules
from farflung.core.rows import Rows
from farflung.core.search import Search
from farflung.core.subproblem import Subproblem
from farflung.graphs.dense import undominated
from farflung.heuristics.tabu.search import POLISH, improve
from farflung.solvers.scheduler import Task, interleave
from farflung.solvers.tree import Tree


class Question(NamedTuple):
    """Are there ``p`` sites that obey the rows, no two of them neighbours in the graph?"""

    graph: Bits  # without rows when there are no conflicts at all
    rows: Rows
    p: int
    extra: int = 0  # how many more may be chosen
    work: float = np.inf  # after which a probe may leave it open
    overtaken: Callable[[], bool] = lambda: False  # whether the answer no longer matters


# Takes a selection, with values for the analyst's variables if known; says whether it will do.
Accept = Callable[[Ints, Floats | None], bool]
Probe = Callable[[Search, Question, Accept], Steps[bool | None]]


def needs_more(asked: Question | Instance) -> bool:
    """Whether more than ``p`` sites may be chosen, and the rows may call for them.

    If only required sites lighten a row, any selection can be cut down to ``p`` that include them.
    """
    if not asked.extra:
        return False
    matrix, required = asked.rows.one_sided[0], asked.rows.forced[0]
    return bool(required.sum() > asked.p or not required[matrix.indices[matrix.data < 0]].all())


def sites_needed(matrix: sparse.csr_array, limit: Floats) -> Ints:
    """The fewest sites that can meet each row of ``matrix @ x <= limit``."""
    needed = np.zeros(len(limit), dtype=np.int64)
    for row in np.flatnonzero(limit < 0):
        values = matrix.data[matrix.indptr[row] : matrix.indptr[row + 1]]
        needed[row] = 1 + np.count_nonzero(np.sort(values[values < 0]).cumsum() > limit[row])
    return needed


def ask(
    search: Search, probe: Probe, question: Question, alive: Ints, accept: Accept
) -> Steps[tuple[bool | None, Ints]]:
    """Probe the undominated sites among ``alive``. Returns the answer and those sites.

    The answer is None if the work ran out or the question was overtaken.
    """
    graph, rows, p = question.graph, question.rows, question.p
    if len(graph):
        alive = undominated(graph, compile_rules(*rows.one_sided[:2]), alive)
    if len(alive) < p:
        return False, alive
    if len(graph):
        alive = alive[_sparsest_first(_induced(graph, alive))]
        graph = _induced(graph, alive)
    reduced = question._replace(
        graph=graph, rows=rows.restricted(alive, NO_SITES).without_slack_rows()
    )
    steps = _fewest_first(search, probe, reduced, lambda chosen, own: accept(alive[chosen], own))
    until = search.clock.work + question.work
    found = yield from interleave(
        search, [Task(steps)], lambda: search.clock.work >= until or question.overtaken()
    )
    return found, alive


def _fewest_first(
    search: Search, probe: Probe, question: Question, accept: Accept
) -> Steps[bool | None]:
    """Where any answer can be cut down to ``p`` sites, more matter only if those are refused."""
    if not question.extra or needs_more(question):
        return (yield from probe(search, question, accept))
    refused = False

    def noting(chosen: Ints, own_values: Floats | None) -> bool:
        nonlocal refused
        taken = accept(chosen, own_values)
        refused |= not taken
        return taken

    found = yield from probe(search, question._replace(extra=0), noting)
    if found is False and refused:
        more = question._replace(p=question.p + 1, extra=question.extra - 1)
        return (yield from probe(search, more, accept))
    return found


def find_in(tree: Tree, need: float, accept: Accept) -> Steps[bool]:
    """Run a probe's tree until it finds a selection that is accepted, or has no open node."""
    for selections in tree.rounds(lambda: need):
        if any(accept(chosen, None) for chosen in selections):
            return True
        if not tree.finished:
            yield
    return False


def is_overtaken(sub: Subproblem, least: float) -> bool:
    """Whether a question at the threshold ``least`` no longer matters.

    So it is once the cutoff reaches that: its answers would be refused, and dominance may have
    dropped the better ones. So it is, too, once the bound has fallen below.
    """
    lowest = next_threshold(sub)
    return sub.closed or not lowest <= least <= max(sub.bound, lowest)


def wait_for_turn(sub: Subproblem, work: float) -> Steps[bool]:
    """Count ``work`` before it is done, so that others go first. False if nothing is left to do."""
    sub.clock.count(work)
    yield
    return not sub.closed


def _induced(graph: Bits, sites: Ints) -> Bits:
    blocks = in_blocks(sites, len(graph))
    return np.concatenate(
        [packed(flags_of(graph, rows).take(sites, axis=1).view(bool)) for rows in blocks]
    )


def _sparsest_first(graph: Bits) -> Ints:
    """Peel off the site with the fewest conflicts, again and again. Greedy covers follow suit."""
    crowd = np.bitwise_count(graph).sum(axis=1).astype(float)
    order = np.empty(len(graph), dtype=np.int64)
    for place in range(len(graph)):
        order[place] = site = crowd.argmin()
        crowd -= flags_of(graph, order[place : place + 1])[0]
        crowd[site] = np.inf
    return order


def graph_fits(instance: Instance) -> bool:
    """Whether a question on all the sites is soon posed, with or without the matrix."""
    return instance.n <= limits.DENSE_SITES or instance.conflicts.spares_matrix


def question_at(instance: Instance, least: float) -> Question:
    """The question whether chosen sites can keep ``least`` apart."""
    graph = instance.conflicts.at_least(least).bits()
    return Question(graph, instance.rows, instance.p, instance.extra)


def next_threshold(sub: Subproblem) -> float:
    return -np.inf if sub.cutoff == -np.inf else float(np.nextafter(sub.cutoff, np.inf))


def polish(sub: Subproblem) -> None:
    improve(sub, sub.incumbent, POLISH)
