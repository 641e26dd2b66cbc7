"""Building a first selection, by rows, with no regard for the side constraints."""

from collections.abc import Callable

import numpy as np

from farflung.core.arrays import Ints, in_blocks
from farflung.core.instance import Instance
from farflung.core.simple_bounds import pull_of


def greedy_add(instance: Instance, begun: Ints, checkpoint: Callable[[], None]) -> Ints:
    """Extend ``begun`` to ``p`` sites, each time by the one farthest from those before it.

    Farthest means by nearest distance or by total distance, as the objective has it.
    """
    by_nearest = instance.objective.endswith("min")
    merit = (instance.near_existing if by_nearest else instance.sum_existing).copy()
    chosen = list(dict.fromkeys(begun.tolist()))[: instance.p]
    if not chosen:
        chosen = [
            int(
                (
                    merit if np.isfinite(instance.near_existing[0]) else instance.distances.row(0)
                ).argmax()
            )
        ]
    for count in range(instance.p - 1):
        checkpoint()
        away, back = instance.distances.both_ways(np.array([chosen[count]]))
        if by_nearest:
            np.minimum(merit, away[0] if away is back else np.minimum(away, back)[0], out=merit)
        else:
            merit += away[0] if away is back else (away + back)[0] / 2
        merit[chosen[count]] = -np.inf
        if count + 1 == len(chosen):
            chosen.append(int(merit.argmax()))
    return np.array(chosen, dtype=np.int64)


def greedy_drop(instance: Instance, checkpoint: Callable[[], None]) -> Ints:
    """Pisinger's start: from all sites, drop the one whose total distance is least."""
    total = instance.sum_existing + pull_of(instance, np.ones(instance.n), checkpoint)
    for _ in range(instance.n - instance.p):
        checkpoint()
        weakest = int(total.argmin())
        away, back = instance.distances.both_ways(np.array([weakest]))
        total -= (away + back)[0] / 2
        total[weakest] = np.inf
    return np.flatnonzero(total < np.inf)


def farthest_pair(instance: Instance, checkpoint: Callable[[], None]) -> Ints:
    best, pair = -np.inf, (0, 1)
    for rows in in_blocks(np.arange(instance.n), instance.n):
        checkpoint()
        block = np.minimum(*instance.distances.both_ways(rows))
        block[np.arange(len(rows)), rows] = -np.inf
        row, column = divmod(int(block.argmax()), instance.n)
        if block[row, column] > best:
            best, pair = block[row, column], (rows[row], column)
    return np.array(pair, dtype=np.int64)
