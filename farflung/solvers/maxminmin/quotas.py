"""maxminmin where rows ask for so many sites of each group, as with kinds of facility.

Part of a selection is spread at least as widely as the whole. So the best that some groups can do
alone is a bound, and so is the best that the sites can do if each pair takes its best kinds.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, combinations, islice
from typing import NamedTuple

import numpy as np

from farflung.core import limits
from farflung.core.arrays import Ints
from farflung.core.component import Acceptance, Component, Role, Steps, only_if
from farflung.core.distances import MatrixDistances
from farflung.core.instance import NO_SITES, Instance
from farflung.core.limits import Limit
from farflung.core.rows import Row, Rows
from farflung.core.subproblem import Subproblem
from farflung.core.tolerances import REORDERING
from farflung.graphs.conflicts import ConflictGraph
from farflung.graphs.spacings import ONE_KIND
from farflung.heuristics.starts import explore_from_greedy
from farflung.heuristics.tabu.search import POLISH
from farflung.solvers.maxminmin.decision import Probe, sites_needed
from farflung.solvers.maxminmin.threshold_search import threshold_search
from farflung.solvers.scheduler import Task, interleave
from farflung.terms.maxminmin import MAXMINMIN

# Units of work that the proof does before these bounds join it.
QUOTAS_AFTER: Limit[float] = 2e7
_MOST_ROWS = 200  # beyond which they are no quotas, and take long to sort through
_MOST_UNIONS = 16
_SHARE, _PATIENCE = 2.0, 20  # beside the proof; and in first turns of a heuristic


class Quota(NamedTuple):
    sites: Ints
    need: int  # the fewest of them in any selection


def _disjoint(listed: list[Quota], n: int) -> list[Quota]:
    """The first that fit."""
    taken, kept = np.zeros(n, dtype=bool), []
    for quota in listed:
        if len(quota.sites) and not taken[quota.sites].any():
            taken[quota.sites] = True
            kept.append(quota)
    return kept


def quotas_in(rows: Rows, p: int) -> list[Quota]:
    """Disjoint groups, from lower limits and from what upper limits leave of ``p`` sites."""
    matrix, limit, _ = rows.one_sided
    n, floors, caps = matrix.shape[1], [], []
    if len(limit) > _MOST_ROWS:
        return []
    for row, need in enumerate(sites_needed(matrix, limit).tolist()):
        span = slice(matrix.indptr[row], matrix.indptr[row + 1])
        sites, values = matrix.indices[span], matrix.data[span]
        floors.append(Quota(np.sort(sites[values < 0]), need))
        if (values > 0).all() and len(sites) < n:
            # Rounding must not hide a site that fits.
            room = limit[row] + REORDERING * values.sum()
            caps.append(Quota(np.sort(sites), int((np.sort(values).cumsum() <= room).sum())))
    caps = _disjoint(sorted(caps, key=lambda cap: cap.need - len(cap.sites)), n)
    others = np.delete(np.arange(n), np.concatenate([NO_SITES, *(cap.sites for cap in caps)]))
    caps.append(Quota(others, len(others)))
    spare = sum(cap.need for cap in caps) - p
    floors += [Quota(cap.sites, cap.need - spare) for cap in caps]
    floors = [each for each in floors if each.need > 0 and len(each.sites) < n]
    return _disjoint(sorted(floors, key=lambda each: (-each.need, len(each.sites))), n)


def _of_groups(instance: Instance, quotas: tuple[Quota, ...]) -> Instance:
    """Just as many sites of these groups as they need."""
    rows = (Row("", "", None, s, np.ones(len(s)), need, np.inf) for s, need in quotas)
    count = sum(quota.need for quota in quotas)
    alone = replace(instance, p=count, extra=0, rows=Rows.collect(rows, instance.n))
    part = alone.restricted(np.sort(np.concatenate([quota.sites for quota in quotas])))
    return part if len(quotas) > 1 else replace(part, rows=Rows.collect([], part.n))


def _of_places(instance: Instance, place: Ints) -> Instance:
    """One candidate for each place, and each pair of them as far apart as any allowed kinds are."""
    first = np.flatnonzero(np.diff(place, prepend=-1))
    lengths = instance.conflicts.marked[0]
    widest = np.maximum.reduceat(np.maximum.reduceat(lengths, first), first, axis=1)
    np.fill_diagonal(widest, 0)
    distances, n = MatrixDistances(widest), len(first)
    existing = np.maximum.reduceat(instance.near_existing, first), np.zeros(n)
    rules = ConflictGraph(distances), Rows.collect([], n)
    return Instance(distances, np.arange(n), instance.p, instance.goal, *existing, *rules)


def _relaxations(instance: Instance) -> Iterator[Instance]:
    for spacing in instance.conflicts.spacings:
        if spacing.family == ONE_KIND and instance.p > 1:
            yield _of_places(instance, spacing.places)
    quotas = sorted(quotas_in(instance.rows, instance.p), key=lambda quota: quota.need)
    several = [quota for quota in quotas if quota.need > 1]
    unions = chain.from_iterable(combinations(several, size) for size in (1, 2))
    for union in islice(unions, _MOST_UNIONS):
        if sum(quota.need for quota in union) < instance.p:
            yield _of_groups(instance, union)


def _suits(instance: Instance) -> Acceptance:
    ruled = len(instance.rows) or instance.conflicts.spacings
    return (
        only_if(instance.goal.only is MAXMINMIN, "the goal is not maxminmin alone")
        and only_if(ruled, "there are neither quotas nor kinds")
        and only_if(instance.n <= limits.DENSE_SITES, "the sites are too many")
    )


BOUND = Component("bound from groups alone", Role.BOUND, _suits)


def task(sub: Subproblem, probe: Probe) -> Task[None]:
    def steps() -> Steps[None]:
        view = sub.focused_on(MAXMINMIN)
        tasks = [Task[None](_bound_by(view, part, probe)) for part in _relaxations(view.instance)]
        yield from interleave(sub.search, tasks)

    return Task(steps(), _SHARE, QUOTAS_AFTER, _PATIENCE * limits.FIRST_TURN)


def _bound_by(sub: Subproblem, part: Instance, probe: Probe) -> Steps[None]:
    """Search a relaxation above the cutoff, for as long as it may lower the bound."""
    if part.n < part.p:
        return
    relaxed = Subproblem(search := sub.search.aside(part), part)
    search.anytime = True
    search.limit(part.bound())
    explore_from_greedy(relaxed, POLISH)
    search.cutoff = max(search.cutoff, sub.cutoff)
    for _ in chain([None], threshold_search(relaxed, probe), [None]):
        sub.tighten(search.bound)
        if search.value >= sub.bound:
            return
        yield
        search.cutoff = max(search.cutoff, sub.cutoff)
