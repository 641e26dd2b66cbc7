"""Rows in the search for independent sets: prices steer it, and its sets are trimmed to fit."""

import numpy as np
from scipy import sparse

from farflung.core.arrays import Floats, Ints
from farflung.core.instance import Instance
from farflung.heuristics.walking import typical_entries

_FIRST_PRICE = 0.02  # of a typical coefficient, in sites
_RISE, _FALL = 1.3, 0.85
_HIGHEST_PRICE = 100.0
_LEAST_WEIGHT = 0.02


class Prices:
    def __init__(self, instance: Instance) -> None:
        matrix, limit, _ = instance.rows.one_sided
        binding = matrix.maximum(0).sum(axis=1) > limit
        sizes = typical_entries(matrix[binding])
        sizes[sizes == 0] = 1
        self._matrix = sparse.csc_array(sparse.diags_array(1 / sizes) @ matrix[binding])
        self._limit = limit[binding] / sizes
        self._prices = np.zeros(len(sizes))
        self._fewest = instance.p

    def weights(self, sites: Ints) -> Floats:
        """What each site is worth, less the price of the room that it takes in the rows."""
        return np.asarray(np.maximum(1 - self._prices @ self._matrix[:, sites], _LEAST_WEIGHT))

    def trimmed(self, chosen: Ints) -> Ints | None:
        """The ``p`` of these that overfill the rows least, if they fit. Prices learn from it."""
        if len(chosen) < self._fewest:
            self._prices *= _FALL
            return None
        if not len(self._limit):
            return chosen[: self._fewest]
        entries = self._matrix[:, chosen].tocoo()
        over = entries.sum(axis=1) - self._limit
        kept = np.ones(len(chosen), dtype=bool)
        for _ in range(len(chosen) - self._fewest):
            before = over[entries.row]
            relief = np.maximum(before, 0) - np.maximum(before - entries.data, 0)
            site = np.where(kept, np.bincount(entries.col, relief, len(chosen)), -np.inf).argmax()
            kept[site] = False
            over[entries.row[entries.col == site]] -= entries.data[entries.col == site]
        broken = over > 0
        self._prices[broken] = np.clip(_RISE * self._prices[broken], _FIRST_PRICE, _HIGHEST_PRICE)
        return None if broken.any() else chosen[kept]
