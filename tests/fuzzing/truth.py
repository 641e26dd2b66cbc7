"""What the audit knows: the best selections of a search, and the answers to a probe's question."""

import math
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pytest
from brute import tolerance
from seams import limits

from farflung.core.clock import Clock, Stop, heeding
from farflung.core.goal import Goal
from farflung.core.search import Search, Settings

MOST_SELECTIONS = 5000


@contextmanager
def undisturbed():
    """Keep the fuzzer's tiny blocks and its clock out of the audit's own work."""
    with pytest.MonkeyPatch.context() as patch, heeding(None):
        patch.setattr(limits, "BLOCK_CELLS", 10**7)
        yield


def enumerable(n, fewest, most):
    return sum(math.comb(n, count) for count in range(fewest, most + 1)) <= MOST_SELECTIONS


@lru_cache(maxsize=128)
def subsets(n, fewest, most):
    listed = [s for count in range(fewest, most + 1) for s in combinations(range(n), count)]
    masks = np.zeros((len(listed), n), dtype=bool)
    for mask, chosen in zip(masks, listed, strict=True):
        mask[list(chosen)] = True
    return masks


def candidates(rows, conflicts, fewest, most):
    """A mask for each selection that has no conflict and that the rows may allow."""
    matrix, limit, _ = rows.one_sided
    masks = subsets(matrix.shape[1], fewest, most)
    masks = masks[(masks @ matrix.toarray().T <= limit).all(axis=1)]
    if conflicts is None:
        return masks
    return masks[~((masks @ (conflicts & ~np.eye(len(conflicts), dtype=bool))) & masks).any(axis=1)]


def own_part(search, instance, chosen):
    """What the analyst's variables add to a selection's value; None if they rule it out."""
    if not instance.rows.own:
        return 0.0
    try:
        values = search.complete(Search(instance, Clock(), Settings()), chosen, None)
    except Stop:  # too hard for HiGHS, so nothing is claimed of this selection
        return None
    if values is None:
        return None
    return 0.0 if instance.goal.own is None else float(instance.goal.own @ values)


class Optimum(NamedTuple):
    positions: np.ndarray
    own_part: float = 0.0


class Optima(NamedTuple):
    """The selections that may be called optimal, and the least value that earns that name."""

    selections: list
    floor: float = -math.inf


def optima_of(search):
    """By enumeration; none where there are too many selections."""
    instance = search.instance
    if not enumerable(instance.n, instance.p, instance.most):
        return Optima([])
    graph = instance.conflicts  # its spacings are left to the checker
    conflicts = instance.distances.dense() < graph.separation if graph.separates else None
    masks = candidates(instance.rows, conflicts, instance.p, instance.most)
    verdicts = [(instance.check(chosen), chosen) for chosen in map(np.flatnonzero, masks)]
    allowed = [(verdict.value, chosen) for verdict, chosen in verdicts if not verdict.broken]
    allowed.sort(key=lambda pair: -pair[0])
    sizes, found = [value for value, _ in allowed], []
    for value, chosen in allowed:
        if found and instance.goal.own is None and value < _floor(found[0][0], sizes):
            break
        if (own := own_part(search, instance, chosen)) is not None:
            found.append((value + own, Optimum(instance.positions[chosen], own)))
    if not found:
        return Optima([])
    values = [value for value, _ in found]
    floor = _floor(max(values), sizes + values)
    return Optima([optimum for value, optimum in found if value >= floor], floor)


def _floor(best, values):
    return best - tolerance(best, values) if math.isfinite(best) else best


def conflicts_of(graph):
    if not len(graph):
        return None
    return np.unpackbits(graph.view(np.uint8), axis=1, count=len(graph), bitorder="little") > 0


class Answers:
    """The selections that answer a question. The analyst's variables are tried only on demand."""

    def __init__(self, search, question):
        n, fewest, most = question.rows.matrix.shape[1], question.p, question.p + question.extra
        self.masks = np.zeros((0, n), dtype=bool)
        if enumerable(n, fewest, most):
            self.masks = candidates(question.rows, conflicts_of(question.graph), fewest, most)
        self._search, self._allowed = search, {}
        self._instance = replace(
            search.instance,
            positions=np.arange(n),
            p=fewest,
            extra=question.extra,
            goal=Goal(),
            rows=question.rows,
        )

    def exist(self, among=slice(None)):
        return any(map(self._is_allowed, np.arange(len(self.masks))[among].tolist()))

    def exist_on(self, sites):
        return self.exist(~np.delete(self.masks, sites, axis=1).any(axis=1))

    def _is_allowed(self, at):
        if at not in self._allowed:
            chosen = np.flatnonzero(self.masks[at])
            self._allowed[at] = own_part(self._search, self._instance, chosen) is not None
        return self._allowed[at]
