"""Greedy constructions for one spread, by rows of distances. They ignore side constraints."""

from collections.abc import Callable

import numpy as np

from farflung.core import limits
from farflung.core.arrays import Ints, in_blocks
from farflung.core.clock import Stop, heed_clock
from farflung.core.concavity import pull_of
from farflung.core.instance import NO_SITES, Instance
from farflung.terms.maxminmin import MAXMINMIN
from farflung.terms.spread import NearestSpread, SpreadTerm


def filled_up(instance: Instance, chosen: list[int]) -> Ints:
    """At least ``p`` sites, in no time."""
    begun = np.array(chosen, dtype=np.int64)
    others = np.delete(np.arange(instance.n), begun)
    evenly = np.linspace(0, len(others), max(instance.p - len(begun), 0), endpoint=False)
    return np.append(begun, others[evenly.astype(int)])


def greedy_add(
    instance: Instance, begun: Ints, salvage: Callable[[Ints], object] = lambda _: None
) -> Ints:
    """Extend ``begun`` to ``p`` sites, each time by the one farthest from those before it.

    Farthest means by nearest distance or by total distance, as the objective has it. If the work is
    cut short, ``salvage`` gets the sites so far, filled up with others in no time.
    """
    by_nearest = isinstance(instance.goal.only, NearestSpread)
    merit = (instance.near_existing if by_nearest else instance.sum_existing).copy()
    clear = np.ones(instance.n, dtype=bool)  # of conflicts with the sites so far
    chosen = list(dict.fromkeys(begun.tolist()))[: instance.p]
    if not chosen:
        alone = np.isinf(instance.near_existing[0])
        chosen = [int((instance.distances.row(0) if alone else merit).argmax())]
    try:
        for count in range(instance.p - 1):
            heed_clock()
            away, back = instance.distances.both_ways(np.array([chosen[count]]))
            if by_nearest:
                np.minimum(merit, away[0] if away is back else np.minimum(away, back)[0], out=merit)
            else:
                merit += away[0] if away is back else (away + back)[0] / 2
            merit[chosen[count]] = -np.inf
            eligible = merit
            if instance.conflicts.spacings or (instance.conflicts and not by_nearest):
                clear &= ~instance.conflicts.between(np.array([chosen[count]]))[0]
                clear[chosen[count]] = False
                eligible = np.where(clear, merit, -np.inf) if clear.any() else merit
            if count + 1 == len(chosen):
                chosen.append(int(eligible.argmax()))
    except (Stop, KeyboardInterrupt):
        salvage(filled_up(instance, chosen))
        raise
    return np.array(chosen, dtype=np.int64)


def farthest_first(instance: Instance, spread: SpreadTerm = MAXMINMIN) -> Ints:
    """Ravi, Rosenkrantz and Tayi's GMM, or for maxsumsum their GMA. Sites come in greedy order.

    It begins with the farthest pair, where its n² distances are affordable. Otherwise the first
    two are some site and the one farthest from it. They span at least half the diameter, which is
    all that either proof asks of them.
    """
    instance = instance.aiming_at(spread)
    from_pair = instance.n <= limits.DENSE_SITES and not np.isfinite(instance.near_existing).any()
    return greedy_add(instance, farthest_pair(instance) if from_pair else NO_SITES)


def greedy_drop(instance: Instance) -> Ints:
    """Pisinger's start: from all sites, drop the one whose total distance is least."""
    total = instance.sum_existing + pull_of(instance, np.ones(instance.n))
    for _ in range(instance.n - instance.p):
        heed_clock()
        weakest = int(total.argmin())
        away, back = instance.distances.both_ways(np.array([weakest]))
        total -= (away + back)[0] / 2
        total[weakest] = np.inf
    return np.flatnonzero(total < np.inf)


def farthest_pair(instance: Instance) -> Ints:
    best, pair = -np.inf, (0, 1)
    for rows in in_blocks(np.arange(instance.n), instance.n):
        heed_clock()
        block = np.minimum(*instance.distances.both_ways(rows))
        block[np.arange(len(rows)), rows] = -np.inf
        row, column = divmod(int(block.argmax()), instance.n)
        if block[row, column] > best:
            best, pair = block[row, column], (rows[row], column)
    return np.array(pair, dtype=np.int64)
