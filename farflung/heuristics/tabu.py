"""Two seeded tabu walks in step, on the whole problem or on pools of promising sites."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from farflung.core import limits
from farflung.core.arrays import Ints, in_blocks, largest
from farflung.core.clock import Clock
from farflung.core.distances import MatrixDistances
from farflung.core.goal import Goal
from farflung.core.instance import Instance
from farflung.core.kernels.rules import Rules, compile_rules
from farflung.core.rows import Rows
from farflung.core.search import Search, Settings
from farflung.core.spreads import OBJECTIVES
from farflung.core.subproblem import Subproblem
from farflung.core.threads import side_by_side
from farflung.heuristics.tabu_kernel import MINMIN, TALLY, Landscape, Walk, wander


class Effort(NamedTuple):
    patience: float  # moves without a record before giving up, as a multiple of n × p
    rounds: int  # the most rounds of work
    pools: int  # pools without a gain before giving up, on large problems


POLISH = Effort(0.05, 2, 1)
WARM_START = Effort(0.5, 8, 2)
ON_A_GRAPH = Effort(2, 20, 0)
THOROUGH = Effort(15, 300, 4)


def guided(instance: Instance) -> Instance:
    """The instance with the goal that the heuristics climb."""
    guide = instance.goal.guide or (None if instance.objective else Goal.of("maxminmin"))
    return replace(instance, goal=guide) if guide else instance


def improve(sub: Subproblem, chosen: Ints, effort: Effort) -> None:
    """Search from ``chosen``, which may break rules, and offer what is found."""
    if sub.closed:
        return
    if sub.instance.n <= limits.DENSE_SITES:
        _walk(sub, chosen, effort)
        return
    failures = 0
    for _ in range(5 * effort.pools):
        before = sub.value
        pool, held = _pool(sub.search, guided(sub.instance), chosen)
        inside = np.flatnonzero(np.isin(pool, chosen))
        _walk(sub.around(pool, held), inside, min(effort, WARM_START))
        if len(sub.incumbent) == len(chosen):
            chosen = sub.incumbent
        failures = 0 if sub.value > before else failures + 1
        if failures == effort.pools or sub.closed:
            return


def _walk(sub: Subproblem, chosen: Ints, effort: Effort) -> None:
    part = guided(sub.instance)
    land = _landscape(part)
    rules = _scaled_rules(part)
    required = np.flatnonzero(land.locked)
    chosen = np.concatenate([required, chosen[~land.locked[chosen]]])[: len(chosen)]
    walks = [_new_walk(sub.search, part, land, rules, chosen) for _ in range(2)]
    patience = int(30 + effort.patience * part.n * part.p)
    tasks = [partial(wander, land, rules, walk, limits.FULL_ROUND, patience) for walk in walks]
    wander(land, rules, walks[0], 0, 0)  # compile on this thread, where Ctrl-C arrives
    offered = -np.inf
    with side_by_side(1 if part.n < limits.THREADED_SITES else sub.settings.threads) as run:
        for _ in range(effort.rounds):
            sub.clock.check()
            run(tasks)
            leader = max(walks, key=lambda walk: walk.tally["record"][0])
            if (record := leader.tally["record"][0]) > offered:
                offered = record
                sub.offer(leader.best)
            stale = [walk.tally["moves"][0] - walk.tally["record_move"][0] for walk in walks]
            if sub.closed or min(stale) >= patience:
                return


def load_tabu() -> None:
    """Compile the kernel, by a walk of no length."""
    apart = MatrixDistances(1 - np.eye(2))
    zeros = np.zeros(2)
    rows = Rows.collect([], 2)
    two = Instance(apart, np.arange(2), 2, Goal.of("maxsumsum"), zeros, zeros, -np.inf, rows)
    _walk(Subproblem.of(Search(two, Clock(), Settings())), np.arange(2), Effort(0, 0, 0))


def _landscape(instance: Instance) -> Landscape:
    kind = OBJECTIVES.index(instance.objective)
    away = back = instance.averaged if instance.objective == "maxsumsum" else instance.matrix
    if instance.objective in ("maxsummin", "maxminsum") and not instance.symmetric:
        back = np.ascontiguousarray(away.T)
    scale = 1.0 if kind == MINMIN else float(away[0, 1:].std() if instance.n > 2 else 0) or 1.0
    existing = instance.near_existing, instance.sum_existing
    return Landscape(kind, away, back, instance.shorter, *existing, instance.rows.forced[0], scale)


def _scaled_rules(instance: Instance) -> Rules:
    matrix, limit, _ = instance.rows.one_sided
    binding = matrix.maximum(0).sum(axis=1) > limit
    matrix, limit = matrix[binding], limit[binding]
    sizes = abs(matrix).sum(axis=1) / np.maximum(np.diff(matrix.indptr), 1)
    sizes[sizes == 0] = 1
    return compile_rules(sparse.csr_array(matrix / sizes[:, None]), limit / sizes)


def _new_walk(search: Search, part: Instance, land: Landscape, rules: Rules, chosen: Ints) -> Walk:
    tally = np.zeros(1, dtype=TALLY)
    tally["record"] = tally["phase_record"] = -np.inf
    tally["clash_below"] = part.separation
    tally["price"] = land.scale
    tally["tenure"] = 6
    tally["random"] = search.rng.integers(2**62)
    return Walk(
        chosen=chosen.copy(),
        best=chosen.copy(),
        barred_until=np.zeros(part.n, dtype=np.int64),
        closed=np.zeros(part.n),
        total=np.zeros(part.n),
        clashes=np.zeros(part.n),
        load=np.zeros(len(rules.limit)),
        tally=tally,
        scores=np.zeros(part.n),
        nearest=np.zeros(part.n),
        second=np.zeros(part.n),
        after_adding=np.zeros(part.n),
    )


def _pool(search: Search, instance: Instance, chosen: Ints) -> tuple[Ints, Ints]:
    """Sites worth trying around a selection, and the chosen sites that stay put meanwhile."""
    rng = search.rng
    by_nearest = instance.objective.endswith("min")
    merit = (instance.near_existing if by_nearest else instance.sum_existing).copy()
    neighbours = {}
    for slots in in_blocks(np.arange(len(chosen)), instance.n):
        search.clock.check()
        block = instance.distances.block(chosen[slots])
        if by_nearest:
            block[np.arange(len(slots)), chosen[slots]] = np.inf
            np.minimum(merit, block.min(axis=0), out=merit)
        else:
            merit += block.sum(axis=0)
        for slot, row in zip(slots, block, strict=True):
            # Neighbours at every scale, from the adjacent sites out to this site's share of all.
            reach = np.exp(rng.uniform(np.log(20), np.log(max(20, instance.n / instance.p))))
            count = max(3, limits.POOL_SITES * 2 // 3 // min(len(chosen), limits.POOL_MOVERS))
            stride = max(1, int(reach / count))
            sample = np.arange(rng.integers(stride), instance.n, stride)
            neighbours[slot] = sample[largest(-row[sample], count)]
    movers = np.argsort(merit[chosen], kind="stable")[: limits.POOL_MOVERS]
    settled = np.delete(chosen, movers)
    merit[chosen] = -np.inf
    extra = [
        largest(merit, limits.POOL_SITES // 6),
        rng.integers(instance.n, size=limits.POOL_SITES // 6),
    ]
    matrix, limit, _ = instance.rows.one_sided
    for row in np.flatnonzero(matrix[:, chosen].sum(axis=1) > limit)[:100]:
        lightness = -matrix[[row]].toarray()[0]
        extra.append(largest(lightness + rng.random(instance.n) * 1e-9 * np.ptp(lightness), 10))
    pool = np.concatenate([chosen, *extra, *(neighbours[slot] for slot in movers)])
    return np.setdiff1d(pool, settled), settled
