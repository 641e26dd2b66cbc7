"""Hassin, Rubinstein and Tamir's algorithm: the ends of a heaviest matching on ``p`` sites."""

from collections import Counter

import numpy as np

from farflung.core.arrays import Floats, Ints, in_blocks
from farflung.core.clock import heed_clock
from farflung.core.instance import NO_SITES, Instance
from farflung.core.memory import require_memory
from farflung.core.term import Term
from farflung.heuristics.approximation.blossom import Pair, heaviest_matching
from farflung.heuristics.construction import greedy_add
from farflung.terms.maxminsum import MAXMINSUM
from farflung.terms.maxsumsum import MAXSUMSUM


def matched_sites(instance: Instance) -> Ints:
    """For odd ``p``, the last site is added greedily."""
    ends = NO_SITES
    if size := instance.p // 2:
        pairs = heaviest_matching(_useful_pairs(instance, size), size)
        ends = np.array(sorted(pairs)).ravel()
    return greedy_add(instance, ends)


def matching_factors(p: int) -> dict[Term | str, float]:
    """Each chosen site's total is at least the matching's weight, by the triangle inequality.

    That weight is at least ``p // 2`` times the mean distance within any selection.
    """
    return {MAXMINSUM: 2 if p % 2 else 2 - 2 / p, MAXSUMSUM: 2 - 2 / (p + p % 2)}


def _useful_pairs(instance: Instance, size: int) -> dict[Pair, float]:
    """O(size²) pairs among which some heaviest matching of ``size`` pairs lies.

    A matching's other pairs touch ``2 size - 2`` sites. So a pair can be traded for a heavier one
    once ``2 size - 1`` of those share one of its ends, or are disjoint from each other.
    """
    enough = 2 * size - 1
    partners, weights = _farthest_partners(instance, enough)
    kept: dict[Pair, float] = {}
    degree: Counter[int] = Counter()
    matched: set[int] = set()
    for entry in np.argsort(-weights, axis=None, kind="stable"):
        heed_clock()
        a, b = sorted((int(entry) // enough, int(partners.flat[entry])))
        if (a, b) in kept or max(degree[a], degree[b]) >= enough:
            continue
        kept[a, b] = float(weights.flat[entry])
        degree.update((a, b))
        if matched.isdisjoint((a, b)):
            matched.update((a, b))
            if len(matched) == 2 * enough:
                break
    return kept


def _farthest_partners(instance: Instance, count: int) -> tuple[Ints, Floats]:
    n = instance.n
    require_memory(32.0 * n * count, f"matching {instance.p:,} of {n:,} sites", "use 'gma'")
    partners, weights = np.empty((n, count), dtype=np.int64), np.empty((n, count))
    for rows in in_blocks(np.arange(n), n):
        heed_clock()
        block = np.add(*instance.distances.both_ways(rows))
        block[np.arange(len(rows)), rows] = -np.inf
        partners[rows] = np.argpartition(block, n - count, axis=1)[:, n - count :]
        weights[rows] = np.take_along_axis(block, partners[rows], axis=1)
    return partners, weights
